"""The records of a stack, which predicts by mixing its members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.mixture import Mixture, average
from .._solvers.forecast import Origins
from .._table.data import TrainingData
from .._table.target import TargetTransform
from .._table.timeline import Extent
from .._utils.types import Array
from .base import FittedModel
from .model import KernelModel


def _used(weights: Array) -> Array:
    return np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))


def normalized_moments(
    predicted: Distribution, target: TargetTransform
) -> tuple[Array, Array]:
    """Return a distribution's mean and variance, in the units of a transform."""
    mean, std = predicted.moments()
    return target.transform(mean), (std / target.scale) ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureModel(FittedModel):
    """The members' distributions, mixed and then taken to any support of y."""

    training: TrainingData
    models: Sequence[KernelModel]  # An estimator leaves them to its `estimators_`.
    shares: Array  # The members' weights.
    forecast_shares: Array | None = None  # For rows beyond the training dates.
    loss: float
    is_settled: bool = True  # Whether the search for the weights converged.

    @property
    def data(self) -> TrainingData:
        return self.training

    @property
    def members(self) -> Sequence[KernelModel]:
        return self.models

    @property
    def weights(self) -> Array:
        return self.shares

    @property
    def weights_in_forecasts(self) -> Array | None:
        return self.forecast_shares

    def _further_attributes(self) -> dict[str, Any]:
        return {"weights_": self.shares, "cv_loss_": self.loss}

    def _scaled(self, place: int) -> KernelModel:
        """Return a member, with the stack's own factor on its variances."""
        return self.models[place].scaled(self.observation.variance_scale)

    def _weights_at(self, rows: Array) -> Array:
        """Return the weights; a column for each row, if some are forecasts."""
        if self.timeline is None or self.forecast_shares is None:
            return self.shares
        horizons = self.horizons(self.filled(rows))
        if horizons is None or not horizons.any():
            return self.shares
        step = Extent.of(self.data.X[:, self.timeline.column]).step
        beyond = np.minimum(horizons / step, 1.0)
        within = np.outer(self.shares, 1 - beyond)
        return within + np.outer(self.forecast_shares, beyond)

    def _mixture(
        self, weights: Array, predict: Callable[[KernelModel], Distribution]
    ) -> Mixture:
        """Mix what each member of any weight predicts, before its own support."""
        used = _used(weights)
        return Mixture(
            weights[used], [predict(self._scaled(k)).continuous() for k in used]
        )

    def _finished(self, mixture: Mixture) -> Distribution:
        """Take the mixture of observations to the stack's prediction."""
        return self.observation.supported(mixture)

    def of_weight(self, sample_weight: Array | float = 1.0) -> "MixtureModel":
        if np.all(sample_weight == self.data.weight_unit):
            return self
        models = [member.of_weight(sample_weight) for member in self.models]
        return replace(self, models=models)

    def gradients(self, rows: Array, *, with_std: bool) -> Array:
        used = _used(self.shares)
        members = [self._scaled(k) for k in used]
        has_support = any(each.observation.support for each in [self, *members])
        if has_support or self.forecast_shares is not None:
            return super().gradients(rows, with_std=with_std)
        of_members = [each.gradients(rows, with_std=False) for each in members]
        of_mean = np.tensordot(self.shares[used], of_members, axes=1)
        if not with_std:
            return of_mean
        _, of_std = super().gradients(rows, with_std=True)
        return np.array([*of_mean, of_std])

    def centre(self, rows: Array) -> Array:
        return self.target.transform(self.mean(rows))

    def mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        if include_noise and self.observation.support:
            mean, _ = self.predictive(rows).moments()
            return mean
        weights = self._weights_at(rows)
        used = _used(weights)
        means = [
            self._scaled(k).continuous_mean(rows, include_noise=include_noise)
            for k in used
        ]
        return average(weights[used], means)

    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        def predict(member: KernelModel) -> Distribution:
            return member.predictive(
                rows, include_noise=include_noise, known_noise=known_noise
            )

        mixture = self._mixture(self._weights_at(rows), predict)
        return self._finished(mixture) if include_noise else mixture

    def draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        draws = np.zeros((count, len(rows), self.data.Y.shape[1]))
        weights = self._weights_at(rows).reshape(len(self.shares), -1)
        bounds = np.cumsum(weights, axis=0)[:-1, None]
        picks = np.sum(bounds <= rng.random_sample((count, 1)), axis=0)
        for pick in np.unique(picks):
            chosen = (picks == pick).any(axis=1)
            of_member = self._scaled(pick).continuous_draws(
                rows, chosen.sum(), rng, include_noise=include_noise
            )
            is_picked = picks[chosen, :, None] == pick
            draws[chosen] = np.where(is_picked, of_member, draws[chosen])
        return self.observation.to_support(draws) if include_noise else draws

    def backtest(self, origins: Origins) -> Distribution:
        weights = self.shares if self.forecast_shares is None else self.forecast_shares
        mixture = self._mixture(weights, lambda member: member.backtest(origins))
        return self.observation.supported(mixture)

    def _mixed(
        self, predict: Callable[[KernelModel], HeldOutPredictions]
    ) -> HeldOutPredictions:
        used = _used(self.shares)
        parts = [predict(self._scaled(k)) for k in used]
        mixture = Mixture(
            self.shares[used], [each.predicted.continuous() for each in parts]
        )
        return parts[0]._replace(predicted=self._finished(mixture))

    def held_out(self, rows: Array) -> HeldOutPredictions:
        return self._mixed(lambda member: member.held_out(rows))

    def held_out_of_every_target(
        self, *, at_mean_weight: bool = False
    ) -> HeldOutPredictions:
        return self._mixed(
            partial(KernelModel.held_out_of_every_target, at_mean_weight=at_mean_weight)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class MomentsModel(MixtureModel):
    """The Gaussian that has the mixture's mean and variance, for a user's kernels."""

    #: In a stack from format 1, the log variance follows the rank of the mean among
    #: some knots, at a slope for each target.
    tilt: tuple[Array, Array] | None = None

    def _scaled(self, place: int) -> KernelModel:
        return self.models[place]  # The factor is on the Gaussian.

    def _finished(
        self, mixture: Mixture, known_noise: Array | None = None
    ) -> Distribution:
        centre, variance = normalized_moments(mixture, self.target)
        if self.tilt:
            knots, slopes = self.tilt
            ranks = np.linspace(-np.sqrt(3), np.sqrt(3), len(knots))
            levels = [np.interp(m, k, ranks) for m, k in zip(centre.T, knots.T)]
            variance = variance * np.exp(slopes * np.column_stack(levels))
        bars = self.observation.error_bars(centre, known_noise=known_noise)
        return bars.distribution(variance)

    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        def predict(member: KernelModel) -> Distribution:
            return member.predictive(rows, include_noise=include_noise)

        return self._finished(self._mixture(self.shares, predict), known_noise)

    def draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        mean = self.mean(rows)
        draws = np.zeros((count, *mean.shape))
        for member, weight in zip(self.models, self.shares):
            its_mean = member.mean(rows)
            its_draws = member.draws(rows, count, rng, include_noise=include_noise)
            disagreement = rng.standard_normal((count, 1, 1)) * (its_mean - mean)
            draws += np.sqrt(weight) * (its_draws - its_mean + disagreement)
        return mean + draws
