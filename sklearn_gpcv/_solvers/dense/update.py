"""Add m rows to a dense process in O(n^2 m), by extending its Cholesky factors."""

import numpy as np

from ..._core.covariance import covariance, cross_covariance
from ..._core.held_out import HeldOut
from ..._core.kriging import Factor
from ..._core.objective import Objective, target_groups
from ..._core.splits import Splits
from ..._families.structure import prior_variance
from ..._utils import linalg
from ..._utils.arrays import of_rows
from ..._utils.linalg import solve_lower
from ..._utils.types import Array


def _extended(L: Array, K_across: Array, K_new: Array) -> Array:
    """Return the factor of the covariance with further rows, or raise LinAlgError."""
    n = len(L)
    V = solve_lower(L, K_across.T)
    linalg.add_gram(K_new, V, -1.0, transpose=True)
    whole = linalg.lower_copy(L, n + len(K_new))
    whole[n:, :n] = V.T
    whole[n:, n:] = np.tril(linalg.cholesky(K_new))
    return whole


def _squares(L: Array, A: Array) -> Array:
    """Return the diagonal of L^-T A A' L^-1."""
    if not A.size:
        return np.zeros(len(L))
    return np.sum(solve_lower(L, A, transpose=True) ** 2, axis=1)


def _held_out(
    factor: Factor, Y: Array, precision: Array, folds: list[Array]
) -> tuple[Array, Array]:
    """Return residuals and variances by row, given B's diagonal outside the folds."""
    a = factor.solve(Y)
    variance = 1 / precision
    residual = a * variance[:, None]
    for I in folds:
        C = factor.fold_covariances(I)
        residual[I] = C @ a[I]
        variance[I] = linalg.diagonal(C)
    if not variance.min() > 0:
        raise np.linalg.LinAlgError("Held-out variances are lost in rounding.")
    return residual, variance


def _folds_to_solve(splits: Splits, old_splits: Splits, n: int) -> list[Array]:
    """Stack, by size, the folds whose values do not follow from B's known diagonal."""
    # A row's held-out variance gives its precision only if it was held out alone.
    was_shared = np.zeros(n, dtype=bool)
    for test, _ in old_splits or ():
        was_shared[test] = len(test) > 1
    if splits:
        tests = [test for test, _ in splits if len(test) > 1 or was_shared[test[0]]]
    else:
        tests = list(np.flatnonzero(was_shared)[:, None])
    sizes = {len(test) for test in tests}
    return [np.array([test for test in tests if len(test) == size]) for size in sizes]


def solve_extended(
    objective: Objective,
    splits: Splits,
    *,
    old_factors: list[Factor],
    old_splits: Splits,
    old_held_out: HeldOut,
) -> tuple[HeldOut, list[Factor]]:
    """Return what `objective.solve` does, given that result on its first rows.

    Both sets of splits must hold out each row once, and train on all the others.
    LinAlgError means that the new rows need more jitter.
    """
    kernel = objective.kernel
    X = objective.X
    n_old = len(old_held_out.rows)
    K_across = cross_covariance(kernel, X[n_old:], X[:n_old])
    new_weights = of_rows(objective.weights, slice(n_old, None))
    jitter = 0.0
    if objective.jitter:
        jitter = objective.jitter * prior_variance(kernel, X).mean()
    picks_new_rows = np.eye(len(X), len(X) - n_old, k=-n_old)
    folds = _folds_to_solve(splits, old_splits, len(X))
    old_variance = old_held_out.by_row().variance

    held_out = HeldOut.empty(np.arange(len(X)), objective.Y.shape[1])
    factors = []
    for old, targets in zip(old_factors, target_groups(objective.noise)):
        K_new, _ = covariance(kernel, None, X[n_old:], weights=new_weights)
        linalg.diagonal(K_new)[:] += jitter + objective.noise[n_old:, targets.start]
        new = Factor.from_cholesky(_extended(old.L, K_across, K_new), objective.F)
        precision = _squares(new.L, picks_new_rows) - _squares(new.L, new.Q)
        precision[:n_old] += 1 / old_variance[:, targets.start] + _squares(old.L, old.Q)
        residual, variance = _held_out(new, objective.Y[:, targets], precision, folds)
        held_out.residual[:, targets] = residual
        held_out.variance[:, targets] = variance[:, None]
        factors.append(new)
    return held_out, factors
