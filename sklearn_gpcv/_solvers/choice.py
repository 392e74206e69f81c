"""Which of the exact solvers a table and its settings call for."""

from typing import Any

from .._table.data import TrainingData
from .._table.parameters import asks_for_correlations, has_coupling
from .._utils.progress import Report, silent
from .base import KernelSettings, Solver
from .correlated import CorrelatedSolver
from .coupled import CoupledSolver
from .dense.solver import DenseSolver
from .slopes import SlopeSolver


def exact_solver(
    settings: KernelSettings,
    data: TrainingData,
    *,
    n_jobs: int | None,
    rng: Any = None,
    report: Report = silent,
) -> Solver:
    """Return the solver. `rng` draws its restarts."""
    kind = DenseSolver
    if data.gradients is not None:
        kind = SlopeSolver
    elif has_coupling(settings.kernel):
        kind = CoupledSolver
    elif asks_for_correlations(settings.kernel):
        kind = CorrelatedSolver
    return kind(n_jobs=n_jobs, rng=rng, report=report)
