"""Read from y alone where it may have lumps, and whether it has few values."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array

#: y has few values if they span at most this many steps.
_MOST_STEPS = 100
#: A value lies on a grid if it is within this share of a step, as after rounding.
_ON_GRID = 1e-3
#: Fewer equal values than this are a coincidence.
_FEWEST_TIES = 5
#: A rare value has less than this share of the rows.
_RARE = 0.05
#: Between lumps, the staircase has a corner at each of these levels.
_LEVELS = np.linspace(0, 1, 11)


class Lumps(NamedTuple):
    """The values of a staircase, in order."""

    values: Array
    is_lump: Array
    is_discrete: bool
    step: float  # That of a grid, or else 0.
    ties_at_ends: tuple[bool, bool]  # Whether the least, and the greatest, is common.


def _grid(values: Array) -> Array | None:
    """Return the evenly spaced numbers that include some values, if they are few."""
    span = values[-1] - values[0]
    gap = np.diff(values).min()
    if span > (_MOST_STEPS + _ON_GRID) * gap:
        return None
    n_steps = round(span / gap)
    places = (values - values[0]) / span * n_steps
    if np.abs(places - places.round()).max() > _ON_GRID:
        return None
    grid = np.linspace(values[0], values[-1], n_steps + 1)
    grid[places.round().astype(int)] = values
    return grid


def continued(lumps: Lumps, *, down: bool, up: bool) -> Array:
    """Carry a grid on by half its span, since new counts may lie there. 0 stops it."""
    values = lumps.values
    step = lumps.step
    if not step:
        return values
    offsets = step * np.arange(1, len(values) // 2 + 3)
    below = values[0] - offsets[::-1]
    below[np.abs(below) < _ON_GRID * step] = 0.0
    if values[0] >= 0:
        below = below[below >= 0]
    above = values[-1] + offsets
    return np.concatenate([below if down else [], values, above if up else []])


def find_lumps(y: Array) -> Lumps | None:
    """Return the lumps of one target, if it has any, given separate observations."""
    values, counts = np.unique(y, return_counts=True)
    if not 1 < len(values) < len(y):
        return None
    lowest, highest = (counts[[0, -1]] >= _FEWEST_TIES).tolist()
    few = _grid(values) if 2 * len(values) <= len(y) else None
    step = 0.0 if few is None else np.ptp(few) / (len(few) - 1)
    # The share of values seen once is the chance of a new one (Good, 1953).
    is_closed = np.count_nonzero(counts == 1) < _RARE * len(y)
    is_common = np.median(counts) >= _FEWEST_TIES
    if few is None and is_closed and is_common and len(values) <= _MOST_STEPS:
        few = values
    if few is not None:
        return Lumps(
            values=few,
            is_lump=np.ones(len(few), dtype=bool),
            is_discrete=True,
            step=step,
            ties_at_ends=(lowest, highest),
        )

    is_lump = counts >= max(_FEWEST_TIES, _RARE * len(y))
    is_lump[[0, -1]] = lowest, highest
    if not is_lump.any():
        return None
    corners = np.union1d(values[is_lump], np.quantile(y, _LEVELS, method="nearest"))
    return Lumps(
        values=corners,
        is_lump=np.isin(corners, values[is_lump]),
        is_discrete=False,
        step=0.0,
        ties_at_ends=(lowest, highest),
    )
