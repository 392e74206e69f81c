"""The terms of a recipe. Each has its `blocks` of coordinates, and builds a kernel.

A point holds the logs of each amplitude over the variance of Y, of each length scale
over its column's spread, and of the noise over the first amplitude, so the search is
the same in any units. Bounding that last ratio, and not the noise, keeps K just clear
of singular however far a noise-free fit drives the amplitude.
"""

from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from .._utils.arrays import is_all_zero
from .._utils.linalg import EPS
from .._utils.types import Array
from ..kernels import (
    Columns,
    GapNoise,
    MixedMatern,
    MixedNoise,
    Rotated,
    SeparableMatern,
    VaryingNoise,
    Warped,
)
from .coordinates import Block, Hyperprior
from .geometry import Geometry, profile_knots

#: So wide that it only ends a walk along a plateau.
_VAGUE = 30.0
_AMPLITUDE = Hyperprior(bounds=(1e-10, 1e12), restarts=(0.1, 10), width=_VAGUE)
_LENGTH = Hyperprior(
    bounds=(1e-9, 1e5), restarts=(0.03, 10), width=0.5, learned=True, common=10.0
)
_BEND = Hyperprior(bounds=(0.05, 20), restarts=(0.5, 2), width=0.7, learned=True)
_MIXING = Hyperprior(bounds=(0.1, 10), restarts=(0.5, 2), width=0.5, learned=True)
_SLOPE = Hyperprior(bounds=(0.02, 50), restarts=(0.5, 2), width=1.0, learned=True)
_SQUARE = Hyperprior(bounds=(0.1, 10), restarts=(0.8, 1.25), width=0.5, learned=True)
_LEVEL_NOISE = Hyperprior(
    bounds=(1e-3, 1e3), restarts=(0.5, 2), width=0.3, learned=True
)
_PROFILE = Hyperprior(bounds=(1e-3, 1e3), restarts=(0.8, 1.25), width=0.3, learned=True)
_NOISE_OF_MISSING = Hyperprior(
    bounds=(1e-10, 1e4), restarts=(0.1, 10), width=0.3, learned=True, common=2.0
)
#: The starting noise, over the amplitude: in general, and where y is constant.
_NOISE = 0.3
_NOISE_OF_CONSTANT = 1e-6


def _one_each(marked: Array) -> Array:
    """Return the tie that gives each marked entry a coordinate of its own."""
    entries = np.flatnonzero(marked)
    tie = np.zeros((len(marked), len(entries)), dtype=bool)
    tie[entries, np.arange(len(entries))] = True
    return tie


class Bending:
    """Bends each column, before the signal sees it."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.bend = Block("bend", _BEND, tie=_one_each(geometry.curved))
        self.blocks = [self.bend]

    def wrap(self, kernel: Kernel) -> Kernel:
        """Return the kernel on the bent columns."""
        return Warped(
            kernel,
            bend=self.bend.value,
            bend_bounds=self.bend.bounds,
            centre=self.geometry.centre,
            scale=self.geometry.scale,
        )


class Rotation:
    """Mixes each pair of numeric columns, before the signal sees them."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        numeric = geometry.numeric
        pairs = np.outer(numeric, numeric)[np.triu_indices(len(numeric), 1)]
        self.mixing = Block("mixing", _MIXING, tie=_one_each(pairs))
        self.blocks = [self.mixing]

    def wrap(self, kernel: Kernel) -> Kernel:
        """Return the kernel on the mixed columns."""
        return Rotated(
            kernel,
            mixing=self.mixing.value,
            mixing_bounds=self.mixing.bounds,
            centre=self.geometry.centre,
            scale=self.geometry.scale,
        )


class Lengths(NamedTuple):
    """The length scales of the columns that a mask marks."""

    columns: Array
    block: Block
    of_missing: Block  # For the further columns that an incomplete table has.

    @property
    def blocks(self) -> list[Block]:
        """Those that have any entries."""
        return [block for block in (self.block, self.of_missing) if len(block.tie)]


class Signal:
    """An amplitude times a Matern kernel."""

    def __init__(
        self,
        name: str,
        geometry: Geometry,
        *,
        nu: float,
        metric: str,
        variance: float,
        share: float = 1.0,
        length_share: float = 1.0,
    ) -> None:
        """Start at a `share` of y's variance, and that of the usual lengths."""
        self.source = geometry.source
        self.categorical = geometry.categorical
        self.nu = nu
        self.separable = metric == "separable"
        self.amplitude = Block(
            f"{name} amplitude", _AMPLITUDE, unit=variance, start=share / (1 + _NOISE)
        )

        tie = _one_each(geometry.varying)
        if metric == "shared":
            tie = geometry.varying[:, None]
        parts = {"all columns": np.ones(len(tie), dtype=bool)}
        has_numbers = ~self.categorical & (geometry.role == "value")
        if self.separable and self.categorical.any() and has_numbers.any():
            parts = {"numbers": ~self.categorical, "categories": self.categorical}
        self.lengths = []
        self.seen = []  # For each of them, the columns of its kernel.
        for part, columns in parts.items():
            values = columns & (geometry.role == "value")
            further = columns & ~values
            own = tie[values]
            block = Block(
                f"{name} lengths of {part}",
                _LENGTH,
                tie=own.compress(own.any(axis=0), axis=1),
                unit=geometry.length[values],
                start=length_share,
            )
            of_missing = Block(
                f"{name} lengths of the marks of {part}",
                _LENGTH,
                tie=_one_each(geometry.role[further] == "mark"),
                unit=geometry.length[further],
                start=length_share,
            )
            self.lengths.append(Lengths(values, block, of_missing))
            self.seen.append(columns)
        self.blocks = [self.amplitude]
        self.blocks += [block for each in self.lengths for block in each.blocks]

    def _matern(self, lengths: Lengths, seen: Array) -> Kernel:
        value = lengths.block.value
        if len(lengths.of_missing.tie):
            value = np.hstack([block.value for block in lengths.blocks])
        bounds = np.vstack([block.bounds for block in lengths.blocks])
        categorical = self.categorical[seen]
        if categorical.any():
            return MixedMatern(value, bounds, self.nu, categorical)
        kind = SeparableMatern if self.separable else Matern
        return kind(value, bounds, self.nu)

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        bounds = tuple(self.amplitude.bounds[0])
        amplitude = ConstantKernel(self.amplitude.value, bounds)
        if len(self.lengths) == 1:
            return amplitude * self._matern(self.lengths[0], self.seen[0])
        factors = [
            Columns(self._matern(each, seen), np.flatnonzero(seen))
            for each, seen in zip(self.lengths, self.seen)
        ]
        return amplitude * (factors[0] * factors[1])


