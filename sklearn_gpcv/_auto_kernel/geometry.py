"""Where the training rows lie along each column."""

import math
from typing import NamedTuple

import numpy as np

from .._data.observations import Observations
from .._data.order import LevelRanks
from .._utils.arrays import centre_and_spread, count_distinct
from .._utils.distances import LEVEL_SPREAD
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
        given: Observations,
        hidden: int | None = None,
        parts: DateParts | None = None,
    ) -> "Geometry":
        """Measure the training rows, with any parts of their dates.

        A `hidden` column counts as constant.
        """
        X = given.X
        source = np.arange(X.shape[1])
        if parts:
            source = parts._sources(X.shape[1])
            X = parts._map(X, own=np.empty(0))
        schema = given.schema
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
        common = _common_levels(X, given.level_ranks)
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
            level_ranks=given.level_ranks,
            incomplete=np.array(schema.incomplete, dtype=int),
            centre=np.where(categorical, 0.0, centre),
            scale=np.where(categorical, 1.0, np.where(varying, spread, unreachable)),
            length=length,
        )
