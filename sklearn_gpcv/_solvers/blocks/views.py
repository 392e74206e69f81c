"""One interface to the learned metric and to any other kernel.

Rows are first **encoded**, which does not depend on theta. At some theta they are then
**points**, between which covariances are quick to compute, and **places**, in which
near rows have a short Euclidean distance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._core.covariance import cross_covariance
from ..._core.objective import Differentiable, Objective
from ..._families.learned import Metric, Points
from ..._families.structure import prior_variance, without_noise
from ..._table.data import TrainingData
from ..._table.order import LevelRanks, with_ranks
from ..._utils.arrays import centre_and_spread
from ..._utils.caching import cached_property
from ..._utils.types import Array
from ...kernels import LearnedMetric
from ..neighbors.index import metric_of

#: The lengths are measured on this many rows.
_SAMPLE = 2000
#: Beyond this many standard deviations, a place grows only as a logarithm.
_TAILS = 3.0
#: Levels are placed at random in this many dimensions.
_LEVEL_DIMENSIONS = 8


class View(ABC):
    """A kernel at some hyperparameters."""

    @abstractmethod
    def at(self, theta: Array) -> "View":
        """Return the same view at other hyperparameters."""

    @abstractmethod
    def encode(self, X: Array) -> Array:
        """Encode rows."""

    @abstractmethod
    def objective(self, **fields: Any) -> Objective:
        """Return an `Objective` whose X is encoded."""

    @abstractmethod
    def points(self, encoded: Array) -> Any:
        """Return the points of encoded rows."""

    @abstractmethod
    def take(self, points: Any, rows: Array | slice) -> Any:
        """Return some of the points."""

    @abstractmethod
    def places(self, encoded: Array, points: Any = None) -> Array:
        """Return the places of encoded rows, (n, p). Their points may be known."""

    @abstractmethod
    def across(self, points: Any, other: Any) -> Array:
        """Return the signal's covariances between two sets of points."""

    @abstractmethod
    def signal_and_noise(self, points: Any) -> tuple[Array, Array]:
        """Return the two variances at each point."""


@dataclass(frozen=True, kw_only=True)
class _LearnedObjective(Objective):
    metric: Metric

    def _kernel_matrix(
        self, theta: Array | None, *, eval_gradient: bool, out: Array | None
    ) -> tuple[Array, Differentiable]:
        metric = self.metric
        if theta is not None:
            metric = replace(metric, parameters=metric.parameters.at(theta))
        return metric.covariance(self.X, out, self.weights)


@dataclass(frozen=True, eq=False)
class LearnedView(View):
    """The learned metric, whose points are its warped and mixed features."""

    kernel: LearnedMetric
    metric: Metric

    def at(self, theta: Array) -> "LearnedView":
        parameters = self.metric.parameters.at(theta)
        return replace(self, metric=replace(self.metric, parameters=parameters))

    def encode(self, X: Array) -> Array:
        return self.metric.features.encode(X)

    def objective(self, **fields: Any) -> Objective:
        return _LearnedObjective(kernel=self.kernel, metric=self.metric, **fields)

    def points(self, encoded: Array) -> Points:
        return self.metric.points(encoded)

    def take(self, points: Points, rows: Array | slice) -> Points:
        return points.take(rows)

    def places(self, encoded: Array, points: Points | None = None) -> Array:
        features = self.metric.features
        if features.time is not None:  # Each leaf then has a past to forecast from.
            encoded = encoded.copy()
            encoded[:, features.time] = features.firsts[features.time] + 1
            points = None
        return self.metric.places(points or self.points(encoded))

    def across(self, points: Points, other: Points) -> Array:
        return self.metric.across(points, other)

    def signal_and_noise(self, points: Points) -> tuple[Array, Array]:
        return points.signal, points.noise


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainView(View):
    """Any other kernel, whose points are the rows themselves."""

    kernel: Kernel
    sample: Array  # Of the training rows.
    level_ranks: LevelRanks
    categorical: Array

    def at(self, theta: Array) -> "PlainView":
        return replace(self, kernel=self.kernel.clone_with_theta(theta))

    def encode(self, X: Array) -> Array:
        return X

    def objective(self, **fields: Any) -> Objective:
        return Objective(kernel=self.kernel, **fields)

    def points(self, encoded: Array) -> Array:
        return encoded

    def take(self, points: Array, rows: Array | slice) -> Array:
        return points[rows]

    @cached_property
    def _scales(self) -> tuple[Array, Array, Array]:
        centre, spread = centre_and_spread(self.sample)
        lengths = metric_of(self.kernel, self.sample, self.categorical)
        return centre, _TAILS * np.where(spread > 0, spread, 1.0), lengths

    def places(self, encoded: Array, points: Any = None) -> Array:
        centre, reach, lengths = self._scales
        numeric = np.arcsinh((encoded - centre) / reach) * (reach / lengths)
        parts = [numeric[:, ~self.categorical]]
        ranked = with_ranks(encoded, self.level_ranks)
        for column, ranks in self.level_ranks.items():
            rng = np.random.default_rng(column)
            corners = rng.normal(size=(len(ranks) + 1, _LEVEL_DIMENSIONS))
            corners /= np.sqrt(2 * _LEVEL_DIMENSIONS) * lengths[column]
            parts.append(corners[np.minimum(ranked[:, column], len(ranks)).astype(int)])
        return np.hstack(parts)

    def across(self, points: Array, other: Array) -> Array:
        return cross_covariance(self.kernel, points, other)

    @cached_property
    def _signal(self) -> Kernel:
        return without_noise(self.kernel)

    def signal_and_noise(self, points: Array) -> tuple[Array, Array]:
        signal = prior_variance(self._signal, points)
        return signal, prior_variance(self.kernel, points) - signal


def view_of(kernel: Kernel, data: TrainingData) -> View:
    """Return the view of a kernel on a table."""
    if type(kernel) is LearnedMetric:
        return LearnedView(kernel, kernel._metric())
    return PlainView(
        kernel=kernel,
        sample=data.X[data.sample(_SAMPLE)],
        level_ranks=data.level_ranks,
        categorical=data.schema.categorical,
    )
