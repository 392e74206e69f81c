"""Terms that are 0 on rows of X. They describe observed slopes, or related targets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._families.simple import SilentFamily
from .._families.structure import belongs_to
from .._utils.types import Array
from ._base import ClosedFormKernel, show


class _Silent(ClosedFormKernel):
    """The last term of a kernel, which holds hyperparameters for the estimator."""

    def diag(self, X: ArrayLike) -> Array:
        """Return 0 for each row."""
        return np.zeros(np.shape(X)[0])

    def is_stationary(self) -> bool:
        """Return True."""
        return True


@belongs_to(SilentFamily)
class SlopeNoise(_Silent):
    """The noise of observed slopes, which `fit` adds to a kernel if it gets gradients.

    `variance` has an entry for each column of X. It is that of the slope of the
    normalised y, in the column's own unit.
    """

    def __init__(self, variance: ArrayLike, variance_bounds: Any) -> None:
        self.variance = variance
        self.variance_bounds = variance_bounds

    hyperparameter_variance = property(lambda s: s._hyperparameter("variance"))

    def __repr__(self) -> str:
        return f"SlopeNoise(variance={show(self.variance)})"


@belongs_to(SilentFamily)
class Coupling(_Silent):
    """The ties between targets that AutoKernel builds for ``targets="correlated"``.

    It follows three terms: two signals and the noise. Between two targets, each is
    multiplied by an entry of a matrix. These are ``W W' + diag(p)``, ``u u' + diag(q)``
    and ``v v' + diag(r)``. `loadings` holds the exponentials of the columns of W, of u
    and of v. `variances` holds p, q and r, which give each target parts of its own.
    """

    def __init__(
        self,
        loadings: ArrayLike,
        loadings_bounds: Any,
        variances: ArrayLike,
        variances_bounds: Any,
    ) -> None:
        self.loadings = loadings
        self.loadings_bounds = loadings_bounds
        self.variances = variances
        self.variances_bounds = variances_bounds

    hyperparameter_loadings = property(lambda s: s._hyperparameter("loadings"))
    hyperparameter_variances = property(lambda s: s._hyperparameter("variances"))

    @property
    def _n_targets(self) -> int:
        return np.size(self.variances) // 3

    def _matrices(self, theta: Array | None = None) -> tuple[Array, Array]:
        """Return the three matrices, and their derivatives in theta on a last axis."""
        if theta is None:
            theta = np.log(np.append(self.loadings, self.variances))
        n = self._n_targets
        identity = np.eye(n)
        loadings = theta[: -3 * n].reshape(-1, n)
        variances = np.exp(theta[-3 * n :]).reshape(3, n)
        matrices = variances[:, None] * identity
        derivatives = np.zeros((3, n, n, len(theta) // n, n))
        for k, vector in enumerate(loadings):
            term = max(0, k + 3 - len(loadings))
            matrices[term] += np.outer(vector, vector)
            half = identity[:, None] * vector[:, None]
            derivatives[term, :, :, k] = half + half.swapaxes(0, 1)
        for term, diagonal in enumerate(variances):
            own = identity[:, None] * identity * diagonal
            derivatives[term, :, :, len(loadings) + term] = own
        return matrices, derivatives.reshape(3, n, n, -1)

    def __repr__(self) -> str:
        loadings = show(self.loadings)
        return f"Coupling(loadings={loadings}, variances={show(self.variances)})"
