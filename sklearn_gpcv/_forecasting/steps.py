"""Find sudden and lasting changes in the level of a series."""

import numpy as np

from .._utils.types import Array

#: A step is this many times the usual change between two times...
_SUDDEN = 5.0
#: ...where this share of the changes are usual.
_USUAL = 0.8
#: The level holds for this many times on each side, or from two until the series ends.
_LASTING = 5


def steps_in(level: Array) -> list[int]:
    """Return the places at which a series, in time order, has just made a step."""
    if len(level) < 4 * _LASTING:
        return []
    changes = np.diff(level)
    least = max(_SUDDEN * np.quantile(np.abs(changes), _USUAL), level.std())
    found = []
    for place in 1 + np.flatnonzero(np.abs(changes[:-1]) > least):
        change = changes[place - 1]
        before = np.sign(change) * level[max(0, place - _LASTING) : place]
        after = np.sign(change) * level[place : place + _LASTING]
        if len(before) > 1 and after.min() - before.max() > abs(change) / 2:
            found.append(int(place))
    return found
