"""The summary's table of how a model forecasts its own rows from earlier ones."""

from typing import Any

import numpy as np

from ._arrays import mean_of
from ._calendar import in_words
from ._held_out import Origins
from ._inputs.copies import row_labels
from ._tables import TextTable, number
from ._typing import Array


def _nearest(times: Array, wanted: Array) -> Array:
    """Return the places of the ordered times that are nearest to some others."""
    return np.searchsorted((times[:-1] + times[1:]) / 2, wanted)


def _repeated(model: Any, origins: Origins, period: float | None) -> Array:
    """Return, for each forecast, the row a whole number of periods before its own.

    With no period it is the last known row. It has the same levels, if any row does.
    """
    X = model.X_train_
    times = X[:, model._timeline.column]
    wanted = origins.starts
    if period:
        # The slack allows for months and years of different lengths.
        periods = np.maximum(np.ceil(origins.horizons / period - 0.01), 1)
        wanted = times[origins.rows] - period * periods
    series = np.zeros(len(X), dtype=int)
    if model._schema.categorical.any():
        series = row_labels(X[:, model._schema.categorical])

    found = np.empty(len(wanted), dtype=int)
    for i, (row, start) in enumerate(zip(origins.rows, origins.starts)):
        known = origins.order[times[origins.order] <= start]
        alike = known[series[known] == series[row]]
        known = alike if len(alike) else known
        found[i] = known[_nearest(times[known], wanted[i])]
    return found


def backtest_table(model: Any) -> TextTable | None:
    """Compare the forecasts with repeating the last season, at a few horizons."""
    timeline = model._timeline
    times = model.X_train_[:, timeline.column]
    origins = Origins.of(times)
    if origins is None:
        return None
    history = origins.starts.min() - times.min()
    lengths = [period.length for period in timeline.periods]
    period = max((each for each in lengths if each <= history), default=None)

    Y = model._target.inverse(model._Y)
    observed = Y[origins.rows]
    predicted = model._backtest(origins)
    mean, _ = predicted.moments()
    errors = np.abs(observed - mean)
    naive_errors = np.abs(observed - Y[_repeated(model, origins, period)])
    covered = np.where(np.isnan(observed), np.nan, predicted.covers(observed, 0.95))

    rows = []
    shown = 0.0
    for reach in np.quantile(origins.horizons, [0.15, 0.5, 1.0], method="higher"):
        chosen = (origins.horizons > shown) & (origins.horizons <= reach)
        shown = reach
        if chosen.any():
            shares = [f"{share:.1%}" for share in mean_of(covered[chosen])]
            rows.append(
                [
                    f"up to {in_words(reach, timeline.unit)}",
                    number(mean_of(errors[chosen])),
                    number(mean_of(naive_errors[chosen])),
                    ", ".join(shares),
                ]
            )
    rival = f"MAE of repeating the last {'season' if period else 'value'}"
    headings = ["Ahead", "MAE", rival, "95% band covers"]
    return TextTable(f"Backtest, from {len(origins.counts)} origins", headings, rows)
