"""The summary's table of how a model forecasts its own rows from earlier ones."""

import numpy as np

from .._fitted.model import FittedModel
from .._forecasting.backtest import Origins
from .._forecasting.naive import naive_forecasts, naive_period
from .._utils.arrays import mean_of
from .._utils.calendar import in_words
from .tables import TextTable, number


def backtest_table(model: FittedModel) -> TextTable | None:
    """Compare the forecasts with repeating the last season, at a few horizons."""
    timeline = model.timeline
    if timeline is None:
        return None
    origins = Origins.of(timeline, model.X, model.informative_rows)
    if origins is None:
        return None
    Y = model.observed
    observed = Y[origins.rows]
    predicted = model.backtest(origins)
    mean, _ = predicted.moments()
    errors = np.abs(observed - mean)
    naive_errors = np.abs(observed - naive_forecasts(timeline, model.X, Y, origins))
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
    period = naive_period(timeline, model.X, origins)
    rival = f"MAE of repeating the last {'season' if period else 'value'}"
    headings = ["Ahead", "MAE", rival, "95% band covers"]
    return TextTable(f"Backtest, from {len(origins.counts)} origins", headings, rows)
