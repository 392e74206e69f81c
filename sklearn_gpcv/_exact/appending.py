"""The steps of `partial_fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.held_out import HeldOut
from .._core.splits import Plan
from .._diagnostics.added_rows import warn_if_outgrown
from .._diagnostics.numerics import warn_jitter
from .._distribution.observation_model import ObservationModel
from .._fitted.records import Time, TrainingRows
from .._fitting.candidate import learn_shape, with_support
from .._fitting.settings import is_recipe
from .._table.checks import check_groups
from .._table.data import Observations, TrainingData
from .._table.missing import fill, needs_filling
from .._table.trend import Trend, check_targets_fit_trend
from .._utils.arrays import extremes_of
from .._utils.memory import exact_fit_on, require_memory
from .fitting import choose_splits
from .model import Conditioning, ExactModel
from .monotone import constrained
from .solution import condition
from .update import Before, extend


def _in_units(model: ExactModel, given: Observations) -> TrainingData:
    """Fill further rows, and put them in the model's units."""
    model.target.check(given.Y[given.informative])
    had_groups = model.conditioning.groups is not None
    if had_groups != (given.groups is not None):
        raise ValueError(
            "Pass groups to every call of fit and partial_fit, or to none. The "
            f"earlier rows have {'them' if had_groups else 'none'}."
        )
    rows = given.X
    filled = rows
    if needs_filling(given.schema, rows):
        filled = fill(given.schema, model.imputer, rows)
    given = replace(given, X=filled, imputer=model.training.imputer)
    new = TrainingData.of(given, normalize=False, target=model.target)
    unlearned = model.unlearned_noise(rows, filled)
    return replace(new, noise=new.noise + unlearned) if np.any(unlearned) else new


def _joined(model: ExactModel, new: TrainingData) -> TrainingData:
    """Put the model's own rows in front of further ones."""
    Y = np.concatenate([model.Y, new.Y])
    n = len(Y)
    groups = None
    if model.conditioning.groups is not None:
        groups = np.concatenate([model.conditioning.groups, new.given.groups])
    groups, group_labels = check_groups(groups, n)
    width = max(model.training.noise.shape[1], new.noise.shape[1])
    noise = np.empty((n, width))
    noise[: -len(new)] = model.training.noise
    noise[-len(new) :] = new.noise
    given = replace(
        new.given,
        X=np.concatenate([model.X, new.X]),
        y=np.concatenate([model.observed, new.given.Y]).reshape(
            (n, *model.training.y_train_.shape[1:])
        ),
        groups=groups,
        group_labels=group_labels,
        informative=np.append(model.training.informative, new.given.informative),
        rank=np.append(np.argsort(model.training.order), len(model.X) + new.given.rank),
    )
    return replace(
        new,
        given=given,
        Y=Y,
        noise=noise,
        outliers=np.concatenate([model.training.outliers_, new.outliers]),
        outlier_variance=np.concatenate(
            [model.training.outlier_variance, new.outlier_variance]
        ),
    )


def _observation_model(
    model: ExactModel, data: TrainingData, values: HeldOut, *, learns_shape: bool
) -> ObservationModel:
    """Return the model's own, with a clip, a shape and a support from all rows."""
    observation = model.observation
    if observation.soft_clip:
        added = slice(len(model.X), None)
        Y = data.given.Y[added][data.trusted[added]]
        soft_clip = observation.soft_clip.including(*extremes_of(Y))
        observation = replace(observation, soft_clip=soft_clip)
    if learns_shape:
        shape = learn_shape(data, values, observation.variance_scale_)
        observation = replace(observation, shape=shape)
    if observation.support:
        observation = with_support(observation, data, values, model.timeline)
    return observation


def append_rows(
    model: ExactModel, given: Observations, *, cv: Any, learns_shape: bool
) -> ExactModel:
    """Return the model with further rows, under the same kernel."""
    new = _in_units(model, given)
    data = _joined(model, new)
    n = len(data)
    require_memory(exact_fit_on(n), data.noise.shape[1] * n**2)
    raw = is_recipe(model.parameters.kernel)
    splits = choose_splits(cv, data.given, copies_together=raw)
    before = model.conditioning
    trend = Trend.of(before.trend.spec, data.X, data.schema)
    objective = replace(
        model.objective(),
        X=data.X,
        Y=data.Y,
        noise=data.noise,
        F=trend.matrix(data.X),
        plan=Plan(splits, n),
        outlier_variance=data.outlier_variance,
    )
    check_targets_fit_trend(objective.F, objective.Y, splits)

    solution = None
    keeps_folds = cv is None or (splits is None and before.splits is None)
    if keeps_folds and not np.isnan(data.Y).any():
        factors = model.posterior().factors
        solution = extend(
            objective, splits, Before(factors, before.splits, before.held_out)
        )
    if solution is None:
        solution = condition(objective)
    if solution.objective.jitter > model.jitter_ and not raw:
        warn_jitter(solution.objective.jitter)

    values = solution.held_out.without_outlier_variance(data.outlier_variance)
    has_warned = model.has_warned or warn_if_outgrown(
        model, data, values, n_fitted=model.n_fitted
    )
    timeline = (
        model.timeline.with_series(data.schema, data.X) if model.timeline else None
    )
    grown = replace(
        model,
        time=Time.of(timeline),
        training=TrainingRows.of(data, copy=False),
        observation=_observation_model(model, data, values, learns_shape=learns_shape),
        conditioning=Conditioning.of(solution, data, trend, splits),
        cv_loss_=solution.loss,
        jitter_=solution.objective.jitter,
        has_warned=has_warned,
    )
    return constrained(grown, model.shift.signs) if model.shift else grown
