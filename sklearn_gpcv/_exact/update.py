"""Add m rows to an exact model in O(n^2 m), by extending its Cholesky factor."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _linalg
from .._covariance import covariance, cross_covariance
from .._covariance.structure import prior_variance
from .._held_out import HeldOut, Splits
from .._kriging import Factor
from .._linalg import matmul, solve_lower
from .._objective import Objective, target_groups
from .._typing import Array
from .fitting import Solution, complete


def _extended(L: Array, K_across: Array, K_new: Array) -> Array:
    """Return the factor of the covariance with further rows, or raise LinAlgError."""
    n, m = len(L), len(K_new)
    V = solve_lower(L, K_across.T)
    _linalg.add_gram(K_new, V, -1.0, transpose=True)
    whole = _linalg.lower_copy(L, n + m)
    whole[n:, :n], whole[n:, n:] = V.T, np.tril(_linalg.cholesky(K_new))
    return whole


def _squares(L: Array, A: Array) -> Array:
    """Return the diagonal of L^-T A A' L^-1."""
    return (
        np.sum(solve_lower(L, A, transpose=True) ** 2, axis=1)
        if A.size
        else np.zeros(len(L))
    )


def _held_out(
    factor: Factor, Y: Array, precision: Array, folds: list[Array]
) -> tuple[Array, Array]:
    """Return residuals and variances by row, given B's diagonal outside the folds."""
    a, variance = factor.solve(Y), 1 / precision
    residual = a * variance[:, None]
    for I in folds:
        C = factor.fold_covariances(I)
        residual[I], variance[I] = matmul(C, a[I]), _linalg.diagonal(C)
    if not variance.min() > 0:
        raise np.linalg.LinAlgError("Held-out variances are lost in rounding.")
    return residual, variance


def _folds(splits: Splits, unknown: Array) -> Iterator[Array]:
    """Stack, by size, the folds that have several rows or an `unknown` one."""
    tests = [t for t, _ in splits] if splits else np.flatnonzero(unknown)[:, None]
    tests = [test for test in tests if len(test) > 1 or unknown[test[0]]]
    for size in {len(test) for test in tests}:
        yield np.array([test for test in tests if len(test) == size])


def extend(objective: Objective, splits: Splits, *old: Any) -> Solution | None:
    """Solve an objective, given its first rows' factors, splits and held-out values.

    Both sets of splits must hold out each row once, and train on all the others. None
    means that the new rows need a factor for each target, or more jitter.
    """
    if len(old[0]) == objective.noise.shape[1]:
        with suppress(np.linalg.LinAlgError):
            return complete(
                objective, objective.jitter, *_solve(objective, splits, *old)
            )
    return None


def _solve(
    objective: Objective,
    splits: Splits,
    factors: list[Factor],
    old_splits: Splits,
    old: HeldOut,
) -> tuple[HeldOut, list[Factor]]:
    kernel, X, closed_form = objective.kernel, objective.X, objective.closed_form
    n, m = len(old.rows), len(X) - len(old.rows)
    across = cross_covariance(kernel, X[n:], X[:n], closed_form)
    jitter = objective.jitter and objective.jitter * prior_variance(kernel, X).mean()
    last = np.eye(n + m, m, -n)
    # A row's held-out variance gives its precision only if it was held out alone.
    shared = np.zeros(n + m, dtype=bool)
    for test, _ in old_splits or ():
        shared[test] = len(test) > 1
    folds, old_variance = list(_folds(splits, shared)), old.by_row().variance

    residual, variance = np.empty((2, *objective.Y.shape))
    extended = []
    for (L, Q, _), targets in zip(factors, target_groups(objective.noise)):
        j = targets.start or 0
        K_new = covariance(kernel, None, X[n:], closed_form)[0]
        _linalg.diagonal(K_new)[:] += jitter + objective.noise[n:, j]
        factor = Factor.from_cholesky(_extended(L, across, K_new), objective.F)
        precision = _squares(factor.L, last) - _squares(factor.L, factor.Q)
        precision[:n] += 1 / old_variance[:, j] + _squares(L, Q)
        Y = objective.Y[:, targets]
        residual[:, targets], variance.T[targets] = _held_out(
            factor, Y, precision, folds
        )
        extended.append(factor)
    return HeldOut(np.arange(n + m), residual, variance), extended
