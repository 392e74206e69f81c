"""The values that y can take, where it has bounds, lumps or only a few.

A **lump** is a value that has a probability of its own, as 0 does among payments. A
process predicts a continuous variable, and a `Staircase` takes that to y.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array


class Staircase(NamedTuple):
    """A map that never falls, and is flat from each start to its end.

    There it gives one of `values`. Between two such treads it is a line, or a jump if
    they touch. Beyond them all its slope is 1, unless the last tread has no end.
    """

    values: Array
    starts: Array
    ends: Array
    is_discrete: bool  # Whether y takes nothing between two of the values.
    step: float = 0.0  # If they are evenly spaced, they go on beyond the treads.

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
        """The treads after which it jumps."""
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
        tread = np.searchsorted(self.ends[:-1], continuous)
        runs = self.starts[1:] - self.ends[:-1]
        slopes = np.append(1.0, np.diff(self.values) / np.where(runs > 0, runs, np.inf))
        before = np.maximum(self.starts[tread] - continuous, 0.0)
        beyond = np.maximum(continuous - self.ends[-1], 0.0)
        excess = beyond - slopes[tread] * before
        if self.step:
            excess = self.step * np.rint(excess / self.step)
        return self.values[tread] + excess

    def backward(self, y: Array) -> Array:
        """Return the greatest value that goes to no more than y. It may be infinite."""
        tread = np.searchsorted(self.values[1:], y, side="right")
        runs = self.starts[1:] - self.ends[:-1]
        paces = np.append(runs / np.diff(self.values), 1.0)
        excess = y - self.values[tread]
        if self.step:
            excess = self.step * (np.floor(excess / self.step + 1e-9) + 0.5)
        edge = np.where(excess < 0, self.starts[0], self.ends[tread])
        return edge + np.where(excess < 0, 1.0, paces[tread]) * excess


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
        """Return the same maps, but with no rounding beyond the treads."""
        return Support(tuple(each._replace(step=0.0) for each in self.staircases))

    def to_nearest(self) -> "Support":
        """Return the plain maps to the same values."""
        return Support(tuple(each.to_nearest() for each in self.staircases))
