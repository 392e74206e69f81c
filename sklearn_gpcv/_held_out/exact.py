"""Held-out predictions from the full covariance matrix, with no refit.

Let B be the precision and a = B y. Leaving out the rows I gives residuals e = C a_I
with covariance C = (B_II)^-1. With g_e and g_v the loss's derivatives in residual and
variance (zero on rows of I that are not tested),

    u_I = C g_e,   D_II = u_I e' + C diag(g_v) C,   dloss/dK = B D B - (B u) a',

summed over splits. For single rows these are equation 2 and Algorithm 1 of Petit et
al. (2020).
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _linalg
from .._kriging import Factor
from .._linalg import matmul
from .._typing import Array
from .splits import Plan

#: Blocks of D up to this size are diagonalised; larger ones are kept as products.
_EIGEN = 32

#: Adds a route's share to dloss/dK, given g_e and g_v on its held-out values.
Accumulate = Callable[[Array, Array, Array], None]


class Route(NamedTuple):
    """The held-out values of some splits, and their adjoint."""

    residual: Array
    variance: Array
    accumulate: Accumulate


def predict_held_out(
    K: Array,
    Y: Array,
    F: Array,
    plan: Plan,
    read: Callable[[Factor], None] | None = None,
) -> tuple[Array, Array, Accumulate]:
    """Predict the test rows of every split. K is overwritten.

    Parameters
    ----------
    K : ndarray of shape (n, n)
        Lower triangle of the covariance, noise included.
    Y : ndarray of shape (n, n_targets)
    F : ndarray of shape (n, p)
        Trend matrix.
    plan : Plan
    read : callable or None
        Is shown the factor of K, before the precision takes its place.

    Returns
    -------
    residual : ndarray of shape (len(plan.rows), n_targets)
    variance : ndarray of shape (len(plan.rows),)
    adjoint : callable
        adjoint(G, g_e, g_v) adds dloss/dK to the lower triangle of G, given the loss's
        derivatives in those two.
    """
    routes = []
    if plan.direct:  # First, since the other route overwrites K.
        routes.append(_direct(_linalg.symmetrize(K), Y, F, plan.direct))
    if plan.stacks or read:
        factor = Factor.of(K, F)
    if read:
        read(factor)
    if plan.stacks:
        a = factor.solve(Y)
        B = factor.into_precision()
        if not B.diagonal().min() > 0:
            raise np.linalg.LinAlgError("The precision is lost in rounding.")
        routes.insert(0, _rows(B, a) if plan.leave_one_out else _blocks(B, a, plan))
    residual = np.concatenate([route.residual for route in routes])
    variance = np.concatenate([route.variance for route in routes])
    if not (variance.min() > 0 and math.isfinite(residual.sum() + variance.sum())):
        raise np.linalg.LinAlgError("Held-out variances are lost in rounding.")

    def adjoint(G: Array, g_e: Array, g_v: Array) -> None:
        start = 0
        for route in routes:
            part = slice(start, start + len(route.variance))
            route.accumulate(G, g_e[part], g_v[part])
            start = part.stop

    return residual, variance, adjoint


def _rows(B: Array, a: Array) -> Route:
    """Leave one row out at a time: D is diagonal."""
    variance = 1 / B.diagonal().astype(np.float64)  # Equation 2
    residual = a * variance[:, None]

    def accumulate(G: Array, g_e: Array, g_v: Array) -> None:
        u = g_e * variance[:, None]  # Algorithm 1, line 3
        D = (u * residual).sum(axis=1) + g_v * variance**2  # Line 4
        _linalg.symmetrize(B)
        _linalg.add_symmetric_product(G, matmul(B, u), a, -1.0)  # Lines 5 and 6
        _linalg.add_weighted_gram(G, [(B.T, D)])

    return Route(residual, variance, accumulate)


def _blocks(B: Array, a: Array, plan: Plan) -> Route:
    """Leave blocks of rows out, a stack of equal-sized blocks at a time."""
    B = _linalg.symmetrize(B).T  # Rows are now contiguous.
    solved = []
    residuals = []
    variances = []
    for I, n_test in plan.stacks:
        tested = np.broadcast_to(np.eye(I.shape[1], n_test), (*I.shape, n_test))
        B_II = B[I[:, :, None], I[:, None, :]]
        both = _linalg.solve_stack(B_II, np.concatenate([tested, a[I]], axis=2))
        C = both[..., :n_test]  # Only its test columns.
        e = both[..., n_test:]
        solved.append((I, C, e))
        residuals.append(e[:, :n_test].reshape(-1, a.shape[1]))
        variances.append(_linalg.diagonal(C[:, :n_test]).ravel())

    def accumulate(G: Array, g_e: Array, g_v: Array) -> None:
        u = np.zeros(a.shape)

        def terms() -> Iterator[tuple[Array, Array]]:
            start = 0
            for I, C, e in solved:
                count, _, n_test = C.shape
                part = slice(start, start + count * n_test)
                start = part.stop
                u_I = matmul(C, g_e[part].reshape(count, n_test, -1))
                np.add.at(u, I, u_I)
                W, w = _as_weighted_gram(C, g_v[part].reshape(count, -1), u_I, e)
                yield matmul(W.swapaxes(1, 2), B[I]).reshape(-1, len(B)), w.ravel()

        _linalg.add_weighted_gram(G, terms())
        _linalg.add_symmetric_product(G, matmul(B, u), a, -1.0)

    return Route(np.concatenate(residuals), np.concatenate(variances), accumulate)


def _as_weighted_gram(C: Array, g_v: Array, u: Array, e: Array) -> tuple[Array, Array]:
    """Write the symmetric part of each u e' + C diag(g_v) C' as W diag(w) W'."""
    _, m, n_test = C.shape
    if m <= min(_EIGEN, n_test + 2 * u.shape[2]):
        D = u @ e.swapaxes(1, 2) + (C * g_v[:, None, :]) @ C.swapaxes(1, 2)
        w, W = np.linalg.eigh((D + D.swapaxes(1, 2)) / 2)
        return W, w
    # Polarisation, on vectors of equal size so that neither is rounded away.
    size_u = np.abs(u).max(axis=1, keepdims=True) + 1e-300
    size_e = np.abs(e).max(axis=1, keepdims=True) + 1e-300
    u = u / size_u
    e = e / size_e
    w = (size_u * size_e)[:, 0] / 4
    return np.concatenate([C, u + e, u - e], axis=2), np.hstack([g_v, w, -w])


