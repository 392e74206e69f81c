"""Give an objective the observations that its kernel and its data call for."""

from .._core.objective import Objective
from .._core.splits import Splits
from .._table.trend import Trend
from .._utils.types import Array
from ..kernels import Coupling
from .cells import CellObjective
from .slopes import SlopeObjective


def extended(
    table: Objective, *, gradients: Array | None, trend: Trend, splits: Splits
) -> Objective:
    """Return the objective with any slopes, or on the cells of coupled targets."""
    if gradients is not None:
        return SlopeObjective.of(table, gradients, trend, splits)
    if Coupling._ends(table.kernel):
        return CellObjective.of(table, splits)
    return table
