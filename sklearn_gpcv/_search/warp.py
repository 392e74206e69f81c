"""Learn the warp of y, together with the kernel.

Losses on differently warped y cannot be compared. The likelihood can, once it includes
the warp's Jacobian. So it chooses the warp, which is then held for any other criterion.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.training import TrainingData
from .._inputs.warp import BoxCox
from .._objective import Evaluation, Objective, Tangents
from .._typing import Array
from .prior import Prior
from .search import Earlier, Search

#: For the power and for the log of the shift over its usual size: the prior's width...
_WIDTHS = 1.0, 1.5
#: ...and the bounds. The data set the shift's lower one.
_POWERS, _LONGEST_SHIFT = (-1.0, 4.0), 1e3
#: The warp's O(n) derivatives are central differences with this step.
_STEP = 1e-5


@dataclass(frozen=True)
class WarpedLikelihood:
    """A loss in theta, then each target's power, then each one's log shift."""

    objective: Objective
    data: TrainingData
    straight: BoxCox
    rule = None

    @property
    def Y(self) -> Array:
        """The values before any warp."""
        return self.data.Y

    def warp(self, theta: Array) -> BoxCox:
        """Return the warp that the last entries of theta stand for."""
        power, log_shift = theta[-2 * self.Y.shape[1] :].reshape(2, -1)
        return self.straight._replace(
            power=power, shift=self.straight.shift * np.exp(log_shift)
        )

    def _warped(self, theta: Array) -> Array:
        """Return Y, its noise and the log of the Jacobian, each (n, n_targets)."""
        data = self.data.warped(self.warp(theta))
        jacobian = np.log(data.target.slope(data.Y) / self.data.target.slope(self.Y))
        varies = self.straight.high > self.straight.low
        return np.array([data.Y, data.noise + 0 * data.Y, varies * jacobian])

    def _objective(self, Y: Array, noise: Array) -> Objective:
        apart = self.data.noise_variance.any()
        return replace(self.objective, Y=Y, noise=noise if apart else noise[:, :1])

    def __call__(self, theta: Array, order: int = 1) -> Evaluation:
        """Return the loss; from order 1 its gradient, and at 2 its curvature."""
        (Y, noise, jacobian), size = self._warped(theta), self.Y.shape[1]
        objective, q = self._objective(Y, noise), len(theta) - 2 * size
        if not order:
            return Evaluation(objective(theta[:q], 0).loss - jacobian.mean(), 0.0, 0.0)
        slopes = []
        for at in (q, q + size):  # Targets are independent, so all move at once.
            step = np.zeros(len(theta))
            step[at : at + size] = _STEP
            change = self._warped(theta + step) - self._warped(theta - step)
            slopes.append(change[..., None] * np.eye(size) / (2 * _STEP))
        d_Y, d_noise, d_jacobian = np.concatenate(slopes, axis=-1)
        objective = replace(objective, tangents=Tangents(d_Y, d_noise))
        loss, gradient, curvature = objective(theta[:q], order)
        gradient[q:] -= d_jacobian.mean(axis=(0, 1))
        return Evaluation(loss - jacobian.mean(), gradient, curvature)

    def subset(self, rows: Array) -> "WarpedLikelihood":
        """Return the same loss on some rows."""
        return replace(
            self, objective=self.objective.likelihood(rows), data=self.data.subset(rows)
        )

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return X, and what the other rows leave unexplained of each."""
        objective = self._objective(*self._warped(theta)[:2])
        return objective.residuals(theta[: -2 * self.Y.shape[1]])


def learn_warp(search: Search, loss: WarpedLikelihood, least_shift: Array) -> Earlier:
    """Return the most likely warp, with its kernel."""
    straight, ones = loss.straight, np.ones(len(least_shift))
    start = np.append(ones, 0 * ones)
    lower = np.append(_POWERS[0] * ones, np.log(least_shift / straight.shift))
    upper = np.append(_POWERS[1] * ones, np.log(_LONGEST_SHIFT) * ones)
    prior = Prior(start, np.repeat(np.square(_WIDTHS), len(ones)))
    space = search.space.extended(start, np.column_stack([lower, upper]), prior)
    earlier = search.earlier
    point = earlier and earlier.point_in(search.space)
    if earlier and point is not None:
        if isinstance(last := earlier.warp, BoxCox) and len(last.low) == len(ones):
            shift = np.maximum(last.shift + straight.low - last.low, 1e-300)
            start = np.append(last.power, np.log(shift / straight.shift))
        earlier = Earlier(np.append(point, start.clip(lower, upper)), earlier.prior)
    search = replace(search, space=space, earlier=None if point is None else earlier)
    found = search.roughly().minimize(loss)
    theta = space.theta(found.best.point)
    kernel = space.kernel.clone_with_theta(theta[: -len(start)])
    return Earlier(kernel, found.prior, loss.warp(theta).widened())
