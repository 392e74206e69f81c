"""What every fitted model offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._core.held_out import HeldOut
from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.observation_model import ObservationModel
from .._forecasting.backtest import Origins
from .._table.missing import Imputer, fill, needs_filling
from .._table.schema import Schema
from .._table.target import TargetTransform
from .._table.timeline import Timeline
from .._utils.record import Record
from .._utils.types import Array
from .records import Time, TrainingRows

if TYPE_CHECKING:
    from .kernel_model import KernelModel


@dataclass(frozen=True, kw_only=True)
class FittedModel(Record, ABC):
    """A model that predicts a distribution, and knows its held-out errors.

    Its methods take rows as the schema has read them, with NaN for missing values.
    """

    training: TrainingRows
    observation: ObservationModel
    time: Time = field(default_factory=Time)
    cv_loss_: float

    @property
    def X(self) -> Array:
        """The training rows, as the kernel sees them."""
        return self.training.X_train_

    @property
    def Y(self) -> Array:
        """Their normalised targets, (n, n_targets)."""
        return self.training.Y

    @property
    def observed(self) -> Array:
        """The same in y's units."""
        return self.training.observed

    @property
    def schema(self) -> Schema:
        """What each column is."""
        return self.training.schema

    @property
    def target(self) -> TargetTransform:
        """The map from y's units to the normalised ones."""
        return self.observation.target

    @property
    def timeline(self) -> Timeline | None:
        """The time column, if there is one."""
        return self.time.timeline

    @property
    @abstractmethod
    def members(self) -> Sequence["KernelModel"]:
        """The models that have a kernel: those of a stack, or else this one."""

    @property
    @abstractmethod
    def groups(self) -> Array | None:
        """The labels of the rows that are held out together, unless by `cv`."""

    @property
    def weights(self) -> Array:
        """The members' weights."""
        return np.ones(1)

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
    def imputer(self) -> Imputer:
        """The imputer of `fit`, or else one that is learned from the training rows."""
        if self.training.imputer:
            return self.training.imputer
        return Imputer.of(self.X[self.training.order], self.schema.categorical)

    def filled(self, rows: Array) -> Array:
        """Return rows as the kernel sees them."""
        if needs_filling(self.schema, rows):
            return fill(self.schema, self.imputer, rows)
        return rows

    @property
    def informative_rows(self) -> Array:
        """The training rows that say anything, in the order that ignores the given."""
        order = self.training.order
        return order[self.training.informative[order]]

    def horizons(self, filled: Array) -> Array | None:
        """Return how far ahead each row lies, if the model follows time."""
        if self.timeline is None:
            return None
        return self.timeline.horizons(self.X[self.training.informative], filled)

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

    def backtest(self, origins: Origins) -> Distribution:
        """Return the forecasts of training rows, each from the rows up to an origin."""
        raise NotImplementedError("Only a model with a timeline has a backtest.")

    @abstractmethod
    def held_out_values(self, most: int | None = None) -> HeldOut:
        """Return the values of the tested rows, or of `most` if that is quicker."""

    def held_out_predictions(self, most: int | None = None) -> HeldOutPredictions:
        """Return the tested rows in order, with their y and its distribution."""
        values = self.held_out_values(most).by_row()
        return HeldOutPredictions(
            rows=values.rows,
            Y=self.observed[values.rows],
            predicted=self.observation.held_out(self.Y, values),
        )

    def informative_held_out(self, most: int | None = None) -> HeldOutPredictions:
        """Return those of `held_out_predictions` by which the model can be judged."""
        return self.held_out_predictions(most).of(self.training.informative)

    @abstractmethod
    def held_out_of_every_target(self) -> tuple[Array, Distribution]:
        """Return the tested rows in order, and the distribution of each target."""
