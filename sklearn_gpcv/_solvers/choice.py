"""Which solver a table and its settings call for."""

from typing import Any

from .._table.data import TrainingData
from .._table.parameters import asks_for_correlations, has_coupling
from .._utils.progress import Report, silent
from .base import KernelSettings, Solver
from .blocks.solver import BlockSolver
from .correlated import CorrelatedSolver
from .coupled import CoupledSolver
from .dense.solver import DenseSolver
from .slopes import SlopeSolver


def choose_solver(
    name: str,
    settings: KernelSettings,
    data: TrainingData,
    *,
    n_jobs: int | None,
    rng: Any = None,
    report: Report = silent,
) -> Solver:
    """Return what a `solver` parameter stands for. `rng` draws any restarts."""
    if name == "blocks":
        return BlockSolver(n_jobs=n_jobs, rng=rng, report=report)
    kind = DenseSolver
    if data.gradients is not None:
        kind = SlopeSolver
    elif has_coupling(settings.kernel):
        kind = CoupledSolver
    elif asks_for_correlations(settings.kernel):
        kind = CorrelatedSolver
    return kind(n_jobs=n_jobs, rng=rng, report=report)
