"""The checks of a final model."""

from collections.abc import Callable

from .._model.base import FittedModel
from .._model.model import KernelModel
from .._utils.threads import thread_pool
from . import coverage, dates, kernel, knowledge, outliers, series
from .warn import warn

Check = Callable[[FittedModel], str | Warning | None]


def _any_member(check: Callable[[KernelModel], str | Warning | None]) -> Check:
    """Make a check of one kernel into one of a model with any number of them."""
    return lambda model: next(filter(None, map(check, model.members)), None)


#: Of each row, only the first that finds a fault speaks. The later ones would name its
#: symptoms, and advise a remedy that misses the cause.
CHECKS: list[list[Check]] = [
    [_any_member(dates.period_in_wrong_unit)],
    [_any_member(dates.splits_out_of_order)],
    [_any_member(dates.mistyped_dates)],
    [_any_member(dates.time_as_compact_dates)],
    [_any_member(dates.season_without_unit)],
    [
        _any_member(kernel.repeats_without_noise),
        _any_member(kernel.weights_without_noise),
        _any_member(kernel.alpha_in_wrong_units),
        _any_member(kernel.blocking_bounds),
        coverage.overstated_noise,
        coverage.overstated_weights,
        coverage.failing_bands,
        outliers.influential_outliers,
        _any_member(coverage.grossly_wrong_bars),
    ],
    [kernel.unconverged],
    [_any_member(kernel.needed_jitter)],
    [_any_member(kernel.solver_compromised)],
    [_any_member(kernel.flattering_copies)],
    [kernel.ballooning_bands],
    [kernel.costly_sharing],
    [series.sudden_steps],
    [knowledge.contradicted_slopes],
    [knowledge.broken_constraints],
    [dates.unseen_cycle],
]


def warn_about_fit(model: FittedModel) -> None:
    """Run every check, on a model that has just been fitted."""
    with thread_pool():
        for alternatives in CHECKS:
            warn(next(filter(None, (check(model) for check in alternatives)), None))
