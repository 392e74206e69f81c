"""The global part: a process of rank m, conditioned on every training row.

With L L' the covariance of the m inducing values, a row has the loadings
phi = L^-1 k(inducing rows, x), and its value is phi'u with u ~ N(0, I), plus a
remainder. Rows of one cell may share their remainder, so each counts its variance once
for every row of the cell. However they are correlated, that claims no more of u than
the cell can tell. With D the noise plus this variance, u has the precision
I + Phi' D^-1 Phi, which is summed over batches of rows.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from sklearn.gaussian_process.kernels import Kernel

from ..._core.covariance import cross_covariance
from ..._core.objective import target_groups
from ..._families.structure import noise_variance, prior_variance
from ..._utils.arrays import fair_sample, in_memory
from ..._utils.linalg import (
    add_gram,
    blocks,
    cholesky,
    diagonal,
    pivots,
    solve_lower,
    whiten,
)
from ..._utils.parallel import each_result
from ..._utils.progress import Report, silent
from ..._utils.types import Array
from .local import LocalModel

#: Inducing values get this relative noise, so that their covariance can be factorised.
NUGGET = 1e-12
#: They are drawn from this many times as many rows.
_POOL = 8
#: An inducing row is needless if the others leave less than this share of the variance
#: with which its rows can measure it.
_NEEDLESS = 0.03


class Inducing(NamedTuple):
    """Inducing rows. Each training row belongs to the cell of the nearest one."""

    rows: Array
    crowd: Array  # The size of each training row's cell.


def choose_inducing(model: LocalModel, most: int, *, sparing: bool) -> Inducing | None:
    """Spread rows over the data by k-means++. If `sparing`, drop the needless ones."""
    index = model.index
    points = index.tree.data
    n = len(model.X)
    pool = fair_sample(n, _POOL * most)
    places = pool
    if len(pool) > most:
        # Late, so that importing the package does not load all of sklearn.cluster.
        from sklearn.cluster import kmeans_plusplus

        centred = points[pool] - np.median(points[pool], axis=0)
        _, chosen = kmeans_plusplus(centred, most, random_state=0, n_local_trials=1)
        places = pool[chosen]
    Z = model.X[index.order[places]]
    K = cross_covariance(model.kernel, Z, Z)
    least = NUGGET * K.diagonal().max()
    if not least > 0:
        return None
    if sparing:
        rows = index.order[pool]
        noise = noise_variance(model.kernel, model.X[rows]) / model.all_weights[rows]
        noise += model.noise[rows].min(axis=1)
        precision = np.mean(1 / np.maximum(noise, least)) * n / len(places)
        least = max(least, _NEEDLESS / precision)
    places = places[pivots(K, least)]
    _, cell = KDTree(points[places]).query(points)
    return Inducing(index.order[places], np.bincount(cell)[cell[index.place]])


#: Rows whose loadings are held at once.
BATCH = 1024
#: Each task returns an m x m sum, so there are no more than this many.
_MOST_TASKS = 64
#: A diagonal is read off square blocks of this size.
_BLOCK = 64
#: D is at least this share of the variance. Rounding would otherwise keep a row that
#: has no noise from being taken out again.
_FLOOR = 1e-10


class Basis(NamedTuple):
    """The map from rows to loadings."""

    kernel: Kernel
    Z: Array  # The inducing rows.
    L: Array

    def __call__(self, X: Array) -> Array:
        """Return the loadings of some rows, (len(X), m)."""
        K = cross_covariance(self.kernel, X, self.Z)
        return whiten(self.L, K)

    def scatter(self, X: Array, Phi: Array, crowd: Array, weights: Array) -> Array:
        """Return D, without the noise that the user gave."""
        # Unlike the kernel's own diagonal, this has no noise of any kind.
        signal = np.empty(len(X))
        for part in blocks(len(X), _BLOCK):
            K = cross_covariance(self.kernel, X[part], X[part])
            signal[part] = K.diagonal()
        noise = (prior_variance(self.kernel, X) - signal) / weights
        remainder = signal - np.einsum("im,im->i", Phi, Phi)
        return np.maximum(noise + crowd * remainder, _FLOOR * signal + 1e-300)


class Sums(NamedTuple):
    """What some rows tell of u, for each column of the noise and for each target."""

    precisions: Array  # Phi' D^-1 Phi, transposed so that each is in Fortran order.
    shift: Array  # Phi' D^-1 Y
    scatter: Array  # D


def _sum_rows(basis: Basis, task: list[Array]) -> Sums:
    X, Y, noise, crowd, weights = task
    m = len(basis.Z)
    scatter = noise.copy()
    if np.isnan(Y).any():
        scatter[np.isnan(Y)] = np.inf
        Y = np.nan_to_num(Y)
    precisions = np.zeros((noise.shape[1], m, m))
    shift = np.zeros((m, Y.shape[1]))
    for part in blocks(len(X), BATCH):
        Phi = basis(X[part])
        own = basis.scatter(X[part], Phi, crowd[part], weights[part])
        scatter[part] += own[:, None]
        shift += Phi.T @ (Y[part] / scatter[part])
        for precision, D in zip(precisions, scatter[part].T):
            add_gram(precision.T, (Phi / np.sqrt(D)[:, None]).T, 1.0)
    return Sums(precisions, shift, scatter)


class LowRank(NamedTuple):
    """The posterior of u."""

    rows: Array  # The inducing rows.
    crowd: Array  # The size of each training row's cell.
    L: Array
    scatter: Array  # D, shaped as the noise.
    factors: list[Array]  # Cholesky factors of the precision, for each column of D.
    mean: Array  # (m, n_targets)

    @classmethod
    def fit(
        cls,
        model: LocalModel,
        inducing: Inducing,
        n_jobs: int | None,
        report: Report = silent,
        step: int = 1,
    ) -> "LowRank":
        """Condition on every `step`-th row of a model. The others get an infinite D."""
        Z = model.X[inducing.rows]
        K = cross_covariance(model.kernel, Z, Z).T
        diagonal(K)[:] *= 1 + NUGGET
        basis = Basis(model.kernel, Z, cholesky(K))
        crowd = np.ceil(inducing.crowd / step).astype(int)
        used = model.index.order[::step] if step > 1 else slice(None)
        whole = in_memory(model.X), model.Y, model.noise, crowd, model.all_weights
        arrays = [A[used] for A in whole]
        n = len(arrays[0])
        parts = blocks(n, max(BATCH, math.ceil(n / _MOST_TASKS)))
        tasks = [[A[part] for A in arrays] for part in parts]
        precisions: Any = np.eye(len(Z))
        shift: Any = 0.0
        of_used = np.empty((n, model.noise.shape[1]))
        results = each_result(partial(_sum_rows, basis), tasks, n_jobs)
        for sums, part in zip(results, parts, strict=True):
            precisions = precisions + sums.precisions
            shift = shift + sums.shift
            of_used[part] = sums.scatter
            report(f"global part: {part.stop:,} of {n:,} rows", None, 1)
        scatter = np.full(model.noise.shape, np.inf)
        scatter[used] = of_used
        factors, mean = _solve(precisions, shift)
        return cls(
            rows=inducing.rows,
            crowd=crowd,
            L=basis.L,
            scatter=scatter,
            factors=factors,
            mean=mean,
        )

    def basis(self, model: LocalModel) -> Basis:
        """Return the loadings under the model's kernel."""
        return Basis(model.kernel, model.X[self.rows], self.L)

    def sums(self) -> tuple[Array, Array]:
        """Return the precisions and the shift that this posterior solves."""
        roots = [np.tril(C) for C in self.factors]
        precisions = np.array([C @ C.T for C in roots])
        pairs = zip(precisions, target_groups(self.scatter))
        return precisions, np.hstack([A @ self.mean[:, g] for A, g in pairs])

    def without(
        self, model: LocalModel, rows: Array, whole: tuple[Array, Array]
    ) -> "LowRank":
        """Return the posterior from all other rows. `whole` is `self.sums()`."""

        def summed(I: Array) -> Sums:
            noise = np.where(np.isinf(self.scatter[I]), np.inf, model.noise[I])
            task = [model.X[I], model.Y[I], noise, self.crowd[I], model.all_weights[I]]
            return _sum_rows(self.basis(model), task)

        precisions, shift = whole
        own = summed(rows)
        try:
            factors, mean = _solve(precisions - own.precisions, shift - own.shift)
        except np.linalg.LinAlgError:
            # These rows told so much that the rest was lost in the difference.
            rest = summed(np.delete(np.arange(len(model.X)), rows))
            factors, mean = _solve(np.eye(len(self.rows)) + rest.precisions, rest.shift)
        return self._replace(factors=factors, mean=mean)


def _solve(precisions: Array, shift: Array) -> tuple[list[Array], Array]:
    factors = [cholesky(A.T) for A in precisions]
    parts = []
    for C, part in zip(factors, np.split(shift, len(factors), axis=1)):
        parts.append(solve_lower(C, solve_lower(C, part), transpose=True))
    return factors, np.hstack(parts)
