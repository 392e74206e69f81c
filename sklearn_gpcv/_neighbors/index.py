"""Nearest neighbours in the metric of a kernel's length scales."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._distances import Embedding
from .._linalg import blocks
from .._typing import Array

#: A larger group gets a tree of the other rows, instead of a search past its members.
_LARGE_GROUP = 512


def _query(tree: KDTree, Z: Array, k: int) -> Array:
    return tree.query(Z, min(k, tree.n))[1].reshape(len(Z), -1)


class NeighborIndex:
    """The training rows in a k-d tree. Rows with one label are never neighbours."""

    def __init__(
        self, X: Array, metric: Array, *, labels: Array | None, categorical: Array
    ) -> None:
        self.metric = metric
        self.embed = Embedding(X, metric, categorical)
        self.tree = KDTree(self.embed(X), leafsize=24, balanced_tree=False)
        self.labels = np.arange(len(X)) if labels is None else labels
        self.sizes = np.bincount(self.labels)

    @cached_property
    def rank(self) -> Array:
        """Each row's place in the tree. Rows of nearby places share neighbours."""
        return np.argsort(self.tree.indices)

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
        return _query(self.tree, self.embed(X), k)

    def nearest_others(self, rows: Array, k: int) -> Array:
        """Return the nearest rows of other labels, padded with -1 if there are few."""
        Z = self.tree.data[rows]
        labels = self.labels[rows]
        sizes = self.sizes[labels]
        k = min(k, self.tree.n - sizes.min())
        found = np.full((len(rows), k), -1)
        for label in np.unique(labels[sizes > _LARGE_GROUP]):
            others = np.flatnonzero(self.labels != label)
            mine = labels == label
            near = others[_query(KDTree(self.tree.data[others]), Z[mine], k)]
            found[mine, : near.shape[1]] = near
        margins = 2 ** np.ceil(np.log2(sizes)).astype(int)  # Few distinct searches.
        for margin in np.unique(margins[sizes <= _LARGE_GROUP]):
            chosen = np.flatnonzero(margins == margin)
            for part in blocks(len(chosen), 4096):
                mine = chosen[part]
                near = _query(self.tree, Z[mine], k + margin)
                own = self.labels[near] == labels[mine, None]
                order = np.argsort(own, axis=1, kind="stable")[:, :k]
                found[mine] = np.take_along_axis(np.where(own, -1, near), order, axis=1)
        return found
