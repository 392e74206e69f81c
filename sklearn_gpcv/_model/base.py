"""What every fitted model offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.observation_model import ObservationModel
from .._solvers.forecast import Origins
from .._table.data import TrainingData
from .._table.missing import Imputer, fill, needs_filling
from .._table.schema import Schema
from .._table.target import TargetTransform
from .._table.timeline import Extent, Timeline
from .._utils.arrays import difference_steps
from .._utils.caching import cached_property
from .._utils.types import Array

if TYPE_CHECKING:
    from .model import KernelModel

_SETTABLE = {"L_", "X_train_", "alpha_", "jitter_", "kernel_", "variance_scale_"}


def common_sample(members: Sequence["KernelModel"]) -> Array:
    """Return the sample of the member that other rows would flatter the most."""
    member = max(members, key=lambda each: each.n_dims)
    return member.process.sample(member.sample_size)


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedModel(ABC):
    """A model that predicts a distribution, and knows its held-out errors.

    Its methods take (m, d) `rows` as the schema has read them, with NaN in their gaps,
    or else `filled` rows as the kernel sees them. Results are (m, n_targets).
    """

    observation: ObservationModel
    timeline: Timeline | None

    @property
    @abstractmethod
    def data(self) -> TrainingData:
        """The training rows."""

    @property
    def schema(self) -> Schema:
        """What each column is."""
        return self.data.schema

    @property
    def target(self) -> TargetTransform:
        """The map from y's units to the model's."""
        return self.data.target

    @property
    @abstractmethod
    def members(self) -> Sequence["KernelModel"]:
        """The models that have a kernel: those of a stack, or else this one."""

    @property
    def weights(self) -> Array:
        """The members' weights."""
        return np.ones(1)

    @property
    def heaviest(self) -> "KernelModel":
        """The member of the greatest weight."""
        return self.members[int(self.weights.argmax())]

    @property
    def weights_in_forecasts(self) -> Array | None:
        """Their weights beyond the training times, if those are others."""
        return None

    @property
    def forecaster(self) -> "KernelModel | None":
        """The member that follows time and weighs most in forecasts, if any does."""
        weights = self.weights_in_forecasts
        if weights is None:
            weights = self.weights
        members = (self.members[k] for k in np.argsort(-weights))
        return next((member for member in members if member.timeline), None)

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """The estimator's public fitted attributes, by name."""
        data = self.data
        return {
            "X_train_": data.X,
            "y_train_": data.uncapped.reshape(data.y.shape),
            "outliers_": data.among_all(data.outliers),
            "seasons_": self.timeline.seasons() if self.timeline else [],
            "variance_scale_": self.observation.variance_scale,
        } | self._further_attributes()

    @cached_property
    def settable(self) -> dict[str, Any]:
        """Those of the `attributes` that change predictions, if a program sets them."""
        return {
            name: value for name, value in self.attributes.items() if name in _SETTABLE
        }

    @abstractmethod
    def _further_attributes(self) -> dict[str, Any]: ...

    @cached_property
    def _imputers(self) -> list[Imputer]:
        """Any that has been learned. Copies of the model may share this list."""
        return [self.data.imputer] if self.data.imputer else []

    @property
    def imputer(self) -> Imputer:
        """The imputer of `fit`, or else one that is learned from the training rows."""
        if not self._imputers:
            X = self.data.X[self.data.order]
            self._imputers.append(Imputer.of(X, self.schema.categorical))
        return self._imputers[0]

    def filled(self, rows: Array) -> Array:
        """Return rows as the kernel sees them."""
        if needs_filling(self.schema, rows):
            return fill(self.schema, self.imputer, rows)
        return rows

    def horizons(self, filled: Array) -> Array | None:
        """Return how far ahead each row lies, (m,), if the model follows time."""
        if self.timeline is None:
            return None
        return self.timeline.horizons(self.data.X[self.data.scored], filled)

    def origins(self) -> Origins | None:
        """Plan a backtest, if the model follows time and has enough of it."""
        if self.timeline is None:
            return None
        data = self.data
        return Origins.of(self.timeline, data.X, data.in_order(data.scored))

    @abstractmethod
    def of_weight(self, sample_weight: Array | float = 1.0) -> "FittedModel":
        """Return the model for new rows of some weights, (m, 1), in the user's unit.

        Without this step, a new row has the mean weight of the training rows.
        """

    def moments(
        self, rows: Array, *, include_noise: bool = True
    ) -> tuple[Array, Array]:
        """Return the `mean`, and the standard deviation of a row of weight 1.

        Under a warp, more noise would move the mean. No true mean depends on a weight.
        """
        at_one = self.of_weight() if include_noise else self
        mean, std = at_one.predictive(rows, include_noise=include_noise).moments()
        return mean if at_one is self else self.mean(rows), std

    def gradients(self, rows: Array, *, with_std: bool) -> Array:
        """Differentiate the mean, and the std if asked: (1 or 2, m, d, n_targets).

        These are central differences. A model that has a closed form overrides them.
        """

        def moments(at: Array) -> Array:
            return np.array(self.moments(at) if with_std else [self.mean(at)])

        steps = difference_steps(self.schema.values_of(self.data.X))
        if timeline := self.timeline:  # A season can be far shorter than the span.
            spacing = Extent.of(self.data.X[:, timeline.column]).step
            steps[timeline.column] = min(steps[timeline.column], 1e-3 * spacing)
        slopes = np.zeros((2 if with_std else 1, *rows.shape, self.data.Y.shape[1]))
        for c, move in enumerate(np.diag(steps)):
            moves = ~np.isnan(rows[:, c])
            if not moves.any() or self.schema.categorical[c]:
                continue
            at = rows[moves]
            if c in self.schema.dates:  # Forwards, since the weekday jumps at midnight.
                change = (
                    4 * moments(at + move) - moments(at + 2 * move) - 3 * moments(at)
                )
            else:
                change = moments(at + move) - moments(at - move)
            slopes[:, moves, c] = change / (2 * steps[c])
        return slopes

    @abstractmethod
    def centre(self, rows: Array) -> Array:
        """Return the normalised means."""

    @abstractmethod
    def mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        """Return the means of `predictive`; with no variance, if that is quicker."""

    @abstractmethod
    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        """Return the distribution of y. Given any known noise, it has `alpha` too."""

    @abstractmethod
    def draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        """Return joint draws from `predictive`, of shape (count, m, n_targets)."""

    @abstractmethod
    def backtest(self, origins: Origins) -> Distribution:
        """Return the forecasts of training rows, each from the rows up to an origin."""

    @property
    def sample(self) -> Array:
        """The fair sample of training rows by which the fit has made its choices."""
        return common_sample(self.members)

    @abstractmethod
    def held_out(self, rows: Array) -> HeldOutPredictions:
        """Predict those of some training rows that are tested, lowest row first."""

    @abstractmethod
    def held_out_of_every_target(
        self, *, at_mean_weight: bool = False
    ) -> HeldOutPredictions:
        """Predict all the tested rows, with any targets that they lack."""

    def held_out_moments(self) -> tuple[Array, Array, Array]:
        """Return the tested rows, their means as in `moments`, and their own stds."""
        rows, _, predicted = self.held_out_of_every_target()
        mean, std = predicted.moments()
        if self.data.weights is not None:
            typical = self.held_out_of_every_target(at_mean_weight=True)
            mean, _ = typical.predicted.moments()
        return rows, mean, std