class EvenNoise:
    """White noise, whose coordinate is its ratio to the first amplitude."""

    def __init__(self, Y: Array, *, variance: float, matrix_size: int) -> None:
        # With any less noise, rounding error outweighs the predictive variances.
        least = 10 * EPS * np.sqrt(matrix_size)
        hyperprior = Hyperprior(bounds=(least, 1e10), restarts=(1e-4, 1), width=_VAGUE)
        start = _NOISE_OF_CONSTANT if is_all_zero(Y) else _NOISE
        self.ratio = Block("noise", hyperprior, unit=variance, start=start)
        self.blocks = [self.ratio]
        self.level = self.ratio.value / (1 + _NOISE)
        self.level_bounds = tuple(self.ratio.bounds[0] * _AMPLITUDE.bounds)

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        return WhiteKernel(self.level, self.level_bounds)


class UnevenNoise:
    """Noise whose variance changes with the numbers, and from level to level."""

    def __init__(
        self,
        even: EvenNoise,
        geometry: Geometry,
        *,
        may_vary: bool,
        profiled: tuple[int, ...],
    ) -> None:
        """Unless it `may_vary`, the kernel keeps its form but stays even."""
        self.even = even
        self.geometry = geometry
        self.ratio = even.ratio
        # The columns share the variation that the prior expects.
        narrowing = max(1, geometry.numeric.sum()) ** -0.5
        self.slope = Block(
            "noise slope",
            _SLOPE._replace(width=narrowing * _SLOPE.width),
            tie=_one_each(geometry.numeric & may_vary),
        )
        self.square = Block(
            "noise square",
            _SQUARE._replace(width=narrowing * _SQUARE.width),
            tie=_one_each(geometry.curved & may_vary),
        )
        self.of_levels = Block(
            "noise of levels",
            _LEVEL_NOISE,
            tie=_one_each(np.full(len(geometry.common_levels), may_vary)),
        )
        self.profiled = profiled
        self.knots = profile_knots(geometry.X, profiled)
        # A coordinate is the change from a knot to the next. Their prior has heavy
        # tails, so that a profile is flat but for a few steps.
        after_each = np.tri(self.knots.shape[1], k=-1)[:, :-1]
        self.profiles = Block(
            "noise profiles",
            _PROFILE,
            tie=np.kron(_one_each(np.full(len(profiled), may_vary)), after_each),
        )
        self.factors = [b for b in (self.of_levels, self.profiles) if len(b.tie)]
        self.blocks = [self.ratio, self.slope, self.square, *self.factors]

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        smooth = VaryingNoise(
            noise_level=self.even.level,
            noise_slope=self.slope.value,
            noise_square=self.square.value,
            noise_level_bounds=self.even.level_bounds,
            noise_slope_bounds=self.slope.bounds,
            noise_square_bounds=self.square.bounds,
            centre=self.geometry.centre,
            scale=self.geometry.scale,
        )
        if not self.factors:
            return smooth
        value = np.hstack([block.value for block in self.factors])
        return MixedNoise(
            levels=self.geometry.common_levels,
            names=self.geometry.level_names,
            relative_noise=value.squeeze()[()],
            relative_noise_bounds=np.vstack([block.bounds for block in self.factors]),
            profiled=self.profiled,
            knots=self.knots,
            **smooth.get_params(),
        )


class NoiseOfMissing:
    """For each incomplete column, the noise that its guesses bring.

    A coordinate is its ratio to what the column's length scale leads one to expect.
    """

    def __init__(self, geometry: Geometry, *, variance: float) -> None:
        self.columns = np.flatnonzero(geometry.role == "variance")
        self.incomplete = geometry.incomplete
        of_average_column = variance / max(1, geometry.varying.sum())
        self.levels = Block(
            "noise of missing values",
            _NOISE_OF_MISSING,
            tie=np.eye(len(self.columns)),
            unit=of_average_column,
        )
        self.blocks = [self.levels] if len(self.columns) else []

    def beside(self, noise: Kernel) -> Kernel:
        """Add the term, at its start, to the other noise."""
        if not self.blocks:
            return noise
        slopes = np.array(_AMPLITUDE.bounds) / np.array(_LENGTH.bounds[::-1]) ** 2
        bounds = self.levels.bounds * slopes
        return noise + GapNoise(
            self.levels.value, bounds, self.columns, self.incomplete
        )
