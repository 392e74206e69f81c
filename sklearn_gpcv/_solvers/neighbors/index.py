"""Nearest neighbours, in a metric that is measured from what a kernel computes.

The variogram of a step is half the variance of the function's change over it. A
column's length is the step along it at which the variogram reaches a level common to
all columns. For RBF and Matern kernels these are the length scales, up to one factor.
"""

import math

import numpy as np
from scipy.spatial import KDTree
from sklearn.gaussian_process.kernels import Kernel

from ..._core.covariance import cross_covariance
from ..._families.structure import prior_variance, without_noise
from ..._table.order import LevelRanks, with_ranks
from ..._utils.arrays import spread_of
from ..._utils.caching import cached_property
from ..._utils.distances import Embedding
from ..._utils.linalg import EPS, blocks
from ..._utils.threads import in_threads
from ..._utils.types import Array

#: Steps start from this many rows, since a kernel need not be stationary.
_ORIGINS = 4
#: The level, as a share of the most that a step of one standard deviation reaches.
_LEVEL = 0.1
#: Steps are sought within this many powers of ten of a standard deviation.
_DECADES = 8
#: Their grid has this many, and is then refined once and interpolated.
_GRID = 49


def metric_of(kernel: Kernel, X: Array, categorical: Array) -> Array:
    """Return the length by which to divide each column."""
    kernel = without_noise(kernel)
    d = X.shape[1]
    spread = spread_of(X[:: 1 + len(X) // 2000])
    spread = np.where(spread > 0, spread, np.abs(X[0]) + 1)
    spread = np.where(categorical, 1.0, spread)
    origins = X[:: math.ceil(len(X) / _ORIGINS)]

    def variogram(log_steps: Array) -> Array:
        """Take the logs of (d, m) steps to the (d, m) variogram, over all origins."""
        steps = spread[:, None] * np.exp(log_steps)
        total = np.zeros(log_steps.shape)
        for c in range(d):
            ends = np.repeat(origins[:, None], 1 + len(steps[c]), axis=1)
            ends[:, 1:, c] += steps[c]
            rows = ends.reshape(-1, d)
            K = cross_covariance(kernel, rows, origins)
            across = np.einsum("imi->im", K.reshape(len(ends), -1, len(ends)))
            halved = prior_variance(kernel, rows).reshape(across.shape) / 2 - across
            total[c] = (halved[:, 1:] - halved[:, :1]).sum(axis=0)
        return total

    reach = _DECADES * np.log(10)
    grid = np.tile(np.linspace(-reach, reach, _GRID), (d, 1))
    values = variogram(grid)
    columns = np.arange(d)
    level = _LEVEL * values[:, : _GRID // 2 + 1].max()
    if not level > 0:
        return spread
    # A periodic kernel crosses the level many times, and the first one counts.
    first = np.maximum((values >= level).argmax(axis=1), 1)
    fine = np.linspace(grid[columns, first - 1], grid[columns, first], _GRID, axis=1)
    rising = np.maximum.accumulate(variogram(fine), axis=1)
    found = [np.interp(level, heights, steps) for heights, steps in zip(rising, fine)]
    lengths = spread * np.exp(np.where(values.max(axis=1) < level, reach, found))
    # A level has one step only, so take its variogram as a square.
    of_one_step = np.maximum(values[:, _GRID // 2], EPS * level)
    return np.where(categorical, np.sqrt(level / of_one_step), lengths)


#: A larger group gets a tree of the other rows, instead of a search past its members.
_LARGE_GROUP = 512
#: Points in one task of a search.
_QUERIES = 512


def _tree(points: Array) -> KDTree:
    return KDTree(points, leafsize=24, balanced_tree=False)


def _query(tree: KDTree, Z: Array, k: int) -> Array:
    def nearest(part: slice) -> Array:
        return tree.query(Z[part], min(k, tree.n))[1].reshape(len(Z[part]), -1)

    return np.concatenate(in_threads(nearest, blocks(len(Z), _QUERIES)))


class _Pool:
    """Some training rows, among which neighbours are sought."""

    def __init__(self, tree: KDTree, rows: Array, labels: Array) -> None:
        """The tree holds `rows`. `labels` are those of all training rows."""
        self.tree = tree
        self.rows = rows
        self.labels = labels[rows]
        self.sizes = np.bincount(self.labels, minlength=labels.max() + 1)

    def nearest(self, Z: Array, k: int) -> Array:
        """Return the k rows nearest to each point, padded with -1."""
        found = np.full((len(Z), k), -1)
        near = _query(self.tree, Z, k)
        found[:, : near.shape[1]] = self.rows[near]
        return found

    def nearest_others(self, Z: Array, labels: Array, k: int) -> Array:
        """Return `nearest`, among the rows of other labels than each point's."""
        sizes = self.sizes[labels]
        found = np.full((len(Z), k), -1)
        for label in np.unique(labels[sizes > _LARGE_GROUP]):
            others = np.flatnonzero(self.labels != label)
            if len(others):
                mine = labels == label
                near = others[_query(KDTree(self.tree.data[others]), Z[mine], k)]
                found[mine, : near.shape[1]] = self.rows[near]
        # Powers of two make for few distinct searches.
        margins = 2 ** np.ceil(np.log2(np.maximum(sizes, 1))).astype(int)
        for margin in np.unique(margins[sizes <= _LARGE_GROUP]):
            chosen = np.flatnonzero(margins == margin)
            for part in blocks(len(chosen), 4096):
                mine = chosen[part]
                near = _query(self.tree, Z[mine], k + margin)
                own = self.labels[near] == labels[mine, None]
                order = np.argsort(own, axis=1, kind="stable")[:, :k]
                usable = np.where(own, -1, self.rows[near])
                found[mine, : order.shape[1]] = np.take_along_axis(
                    usable, order, axis=1
                )
        return found


class NeighborIndex:
    """The training rows in a k-d tree. Rows with one label are never neighbours.

    If Y has missing values, each target has its own neighbours, among the rows that
    have it. The results then hold them side by side.
    """

    def __init__(
        self,
        X: Array,
        Y: Array,
        *,
        metric: Array,
        labels: Array | None,
        level_ranks: LevelRanks,
        order: Array,
    ) -> None:
        """The tree takes the rows in `order`, which so breaks ties in distance."""
        self.metric = metric
        self.level_ranks = level_ranks
        self.order = order
        categorical = np.isin(np.arange(X.shape[1]), list(level_ranks))
        ranked = with_ranks(X[order], level_ranks)
        self._embedding = Embedding(ranked, metric, categorical)
        self.tree = _tree(self._embedding(ranked))
        self.place = np.argsort(order)  # Of each row, among the tree's points.
        self.labels = np.arange(len(X)) if labels is None else labels
        self.sizes = np.bincount(self.labels)
        self._pools = [_Pool(self.tree, order, self.labels)]
        if np.isnan(Y).any():
            # A target with no rows gets any one, which it then ignores.
            known = [np.flatnonzero(~np.isnan(y)) for y in Y[order].T]
            known = [places if len(places) else np.arange(1) for places in known]
            points = self.tree.data
            self._pools = [
                _Pool(_tree(points[p]), order[p], self.labels) for p in known
            ]

    def _embed(self, X: Array) -> Array:
        return self._embedding(with_ranks(X, self.level_ranks))

    @property
    def n_pools(self) -> int:
        """The number of sets of neighbours that lie side by side."""
        return len(self._pools)

    @cached_property
    def rank(self) -> Array:
        """Each row's place in the tree. Rows of nearby places share neighbours."""
        return np.argsort(self.order[self.tree.indices])

    @cached_property
    def _by_label(self) -> tuple[Array, Array]:
        """The rows in the order of their labels, and where each label begins."""
        return np.argsort(self.labels), np.cumsum(self.sizes) - self.sizes

    def members(self, label: int) -> Array:
        """Return the rows of a label."""
        order, starts = self._by_label
        return order[starts[label] :][: self.sizes[label]]

    def mates(self, rows: Array) -> Array:
        """Return the other rows of each row's label, padded with -1."""
        order, starts = self._by_label
        labels = self.labels[rows, None]
        steps = np.arange(self.sizes[labels].max())
        found = order.take(starts[labels] + steps, mode="clip")
        found[(steps >= self.sizes[labels]) | (found == rows[:, None])] = -1
        return np.sort(found, axis=1)[:, 1:]

    def nearest(self, X: Array, k: int) -> Array:
        """Return the training rows nearest to each new row."""
        Z = self._embed(X)
        k = min(k, self.tree.n)
        return np.hstack([pool.nearest(Z, k) for pool in self._pools])

    def order_of(self, X: Array) -> Array:
        """Return an order of new rows, in which those that lie together follow on."""
        nearest = self.order[_query(self.tree, self._embed(X), k=1)[:, 0]]
        return np.argsort(self.rank[nearest])

    def nearest_others(self, rows: Array, k: int) -> Array:
        """Return the nearest rows of other labels, padded with -1 if there are few."""
        Z = self.tree.data[self.place[rows]]
        labels = self.labels[rows]
        k = min(k, self.tree.n - self.sizes[labels].min())
        return np.hstack([pool.nearest_others(Z, labels, k) for pool in self._pools])
