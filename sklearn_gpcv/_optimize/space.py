"""The coordinates in which the optimiser moves, and their linear map to theta."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve
from sklearn.gaussian_process.kernels import Kernel

from .._families.structure import log_parameters, theta_names, walk
from .._utils.caching import cached_property
from .._utils.symmetric import MANY, DiagonalPlusLowRank, Symmetric, from_parts
from .._utils.types import Array
from .prior import Prior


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
            return A @ self.matrix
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
            return moves.T @ moves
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


if TYPE_CHECKING:
    from .problem import Descent, Problem, Start

#: A value of 0 is allowed, but no step can be taken from its logarithm.
LOG_OF_NOTHING = -300.0
#: The width of a prior that changes nothing.
_NO_PRIOR = 1e3

AnySpace = TypeVar("AnySpace", bound="Space")


def _structure(kernel: Kernel) -> list[Any]:
    return [type(part) for part in walk(kernel)] + theta_names(kernel)


@dataclass(frozen=True, kw_only=True)
class Space(ABC):
    """A kernel with theta = origin + directions @ point, for a point in a box.

    This ties hyperparameters together, or bounds a ratio of two, while the kernel
    remains an ordinary scikit-learn kernel.
    """

    kernel: Kernel
    origin: Array
    directions: Directions
    bounds: Array  # (len(point), 2)
    start: Array
    restart_bounds: Array
    prior: Prior | None = None

    @abstractmethod
    def second_start(self, problem: "Problem", found: "Descent") -> "Start | None":
        """Return another start, if a finished descent gives cause."""

    def reopened(self, point: Array) -> Array:
        """Return where all the rows should go on from a fit on a subset of them."""
        return point

    def theta(self, point: Array) -> Array:
        """Return the log hyperparameters at a point."""
        return self.origin + self.directions.matrix @ point

    def pull_back(self, derivative: Any) -> Any:
        """Turn a gradient or a curvature in theta into one in the point."""
        return self.directions.pull_back(derivative)

    def distance(self) -> Symmetric:
        """Return the matrix of the squared distance in theta, between two points."""
        return self.directions.distance(counted=np.ones(len(self.origin), dtype=bool))

    def _nearest_point(self, theta: Array) -> Array:
        return self.directions.nearest(theta - self.origin)

    def clip(self, points: Array) -> Array:
        """Move points into the box."""
        return np.minimum(np.maximum(points, self.bounds[:, 0]), self.bounds[:, 1])

    def kernel_at(self, point: Array) -> Kernel:
        """Return a copy of the kernel with the hyperparameters of a point."""
        with np.errstate(divide="ignore"):
            return self.kernel.clone_with_theta(self.theta(point))

    def point_of(self, kernel: Kernel) -> Array | None:
        """Return the point nearest to a kernel, if it is of this one's structure."""
        if _structure(kernel) != _structure(self.kernel):
            return None
        theta, _ = log_parameters(kernel)
        return self.clip(self._nearest_point(np.maximum(theta, LOG_OF_NOTHING)))

    def extended(
        self: AnySpace, start: Array, bounds: Array, widths: Array
    ) -> AnySpace:
        """Append coordinates after theta, with a prior of some widths at the start."""
        prior = self.prior or Prior(self.start, np.full(len(self.start), _NO_PRIOR**2))
        return replace(
            self,
            origin=np.append(self.origin, np.zeros(len(start))),
            directions=self.directions.extended(len(start)),
            bounds=np.vstack([self.bounds, bounds]),
            start=np.append(self.start, start),
            prior=Prior(
                mean=np.append(prior.mean, start),
                variances=np.append(prior.variances, widths**2),
                groups=prior.groups,
            ),
        )

    def padded(self, point: Array) -> Array:
        """Complete a point with the start of any appended coordinates."""
        return np.append(point, self.start[len(point) :])

    def draw(self, count: int, rng: np.random.RandomState) -> list[Array]:
        """Draw starting points for restarts, log-uniformly."""
        if not count:
            return []
        if not np.isfinite(self.restart_bounds).all():
            raise ValueError(
                "Multiple optimizer restarts (n_restarts_optimizer>0) requires that "
                "all bounds are finite. Give the kernel finite, non-zero bounds."
            )
        lower, upper = self.restart_bounds.T
        return list(rng.uniform(lower, upper, (count, len(lower))))
