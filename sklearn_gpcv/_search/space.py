"""The coordinates in which the optimiser moves."""

from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._covariance.family import Scales
from .._covariance.structure import log_parameters, suited_theta
from .._inputs.arrays import centre_and_spread, target_variance
from .._typing import Array

#: Starting length scales, in units of the typical distance between rows.
REACHES = (1.0, 0.3, 0.1, 0.01)
_LOG_OF_NOTHING = -300.0


@dataclass(frozen=True)
class Space:
    """A kernel with theta = origin + directions @ point, for a point in a box.

    This ties hyperparameters together, or bounds a ratio of two, while the kernel
    remains an ordinary scikit-learn kernel.
    """

    kernel: Kernel
    origin: Array
    directions: Array  # (len(theta), len(point))
    bounds: Array  # (len(point), 2)
    starts: list[Array]  # Candidates: the search begins at the best of them.
    restart_bounds: Array
    scales: list[Scales]  # Of the data, unless the starts and bounds follow from them.

    @classmethod
    def of(cls, kernel: Kernel, X: Array, Y: Array) -> "Space":
        """Return the kernel's own coordinates."""
        numeric = X.ndim == 2 and X.dtype.kind == "f"
        spread = centre_and_spread(X)[1] if numeric else np.zeros(1)
        signal, noise = target_variance(Y), 0.1 * target_variance(Y, centred=True)
        scales = [Scales(signal, noise, reach * spread) for reach in REACHES[:3]]
        theta, bounds = log_parameters(kernel)
        # A value of 0 is allowed, but no step can be taken from its logarithm.
        start = np.clip(np.maximum(theta, _LOG_OF_NOTHING), *bounds.T)
        q = len(theta)
        return cls(kernel, np.zeros(q), np.eye(q), bounds, [start], bounds, scales)

    def suited(self) -> Array:
        """Return a point for each of `scales`, whatever the bounds."""
        points = np.array([suited_theta(self.kernel, s) for s in self.scales])
        return np.where(np.isnan(points), self.starts[0], points)

    def kernel_at(self, point: Array) -> Kernel:
        """Return a copy of the kernel with the hyperparameters of a point."""
        with np.errstate(divide="ignore"):
            return self.kernel.clone_with_theta(self.theta(point))

    def theta(self, point: Array) -> Array:
        """Return the log hyperparameters at a point."""
        return self.origin + np.einsum("qp,p->q", self.directions, point)

    def pull_back(self, gradient: Array) -> Array:
        """Turn a gradient in theta into one in the point."""
        return np.einsum("qp,q->p", self.directions, gradient)

    def draw(self, count: int, rng: np.random.RandomState) -> list[Array]:
        """Draw starting points for restarts, log-uniformly."""
        if not count:
            return []
        if not np.isfinite(self.restart_bounds).all():
            raise ValueError(
                "Multiple optimizer restarts (n_restarts_optimizer>0) requires that "
                "all bounds are finite. Give the kernel finite, non-zero bounds."
            )
        lower, upper = self.restart_bounds.T
        return list(rng.uniform(lower, upper, (count, len(lower))))
