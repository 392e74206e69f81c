"""An AutoKernel as a list of terms."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add
from typing import NamedTuple, Protocol

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from .._data.training import TrainingData
from .._optimize.directions import Directions, Links
from .._utils.arrays import mean_square
from .._utils.memory import Purpose, require_memory
from .._utils.types import Array
from ..kernels import AutoKernel
from .columns import Calendar, Ranking
from .coordinates import Block, Layout
from .geometry import Geometry
from .joint import NoiseOfSlopes, TargetTies
from .terms import Bending, EvenNoise, NoiseOfMissing, Rotation, Signal, UnevenNoise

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
        if self.kernel.date_parts and (calendar := Calendar(data.given)).parts:
            maps.append(calendar)
            hidden = self.time.column if self.time else None
            seen = Geometry.of(data.given, hidden, calendar.wrap(ConstantKernel()))
        has_signals = self.time is None or seen.varying.any()
        temporal: Sequence[Term] = []
        even = EvenNoise(data.Y, variance=variance, matrix_size=self.matrix_size)
        if self.time:
            temporal = self.time.terms(geometry, data.X, data.Y)
            even = self.time.noise(data.Y)

        noise: EvenNoise | UnevenNoise = even
        if self.kernel.noise == "varying":  # Along time too.
            whole = Geometry.of(data.given) if self.time else geometry
            noise = UnevenNoise(
                even, whole, may_vary=self.noise_may_vary, profiled=self.profiled
            )
        own = []
        last: list[NoiseOfSlopes | TargetTies] = []
        if self.coupled:
            own.append(self._own_signal(geometry, variance))
            last.append(TargetTies(data.Y))
        if (gradients := data.given.gradients) is not None:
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
