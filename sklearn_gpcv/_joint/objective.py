"""What the objectives of slopes and of cells share."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.objective import Objective
from .._core.splits import Splits
from .._utils.types import Array


def splits_of_observations(splits: Splits, rows: Array, is_scored: Array) -> Splits:
    """Hold each row out with all of its observations, given the row of each."""
    order = np.argsort(rows, kind="stable")
    of_row = np.split(order, np.cumsum(np.bincount(rows))[:-1])
    if splits is None:
        splits = [(row, row[:0]) for row in np.arange(len(of_row))[:, None]]
    found = []
    for test, skipped in splits:
        tested = np.concatenate([of_row[row] for row in test])
        others = [tested[~is_scored[tested]], *(of_row[row] for row in skipped)]
        found.append((tested[is_scored[tested]], np.concatenate(others)))
    return found


@dataclass(frozen=True, kw_only=True)
class JointObjective(Objective):
    """X has the table's rows. Y, the noise, F and the plan have the observations."""

    table: Objective  # The one from which it was made.

    def _table_on(self, rows: Array) -> Objective:
        table = replace(
            self.table, kernel=self.kernel, criterion=self.criterion, jitter=self.jitter
        )
        return table.on_rows(rows)

    def coarse(self) -> Objective:
        return self

    def subset(self, rows: Array) -> None:
        return None
