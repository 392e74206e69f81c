"""The values of y that several rows share. This is their one description."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.types import Array

#: Fewer rows than this share a value, or lack the usual one, by coincidence.
_FEWEST_ROWS = 5
#: A shared extreme this many ranges away from all other values is a code.
_ABSURD = 100.0


class Ties(NamedTuple):
    """The different values of one target, in order, and how many rows have each."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, y: Array) -> "Ties":
        """Count the values of a vector, in which NaN is none."""
        return cls(*np.unique(y[~np.isnan(y)], return_counts=True))

    def is_common(self) -> Array:
        """Mark the values that are shared by more rows than chance explains."""
        return self.counts >= _FEWEST_ROWS

    def is_dominant(self) -> Array:
        """Mark any value that most rows share, as sparse demand does 0.

        Beside only a few other rows it is the rule, rather than a point mass.
        """
        n_others = self.counts.sum() - self.counts
        return (self.counts > n_others) & (n_others >= _FEWEST_ROWS)

    def is_code(self) -> Array:
        """Mark the shared extremes that stand for "missing", as -9999 often does.

        Held-out errors cannot expose those rows, since they predict each other.
        """
        marked = np.zeros(len(self.values), dtype=bool)
        if len(self.values) < 3:
            return marked
        for end in (0, -1):
            rest = np.delete(self.values, end)
            is_minority = 1 < self.counts[end] < self.counts.sum() / 4
            distance = np.abs(rest - self.values[end]).min()
            marked[end] = is_minority and distance > _ABSURD * np.ptp(rest)
        return marked


def tied(Y: Array, kind: Callable[[Ties], Array]) -> Array:
    """Mark the cells of Y, (n, n_targets), whose value a method of `Ties` marks."""
    marked = np.zeros(Y.shape, dtype=bool)
    for target, y in enumerate(Y.T):
        ties = Ties.of(y)
        marked[:, target] = np.isin(y, ties.values[kind(ties)])
    return marked
