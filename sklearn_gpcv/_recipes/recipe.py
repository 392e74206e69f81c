"""An AutoKernel as a list of terms, behind any maps of the columns."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add
from typing import NamedTuple, Protocol

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from .._optimize.space import Directions, Links
from .._table.data import TrainingData
from .._table.missing import unfill
from .._utils.arrays import mean_square
from .._utils.calendar import CYCLES, date_part
from .._utils.knots import knots_of, smooth_rank
from .._utils.memory import Purpose, require_memory
from .._utils.types import Array
from ..kernels import AutoKernel, DateParts, Ranked
from .coordinates import Block, Layout
from .geometry import Geometry
from .joint_terms import NoiseOfSlopes, TargetTies
from .terms import Bending, EvenNoise, NoiseOfMissing, Rotation, Signal, UnevenNoise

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

    def __init__(self, data: TrainingData) -> None:
        schema = data.schema
        rows = unfill(schema, data.X)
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


#: The time of a step grows as the sixth power of the columns that are rotated.
_MOST_ROTATED = 100
#: The search holds about this many matrices with a row for each hyperparameter.
_MATRICES = 12
#: The detail starts with this share of the variance, and of the usual length scales.
_DETAIL_SHARE = 0.1
_DETAIL_LENGTH = 0.5


class Term(Protocol):
    """A summand of the kernel."""

    blocks: list[Block]

    def kernel(self) -> Kernel:
        """Return the term at its start."""


class Map(Protocol):
    """A map of the columns, before the signals see them."""

    blocks: list[Block]

    def wrap(self, kernel: Kernel) -> Kernel:
        """Return the kernel on the mapped columns."""


class TimeModel(Protocol):
    """What a recipe does with a time column, which its other terms do not see."""

    @property
    def column(self) -> int: ...

    def terms(self, geometry: Geometry, X: Array, Y: Array) -> Sequence[Term]:
        """List the terms that follow time."""

    def noise(self, Y: Array) -> EvenNoise:
        """Return the noise that goes with them."""


class Terms(NamedTuple):
    """The kernel is the sum of the signals on the mapped columns, time and noise."""

    maps: list[Map]  # The first is applied first.
    signals: list[Signal]  # There are none if only time varies.
    temporal: Sequence[Term]
    own: list[Signal]  # What each of several correlated targets has by itself.
    noise: EvenNoise | UnevenNoise
    of_missing: NoiseOfMissing
    last: list[NoiseOfSlopes | TargetTies]  # At most one.

    def blocks(self) -> list[Block]:
        """List the coordinates in the order of theta."""
        blocks = [block for term in self.maps for block in term.blocks]
        blocks += [block for term in self.signals for block in term.blocks]
        blocks += [block for term in self.temporal for block in term.blocks]
        blocks += [block for term in self.own for block in term.blocks]
        blocks += self.noise.blocks + self.of_missing.blocks
        return blocks + [block for term in self.last for block in term.blocks]

    def directions(self, layout: Layout) -> Directions:
        """Return the derivative of theta in the point."""
        links = list(map(layout.links, layout.blocks))
        if self.signals:
            links += self._noise_links(layout)
        return Directions(links, shape=layout.shape)

    def _noise_links(self, layout: Layout) -> Iterator[Links]:
        """The noise follows the main signal."""
        main = self.signals[0]
        amplitude = layout.in_point[main.amplitude.name].start
        followers = [] if self.temporal else [self.noise.ratio]
        followers += [t.ratio for t in self.last if isinstance(t, NoiseOfSlopes)]
        for block in followers + self.of_missing.blocks:
            yield Links.of(np.r_[layout.in_theta[block.name]], amplitude)
        if not self.of_missing.blocks:
            return
        # A guess does harm by the squared slope, which is amplitude / length^2.
        first_level = layout.in_theta[self.of_missing.levels.name].start
        incomplete = np.arange(len(main.categorical))[self.of_missing.incomplete]
        for columns, block, _ in main.lengths:
            own = layout.links(block)
            entries = own.entries - layout.in_theta[block.name].start
            moved = np.flatnonzero(columns)[entries]
            level, link = np.nonzero(incomplete[:, None] == moved)
            yield Links.of(first_level + level, own.coordinates[link], -2.0)

    def kernel(self) -> Kernel:
        """Return the kernel at the start."""
        parts = [term.kernel() for term in [*self.temporal, *self.own]]
        if self.signals:
            of_columns = reduce(add, [signal.kernel() for signal in self.signals])
            for each in reversed(self.maps):
                of_columns = each.wrap(of_columns)
            parts.insert(0, of_columns)
        parts.append(self.of_missing.beside(self.noise.kernel()))
        return reduce(add, parts + [term.kernel() for term in self.last])


class Recipe(NamedTuple):
    """An AutoKernel, and the circumstances of its fit."""

    kernel: AutoKernel
    matrix_size: int  # Of the covariances that will be factorised.
    noise_may_vary: bool  # False holds varying noise even.
    profiled: tuple[int, ...]  # The columns along which that has a profile.
    time: TimeModel | None
    coupled: bool  # Whether the targets are modelled together.

    @property
    def _bends(self) -> bool:
        return bool(self.kernel.warp) and self.kernel.warp != "ranks"

    def check_size(self, d: int) -> None:
        """Refuse d columns, if the search would take too long or lack the memory."""
        count = d  # Of the hyperparameters, roughly.
        if self.kernel.detail_nu is not None:
            count += d
        if self._bends:
            count += d
        if self.kernel.noise == "varying":
            count += 2 * d
        if self.kernel.metric == "rotated":
            if d > _MOST_ROTATED:
                raise ValueError(
                    f'metric="rotated" takes at most {_MOST_ROTATED} columns, since '
                    f"each pair has a hyperparameter. The kernel would see {d}. Reduce "
                    'them, as with PCA, or use metric="columns".'
                )
            count += d * (d - 1) // 2
        purpose = Purpose(
            what=f"A search for {count:,} hyperparameters",
            remedy="Reduce the columns, as with PCA, or give a kernel of your own.",
        )
        require_memory(purpose, _MATRICES * count**2)

    def _maps(self, geometry: Geometry) -> list[Map]:
        maps: list[Map] = []
        if self.kernel.warp == "ranks":
            maps.append(Ranking(geometry))
        if self._bends:
            maps.append(Bending(geometry))
        if self.kernel.metric == "rotated" and len(geometry.numeric) > 1:
            maps.append(Rotation(geometry))
        return maps

    def _signals(self, geometry: Geometry, variance: float) -> list[Signal]:
        kernel = self.kernel
        signal = partial(
            Signal, geometry=geometry, metric=kernel.metric, variance=variance
        )
        signals = [signal("main", nu=kernel.nu)]
        if kernel.detail_nu is not None:
            nu = kernel.detail_nu
            signals.append(
                signal(
                    "detail", nu=nu, share=_DETAIL_SHARE, length_share=_DETAIL_LENGTH
                )
            )
        return signals

    def _own_signal(self, geometry: Geometry, variance: float) -> Signal:
        return Signal(
            "own",
            geometry,
            nu=np.inf,
            metric=self.kernel.metric,
            variance=variance,
            share=_DETAIL_SHARE,
        )

    def terms(self, geometry: Geometry, data: TrainingData) -> Terms:
        """List the terms for some data. The geometry hides any time column."""
        variance = mean_square(data.Y)
        maps: list[Map] = []
        seen = geometry  # By the signals.
        if self.kernel.date_parts and (calendar := Calendar(data)).parts:
            maps.append(calendar)
            hidden = self.time.column if self.time else None
            seen = Geometry.of(data, hidden, calendar.wrap(ConstantKernel()))
        has_signals = self.time is None or seen.varying.any()
        temporal: Sequence[Term] = []
        even = EvenNoise(data.Y, variance=variance, matrix_size=self.matrix_size)
        if self.time:
            temporal = self.time.terms(geometry, data.X, data.Y)
            even = self.time.noise(data.Y)

        noise: EvenNoise | UnevenNoise = even
        if self.kernel.noise == "varying":  # Along time too.
            whole = Geometry.of(data) if self.time else geometry
            noise = UnevenNoise(
                even, whole, may_vary=self.noise_may_vary, profiled=self.profiled
            )
        own = []
        last: list[NoiseOfSlopes | TargetTies] = []
        if self.coupled:
            own.append(self._own_signal(geometry, variance))
            last.append(TargetTies(data.Y))
        if (gradients := data.gradients) is not None:
            last.append(NoiseOfSlopes(data.X, gradients, variance=variance))
        return Terms(
            own=own,
            last=last,
            maps=maps + self._maps(seen) if has_signals else [],
            signals=self._signals(seen, variance) if has_signals else [],
            temporal=temporal,
            noise=noise,
            of_missing=NoiseOfMissing(geometry, variance=variance),
        )
