"""How the options of a model are judged: on all held-out rows, and in y's units."""

from functools import partial

import numpy as np

from .._distribution.scoring import mean_losses
from .._utils.arrays import mean_of
from .._utils.types import Array
from ..scoring_rules import CRPS, SquaredError
from .candidate import Candidate
from .comparison import Comparison

#: A model is clearly worse if its CRPS or its RMSE is this many times its rival's.
_CLEARLY = 1.1
#: More rows than this would not change the verdict.
_MOST_ROWS = 10_000


def _errors(candidate: Candidate, marked: Array) -> Array:
    """Return each target's CRPS and RMSE. The CRPS alone would not guard the mean."""
    data = candidate.fit.data
    values = candidate.fit.held_out.of(marked)
    Y = data.given.Y[values.rows]
    predicted = candidate.observation.held_out(data.Y, values)
    crps = mean_losses(CRPS(), predicted, Y)
    rmse = np.sqrt(mean_losses(SquaredError(), predicted, Y))
    return np.array([crps, rmse]) + 1e-300


def _error_ratio(
    challenger: Candidate, incumbent: Candidate, ignored: Array | None
) -> float:
    """Return the incumbent's CRPS or RMSE over the challenger's: the larger ratio."""
    rows = np.intersect1d(
        challenger.fit.representative().rows, incumbent.fit.representative().rows
    )
    if ignored is not None:
        rows = rows[~ignored[rows]]
    if not len(rows):
        return 1.0
    data = incumbent.fit.data
    rows = rows[np.argsort(data.given.rank[rows])]
    marked = np.zeros(len(data), dtype=bool)
    marked[rows[:: 1 + len(rows) // _MOST_ROWS]] = True
    ratios = _errors(incumbent, marked) / _errors(challenger, marked)
    return np.fmax.reduce(mean_of(ratios.T))


def by_held_out_error(ignored: Array | None = None) -> Comparison[Candidate]:
    """Return the comparison of two models of the same rows, but for any `ignored`."""
    return Comparison(partial(_error_ratio, ignored=ignored), margin=_CLEARLY)
