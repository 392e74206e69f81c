"""The linear map from a point of a search to theta."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from .._utils.linalg import matmul
from .._utils.symmetric import MANY, DiagonalPlusLowRank, Symmetric, from_parts
from .._utils.types import Array


class Links(NamedTuple):
    """Each entry of theta that is listed moves with a coordinate, at a rate."""

    entries: Array
    coordinates: Array
    rates: Array

    @classmethod
    def of(cls, entries: Any, coordinates: Any, rates: Any = 1.0) -> "Links":
        """Broadcast the three."""
        return cls._make(np.broadcast_arrays(np.ravel(entries), coordinates, rates))


@dataclass(frozen=True)
class Directions:
    """A matrix (len(theta), len(point)), most of whose rows have a single entry."""

    links: list[Links]
    shape: tuple[int, int]

    @classmethod
    def identity(cls, size: int) -> "Directions":
        """Return the map that changes nothing."""
        return cls([], shape=(0, 0)).extended(size)

    def extended(self, count: int) -> "Directions":
        """Append entries that each have a coordinate of their own."""
        n_entries, n_coordinates = self.shape
        new = np.arange(count)
        own = Links.of(n_entries + new, n_coordinates + new)
        shape = n_entries + count, n_coordinates + count
        return Directions([*self.links, own], shape=shape)

    @cached_property
    def matrix(self) -> Any:
        """An array; a sparse one, if it is large."""
        entries, coordinates, rates = map(np.concatenate, zip(*self.links))
        if self.shape[1] >= MANY:
            return csr_array((rates, (entries, coordinates)), shape=self.shape)
        matrix = np.zeros(self.shape)
        np.add.at(matrix, (entries, coordinates), rates)
        return matrix

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T

    def _rows_times(self, A: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return matmul(A, self.matrix)
        return np.ascontiguousarray((self._transpose @ A.T).T)

    def pull_back(self, derivative: Any) -> Any:
        """Turn a gradient or a curvature in theta into one in the point."""
        if derivative.ndim == 1:
            return self._transpose @ derivative
        if isinstance(derivative, DiagonalPlusLowRank):  # A curvature has no base.
            rows = self._rows_times(derivative.rows)
            return from_parts(np.zeros(self.shape[1]), rows, derivative.weights)
        return self._rows_times(self._rows_times(derivative).T)

    def distance(self, counted: Array) -> Symmetric:
        """Return the matrix of the squared distance in the marked entries of theta."""
        moves = self.matrix[np.flatnonzero(counted)]
        if isinstance(moves, np.ndarray):
            return matmul(moves.T, moves)
        is_single = np.diff(moves.indptr) <= 1
        single = moves[np.flatnonzero(is_single)]
        tied = moves[np.flatnonzero(~is_single)].toarray()
        squares = np.bincount(single.indices, single.data**2, minlength=self.shape[1])
        return from_parts(squares, tied, np.ones(len(tied)))

    def nearest(self, change: Array) -> Array:
        """Return the point whose change of theta is nearest to one."""
        if isinstance(self.matrix, np.ndarray):
            return np.linalg.lstsq(self.matrix, change, rcond=None)[0]
        # Every coordinate moves an entry of its own, so this is well conditioned.
        normal = (self._transpose @ self.matrix).tocsc()
        return spsolve(normal, self._transpose @ change)
