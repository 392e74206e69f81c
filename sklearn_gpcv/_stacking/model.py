"""The record of a stack, which predicts by mixing its members."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._core.held_out import HeldOut
from .._diagnostics.coverage import warn_about_levels
from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.mixture import Mixture, average
from .._exact.model import ExactModel
from .._fitted.model import FittedModel
from .._fitted.records import Time, TrainingRows
from .._fitting.calibration import Calibration
from .._fitting.candidate import observation_model, typical_rows
from .._fitting.support import learn_support
from .._forecasting.backtest import Origins
from .._persistence.upgrades import tilted
from .._regressor import CVGaussianProcessRegressor
from .._table.data import Observations, TrainingData
from .._table.target import TargetTransform
from .._table.timeline import Extent, Timeline
from .._utils.types import Array
from ..scoring_rules import ScoringRule, _mean_loss
from .forecasting import forecast_weights
from .members import N_FLEXIBLE
from .optimism import held_out_of, wary_held_out
from .weights import best_weights, by_moments, default_loss, without_traces


def _used(weights: Array) -> Array:
    return np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))


def _continuous(estimator: CVGaussianProcessRegressor) -> ExactModel:
    """Return a member without its support, since a mixture learns one of its own."""
    member = ExactModel.read(estimator)
    if member.observation.support is None:
        return member
    return replace(member, observation=replace(member.observation, support=None))


def _normalized(
    predicted: Distribution, target: TargetTransform
) -> tuple[Array, Array]:
    """Return a distribution's mean and variance, in the units of a transform."""
    mean, std = predicted.moments()
    return target.transform(mean), (std / target.scale) ** 2


def _weigh(
    rule: ScoringRule,
    members: list[ExactModel],
    data: TrainingData,
    *,
    by_default: bool,
) -> Array:
    """Let the held-out rows, outliers included, choose the weights."""
    given = data.given
    marked = given.informative & ~(given.coded_as_missing & data.outliers)
    rows = members[0].held_out_values().by_row().of(marked).rows
    Y = given.Y[rows]
    if by_default:
        predicted = wary_held_out(members, marked, Y)
        loss = default_loss(
            rule, predicted, Y, data.target, n_alike=N_FLEXIBLE, n_errors=len(Y)
        )
        return without_traces(best_weights(loss, len(members)))
    predicted = [held_out_of(member, marked) for member in members]
    return best_weights(by_moments(rule, predicted, Y, data.target), len(members))


def _timeline_of(members: list[ExactModel], weights: Array) -> Timeline | None:
    """Return the time column and the seasons of the heaviest member that has any."""
    timelines = (members[k].timeline for k in np.argsort(-weights, kind="stable"))
    return next(filter(None, timelines), None)


