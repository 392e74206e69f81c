"""One Cholesky factorisation, its jitter, and all that is solved with it.

With K = L L' and a trend matrix F, let L^-1 F = Q R. The precision that takes the
place of K^-1 (Remark 2 of Petit et al., 2020) is then

    B = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1 = L^-T (I - Q Q') L^-1.

Without a trend F has no columns.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils import linalg
from .._utils.linalg import EPS, solve_lower
from .._utils.stacks import solve_stack
from .._utils.types import Array

#: The variance of a row that is cut off, which leaves it no weight in any prediction.
CUT_OFF = 1e100


def cut_off(K: Array, absent: Array) -> None:
    """Make some rows of a covariance independent of all else, and as good as unseen."""
    K[absent] = 0.0
    K[:, absent] = 0.0
    linalg.diagonal(K)[absent] = CUT_OFF


def with_zeros(Y: Array) -> tuple[Array, int]:
    """Return Y with 0 where it is missing, and the number of rows that have a value."""
    absent = np.isnan(Y)
    if not absent.any():
        return Y, len(Y)
    return np.where(absent, 0.0, Y), len(Y) - int(absent[:, 0].sum())


class Factor(NamedTuple):
    """The factors L, (n, n), Q, (n, p), and R, (p, p). Y is always (n, n_targets)."""

    L: Array
    Q: Array
    R: Array

    @classmethod
    def of(cls, K: Array, F: Array) -> "Factor":
        """Factorise K in place, or raise LinAlgError."""
        return cls.from_cholesky(linalg.cholesky(K), F)

    @classmethod
    def from_cholesky(cls, L: Array, F: Array) -> "Factor":
        """Complete the factors."""
        if not F.shape[1]:
            return cls(L, F, np.empty((0, 0)))
        Q, R = linalg.qr(solve_lower(L, F))
        return cls(L, Q, R)

    def whiten(self, Y: Array) -> Array:
        """Return W such that W' W = Y' B Y."""
        W = solve_lower(self.L, Y)
        return W - self.Q @ (self.Q.T @ W) if self.R.size else W

    def solve(self, Y: Array) -> Array:
        """Return B Y."""
        return solve_lower(self.L, self.whiten(Y), transpose=True)

    def trend_coefficients(self, Y: Array) -> Array:
        """Return the generalised least squares coefficients of Y on F."""
        if not self.R.size:
            return Y[:0]
        projected = self.Q.T @ solve_lower(self.L, Y)
        return solve_lower(self.R.T, projected, transpose=True)

    def log_determinant(self) -> float:
        """Return log det K + log det F' K^-1 F."""
        of_trend = np.log(np.abs(self.R.diagonal())).sum() if self.R.size else 0.0
        return 2 * (np.log(self.L.diagonal(), dtype=np.float64).sum() + of_trend)

    def fold_covariances(self, I: Array) -> Array:
        """Return (B_II)^-1, the covariance of held-out residuals, for some folds.

        I is (n_folds, m), and the result (n_folds, m, m).
        """
        picks = np.zeros((len(self.L), I.size), order="F")
        picks[I.ravel(), np.arange(I.size)] = 1.0
        W = self.whiten(picks).T.reshape(len(I), I.shape[1], -1)
        B_II = W @ W.swapaxes(1, 2)
        identities = np.broadcast_to(np.eye(I.shape[1]), B_II.shape)
        return solve_stack(B_II, identities)

    def into_precision(self) -> Array:
        """Overwrite L with the lower triangle of B. The factor is spent."""
        W = solve_lower(self.L, self.Q, transpose=True) if self.R.size else None
        B = linalg.invert_from_cholesky(self.L)
        if W is not None:
            linalg.add_gram(B, W, -1.0)
        return B

    def condition(self, K_new: Array, F_new: Array) -> "Conditional":
        """Relate m new points to the data, by their rows of K, (m, n), and of F."""
        V = solve_lower(self.L, K_new.T)
        if not self.R.size:
            return Conditional(self, V, F_new.T)
        U = solve_lower(self.R.T, F_new.T) - self.Q.T @ V
        return Conditional(self, V, U)


class Conditional(NamedTuple):
    """New points given the data: their covariance is prior - V' V + U' U.

    This goes through L: variances from an explicit inverse are worthless when K is
    ill-conditioned. U' U is the price of estimating the trend.
    """

    factor: Factor
    V: Array  # (n, m)
    U: Array  # (p, m)

    def variance(self, prior: Array) -> Array:
        """Return the variances, never below their own rounding error."""
        V = self.V
        U = self.U
        remaining = np.maximum(prior - np.einsum("ij,ij->j", V, V), linalg.EPS * prior)
        return remaining + np.einsum("ij,ij->j", U, U)

    def covariance(self, prior: Array) -> Array:
        """Return the covariance matrix, from the lower triangle of the prior's."""
        C = np.array(prior, order="F")
        linalg.add_gram(C, self.V, -1.0, transpose=True)
        if self.U.size:
            linalg.add_gram(C, self.U, 1.0, transpose=True)
        linalg.diagonal(C)[:] = self.variance(prior.diagonal())
        return linalg.symmetrize(C)

    def weights(self) -> Array:
        """Return the kriging weights, (n, m)."""
        L, Q, _ = self.factor
        V = self.V + (self.U.T @ Q.T).T if self.U.size else self.V
        return solve_lower(L, V, transpose=True)


#: Rounding alone never calls for more than this share of the diagonal.
_LARGEST_EXPONENT = -8

T = TypeVar("T")


def with_least_jitter(
    attempt: Callable[[float], T], kernel: Kernel, n: int
) -> tuple[float, T]:
    """Return the first relative jitter for which `attempt` succeeds, and its result."""
    # Less than n eps would drown in the factorisation's own rounding.
    smallest = int(np.ceil(np.log10(n * EPS)))
    jitters = [0.0] + [10.0**k for k in range(smallest, _LARGEST_EXPONENT + 1)]
    for jitter in jitters:
        try:
            return jitter, attempt(jitter)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError(
        f"The kernel {kernel} is not positive definite on these data, by more than "
        "rounding can explain, so it is no valid covariance for them. Choose another "
        "kernel. (ExpSineSquared, for one, is valid only for a single column.)"
    )
