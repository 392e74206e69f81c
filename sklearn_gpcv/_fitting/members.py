"""Fit the members of a stack, side by side where that pays.

The default members have their first stages in common. Each is run once, and its result
is passed to `fit_model`, which would otherwise find the same by itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from .._model.model import KernelModel
from .._model.settings import Settings
from .._solvers.base import Solver
from .._table.data import TrainingData
from .._table.parameters import asks_to_learn_metric
from .._utils.arrays import count_known
from .._utils.memory import exact_fit_on, jobs_that_fit, tasks_that_fit
from .._utils.parallel import n_workers, run_tasks
from .._utils.progress import Report
from .._utils.threads import in_threads
from .seasons import Seasons, choose_seasons
from .sequence import Baseline, fit_baseline, fit_detail, fit_model, fit_smooth
from .tempering import with_weight_power

#: With fewer operations in an evaluation, threads mostly wait for the interpreter.
_LEAST_WORK = 4.5e7
#: The place of the smooth model, which is no member yet.
_SMOOTH = -1

#: Fitted members, by their places in the stack.
Fitted = dict[int, KernelModel]


class Member(NamedTuple):
    """The arguments of `fit_model`."""

    data: TrainingData
    settings: Settings
    solver: Solver


class Matrices(NamedTuple):
    """How many n x n matrices a stack's fit needs."""

    kept: int  # Those that outlast the tasks.
    each: int  # Those that one task needs.

    @classmethod
    def of(cls, n_members: int, *, share_stages: bool) -> "Matrices":
        """Count them. Stages that members have in common are kept too."""
        return cls(n_members + 2, each=6) if share_stages else cls(n_members, each=2)


def _call(task: Callable[[], Fitted]) -> Fitted:
    return task()


@dataclass(frozen=True, kw_only=True)
class _Workers:
    """Runs tasks in joblib's workers, in threads, or one by one."""

    member: Member  # Any of those that are fitted.
    n_jobs: int | None
    report: Report
    matrices: Matrices

    def run(self, tasks: Sequence[Callable[[], Fitted]]) -> Fitted:
        """Return all the members that some tasks fit."""
        n = self.member.solver.matrix_size(len(self.member.data))
        kept, each = self.matrices
        room: dict[str, Any] = {"shared": kept * n**2, "each": each * n**2}
        n_jobs = jobs_that_fit(
            exact_fit_on(n), n_jobs=self.n_jobs, n_tasks=len(tasks), **room
        )
        if n_workers(n_jobs, len(tasks)) > 1 or not self._suits_threads():
            results = run_tasks(_call, tasks, n_jobs, on_result=self._report)
        else:
            results = in_threads(self._run_one, tasks, tasks_that_fit(**room))
        return {k: model for fitted in results for k, model in fitted.items()}

    def _run_one(self, task: Callable[[], Fitted]) -> Fitted:
        fitted = task()
        self._report(fitted)
        return fitted

    def _report(self, fitted: Fitted) -> None:
        for place, model in fitted.items():
            if place != _SMOOTH:
                self.report(model.process.criterion.name, model.process.loss, 1)

    def _suits_threads(self) -> bool:
        data = self.member.data
        gradients = data.gradients
        n_slopes = 0 if gradients is None else count_known(gradients).sum()
        n = len(data) + int(n_slopes)
        return n * n * (n + 8 * data.X.shape[1]) >= _LEAST_WORK


def _alone(place: int, member: Member, **stages: Any) -> Fitted:
    return {place: fit_model(*member, **stages)}


def fit_separate_members(
    members: list[Member], *, n_jobs: int | None, report: Report
) -> list[KernelModel]:
    """Fit members that have nothing in common."""
    workers = _Workers(
        member=members[0],
        n_jobs=n_jobs,
        report=report,
        matrices=Matrices.of(len(members), share_stages=False),
    )
    fitted = workers.run([partial(_alone, k, each) for k, each in enumerate(members)])
    return [fitted[k] for k in range(len(members))]


def _first_stages(members: list[Member]) -> tuple[Seasons, Baseline]:
    """Choose the seasons, and fit the baseline with any profiles of the noise."""
    data, settings, solver = max(members, key=lambda each: each.settings.noise_varies)
    data = settings.transform(data)
    seasons = choose_seasons(data, settings, solver.report)
    return seasons, fit_baseline(data, settings, solver, seasons)


def _in_time(members: dict[int, Member]) -> Fitted:
    seasons, baseline = _first_stages(list(members.values()))
    return {
        k: fit_model(*each, seasons=seasons, baseline=baseline)
        for k, each in members.items()
    }


def _smooth(member: Member, baseline: Baseline) -> Fitted:
    _, settings, solver = member
    return {_SMOOTH: fit_smooth(baseline.model.data, settings, solver, baseline)}


def _of_one_kernel(
    members: dict[int, Member], baseline: Baseline, smooth: KernelModel
) -> Fitted:
    """Fit one kernel of two scales by several criteria, which start from one fit."""
    most_likely = None
    if len(members) > 1:
        first, *_ = members.values()
        most_likely = fit_detail(first.settings, baseline, smooth)
    return {
        k: fit_model(*each, baseline=baseline, smooth=smooth, most_likely=most_likely)
        for k, each in members.items()
    }


def fit_default_members(
    members: list[Member], *, n_jobs: int | None, report: Report
) -> list[KernelModel]:
    """Fit the default members, of which the last is the default kernel's own."""
    data, settings, _ = members[-1]
    power = with_weight_power(settings.transform(data), settings).weight_power
    if power is not None:
        data = replace(data, weight_power=power)
        members = [each._replace(data=data) for each in members]
    if all(asks_to_learn_metric(each.settings.kernel) for each in members):
        return fit_separate_members(members, n_jobs=n_jobs, report=report)
    for data, settings, solver in members:
        solver.check(settings, data)
    workers = _Workers(
        member=members[0],
        n_jobs=n_jobs,
        report=report,
        matrices=Matrices.of(len(members), share_stages=True),
    )
    *others, (last, plain) = enumerate(members)
    learned = {
        k: each for k, each in others if asks_to_learn_metric(each.settings.kernel)
    }
    others = [(k, each) for k, each in others if k not in learned]
    in_time = {k: each for k, each in others if each.settings.timeline}
    detailed = {k: each for k, each in others if each.settings.has_detail}
    simple = {k: each for k, each in others if k not in in_time | detailed}

    _, baseline = _first_stages([each for k, each in others if k not in in_time])

    tasks = []
    if detailed:  # First, since the last stage has to wait for it.
        tasks.append(partial(_smooth, detailed[min(detailed)], baseline))
    if in_time:
        tasks.append(partial(_in_time, in_time))
    tasks += [partial(_alone, k, each) for k, each in learned.items()]
    tasks += [partial(_alone, k, each, baseline=baseline) for k, each in simple.items()]
    tasks.append(partial(_alone, last, plain, most_likely=baseline.model))
    fitted = workers.run(tasks)

    by_kernel: dict[str, dict[int, Member]] = {}
    for k, each in detailed.items():
        by_kernel.setdefault(repr(each.settings.kernel), {})[k] = each
    if by_kernel:
        smooth = fitted[_SMOOTH]
        groups = sorted(by_kernel.values(), key=len, reverse=True)
        fitted |= workers.run(
            [partial(_of_one_kernel, each, baseline, smooth) for each in groups]
        )
    return [fitted[k] for k in range(len(members))]
