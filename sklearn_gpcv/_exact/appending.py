"""The steps of `partial_fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import extremes_of, spread_of
from .._distribution import Readout
from .._fitting.coverage import failing_lately, misses_of
from .._fitting.diagnostics import failing_error_bars, warn_jitter
from .._fitting.outcome import learn_shape
from .._fitting.settings import is_recipe
from .._held_out import HeldOut, Plan
from .._inputs.checks import check_groups
from .._inputs.observations import Observations
from .._inputs.schema import Table
from .._inputs.training import TrainingData
from .._new_gaps import unlearned_noise
from .._resources.memory import exact_fit_on, require_memory
from .._state import Rows
from .._trend import Trend, check_targets_fit_trend
from .._warn import warn
from .fitting import choose_splits
from .solution import condition
from .state import Conditioning, ExactState
from .update import Before, extend


def _read(model: Any, X: Any, y: Any, groups: Any, noise_variance: Any) -> TrainingData:
    """Check further rows, and put them in the model's units."""
    if np.size(model.alpha) > 1:
        raise ValueError(
            "alpha has a value for each row of the first fit, and none for new "
            "rows. Pass noise_variance to fit and partial_fit instead."
        )
    if noise_variance is None:
        noise_variance = model._new_noise_variance
    schema, rows, y = model._schema.read_more(model, X, y)
    filled = rows
    if schema.gapped or (schema.for_recipe and np.isnan(rows).any()):
        guesser = model._schema.guesser_for(model.X_train_)
        filled = schema.filled(rows, guesser)
    given = Observations.of(
        Table(schema, filled, y),
        groups=groups,
        noise_variance=noise_variance,
        alpha=model._new_alpha,
    )
    model._target.check(given.Y[given.informative])
    if (model._groups is None) != (groups is None):
        raise ValueError(
            "Pass groups to every call of fit and partial_fit, or to none. The "
            f"earlier rows have {'none' if model._groups is None else 'them'}."
        )
    new = TrainingData.of(given, normalize=False, target=model._target)
    unlearned = unlearned_noise(model, rows, filled)
    return replace(new, noise=new.noise + unlearned) if np.any(unlearned) else new


def _joined(model: Any, new: TrainingData) -> TrainingData:
    """Put the model's own rows in front of further ones."""
    Y = np.concatenate([model._Y, new.Y])
    n = len(Y)
    groups = None
    if model._groups is not None:
        groups = np.concatenate([model._groups, new.given.groups])
    groups, group_labels = check_groups(groups, n)
    width = max(model._noise.shape[1], new.noise.shape[1])
    noise = np.empty((n, width))
    noise[: -len(new)] = model._noise
    noise[-len(new) :] = new.noise
    given = replace(
        new.given,
        X=np.concatenate([model.X_train_, new.X]),
        y=new.target.inverse(Y).reshape((n, *model.y_train_.shape[1:])),
        groups=groups,
        group_labels=group_labels,
        informative=np.ones(n, dtype=bool),
    )
    return replace(
        new,
        given=given,
        Y=Y,
        noise=noise,
        outliers=np.concatenate([model.outliers_, new.outliers]),
        doubt=np.concatenate([model._doubt, new.doubt]),
    )


def _readout(
    model: Any, data: TrainingData, new: TrainingData, values: HeldOut
) -> Readout:
    """Return the model's readout, with its reach and shape taken from all the rows."""
    readout = model._readout
    if readout.reach:
        Y = new.given.Y[new.trusted]
        reach = readout.reach.including(*extremes_of(Y))
        readout = readout._replace(reach=reach)
    if model.error_shape == "learned":
        readout = readout._replace(shape=learn_shape(data, values, readout.scale))
    return readout


def _failing_bands(model: Any, data: TrainingData, values: HeldOut) -> str | None:
    """Say if the bands fail on all the rows, or on the latest."""
    remedy = "partial_fit keeps the kernel and the scaling of y: call fit again."
    gross = failing_error_bars(data.Y, values.scaled(model.variance_scale_), remedy)
    added = values.of(np.arange(len(data)) >= model._n_fitted).by_row()
    if gross or not len(added.rows):
        return gross
    # A shape that is learned anew would hide the change, so the earlier one judges.
    predicted = model._readout.held_out(data.Y, added)
    spread = spread_of(data.given.Y[data.trusted])
    return failing_lately(misses_of(data.given.Y[added.rows], predicted, spread))


def append_rows(
    model: Any, X: Any, y: Any, *, groups: Any, noise_variance: Any
) -> ExactState:
    """Return the state of a fitted exact estimator, once it has further rows."""
    new = _read(model, X, y, groups, noise_variance)
    data = _joined(model, new)
    n = len(data)
    require_memory(exact_fit_on(n), data.noise.shape[1] * n**2)

    raw = is_recipe(model.kernel)
    splits = choose_splits(model.cv, data.given, copies_together=raw)
    trend = Trend.of(model._trend.spec, data.X, data.schema)
    objective = replace(
        model._objective(),
        X=data.X,
        Y=data.Y,
        noise=data.noise,
        F=trend.matrix(data.X),
        plan=Plan(splits, n),
        doubt=data.doubt,
    )
    check_targets_fit_trend(objective.F, objective.Y, splits)

    solution = None
    keeps_folds = model.cv is None or (splits is None and model._splits is None)
    if keeps_folds and not np.isnan(data.Y).any():
        before = Before(model._posterior().factors, model._splits, model._held_out)
        solution = extend(objective, splits, before)
    if solution is None:
        solution = condition(objective)

    if solution.objective.jitter > model.jitter_ and not raw:
        warn_jitter(solution.objective.jitter)
    values = solution.held_out.without_own(data.doubt)
    failure = None if model._has_warned else _failing_bands(model, data, values)
    if failure:
        warn(failure)

    state = ExactState.read(model)
    readout = _readout(model, data, new, values)
    return replace(
        state,
        rows=Rows.of(data, copy=False),
        units=replace(state.units, _shape=readout.shape, _reach=readout.reach),
        conditioning=Conditioning.of(solution, data, trend, splits),
        _has_warned=model._has_warned or failure is not None,
    )
