"""Forecasts of an exact model's own rows from earlier ones, and what they teach."""

from dataclasses import replace

import numpy as np

from .._arrays import is_all_zero
from .._distribution import Widening
from .._fitting.outcome import Outcome
from .._held_out import HeldOut, Origins
from .._objective import Objective
from .._search.jitter import with_least_jitter
from .fitting import ExactFit


def forecast_errors(objective: Objective, origins: Origins) -> HeldOut:
    """Return the errors of a backtest. An outlier's doubt does not excuse its own."""

    def attempt(jitter: float) -> HeldOut:  # In another order, rounding differs.
        return replace(objective, jitter=max(jitter, objective.jitter)).rolling(origins)

    _, forecasts = with_least_jitter(attempt, objective.kernel, len(objective.X))
    if objective.doubt is None:
        return forecasts
    return forecasts.without_own(objective.doubt)


def learn_widening(outcome: Outcome[ExactFit]) -> Widening | None:
    """Calibrate the forecasts of a model with a time column, if it has enough times."""
    data = outcome.fit.data
    timeline = outcome.settings.timeline
    if timeline is None or is_all_zero(data.Y):
        return None
    origins = Origins.of(data.X[:, timeline.column])
    if origins is None:
        return None
    forecasts = forecast_errors(outcome.fit.solution.objective, origins)
    distrusted = np.broadcast_to(
        ~data.trusted[origins.rows, None], forecasts.residual.shape
    )
    return Widening.of(
        forecasts.without(distrusted),
        horizons=origins.horizons,
        starts=origins.starts,
        scale=outcome.calibration.scale,
    )
