"""What the learned metric reads from a row, and where that lies among its knots.

A **feature** is a number: a numeric column, the mark of a gap, a part of a date, the
effect of a level in an additive model, or that model's prediction. A **curve** is a
function of one feature that is linear between its **knots**.

The knots of all features are numbered in one run, so a value's **position** is the
number of the knot below it, plus the share of the way to the next.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.caching import cached_property
from .._utils.calendar import date_part
from .._utils.types import Array


def _of_levels(table: Array, codes: Array) -> Array:
    """Look codes up in a table, whose last row serves all unseen levels."""
    last = len(table) - 1
    return table[np.where((codes >= 0) & (codes < last), codes, last).astype(int)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Features:
    """How to encode rows. A kernel keeps these fields, as a dictionary.

    An encoded row holds each feature's position, then the code of each text column, and
    then its **slot**: its place among the common levels, or `n_slots` if it is rare.
    """

    n_columns: int
    numeric: Array  # The columns that are features as they are.
    parts: tuple[Any, ...]  # As in `DateParts`.
    #: Any additive model of k targets: each text column's (n_levels + 1, k) effects,
    #: and for each other feature the centres of some bins, with their effects.
    effects: tuple[Array, ...]
    of_bins: tuple[tuple[Array, Array], ...]
    knots: tuple[Array, ...]  # Of each feature.
    text: Array
    slots: tuple[Array, ...]  # For each text column, that of each code.
    n_slots: int
    #: The feature that each knot belongs to; then d + the text column of each slot.
    owners: Array
    shares: Array  # Of the training rows, at each knot and then each slot.
    time: int | None  # The feature that is time, if the model forecasts.

    @cached_property
    def firsts(self) -> Array:
        """The number of each feature's first knot, and then the count of all knots."""
        return np.cumsum([0, *map(len, self.knots)])

    @cached_property
    def _numbers(self) -> list[Array]:
        return np.split(np.arange(self.firsts[-1], dtype=float), self.firsts[1:-1])

    @property
    def n_knots(self) -> int:
        """The count of all knots."""
        return int(self.firsts[-1])

    def plain_values(self, X: Array) -> list[Array]:
        """List the features that owe nothing to y."""
        values = list(X.T[self.numeric])
        values += [date_part(X[:, column], *part)[0] for column, *part in self.parts]
        return values

    def values(self, X: Array) -> list[Array]:
        """List all the features of some rows."""
        values = self.plain_values(X)
        if not self.effects:
            return values
        effects = [
            _of_levels(table, X[:, c]).T for c, table in zip(self.text, self.effects)
        ]
        totals = np.sum(effects, axis=0)
        for each, (centres, table) in zip(values, self.of_bins):
            totals += [np.interp(each, centres, of_target) for of_target in table.T]
        return [*values, *np.vstack(effects), *totals]

    def encode(self, X: Array) -> Array:
        """Return the encoded rows, (n, d + 2 n_text)."""
        if X.shape[1] != self.n_columns:
            raise ValueError(
                f"The kernel LearnedMetric was built for {self.n_columns} columns, but "
                f"X has {X.shape[1]}. Give it the columns that it was fitted on."
            )
        d = len(self.knots)
        n_text = len(self.text)
        encoded = np.empty((len(X), d + 2 * n_text))
        for j, values in enumerate(self.values(X)):
            encoded[:, j] = np.interp(values, self.knots[j], self._numbers[j])
        for j, (column, slots) in enumerate(zip(self.text, self.slots), d):
            encoded[:, j] = X[:, column]
            encoded[:, j + n_text] = _of_levels(slots, X[:, column])
        if np.isnan(encoded).any():  # The loops would take it for the number of a knot.
            raise ValueError("The kernel LearnedMetric takes no NaN. Fill the gaps.")
        return encoded
