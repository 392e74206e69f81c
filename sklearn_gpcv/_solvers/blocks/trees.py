"""Random trees that cut some places into leaves of equal size.

Each cut is across a noisy principal axis (Dasgupta and Freund, 2008). A new row near a
cut goes to both sides, with weights that change smoothly, so no prediction jumps there.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array

#: Both sides of a cut count within this many of a leaf's standard deviations. By those
#: of all the rows, a leaf would have a say far from its own.
_BLENDED = 0.1
#: The power iterations that turn a random direction into an axis.
_TURNS = 2
#: An axis comes from this many rows.
_SAMPLE = 256
#: A leaf's spread comes from this many.
_OF_LEAF = 24


def _axis(sample: Array, rng: np.random.Generator) -> Array:
    """Return a random direction, turned towards those of the greatest spread."""
    centred = sample - sample.mean(axis=0)
    axis: Array = rng.standard_normal(sample.shape[1:])
    for _ in range(_TURNS):
        axis = (centred @ axis) @ centred
        axis /= np.abs(axis).max() + 1e-300
    return axis


def _spread(along: Array) -> float:
    """Return a robust standard deviation within leaves, from (n_leaves, m) values."""
    ordered = np.sort(along, axis=1)
    sixth = along.shape[1] // 6
    return float(np.mean(ordered[:, -1 - sixth] - ordered[:, sixth]) / 2)


class Visit(NamedTuple):
    """Some new rows in one leaf, and how much that leaf counts for each."""

    leaf: int
    rows: Array
    weights: Array


class Tree(NamedTuple):
    """The cuts, depth first. Of a node's k leaves, k // 2 are on its left."""

    axes: Array  # (n_leaves - 1, p)
    cuts: Array
    widths: Array  # Within this distance of a cut, both sides count.
    leaf_of: Array  # For each row that it was grown on.

    @classmethod
    def grow(cls, places: Array, size: int, rng: np.random.Generator) -> "Tree":
        """Cut (n, p) places into leaves of at most `size` rows."""
        n, p = places.shape
        n_leaves = math.ceil(n / size)
        tree = cls(
            axes=np.zeros((n_leaves - 1, p)),
            cuts=np.zeros(n_leaves - 1),
            widths=np.zeros(n_leaves - 1),
            leaf_of=np.zeros(n, dtype=np.min_scalar_type(n_leaves)),
        )
        samples = np.empty((n_leaves, _OF_LEAF, p))
        leaves_of_nodes = {}
        waiting = [(np.arange(n), 0, 0, n_leaves)]
        while waiting:
            rows, node, first, count = waiting.pop()
            if count == 1:
                tree.leaf_of[rows] = first
                samples[first] = places[
                    rows[np.arange(_OF_LEAF) * len(rows) // _OF_LEAF]
                ]
                continue
            leaves_of_nodes[node] = slice(first, first + count)
            own = places[rows]
            axis = _axis(own[rng.integers(len(rows), size=_SAMPLE)], rng)
            along = own @ axis
            order = np.argsort(along)
            half = count // 2
            n_left = len(rows) * half // count
            tree.axes[node] = axis
            tree.cuts[node] = along[order[n_left - 1 : n_left + 1]].mean()
            # If most rows tie, rounding must not pick a side for a new one among them.
            tree.widths[node] = (
                1e-6 * np.abs(own[order[n_left]]) @ np.abs(axis) + 1e-300
            )
            waiting.append((rows[order[:n_left]], node + 1, first, half))
            waiting.append(
                (rows[order[n_left:]], node + half, first + half, count - half)
            )
        for node, leaves in leaves_of_nodes.items():
            tree.widths[node] += _BLENDED * _spread(samples[leaves] @ tree.axes[node])
        return tree

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        return len(self.cuts) + 1

    def leaves(self) -> list[Array]:
        """List the rows of each leaf."""
        order = np.argsort(self.leaf_of, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.leaf_of))[:-1])

    def route(self, places: Array) -> Iterator[Visit]:
        """Yield the leaves that some new places reach. A row's weights sum to 1."""
        n = len(places)
        waiting = [(np.arange(n), np.ones(n), 0, 0, self.n_leaves)]
        while waiting:
            rows, weights, node, first, count = waiting.pop()
            if count == 1:
                yield Visit(first, rows, weights)
                continue
            width = self.widths[node]
            beyond = places[rows] @ self.axes[node] - self.cuts[node]
            u = np.minimum(np.maximum(beyond, -width), width) / width
            right = 0.5 + u * (0.75 - 0.25 * u * u)
            half = count // 2
            sides = [
                (1 - right, node + 1, first, half),
                (right, node + half, first + half, count - half),
            ]
            for share, child, its_first, its_count in sides:
                (kept,) = share.nonzero()
                if len(kept):
                    its_weights = weights[kept] * share[kept]
                    waiting.append(
                        (rows[kept], its_weights, child, its_first, its_count)
                    )
