"""The owner of distances between rows.

A row becomes a point. Each number is divided by its column's length, and each level of
a category is placed about one length from all the others, whatever their codes.
"""

import numpy as np
from scipy.spatial import KDTree

from .arrays import spread_of
from .linalg import FAR
from .types import Array

#: Two levels are 1 apart, as two numbers typically are if their spread is this.
LEVEL_SPREAD = 0.5**0.5
#: Levels lie at random on a sphere of this many dimensions, so about equally far apart.
_LEVEL_DIMENSIONS = 6
#: A typical distance is the median over about this many rows.
_PROBES = 200


class Embedding:
    """The map from rows like those of X to points."""

    def __init__(self, X: Array, lengths: Array, categorical: Array) -> None:
        self.origin = X[0].copy()
        self.lengths = lengths
        self.categorical = categorical
        if categorical.any():
            n_codes = int(X[:, categorical].max()) + 2  # The last is any unseen level.
            places = np.random.RandomState(0).normal(size=(n_codes, _LEVEL_DIMENSIONS))
            norms = np.linalg.norm(places, axis=1, keepdims=True)
            self.level_places = places / norms / 2**0.5

    def __call__(self, X: Array) -> Array:
        """Return the point of each row."""
        reach = FAR * self.lengths
        points = (X - self.origin).clip(-reach, reach) / self.lengths
        if not self.categorical.any():
            return points
        codes = X[:, self.categorical].astype(int)
        codes = np.minimum(codes, len(self.level_places) - 1)
        levels = self.level_places[codes] / self.lengths[self.categorical, None]
        return np.hstack([points[:, ~self.categorical], levels.reshape(len(X), -1)])


class RowDistances:
    """Questions about which rows of a table lie close together."""

    def __init__(self, X: Array, lengths: Array, categorical: Array) -> None:
        self.points = Embedding(X, lengths, categorical)(X)

    @classmethod
    def standardized(cls, X: Array, categorical: Array) -> "RowDistances":
        """Let every column that varies count alike."""
        spread = np.where(categorical, LEVEL_SPREAD, spread_of(X))
        return cls(X, np.where(spread > 0, spread, np.abs(X[0]) + 1), categorical)

    def nearest_pairs(self) -> tuple[Array, Array]:
        """Pair each row with its nearest, and return both ends of each pair once."""
        n = len(self.points)
        _, nearest = KDTree(self.points).query(self.points, k=2)
        pairs = np.sort(nearest, axis=1)
        return np.divmod(np.unique(pairs[:, 0] * n + pairs[:, 1]), n)

    def _sites(self) -> tuple[Array, Array]:
        """Return the different points in the order of the rows, and each row's."""
        _, firsts, labels = np.unique(
            self.points, axis=0, return_index=True, return_inverse=True
        )
        places = np.argsort(np.argsort(firsts))
        return self.points[np.sort(firsts)], places[labels.ravel()]

    def span(self, count: int) -> float:
        """Return the typical distance within which a site has `count` others."""
        sites, _ = self._sites()
        probes = sites[:: 1 + len(sites) // _PROBES]
        distances, _ = KDTree(sites).query(probes, k=[1 + count])
        return float(np.median(distances))

    def thinned(self, crowd: int) -> Array:
        """Mark the rows that remain when each tight cluster keeps one site.

        A cluster has more than `crowd` sites within the mean distance to a nearest one.
        """
        sites, site_of_row = self._sites()
        kept = np.ones(len(sites), dtype=bool)
        if len(sites) > 1:
            tree = KDTree(sites)
            to_nearest, to_crowd = tree.query(sites, k=[2, crowd + 1])[0].T
            radius = to_nearest.mean()
            for site in np.flatnonzero(to_crowd <= radius):
                if kept[site]:
                    kept[tree.query_ball_point(sites[site], radius)] = False
                    kept[site] = True
        return kept[site_of_row]
