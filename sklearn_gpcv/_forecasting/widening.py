"""How much wider a forecast's band must be than the kernel says, at each horizon."""

from typing import NamedTuple

import numpy as np

from .._core.held_out import HeldOut
from .._core.objective import Objective
from .._table.data import TrainingData
from .._table.timeline import Timeline
from .._utils.arrays import is_all_zero
from .._utils.types import Array
from .backtest import Origins, forecast_errors

_KNOTS = 3
#: Before any backtest, a far forecast's squared errors are this many times the kernel's
#: claim, and that belief counts as much as this many independent errors.
_EXPECTED = 1.3
_BELIEF = 10.0


class Widening(NamedTuple):
    """Factors on the calibrated variances, which never fall with the horizon."""

    horizons: Array
    factors: Array  # (len(horizons), n_targets)

    @classmethod
    def of(
        cls, forecasts: HeldOut, horizons: Array, starts: Array, scale: Array
    ) -> "Widening":
        """Learn from a backtest. `scale` calibrates the variances among the data."""
        knots = np.geomspace(np.quantile(horizons, 0.01), horizons.max(), _KNOTS)
        squares = forecasts.residual**2 / forecasts.variance
        known = ~np.isnan(squares)
        factors = []
        for knot, nearness in zip(knots, np.eye(_KNOTS)):
            weights = (
                known * np.interp(np.log(horizons), np.log(knots), nearness)[:, None]
            )
            total = weights.sum(axis=0)
            seen = np.sum(weights * np.nan_to_num(squares), axis=0) / (total + 1e-300)
            # Forecasts that overlap share their errors.
            count = np.minimum(total, np.ptp(starts) / knot + 1)
            factors.append((count * seen + _BELIEF * _EXPECTED) / (count + _BELIEF))
        relative = np.vstack([np.ones(len(scale)), np.array(factors) / scale])
        return cls(np.append(0.0, knots), np.maximum.accumulate(relative, axis=0))

    def at(self, horizons: Array) -> Array:
        """Return the factors at some horizons, (len(horizons), n_targets)."""
        of_targets = [np.interp(horizons, self.horizons, f) for f in self.factors.T]
        return np.column_stack(of_targets)


def learn_widening(
    objective: Objective, data: TrainingData, timeline: Timeline, scale: Array
) -> Widening | None:
    """Calibrate the forecasts of a model, if it has enough times for a backtest."""
    if is_all_zero(data.Y):
        return None
    origins = Origins.of(timeline, data.X, data.given.informative_rows)
    if origins is None:
        return None
    forecasts = forecast_errors(objective, origins)
    distrusted = np.broadcast_to(
        ~data.trusted[origins.rows, None], forecasts.residual.shape
    )
    return Widening.of(
        forecasts.without(distrusted),
        horizons=origins.horizons,
        starts=origins.starts,
        scale=scale,
    )
