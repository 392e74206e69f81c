"""Find the columns along which the noise needs a profile.

The log of varying noise is a parabola along each column, which cannot follow a bump or
a step. A **profile** is a free curve. It costs many hyperparameters, so a column gets
one only if the held-out errors of a simpler model clearly ask for it.
"""

import numpy as np
from scipy.special import fdtrc, ndtri
from scipy.stats import rankdata

from .._core.held_out import HeldOut
from .._data.copies import row_labels
from .._utils.knots import bumps, knots_of
from .._utils.types import Array
from .geometry import Geometry

#: A profile has a knot for this many rows, within these limits.
_ROWS_PER_KNOT = 13
_FEWEST_KNOTS = 5
_MOST_KNOTS = 30
#: The chance of a false alarm in a table.
_FALSE_ALARM = 1e-3
#: To earn its hyperparameters, it must explain this share of what a parabola leaves.
_SIZEABLE = 0.1
#: So many equal values of y are no coincidence.
_MANY_TIES = 5
#: Each further column would mostly tell again what those before it have told.
_MOST_COLUMNS = 2


def profile_knots(X: Array, columns: tuple[int, ...]) -> Array:
    """Return a row of knots for each of some columns."""
    count = np.clip(len(X) // _ROWS_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS)
    return np.reshape([knots_of(X[:, c], count) for c in columns], (-1, count))


def _unexplained(basis: Array, sizes: Array) -> tuple[float, int]:
    """Return the sum of squares that a regression leaves, and its rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(basis, sizes, rcond=1e-8)
    return float(np.sum((sizes - basis @ coefficients) ** 2)), int(rank)


def _chance(geometry: Geometry, column: int, rows: Array, sizes: Array) -> float:
    """Return the chance that a profile gains so much over a parabola: an F test."""
    x = geometry.X[rows, column]
    t = np.tanh((x - geometry.centre[column]) / geometry.scale[column] / 2)
    parabola = np.vander(t, 3)
    (knots,) = profile_knots(geometry.X, (column,))
    before, few = _unexplained(parabola, sizes)
    after, many = _unexplained(np.hstack([parabola, bumps(x, knots).value]), sizes)
    if not (few < many < len(x) and after > 0):
        return 1.0
    left = after / (len(x) - many)
    if left > (1 - _SIZEABLE) * before / (len(x) - few):
        return 1.0
    return fdtrc(many - few, len(x) - many, (before - after) / (many - few) / left)


def profiled_columns(
    geometry: Geometry, Y: Array, held_out: HeldOut
) -> tuple[int, ...]:
    """Return the columns that need a profile, given the errors under even noise."""
    # Rows that share their y, as dry days do, look quiet. Next to them, a profile would
    # take all other rows for noise.
    labels = row_labels(Y)
    held_out = held_out.of(np.bincount(labels)[labels] < _MANY_TIES)
    if len(held_out.rows) < _FEWEST_KNOTS * _ROWS_PER_KNOT:
        return ()
    # Ranks, so that neither outliers nor heavy tails count.
    errors = np.nanmean(held_out.residual**2 / held_out.variance, axis=1)
    sizes = ndtri((rankdata(errors) - 0.5) / len(errors))
    columns = np.flatnonzero(geometry.curved)
    chances = np.array(
        [_chance(geometry, c, held_out.rows, sizes) for c in columns.tolist()]
    )
    surest = np.argsort(chances, kind="stable")[:_MOST_COLUMNS]
    is_clear = chances[surest] * len(columns) < _FALSE_ALARM
    return tuple(sorted(columns[surest[is_clear]].tolist()))