def _direct(K: Array, Y: Array, F: Array, splits: list[tuple[Array, Array]]) -> Route:
    """Solve each split on its own training rows.

    With M the identity on the test rows and minus the kriging weights on the training
    rows, e = M' y and dloss/dK = M diag(g_v) M' - (M g_e) a', a being the split's own.
    """
    solved = []
    residuals = []
    variances = []
    for train, test in splits:
        factor = Factor.of(K.T[np.ix_(train, train)].T, F[train])
        given = factor.condition(K.T[np.ix_(test, train)], F[test])
        weights = given.weights().T
        solved.append((train, test, weights, factor.solve(Y[train])))
        residuals.append(Y[test] - matmul(weights, Y[train]))
        variances.append(given.variance(K.diagonal()[test]))

    def accumulate(G: Array, g_e: Array, g_v: Array) -> None:
        def terms() -> Iterator[tuple[Array, Array]]:
            start = 0
            for train, test, weights, a_train in solved:
                part = slice(start, start + len(test))
                start = part.stop
                M = np.zeros((len(test), len(Y)))
                a = np.zeros(Y.shape)
                M[:, train] = -weights
                M[np.arange(len(test)), test] = 1.0
                a[train] = a_train
                _linalg.add_symmetric_product(G, matmul(M.T, g_e[part]), a, -1.0)
                yield M, g_v[part]

        _linalg.add_weighted_gram(G, terms())

    return Route(np.concatenate(residuals), np.concatenate(variances), accumulate)
