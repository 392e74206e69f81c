"""Fit the members of a stack: in threads, in joblib's workers, or one by one."""

from collections.abc import Callable

from .._diagnostics.warn import Held, held_warnings, warn
from .._regressor import CVGaussianProcessRegressor
from .._table.data import Observations
from .._utils.arrays import count_known
from .._utils.memory import exact_fit_on, jobs_that_fit, tasks_that_fit
from .._utils.parallel import n_workers, run_tasks
from .._utils.progress import progress
from .._utils.threads import MOST_ROWS, in_threads

Member = CVGaussianProcessRegressor
FitMember = Callable[[Member], Member]

#: With fewer operations in an evaluation, threads mostly wait for the interpreter.
_LEAST_WORK = 4.5e7


def _side_by_side(
    fit: FitMember,
    members: list[Member],
    on_result: Callable[[Member], None],
    most_threads: int,
) -> list[Member]:
    def fit_one(k: int) -> tuple[Member, Held]:
        with held_warnings() as held:
            member = fit(members[k])
        on_result(member)
        return member, held

    def would_wait(k: int) -> bool:
        """The first member lays the foundation of all that have two scales."""
        return k > 0 and members[k].kernel.detail_nu is not None

    order = sorted(range(len(members)), key=would_wait)
    results = dict(zip(order, in_threads(fit_one, order, most_threads)))
    fitted = []
    for k in range(len(members)):
        member, held = results[k]
        fitted.append(member)
        for message, category in held:
            warn(message, category)
    return fitted


def _suits_threads(given: Observations) -> bool:
    n_slopes = 0 if given.gradients is None else count_known(given.gradients).sum()
    n = len(given.y) + int(n_slopes)
    return n <= MOST_ROWS and n * n * (n + 8 * given.X.shape[1]) >= _LEAST_WORK


def fit_members(
    fit: FitMember,
    members: list[Member],
    given: Observations,
    *,
    by_default: bool,
    n_jobs: int | None,
    verbose: int,
) -> list[Member]:
    """Fit the default members, or else the user's."""
    n = len(given.y)
    n_factors = len(members) + (2 if by_default else 0)  # The cache has two.
    shared = n_factors * n**2  # The factors that are kept.
    each = (6 if by_default else 2) * n**2  # A default member also has rivals.
    n_jobs = jobs_that_fit(
        exact_fit_on(n), shared=shared, each=each, n_jobs=n_jobs, n_tasks=len(members)
    )
    # Members of the user's read the table, in a way that is not safe in threads.
    side_by_side = by_default and _suits_threads(given)
    with progress(verbose, "members", len(members)) as report:

        def on_result(member: Member) -> None:
            report(str(member.criterion), member.cv_loss_, 1)

        if n_workers(n_jobs, len(members)) > 1 or not side_by_side:
            return run_tasks(fit, members, n_jobs, n_rows=n, on_result=on_result)
        most_threads = tasks_that_fit(shared=shared, each=each)
        return _side_by_side(fit, members, on_result, most_threads=most_threads)
