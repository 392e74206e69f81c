"""The referee of every option: held-out predictions, on all rows and in y's units."""

import numpy as np

from .._arrays import mean_of, spread_of
from .._distribution import mean_losses
from .._typing import Array
from ..scoring_rules import CRPS, SquaredError
from .outcome import Outcome

#: A model is clearly worse if its CRPS or its RMSE is this many times its rival's.
_CLEARLY = 1.1
#: Errors below this share of y's spread are all as good as none.
_NEGLIGIBLE = 1e-3
#: More rows than this would not change the verdict.
_MOST_ROWS = 10_000


def _errors(outcome: Outcome, marked: Array) -> Array:
    """Return each target's CRPS and RMSE. The CRPS alone would not guard the mean."""
    data = outcome.fit.data
    values = outcome.fit.held_out.of(marked)
    Y = data.given.Y[values.rows]
    predicted = outcome.readout.held_out(data.Y, values)
    crps = mean_losses(CRPS(), predicted, Y)
    rmse = np.sqrt(mean_losses(SquaredError(), predicted, Y))
    return np.array([crps, rmse]) + _NEGLIGIBLE * spread_of(Y) + 1e-300


def is_clearly_worse(
    outcome: Outcome, rival: Outcome, ignored: Array | None = None
) -> bool:
    """Tell whether a model predicts clearly worse than a rival, over the targets."""
    rows = np.intersect1d(
        outcome.fit.representative().rows, rival.fit.representative().rows
    )
    if ignored is not None:
        rows = rows[~ignored[rows]]
    if not len(rows):
        return False
    marked = np.zeros(len(outcome.fit.data), dtype=bool)
    marked[rows[:: 1 + len(rows) // _MOST_ROWS]] = True
    ratios = _errors(outcome, marked) / _errors(rival, marked)
    return bool((mean_of(ratios.T) > _CLEARLY).any())
