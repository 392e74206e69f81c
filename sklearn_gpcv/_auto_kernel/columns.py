"""The maps of a recipe that have no hyperparameter: parts of dates, and ranks."""

from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._data.observations import Observations
from .._missing.filling import unfill
from .._utils.date_parts import CYCLES, date_part
from .._utils.knots import knots_of, smooth_rank
from .._utils.types import Array
from ..kernels import DateParts, Ranked
from .coordinates import Block
from .geometry import Geometry

#: Ranks are smoothed over the stretch between two of this many knots.
_KNOTS = 33
#: A part lies between -1 and 6, so a smaller range is rounding.
_ROUNDING = 1e-9


class Part(NamedTuple):
    """One part of a column of dates."""

    column: int
    name: str
    unit: int
    zone: str | None


def _parts_of(column: int, times: Array, unit: int, zone: str | None) -> list[Part]:
    """List the parts that vary. Within one cycle, the date itself says as much."""
    span = np.ptp(times) * unit if len(times) else 0.0
    names = [name for cycle in CYCLES if span > cycle.length for name in cycle.parts]
    return [
        Part(column, name, unit, zone)
        for name in names
        if np.ptp(date_part(times, name, unit, zone)[0]) > _ROUNDING
    ]


class Calendar:
    """Gives the signal the parts of each date, after the values of X."""

    blocks: list[Block] = []

    def __init__(self, given: Observations) -> None:
        schema = given.schema
        rows = unfill(schema, given.X)
        self.position = len(schema.types)
        self.parts: list[Part] = []
        for column in schema.dates:
            kind = schema.types[column]
            assert kind.unit
            times = rows[~np.isnan(rows[:, column]), column]
            self.parts += _parts_of(column, times, kind.unit, kind.zone)

    def wrap(self, kernel: Kernel) -> DateParts:
        """Return the kernel on the columns and the parts."""
        return DateParts(kernel, tuple(map(tuple, self.parts)), self.position)


class Ranking:
    """Takes each numeric column to its ranks, which get the column's own spread."""

    blocks: list[Block] = []

    def __init__(self, geometry: Geometry) -> None:
        self.columns = np.flatnonzero(geometry.numeric)
        values = geometry.X.T[self.columns]
        self.knots = np.reshape(
            [knots_of(each, _KNOTS) for each in values], (-1, _KNOTS)
        )
        ranks = [smooth_rank(*each).value for each in zip(values, self.knots)]
        spreads = np.array([np.sort(each).std() for each in ranks])
        self.spacing = geometry.scale[self.columns] / spreads

    def wrap(self, kernel: Kernel) -> Ranked:
        """Return the kernel on the ranks."""
        return Ranked(kernel, self.columns, self.knots, self.spacing)
