"""What the solvers of slopes and of coupled targets share.

Their observations are not one to a row. They are still one Gaussian vector, so only the
paper's first map changes. The held-out predictions, the criteria and their adjoint are
used as they are (see its Remark 2).
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NoReturn

import numpy as np

from .._core.objective import Objective
from .._core.splits import Splits
from .._table.data import TrainingData
from .._utils.arrays import as_votes, of_rows
from .._utils.caching import cached_property
from .._utils.types import Array
from .dense.process import DenseProcess

#: A joint fit holds about this many matrices at once.
MATRICES = 7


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
        if is_scored[tested].any():
            found.append((tested[is_scored[tested]], np.concatenate(others)))
    return found


@dataclass(frozen=True, kw_only=True)
class JointObjective(Objective):
    """X has the table's rows. Y, the noise, F and the plan have the observations."""

    table: Objective  # The one from which it was made.
    rows: Array  # The row of each observation.

    @cached_property
    def votes(self) -> Array | None:
        return of_rows(as_votes(self.weights), self.rows)

    def _table_on(self, rows: Array) -> Objective:
        table = replace(
            self.table, kernel=self.kernel, criterion=self.criterion, jitter=self.jitter
        )
        return table.on_rows(rows)

    def coarse(self) -> Objective:
        return self

    def subset(self, rows: Array) -> None:
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class JointProcess(DenseProcess):
    """It refuses what needs one observation for each row and target."""

    option: ClassVar[str]  # What the user has asked for.

    def jackknife(self, X: Array, confidence: float, **bars: Any) -> NoReturn:
        raise ValueError(
            f'jackknife+ does not combine with {self.option}. Use method="gaussian".'
        )

    def extended(self, data: TrainingData, splits: Splits) -> NoReturn:
        raise ValueError(
            f"partial_fit does not combine with {self.option}. Call fit on all the "
            "rows."
        )
