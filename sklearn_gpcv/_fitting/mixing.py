"""Make a stack of fitted members, by their held-out predictions of one sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.mixture import Mixture
from .._model.base import common_sample
from .._model.model import KernelModel
from .._model.stack import MixtureModel, MomentsModel, normalized_moments
from .._table.data import TrainingData
from .._table.timeline import Timeline
from .._utils.arrays import mean_of, of_rows
from .._utils.types import Array
from ..scoring_rules import ScoringRule, _mean_loss
from .candidates import observation_model
from .support import learn_support
from .weights import best_weights, by_moments, default_loss, without_traces

#: This share of the gain from fitting a member on its held-out errors is discounted.
_DISCOUNT = 0.75
#: A backtest's errors overlap, and count as about this many independent ones.
_ERRORS = 10
#: It takes this many judges to narrow a mixture, and to at most this share of variance.
_FEWEST_JUDGES = 100
_NARROWEST = 0.5
_LARGEST_SCORE = 5.0


def _held_out(
    member: KernelModel, rows: Array, optimism: float = 1.0
) -> HeldOutPredictions:
    """Predict some rows, with squared errors so much larger."""
    values = member.process.held_out(rows).by_row()
    # The hyperparameters were not fitted to the outliers.
    factor = np.where(member.data.outliers[values.rows, None], 1.0, np.sqrt(optimism))
    found = member.predictions_of(values._replace(residual=factor * values.residual))
    return found._replace(predicted=found.predicted.continuous())


def _mean_error(member: KernelModel, rows: Array) -> float:
    _, Y, predicted = _held_out(member, rows)
    mean, _ = predicted.moments()
    return float(np.nanmean(np.abs(mean - Y))) + 1e-300


def _optimism(
    member: KernelModel, members: Sequence[KernelModel], rows: Array
) -> float:
    """Return how many times larger a member's squared errors will be on new rows."""
    if member.process.criterion.holds_out:
        for twin in members:
            if twin.asked == member.asked and not twin.process.criterion.holds_out:
                gain = _mean_error(twin, rows) / _mean_error(member, rows)
                return member.optimism * np.clip(gain, 1.0, 1e100) ** (2 * _DISCOUNT)
    return member.optimism


def _forecast_weights(
    rule: ScoringRule,
    members: Sequence[KernelModel],
    weights: Array,
    data: TrainingData,
) -> Array | None:
    """Weigh the members by a backtest, for rows beyond the training dates.

    Those that do not follow time keep their shares, and compete as one. They do so only
    if there are other columns, since the backtest flatters them: they know y's mean.
    """
    follows = np.array([member.timeline is not None for member in members])
    if not follows.any():
        return None
    first = members[int(follows.argmax())]
    assert first.timeline
    column = first.timeline.column
    origins = first.origins()
    if origins is None or not data.teaches[origins.rows].any():
        return follows / follows.sum()
    groups = list(np.eye(len(members))[follows])
    of_others = np.where(follows, 0.0, weights)
    other_columns = np.delete(data.schema.values_of(data.X), column, axis=1)
    if of_others.any() and np.ptp(other_columns, axis=0).any():
        groups.append(of_others / of_others.sum())

    judged = data.teaches[origins.rows]
    predicted = []
    for shares in groups:
        used = np.flatnonzero(shares)
        forecasts = [
            members[k].backtest(origins).continuous().take(judged)
            for k in used.tolist()
        ]
        predicted.append(Mixture(shares[used], forecasts))
    loss = default_loss(
        rule,
        list(predicted),
        data.observed[origins.rows[judged]],
        data.target,
        row_weights=data.all_votes[origins.rows[judged]],
        alike=np.arange(len(groups)) < follows.sum(),
        n_errors=_ERRORS,
    )
    shares, _ = best_weights(loss, len(groups))
    return shares @ np.array(groups)


def _timeline_of(members: Sequence[KernelModel], weights: Array) -> Timeline | None:
    """Return the time column and the seasons of the heaviest member that has any."""
    timelines = (members[k].timeline for k in np.argsort(-weights, kind="stable"))
    return next(filter(None, timelines), None)