@dataclass(frozen=True, kw_only=True)
class StackModel(FittedModel):
    """A weighted mixture of exact models."""

    estimators_: list[CVGaussianProcessRegressor]
    weights_: Array
    held_out: HeldOut  # The mixture's normalised moments.
    forecast_weights: Array | None  # For rows beyond the training dates.
    is_mixture: bool  # False: the prediction is a Gaussian with those moments.
    tilt: tuple[Array, Array] | None = None  # Only a stack from format 1 has one.

    @classmethod
    def of(
        cls,
        estimators: list[CVGaussianProcessRegressor],
        given: Observations,
        rule: ScoringRule,
        *,
        by_default: bool,
    ) -> "StackModel":
        """Weigh some fitted members, which are the default ones or else the user's."""
        members = list(map(_continuous, estimators))
        outliers = np.any([each.outliers_ for each in estimators], axis=0)
        data = TrainingData.of(given, normalize=by_default, outliers=outliers)
        weights = _weigh(rule, members, data, by_default=by_default)

        held_out = [member.held_out_predictions() for member in members]
        rows = held_out[0].rows
        mixture = Mixture(weights, [each.predicted for each in held_out])
        timeline = _timeline_of(members, weights)
        observation = observation_model(data, Calibration.none(data.Y.shape[1]))
        of_forecasts = None
        if by_default:
            support = learn_support(
                given,
                held_out[0]._replace(predicted=mixture),
                typical=typical_rows(data),
                time=timeline.column if timeline else None,
            )
            observation = replace(observation, support=support)
            warn_about_levels(given, rows, observation.supported(mixture))
            of_forecasts = forecast_weights(rule, members, weights, data)
        Y = data.Y[rows]
        centre, variance = _normalized(mixture, data.target)
        return cls(
            training=TrainingRows.of(data),
            observation=observation,
            time=Time.of(timeline),
            cv_loss_=_mean_loss(rule, Y, centre, variance).loss,
            estimators_=estimators,
            weights_=weights,
            held_out=HeldOut(rows, Y - centre, variance).without(np.isnan(Y)),
            forecast_weights=of_forecasts,
            is_mixture=by_default,
        )

    @cached_property
    def members(self) -> list[ExactModel]:
        return list(map(_continuous, self.estimators_))

    @property
    def groups(self) -> Array | None:
        return self.members[0].groups

    @property
    def weights(self) -> Array:
        return self.weights_

    @property
    def weights_in_forecasts(self) -> Array | None:
        return self.forecast_weights

    def _weights_at(self, rows: Array) -> Array:
        """Return the weights; a column for each row, if some are forecasts."""
        if self.timeline is None or self.forecast_weights is None:
            return self.weights_
        horizons = self.horizons(self.filled(rows))
        if horizons is None or not horizons.any():
            return self.weights_
        step = Extent.of(self.X[:, self.timeline.column]).step
        beyond = np.minimum(horizons / step, 1.0)
        within = np.outer(self.weights_, 1 - beyond)
        return within + np.outer(self.forecast_weights, beyond)

    def _mixture(
        self, weights: Array, predict: Callable[[ExactModel], Distribution]
    ) -> Mixture:
        """Mix what a function predicts with each member that has any weight."""
        used = _used(weights)
        return Mixture(weights[used], [predict(self.members[k]) for k in used])

    def centre(self, rows: Array) -> Array:
        return self.target.transform(self.mean(rows))

    def mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        if include_noise and self.observation.support:
            mean, _ = self.predictive(rows).moments()
            return mean
        weights = self._weights_at(rows)
        used = _used(weights)
        means = [self.members[k].mean(rows, include_noise=include_noise) for k in used]
        return average(weights[used], means)

    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        predict = partial(
            ExactModel.predictive,
            rows=rows,
            include_noise=include_noise,
            known_noise=known_noise if self.is_mixture else None,
        )
        mixture = self._mixture(self._weights_at(rows), predict)
        if self.is_mixture:
            return self.observation.supported(mixture) if include_noise else mixture
        centre, variance = _normalized(mixture, self.target)
        if self.tilt:
            knots, tilt = self.tilt
            variance = tilted(centre, variance, knots, tilt)
        bars = self.observation.error_bars(centre, known_noise=known_noise)
        return bars.distribution(variance)

    def draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        """Return joint draws from `predictive`, of shape (count, n, n_targets)."""
        draws = np.zeros((count, len(rows), self.Y.shape[1]))
        if self.is_mixture:
            weights = self._weights_at(rows).reshape(len(self.weights_), -1)
            bounds = np.cumsum(weights, axis=0)[:-1, None]
            picks = np.sum(bounds <= rng.random_sample((count, 1)), axis=0)
            for pick in np.unique(picks):
                chosen = (picks == pick).any(axis=1)
                own = self.members[pick].draws(
                    rows, chosen.sum(), rng, include_noise=include_noise
                )
                is_picked = picks[chosen, :, None] == pick
                draws[chosen] = np.where(is_picked, own, draws[chosen])
            return self.observation.to_support(draws) if include_noise else draws

        mean = self.mean(rows)
        for member, weight in zip(self.members, self.weights_):
            own_mean = member.mean(rows)
            own = member.draws(rows, count, rng, include_noise=include_noise)
            disagreement = rng.standard_normal((count, 1, 1)) * (own_mean - mean)
            draws += np.sqrt(weight) * (own - own_mean + disagreement)
        return mean + draws

    def backtest(self, origins: Origins) -> Distribution:
        weights = self.forecast_weights
        if weights is None:
            weights = self.weights_
        mixture = self._mixture(weights, lambda member: member.backtest(origins))
        return self.observation.supported(mixture)

    def held_out_values(self, most: int | None = None) -> HeldOut:
        return self.held_out

    def held_out_predictions(self, most: int | None = None) -> HeldOutPredictions:
        own = super().held_out_predictions()
        if not self.is_mixture:
            return own
        mixture = self._mixture(
            self.weights_, lambda member: member.held_out_predictions().predicted
        )
        return own._replace(predicted=self.observation.supported(mixture))

    def held_out_of_every_target(self) -> tuple[Array, Distribution]:
        if not np.isnan(self.Y).any():
            rows, _, predicted = self.held_out_predictions()
            return rows, predicted
        mixture = self._mixture(
            self.weights_, lambda member: member.held_out_of_every_target()[1]
        )
        return self.held_out.rows, self.observation.supported(mixture)
