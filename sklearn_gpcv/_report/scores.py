"""The summary's tables of held-out predictions, and of a backtest."""

from collections.abc import Iterable

import numpy as np

from .._distribution.base import Gaussian, HeldOutPredictions
from .._distribution.scoring import mean_losses
from .._model.base import FittedModel
from .._solvers.forecast import Origins
from .._table.timeline import Timeline
from .._utils.arrays import count_known, mean_of, spread_of
from .._utils.calendar import in_words
from .._utils.types import Array
from ..scoring_rules import CRPS
from .tables import TextTable, number

#: The mask of each fold, with the model that did not learn from it.
Refits = Iterable[tuple[Array, FittedModel]]

#: Held-out errors flatter with fewer rows than this for each fitted hyperparameter.
_ROWS_EACH = 20


def _totals(part: HeldOutPredictions) -> Array:
    """Return each target's sums of squared errors, of the CRPS, and of covered rows."""
    _, Y, predicted = part
    mean, _ = predicted.moments()
    covered = np.where(np.isnan(Y), np.nan, predicted.covers(Y, 0.95))
    means = [
        mean_of((Y - mean) ** 2),
        mean_losses(CRPS(), predicted, Y),
        mean_of(covered),
    ]
    counts = count_known(Y)
    return np.where(counts > 0, counts * np.array(means), 0.0)


def _cells(parts: list[HeldOutPredictions], Y: Array) -> list[list[str]]:
    """Return, for each target, the cells of one row of scores."""
    counts = count_known(Y)
    errors, crps, covered = sum(map(_totals, parts)) / np.where(counts, counts, np.nan)
    rows = []
    for j, variance in enumerate(spread_of(Y) ** 2):
        r2 = "-"
        if variance:  # Adding 0 takes the sign off a negative zero.
            r2 = f"{round(1 - errors[j] / variance, 3) + 0.0:.3f}"
        rmse = np.sqrt(errors[j])
        rows.append([r2, number(rmse), number(crps[j]), f"{covered[j]:.1%}"])
    return rows


def _if_flattering(model: FittedModel) -> tuple[str, ...]:
    counts = [
        member.n_dims if member.n_iter and not member.process.has_judges else 0
        for member in model.members
    ]
    count = round(float(model.weights @ counts))
    if count * _ROWS_EACH <= model.data.scored.sum():
        return ()
    return (
        f"These may flatter, as the same rows chose {count} hyperparameters. "
        "Try summary(refit=3).",
    )


def scores_table(model: FittedModel, refits: Refits | None) -> TextTable:
    """Score the model, or its refits, beside always predicting the mean."""
    if refits is None:
        parts = [model.held_out(model.sample).of(model.data.scored)]
        notes = _if_flattering(model)
    else:
        parts = [
            each.held_out(each.sample).of(fold & model.data.scored)
            for fold, each in refits
        ]
        notes = (f"The model was fitted again without each of {len(parts)} folds.",)
        parts = [part for part in parts if len(part.rows)]
    rows = np.concatenate([part.rows for part in parts])
    Y = model.data.observed[rows]
    flat = Gaussian(
        mean=np.broadcast_to(np.nan_to_num(mean_of(Y)), Y.shape),
        std=np.broadcast_to(spread_of(Y), Y.shape),
    )
    scores = {
        "This model": _cells(parts, Y),
        f"The mean of {y_name(model)}": _cells([HeldOutPredictions(rows, Y, flat)], Y),
    }
    lines = []
    for j, target in enumerate(target_names(model)):
        for name, cells in scores.items():
            label = f"{name}, {target}" if Y.shape[1] > 1 else name
            lines.append([label, *cells[j]])
    headings = ["", "R^2", "RMSE", "CRPS", "95% band covers"]
    return TextTable("Held-out predictions", headings, lines, notes)


def target_names(model: FittedModel) -> list[str]:
    n_targets = model.data.Y.shape[1]
    if model.schema.target_names:
        return list(model.schema.target_names)
    return ["y"] if n_targets == 1 else [f"target {j}" for j in range(n_targets)]


def y_name(model: FittedModel) -> str:
    """Name all targets together."""
    names = target_names(model)
    return names[0] if len(names) == 1 else "y"


def _naive_period(timeline: Timeline, X: Array, origins: Origins) -> float | None:
    """Return the longest season that every origin has seen whole, if any."""
    history = origins.starts.min() - X[origins.order[0], timeline.column]
    lengths = [period.length for period in timeline.periods or ()]
    return max((each for each in lengths if each <= history), default=None)


def _naive_forecasts(timeline: Timeline, X: Array, Y: Array, origins: Origins) -> Array:
    """Return, for each forecast, the mean of Y a whole number of seasons before.

    It comes from the row's own series, if that has begun.
    """
    times = X[:, timeline.column]
    wanted = origins.starts
    if period := _naive_period(timeline, X, origins):
        # The slack allows for months and years of different lengths.
        periods = np.maximum(np.ceil(origins.horizons / period - 0.01), 1)
        wanted = times[origins.rows] - period * periods
    series = timeline.series_of(X)
    found = np.empty((len(wanted), Y.shape[1]))
    for i, (row, start) in enumerate(zip(origins.rows, origins.starts)):
        known = origins.order[times[origins.order] <= start]
        alike = known[series[known] == series[row]]
        known = alike if len(alike) else known
        nearest = times[known[np.abs(times[known] - wanted[i]).argmin()]]
        found[i] = mean_of(Y[known[times[known] == nearest]])
    return found


def backtest_table(model: FittedModel) -> TextTable | None:
    """Compare the forecasts with repeating the last season, at a few horizons."""
    timeline = model.timeline
    origins = model.origins()
    if timeline is None or origins is None:
        return None
    Y = model.data.observed
    observed = Y[origins.rows]
    predicted = model.backtest(origins)
    mean, _ = predicted.moments()
    errors = np.abs(observed - mean)
    naive_errors = np.abs(
        observed - _naive_forecasts(timeline, model.data.X, Y, origins)
    )
    covered = np.where(np.isnan(observed), np.nan, predicted.covers(observed, 0.95))

    rows = []
    shown = 0.0
    for farthest in np.quantile(origins.horizons, [0.15, 0.5, 1.0], method="higher"):
        chosen = (origins.horizons > shown) & (origins.horizons <= farthest)
        shown = farthest
        if chosen.any():
            shares = [f"{share:.1%}" for share in mean_of(covered[chosen])]
            rows.append(
                [
                    f"up to {in_words(farthest, timeline.unit)}",
                    number(mean_of(errors[chosen])),
                    number(mean_of(naive_errors[chosen])),
                    ", ".join(shares),
                ]
            )
    period = _naive_period(timeline, model.data.X, origins)
    rival = f"MAE of repeating the last {'season' if period else 'value'}"
    headings = ["Ahead", "MAE", rival, "95% band covers"]
    return TextTable(f"Backtest, from {len(origins.counts)} origins", headings, rows)
