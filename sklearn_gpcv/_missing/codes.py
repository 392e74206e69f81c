"""Numbers in y that stand for "missing", as -9999 often does."""

import numpy as np

from .._utils.types import Array

#: Equal values this many ranges away from all the others are a code.
_ABSURD = 100.0


def coded_as_missing(Y: Array) -> Array:
    """Mark the rows of a repeated extreme that is absurdly far out.

    Held-out errors cannot expose these, since they predict each other.
    """
    marked = np.zeros(len(Y), dtype=bool)
    for column in Y.T:
        y = column[~np.isnan(column)]
        if not len(y):
            continue
        for extreme in (y.min(), y.max()):
            rest = y[y != extreme]
            is_minority = 1 < len(y) - len(rest) < len(y) / 4
            if (
                is_minority
                and 0 < _ABSURD * np.ptp(rest) < np.abs(rest - extreme).min()
            ):
                marked |= column == extreme
    return marked
