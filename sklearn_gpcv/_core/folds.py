"""The second map and its adjoint, for splits that leave out several rows.

Let B be the precision and a = B y. Leaving out the rows I gives residuals e = C a_I
with covariance C = (B_II)^-1. With g_e and g_v the loss's derivatives in residual and
variance (zero on rows of I that are not tested),

    u_I = C g_e,   D_II = u_I e' + C diag(g_v) C,   dloss/dK = B D B - (B u) a',

summed over splits. For single rows this is `leave_one_out`.
"""

from collections.abc import Iterator

import numpy as np

from .._utils import linalg
from .._utils.stacks import solve_stack
from .._utils.types import Array
from .kriging import Factor
from .leave_one_out import Route
from .splits import Plan

#: Blocks of D up to this size are diagonalised; larger ones are kept as products.
_EIGEN = 32


def leave_folds_out(B: Array, a: Array, plan: Plan) -> Route:
    """Leave blocks of rows out, given B, (n, n), and a = B Y, (n, n_targets)."""
    B = linalg.symmetrize(B).T  # Rows are now contiguous.
    solved = []
    residuals = []
    variances = []
    for I, n_test in plan.stacks:
        tested = np.broadcast_to(np.eye(I.shape[1], n_test), (*I.shape, n_test))
        B_II = B[I[:, :, None], I[:, None, :]]
        both = solve_stack(B_II, np.concatenate([tested, a[I]], axis=2))
        C = both[..., :n_test]  # Only its test columns.
        e = both[..., n_test:]
        solved.append((I, C, e))
        residuals.append(e[:, :n_test].reshape(-1, a.shape[1]))
        variances.append(linalg.diagonal(C[:, :n_test]).ravel())

    def accumulate(G: Array, d_mean: Array, g_v: Array) -> None:
        g_e = -d_mean
        u = np.zeros(a.shape)

        def terms() -> Iterator[tuple[Array, Array]]:
            start = 0
            for I, C, e in solved:
                count, _, n_test = C.shape
                part = slice(start, start + count * n_test)
                start = part.stop
                u_I = C @ g_e[part].reshape(count, n_test, -1)
                np.add.at(u, I, u_I)
                W, w = _as_weighted_gram(C, g_v[part].reshape(count, -1), u_I, e)
                yield (W.swapaxes(1, 2) @ B[I]).reshape(-1, len(B)), w.ravel()

        linalg.add_weighted_gram(G, terms())
        linalg.add_symmetric_product(G, B @ u, a, -1.0)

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


def solve_each_split(
    K: Array, Y: Array, F: Array, splits: list[tuple[Array, Array]]
) -> Route:
    """Solve each split on its own training rows.

    K is (n, n), Y (n, n_targets) and F (n, p).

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
        residuals.append(Y[test] - weights @ Y[train])
        variances.append(given.variance(K.diagonal()[test]))

    def accumulate(G: Array, d_mean: Array, g_v: Array) -> None:
        g_e = -d_mean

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
                linalg.add_symmetric_product(G, M.T @ g_e[part], a, -1.0)
                yield M, g_v[part]

        linalg.add_weighted_gram(G, terms())

    return Route(np.concatenate(residuals), np.concatenate(variances), accumulate)
