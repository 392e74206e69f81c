"""An AutoKernel as a list of terms, and the space that they span."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._arrays import mean_square
from .._distances import RowDistances
from .._inputs.timeline import Timeline
from .._inputs.training import TrainingData
from .._resources.memory import Purpose, require_memory
from .._typing import Array
from ..kernels import AutoKernel
from .coordinates import Block, Layout
from .geometry import Geometry
from .space import Space
from .terms import Bending, EvenNoise, NoiseOfGaps, Rotation, Signal, UnevenNoise
from .time_terms import NoiseOfSeries, TimeTerm, TimeTerms

#: The time of a step grows as the sixth power of the columns that are rotated.
_MOST_ROTATED = 100
#: The search holds about this many matrices with a row for each hyperparameter.
_MATRICES = 12
#: The detail starts with this share of the variance, and of the usual length scales.
_DETAIL_SHARE = 0.1
_DETAIL_REACH = 0.5
#: In a short start, the short length scale spans this many rows...
_SHORT_SPAN = 10
#: ...if it can be at most this share of the usual. It then climbs to the data's own.
_LONGEST_SHORT = 0.3
#: That start's noise, over the amplitude.
_NOISE_IF_SHORT = 0.03
#: The noise of a quiet start.
_NOISE_IF_QUIET = 1e-3


class Terms(NamedTuple):
    """The kernel is the sum of the signals on the mapped columns, time and noise."""

    maps: list[Bending | Rotation]
    signals: list[Signal]  # There are none if only time varies.
    temporal: list[TimeTerm]
    noise: EvenNoise | UnevenNoise
    gaps: NoiseOfGaps

    def blocks(self) -> list[Block]:
        """List the coordinates in the order of theta."""
        blocks = [block for term in self.maps for block in term.blocks]
        blocks += [block for term in self.signals for block in term.blocks]
        blocks += [block for term in self.temporal for block in term.blocks]
        return blocks + self.noise.blocks + self.gaps.blocks

    def directions(self, layout: Layout) -> Array:
        """Return the derivative of theta in the point. The noise follows the signal."""
        directions = layout.directions()
        if not self.signals:
            return directions
        main = self.signals[0]
        amplitude = layout.in_point[main.amplitude.name]
        if not self.temporal:
            directions[layout.in_theta[self.noise.ratio.name], amplitude] = 1.0
        if self.gaps.blocks:
            # A guess does harm by the squared slope, which is amplitude / length^2.
            of_lengths = np.zeros((len(main.categorical), directions.shape[1]))
            for columns, block, _ in main.lengths:
                of_lengths[columns] = directions[layout.in_theta[block.name]]
            levels = layout.in_theta[self.gaps.levels.name]
            directions[levels, amplitude] = 1.0
            directions[levels] -= 2 * of_lengths[self.gaps.gapped]
        return directions

    def kernel(self) -> Kernel:
        """Return the kernel at the start."""
        parts = [term.kernel() for term in self.temporal]
        if self.signals:
            of_columns = reduce(add, [signal.kernel() for signal in self.signals])
            for each in reversed(self.maps):
                of_columns = each.wrap(of_columns)
            parts.insert(0, of_columns)
        return reduce(add, parts) + self.gaps.beside(self.noise.kernel())


class Recipe(NamedTuple):
    """An AutoKernel, and the circumstances of its fit."""

    kernel: AutoKernel
    matrix_size: int  # Of the covariances that will be factorised.
    noise_may_vary: bool  # False holds varying noise even.
    timeline: Timeline | None

    def check_size(self, d: int) -> None:
        """Refuse d columns, if the search would take too long or lack the memory."""
        count = d  # Of the hyperparameters, roughly.
        if self.kernel.detail_nu is not None:
            count += d
        if self.kernel.warp:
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

    def _maps(self, geometry: Geometry) -> list[Bending | Rotation]:
        maps: list[Bending | Rotation] = []
        if self.kernel.warp:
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
                signal("detail", nu=nu, share=_DETAIL_SHARE, reach=_DETAIL_REACH)
            )
        return signals

    def terms(self, geometry: Geometry, data: TrainingData) -> Terms:
        """List the terms for some data. The geometry hides any time column."""
        variance = mean_square(data.Y)
        has_signals = self.timeline is None or geometry.varying.any()
        temporal = []
        even = EvenNoise(data.Y, variance=variance, matrix_size=self.matrix_size)
        if self.timeline:
            temporal = TimeTerms(self.timeline, geometry, data.X, data.Y).all()
            even = NoiseOfSeries(data.Y)

        noise: EvenNoise | UnevenNoise = even
        if self.kernel.noise == "varying":  # Along time too.
            whole = Geometry.of(data.X, data.schema) if self.timeline else geometry
            noise = UnevenNoise(even, whole, may_vary=self.noise_may_vary)
        return Terms(
            maps=self._maps(geometry) if has_signals else [],
            signals=self._signals(geometry, variance) if has_signals else [],
            temporal=temporal,
            noise=noise,
            gaps=NoiseOfGaps(geometry, variance=variance),
        )


@dataclass(frozen=True, kw_only=True)
class RecipeSpace(Space):
    """An AutoKernel, whose start, bounds and prior follow from the data."""

    geometry: Geometry
    terms: Terms
    layout: Layout

    @classmethod
    def of(cls, recipe: Recipe, data: TrainingData) -> "RecipeSpace":
        """Build the kernel and its space."""
        recipe.check_size(data.X.shape[1])
        time = recipe.timeline.column if recipe.timeline else None
        geometry = Geometry.of(data.X, data.schema, hidden=time)
        terms = recipe.terms(geometry, data)
        layout = Layout(terms.blocks())
        return cls(
            kernel=terms.kernel(),
            origin=layout.origin(),
            directions=terms.directions(layout),
            bounds=layout.bounds(),
            start=layout.start(),
            restart_bounds=layout.restart_bounds(),
            prior=layout.prior(),
            geometry=geometry,
            terms=terms,
            layout=layout,
        )

    def distance(self) -> Array:
        # The noise of gaps has to follow the rest, and has a narrow prior of its own.
        counted = np.ones(len(self.origin))
        if self.terms.gaps.blocks:
            counted[self.layout.in_theta[self.terms.gaps.levels.name]] = 0.0
        return self.pull_back(np.diag(counted))

    def _variation(self, signal: Signal, point: Array) -> float:
        """Return roughly how much a signal varies between the rows."""
        at = self.layout.in_point
        lengths = np.hstack([point[at[each.block.name]] for each in signal.lengths])
        reach = np.exp(-2 * lengths).sum() / max(1, len(lengths))
        return np.exp(point[at[signal.amplitude.name]]).item() * min(1.0, reach)

    def _larger_first(self, point: Array) -> Array:
        """Swap two signals, if the detail has taken the main one's part."""
        if len(self.terms.signals) < 2:
            return point
        main, detail = self.terms.signals
        if self._variation(main, point) >= self._variation(detail, point):
            return point
        at = self.layout.in_point
        swapped = point.copy()
        for first, second in zip(main.blocks, detail.blocks):
            swapped[at[first.name]] = point[at[second.name]]
            swapped[at[second.name]] = point[at[first.name]]
        if not self.terms.temporal:  # The noise is relative to the main amplitude.
            amplitude = at[main.amplitude.name]
            swapped[at[self.terms.noise.ratio.name]] += (point - swapped)[amplitude]
        return swapped

    def start_from(self, other: "RecipeSpace", point: Array) -> Array:
        """Return the start, with the coordinates that another recipe's point shares."""
        point = other._larger_first(point)
        start = self.start.copy()
        for name, theirs in other.layout.in_point.items():
            ours = self.layout.in_point.get(name)
            if ours and len(start[ours]) == len(point[theirs]):
                start[ours] = point[theirs]
        # The detail starts as large as what the other recipe left unexplained.
        at = self.layout.in_point
        for detail in self.terms.signals[len(other.terms.signals) :]:
            unexplained = start[at[self.terms.noise.ratio.name]].copy()
            if not self.terms.temporal:
                unexplained += start[at[self.terms.signals[0].amplitude.name]]
            start[at[detail.amplitude.name]] = unexplained
        return self.clip(start)

    def _start_with_noise(self, ratio: float) -> Array:
        start = self.padded(self.layout.start())
        start[self.layout.in_point[self.terms.noise.ratio.name]] = np.log(ratio)
        return start

    def quiet_start(self) -> Array:
        """Return the start, with hardly any noise."""
        return self.clip(self._start_with_noise(_NOISE_IF_QUIET))

    def short_start(self, X: Array, columns: Array) -> Array:
        """Return a start with short length scales along the columns of a mask."""
        distances = RowDistances(
            X[:, columns],
            lengths=self.geometry.length[columns],
            categorical=self.geometry.categorical[columns],
        )
        short = min(distances.span(_SHORT_SPAN), _LONGEST_SHORT)
        start = self._start_with_noise(_NOISE_IF_SHORT)
        for signal in self.terms.signals:
            for seen, block, _ in signal.lengths:
                shortened = block.tie[columns[seen]].any(axis=0)
                factors = np.where(shortened, short, 1.0)
                start[self.layout.in_point[block.name]] += np.log(factors)
        return self.clip(start)
