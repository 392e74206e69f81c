"""The values that y can take, and a continuous prediction that is taken to them.

A **point mass** is a value with a probability of its own, as 0 has among payments. A
process predicts a continuous variable, and a `Staircase` takes that to y.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._utils.linalg import blocks
from .._utils.types import Array
from .base import FINE_NODES, NODES, Atoms, Distribution


class Staircase(NamedTuple):
    """A map that never falls, and is flat from each start to its end.

    There it gives one of `values`. Between two such plateaus it is a line, or a jump if
    they touch. Beyond them all its slope is 1, unless the last plateau has no end.
    """

    values: Array
    starts: Array
    ends: Array
    is_discrete: bool  # Whether y takes nothing between two of the values.
    step: float = 0.0  # If they are evenly spaced, they go on beyond the plateaus.

    @classmethod
    def plain(
        cls,
        values: Array,
        *,
        is_discrete: bool,
        bounded: tuple[bool, bool],
        step: float = 0.0,
    ) -> "Staircase":
        """Return the map to the nearest possible value."""
        starts = values.copy()
        ends = values.copy()
        if is_discrete:
            halves = np.diff(values) / 2
            ends += np.append(halves, halves[-1])
            starts = np.append(values[0] - halves[0], ends[:-1])
        if step:  # The outer halves are rounded like all that lies beyond.
            starts[0] = values[0]
            ends[-1] = values[-1]
        if bounded[0]:
            starts[0] = -np.inf
        if bounded[1]:
            ends[-1] = np.inf
        return cls(values, starts, ends, is_discrete, step)

    @classmethod
    def none(cls) -> "Staircase":
        """Return the map that changes nothing."""
        return cls.plain(np.zeros(1), is_discrete=False, bounded=(False, False))

    @property
    def bounded(self) -> tuple[bool, bool]:
        """Whether the first value is the least possible, and the last the greatest."""
        return bool(np.isinf(self.starts[0])), bool(np.isinf(self.ends[-1]))

    @property
    def jumps(self) -> Array:
        """The plateaus after which it jumps."""
        return np.flatnonzero(self.ends[:-1] == self.starts[1:])

    def to_nearest(self) -> "Staircase":
        """Return the plain map to the same values."""
        return self.plain(
            self.values,
            is_discrete=self.is_discrete,
            bounded=self.bounded,
            step=self.step,
        )

    def forward(self, continuous: Array) -> Array:
        """Take the continuous variable to y."""
        plateau = np.searchsorted(self.ends[:-1], continuous)
        runs = self.starts[1:] - self.ends[:-1]
        slopes = np.append(1.0, np.diff(self.values) / np.where(runs > 0, runs, np.inf))
        before = np.maximum(self.starts[plateau] - continuous, 0.0)
        beyond = np.maximum(continuous - self.ends[-1], 0.0)
        excess = beyond - slopes[plateau] * before
        if self.step:
            excess = self.step * np.rint(excess / self.step)
        return self.values[plateau] + excess

    def backward(self, y: Array) -> Array:
        """Return the greatest value that goes to no more than y. It may be infinite."""
        plateau = np.searchsorted(self.values[1:], y, side="right")
        runs = self.starts[1:] - self.ends[:-1]
        paces = np.append(runs / np.diff(self.values), 1.0)
        excess = y - self.values[plateau]
        if self.step:
            excess = self.step * (np.floor(excess / self.step + 1e-9) + 0.5)
        edge = np.where(excess < 0, self.starts[0], self.ends[plateau])
        return edge + np.where(excess < 0, 1.0, paces[plateau]) * excess


class Support(NamedTuple):
    """A staircase for each target. Its maps take arrays with the targets last."""

    staircases: tuple[Staircase, ...]

    def forward(self, continuous: Array) -> Array:
        """Take the continuous variables to y."""
        own = [
            each.forward(continuous[..., j]) for j, each in enumerate(self.staircases)
        ]
        return np.stack(own, axis=-1)

    def backward(self, y: Array) -> Array:
        """Return the greatest values that go to no more than y."""
        own = [each.backward(y[..., j]) for j, each in enumerate(self.staircases)]
        return np.stack(own, axis=-1)

    def limits(self) -> Array:
        """Return the lowest and the highest y of each target, on the first axis."""
        limits = [
            np.where(each.bounded, each.values[[0, -1]], [-np.inf, np.inf])
            for each in self.staircases
        ]
        return np.transpose(limits)

    def with_straight_ends(self) -> "Support":
        """Return the same maps, but with no rounding beyond the plateaus."""
        return Support(tuple(each._replace(step=0.0) for each in self.staircases))

    def to_nearest(self) -> "Support":
        """Return the plain maps to the same values."""
        return Support(tuple(each.to_nearest() for each in self.staircases))


#: Values whose moments are integrated at once.
_BATCH = 256


@dataclass(frozen=True)
class Supported(Distribution):
    """y = support(v), where v has the distribution `beneath`."""

    beneath: Distribution
    support: Support

    def take(self, rows: Array | slice) -> "Supported":
        return Supported(self.beneath.take(rows), self.support)

    def __len__(self) -> int:
        return len(self.beneath)

    def continuous(self) -> Distribution:
        return self.beneath

    def quantiles(self, levels: Array) -> Array:
        return self.support.forward(self.beneath.quantiles(levels))

    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        values, weights = self.beneath.atoms(nodes)
        return Atoms(self.support.forward(values), weights)

    def cdf(self, y: Array) -> Array:
        highest = self.support.backward(y)
        is_infinite = np.isinf(highest)
        inside = self.beneath.cdf(np.where(is_infinite, y, highest))
        return np.where(is_infinite, highest > 0, inside)

    def log_density(self, y: Array) -> Array:
        """A point mass has no density, so return that of the variable beneath."""
        return self.beneath.log_density(y)

    def normal_scores(self, y: Array) -> Array:
        """A point mass spans many scores, so return the least extreme of them."""
        levels = np.array([self.cdf(np.nextafter(y, -np.inf)), self.cdf(y)])
        lowest, highest = ndtri(levels.clip(1e-16, 1 - 1e-16))
        return np.clip(0.0, lowest, highest)

    def moments(self) -> tuple[Array, Array]:
        shape = len(self), len(self.support.staircases)
        mean = np.empty(shape)
        std = np.empty(shape)
        for part in blocks(shape[0], max(1, _BATCH // shape[1])):
            mean[part], std[part] = self.take(part)._moments()
        return mean, np.maximum(std, np.spacing(np.abs(mean)) + 1e-150)

    def _moments(self) -> tuple[Array, Array]:
        """Integrate over the atoms. At each jump, the cdf corrects their error."""
        continuous, weights = self.beneath.atoms(NODES)
        y = self.support.with_straight_ends().forward(continuous)
        middle = y[len(NODES) // 2].copy()  # Keeps the digits of a narrow distribution.
        first = np.sum(weights * (y - middle), axis=0)
        second = np.sum(weights * (y - middle) ** 2, axis=0)
        below_jumps = self.beneath.cdf(self._jumps()[:, None])
        for j, staircase in enumerate(self.support.staircases):
            jumps = staircase.jumps
            of_atoms = _share_below(staircase, continuous[..., j], weights[..., 0])
            missed = of_atoms - below_jumps[: len(jumps), :, j]
            lower = staircase.values[jumps, None] - middle[:, j]
            upper = staircase.values[jumps + 1, None] - middle[:, j]
            first[:, j] += np.sum(missed * (upper - lower), axis=0)
            second[:, j] += np.sum(missed * (upper**2 - lower**2), axis=0)
        lowest, highest = self.support.limits()  # Against rounding.
        mean = np.clip(middle + first, lowest, highest)
        return mean, np.sqrt(np.maximum(second - first**2, 0.0))

    def _jumps(self) -> Array:
        """Return where each target jumps, in a column that is padded with a value."""
        staircases = self.support.staircases
        count = max(len(each.jumps) for each in staircases)
        places = np.tile([each.values[0] for each in staircases], (count, 1))
        for j, each in enumerate(staircases):
            places[: len(each.jumps), j] = each.ends[each.jumps]
        return places


def _share_below(staircase: Staircase, atoms: Array, weights: Array) -> Array:
    """Return, for each jump and row, the weight of the atoms that have not made it."""
    places = staircase.ends[staircase.jumps]
    n = atoms.shape[1]
    cells = np.searchsorted(places, atoms) * n + np.arange(n)
    weights = np.broadcast_to(weights, atoms.shape)
    totals = np.bincount(
        cells.ravel(), weights.ravel(), minlength=(len(places) + 1) * n
    )
    return np.cumsum(totals.reshape(-1, n), axis=0)[:-1]
