"""Where the training rows lie along each column."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import centre_and_spread, count_distinct
from .._distances import LEVEL_SPREAD
from .._inputs.schema import Schema
from .._typing import Array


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


class Geometry(NamedTuple):
    """The columns of X, as a recipe sees them. Each field has an entry a column."""

    categorical: Array
    varying: Array  # Not constant.
    numeric: Array  # Varying, and no category.
    curved: Array  # Numeric, with the three values that it takes to show a bend.
    centre: Array
    scale: Array  # Standardises a column.
    length: Array  # The length scale at which typical rows are about 1 apart.

    @classmethod
    def of(cls, X: Array, schema: Schema) -> "Geometry":
        """Measure the training rows."""
        categorical = schema.categorical
        centre, spread = _centre_and_bulk(X)
        varying = spread > 0
        numeric = varying & ~categorical
        spread = np.where(categorical, LEVEL_SPREAD, spread)
        if varying.any():  # A constant column says nothing of its effect, so has none.
            unreachable = 1e12 * np.maximum(np.abs(centre), 1)
        else:  # Of a single point, only its size suggests a distance.
            unreachable = np.where(centre == 0, 1.0, np.abs(centre))
        return cls(
            categorical=categorical,
            varying=varying,
            numeric=numeric,
            curved=numeric & (count_distinct(X) > 2),
            centre=np.where(categorical, 0.0, centre),
            scale=np.where(categorical, 1.0, np.where(varying, spread, unreachable)),
            length=np.where(varying, spread * np.sqrt(varying.sum()), unreachable),
        )
