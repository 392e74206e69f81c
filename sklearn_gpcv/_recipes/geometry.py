"""Where the training rows lie along each column, and where noise needs a profile.

The log of varying noise is a parabola along each column, which cannot follow a bump or
a step. A **profile** is a free curve. It costs many hyperparameters, so a column gets
one only if the held-out errors of a simpler model clearly ask for it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtri
from scipy.stats import rankdata

from .._core.held_out import HeldOut
from .._table.data import TrainingData
from .._table.order import LevelRanks
from .._table.ties import Ties, tied
from .._utils.arrays import centre_and_spread, count_distinct
from .._utils.distances import LEVEL_SPREAD
from .._utils.knots import bumps, knots_of
from .._utils.types import Array
from ..kernels import DateParts

#: A level has its own noise if it has this many rows, and is among this many commonest.
_FEWEST_ROWS = 5
_MOST_LEVELS = 50


def _centre_and_bulk(X: Array) -> tuple[Array, Array]:
    """Return each column's mean and spread; those of most rows, if some are wild."""
    centre, spread = centre_and_spread(X)
    ordered = np.sort(X, axis=0)
    tail = min(math.ceil(len(X) / 10), len(X) - 1)
    low = ordered[tail]
    high = ordered[-1 - tail]
    wild = (low < high) & (high - low < 0.1 * spread)
    centre = np.where(wild, (low + high) / 2, centre)
    spread = np.where(wild, (high - low) / 3, spread)
    return centre, spread


def _common_levels(X: Array, level_ranks: LevelRanks) -> Array:
    """Return the (column, code) of the levels whose rows can show their own noise."""
    found = []
    for column, ranks in level_ranks.items():
        codes, counts = np.unique(X[:, column].astype(int), return_counts=True)
        rarest_first = np.lexsort([ranks[codes], counts])
        if len(codes) <= 2:  # The commoner one needs no factor.
            rarest_first = rarest_first[:-1]
        for i in rarest_first[counts[rarest_first] >= _FEWEST_ROWS]:
            found.append((counts[i], ranks[codes[i]], column, codes[i]))
    commonest = sorted(found, reverse=True)[:_MOST_LEVELS]
    return np.array(commonest, dtype=int).reshape(-1, 4)[:, 2:]


class Geometry(NamedTuple):
    """The columns of X, as a recipe sees them."""

    source: Array  # The column of X that it is, or that it is a part of.
    categorical: Array
    role: Array  # As in the schema.
    varying: Array  # Holds values of X, and is not constant.
    numeric: Array  # Varying, and no category.
    curved: Array  # Numeric, with the three values that it takes to show a bend.
    centre: Array
    scale: Array  # Standardises a column.
    length: Array  # The length scale at which typical rows are about 1 apart.
    # Unlike those above, these have no entry a column.
    X: Array
    common_levels: Array
    level_names: tuple[str, ...]  # Of those.
    level_ranks: LevelRanks
    incomplete: Array

    @classmethod
    def of(
        cls,
        data: TrainingData,
        hidden: int | None = None,
        parts: DateParts | None = None,
    ) -> "Geometry":
        """Measure the training rows, with any parts of their dates.

        A `hidden` column counts as constant.
        """
        X = data.X
        source = np.arange(X.shape[1])
        if parts:
            source = parts._sources(X.shape[1])
            X = parts._map(X, own=np.empty(0))
        schema = data.schema
        categorical = schema.categorical[source]
        role = schema.role[source]
        centre, spread = _centre_and_bulk(X)
        varying = (spread > 0) & (role == "value")
        if hidden is not None:
            varying[hidden] = False
        numeric = varying & ~categorical
        spread = np.where(categorical, LEVEL_SPREAD, spread)
        if varying.any():  # A constant column says nothing of its effect, so has none.
            unreachable = 1e12 * np.maximum(np.abs(centre) + spread, 1)
        else:  # Of a single point, only its size suggests a distance.
            unreachable = np.where(centre == 0, 1.0, np.abs(centre))
        length = np.where(varying, spread * np.sqrt(varying.sum()), unreachable)
        length[role == "mark"] = LEVEL_SPREAD * np.sqrt(max(1, varying.sum()))
        length[role == "variance"] = 1e12  # Only the noise sees those.
        common = _common_levels(X, data.level_ranks)
        return cls(
            X=X,
            source=source,
            categorical=categorical,
            role=role,
            varying=varying,
            numeric=numeric,
            curved=numeric & (count_distinct(X) > 2),
            common_levels=common,
            level_names=tuple(schema.types[c].levels[code] for c, code in common),
            level_ranks=data.level_ranks,
            incomplete=np.array(schema.incomplete, dtype=int),
            centre=np.where(categorical, 0.0, centre),
            scale=np.where(categorical, 1.0, np.where(varying, spread, unreachable)),
            length=length,
        )


#: A profile has a knot for this many rows, within these limits.
_ROWS_PER_KNOT = 13
_FEWEST_KNOTS = 5
_MOST_KNOTS = 30
#: The chance of a false alarm in a table.
_FALSE_ALARM = 1e-3
#: To earn its hyperparameters, it must explain this share of what is left without it.
_SIZEABLE = 0.1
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


def _followed(t: Array, sizes: Array) -> Array:
    """Return the basis of what the noise follows with no profile.

    That is a parabola, but for a peak among the rows, for which its prior is too stiff.
    """
    parabola = np.vander(t, 3)
    coefficients = np.linalg.lstsq(parabola, sizes, rcond=1e-8)[0]
    slopes = np.polyval(np.polyder(coefficients), np.quantile(t, [0.25, 0.75]))
    has_peak = slopes[0] > 0 > slopes[1]
    return np.vander(t, 2) if has_peak else parabola


def _chance(geometry: Geometry, column: int, rows: Array, sizes: Array) -> float:
    """Return the chance that a profile gains so much: an F test."""
    x = geometry.X[rows, column]
    t = np.tanh((x - geometry.centre[column]) / geometry.scale[column] / 2)
    basis = _followed(t, sizes)
    (knots,) = profile_knots(geometry.X, (column,))
    before, few = _unexplained(basis, sizes)
    after, many = _unexplained(np.hstack([basis, bumps(x, knots).value]), sizes)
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
    is_tied = tied(Y, Ties.is_common) | np.isnan(Y)
    held_out = held_out.of(np.any(~is_tied, axis=1))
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