def _with_their_outliers(
    data: TrainingData, members: Sequence[KernelModel], *, normalize: bool
) -> TrainingData:
    outliers = np.any([member.data.outliers for member in members], axis=0)
    return replace(data, normalize=normalize).with_outliers(outliers)


def _judges(data: TrainingData, members: Sequence[KernelModel]) -> Array:
    """List the rows that choose the weights. Outliers do, unless they are codes."""
    rows = common_sample(members)
    marked = data.scored & ~(data.coded_as_missing & data.outliers)
    return rows[marked[rows]]


def _mixed(members: Sequence[KernelModel], weights: Array) -> HeldOutPredictions:
    parts = [_held_out(member, common_sample(members)) for member in members]
    mixture = Mixture(weights, [each.predicted for each in parts])
    return parts[0]._replace(predicted=mixture)


def _narrowing(
    members: Sequence[KernelModel], weights: Array, data: TrainingData
) -> Array:
    """Return each target's factor on the variances, if there are judges to tell it.

    Members that are each calibrated make a mixture that is too wide. On the rows that
    tuned them, that only makes up for their optimism.
    """
    factor = np.ones(data.Y.shape[1])
    if not members[0].process.has_judges:
        return factor
    # The members' disagreement does not shrink, so one round falls short.
    for _ in range(2):
        scaled = [member.scaled(factor) for member in members]
        _, Y, predicted = _mixed(scaled, weights).of(data.teaches)
        if len(Y) < _FEWEST_JUDGES:
            break
        sizes = np.abs(predicted.normal_scores(Y)).clip(max=_LARGEST_SCORE)
        size = np.nan_to_num(mean_of(np.where(np.isnan(Y), np.nan, sizes)), nan=1.0)
        factor = np.clip(factor * size**2 * np.pi / 2, _NARROWEST, 1.0)
    return factor


def _loss(rule: ScoringRule, data: TrainingData, mixed: HeldOutPredictions) -> float:
    centre, variance = normalized_moments(mixed.predicted, data.target)
    weights = of_rows(data.votes, mixed.rows)
    return _mean_loss(rule, data.Y[mixed.rows], centre, variance, weights).loss


def mix_default_members(
    members: Sequence[KernelModel],
    data: TrainingData,
    rule: ScoringRule,
) -> MixtureModel:
    """Weigh the default members."""
    data = _with_their_outliers(data, members, normalize=True)
    rows = _judges(data, members)
    parts = [_held_out(each, rows, _optimism(each, members, rows)) for each in members]
    Y = parts[0].Y
    predicted: list[Distribution] = [each.predicted for each in parts]
    flexible = np.array([each.robust and not each.timeline for each in members])
    loss = default_loss(
        rule,
        predicted,
        Y,
        data.target,
        row_weights=data.all_votes[parts[0].rows],
        alike=flexible,
        n_errors=len(Y),
    )
    weights, is_settled = best_weights(loss, len(members))
    weights = without_traces(weights)

    factor = _narrowing(members, weights, data)
    mixed = _mixed([member.scaled(factor) for member in members], weights)
    timeline = _timeline_of(members, weights)
    observation = observation_model(data, scale=factor)
    return MixtureModel(
        training=data,
        models=members,
        shares=weights,
        forecast_shares=_forecast_weights(rule, members, weights, data),
        observation=replace(observation, support=learn_support(data, mixed, timeline)),
        timeline=timeline,
        loss=_loss(rule, data, mixed),
        is_settled=is_settled,
    )


def mix_given_members(
    members: Sequence[KernelModel], data: TrainingData, rule: ScoringRule
) -> MomentsModel:
    """Weigh the members of a user's kernels, by the rule alone."""
    data = _with_their_outliers(data, members, normalize=False)
    parts = [_held_out(member, _judges(data, members)) for member in members]
    predicted = [each.predicted for each in parts]
    loss = by_moments(
        rule,
        predicted,
        parts[0].Y,
        data.target,
        row_weights=data.all_votes[parts[0].rows],
    )
    weights, is_settled = best_weights(loss, len(members))
    return MomentsModel(
        training=data,
        models=members,
        shares=weights,
        observation=observation_model(data, scale=np.ones(data.Y.shape[1])),
        timeline=_timeline_of(members, weights),
        loss=_loss(rule, data, _mixed(members, weights)),
        is_settled=is_settled,
    )
