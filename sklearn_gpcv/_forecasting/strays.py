"""Find dates that were mistyped."""

from dataclasses import replace

import numpy as np

from .._data.observations import Observations
from .._utils.types import Array

#: Strays are at most this share of the rows, or one of at least this many.
_SHARE = 0.01
_FEWEST_ROWS = 20


def stray_dates(times: Array) -> Array:
    """Mark a few times that lie further from all the others than those do in all."""
    if len(times) < _FEWEST_ROWS:
        return np.zeros(len(times), dtype=bool)
    count = max(1, int(_SHARE * len(times)))
    ordered = np.sort(times)
    first = ordered[count]
    last = ordered[-1 - count]
    span = last - first
    return (span > 0) & ((times < first - span) | (times > last + span))


def without_stray_dates(given: Observations, column: int) -> Observations:
    """Set such rows aside, since they would stretch the model's every scale of time."""
    if given.schema.types[column].kind != "date":
        return given
    strays = stray_dates(given.X[:, column])
    if not strays.any():
        return given
    return replace(given, strays=strays, informative=given.informative & ~strays)
