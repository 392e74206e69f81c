"""What our scikit-learn kernels share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from .._core.covariance import as_scikit_learn
from .._utils.linalg import FAR
from .._utils.types import Array


class ClosedFormKernel(Kernel):
    """A kernel whose values and gradient come from its family in `_families`."""

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel k(X, Y) and, if asked, its gradient in theta."""
        if Y is not None and eval_gradient:
            raise ValueError("Gradient can only be evaluated when Y is None.")
        other = None if Y is None else as_rows(Y)
        return as_scikit_learn(self, as_rows(X), other, eval_gradient=eval_gradient)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        return all(np.array_equal(v, getattr(other, k)) for k, v in vars(self).items())

    def _hyperparameter(self, name: str) -> Hyperparameter:
        size = np.size(getattr(self, name))
        return Hyperparameter(name, "numeric", getattr(self, f"{name}_bounds"), size)

    def _per_column(self, name: str, value: ArrayLike, d: int) -> Array:
        """Return one value for each column."""
        if np.size(value) not in (1, d):
            raise ValueError(
                f"{type(self).__name__} has {np.size(value)} values of {name}, but X "
                f"has {d} columns. Give one per column, or a single one."
            )
        return np.zeros(d) + np.ravel(value)

    def _standardized(self, X: Array) -> tuple[Array, Array]:
        """Return (X - centre) / scale, and the scale."""
        centre = self._per_column("centre", self.centre, X.shape[-1])
        scale = self._per_column("scale", self.scale, X.shape[-1])
        if not (scale > 0).all():
            raise ValueError(f"The scale of {type(self).__name__} must be positive.")
        reach = FAR**0.25 * scale  # Room for a power.
        return np.clip(X - centre, -reach, reach) / scale, scale


def as_rows(X: ArrayLike) -> Array:
    """Return X as a matrix of floats."""
    return np.atleast_2d(np.asarray(X, dtype=np.float64))


def show(values: ArrayLike) -> str:
    """Format a hyperparameter as scikit-learn does."""
    text = ", ".join(f"{value:.3g}" for value in np.ravel(values))
    return f"[{text}]" if np.size(values) > 1 else text
