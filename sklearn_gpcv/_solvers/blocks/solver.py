"""Learn a kernel from blocks of nearby rows, and grow the trees that will predict."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._optimize.adam import Steps
from ..._optimize.problem import Descent
from ..._optimize.search import WarmStart
from ..._optimize.space import Space
from ..._recipes.learned import LearnedSpace, build, steps_of, with_effects
from ..._table.data import TrainingData
from ..._table.parameters import asks_for_correlations, asks_to_learn_metric, has_coupling, is_recipe
from ..._utils.types import Array
from ...kernels import LearnedMetric
from ...scoring_rules import _mean_loss
from ..base import KernelSettings, Learned, Process, Solver
from ..dense.solver import DenseSolver
from .folds import MOST_JUDGES, folds_of, is_duplicated
from .leaves import Rows
from .process import BlockProcess
from .tuning import Tuning
from .tuning import K as TK
from .views import view_of

K = dict(thirds=3, leaf=768, trees=2, exact=800, plain_leaf=1250, one=2500, refine=0.3, rate=0.02)


def _seed(kernel: Kernel) -> int:
    """Let the members of a stack differ in their trees, and so in their errors."""
    return int(min(2 * getattr(kernel, "nu", 0), 9))


def _copies_together(settings: KernelSettings, data: TrainingData) -> bool:
    return settings.copies_together and is_duplicated(data)


def _loss(process: BlockProcess, *, calibrated: bool) -> float:
    """Return the judges' mean loss."""
    values = process.held_out(process.sample(MOST_JUDGES)).of(process.data.scored)
    if not len(values.rows):
        return 0.0
    if calibrated:
        values = values.scaled(values.error_scale())
    Y = process.data.Y[values.rows]
    rule = process.criterion.rule
    return _mean_loss(rule, Y, Y - values.residual, values.variance).loss


def _check_learned(settings: KernelSettings) -> None:
    optimizer = settings.optimizer
    if settings.n_restarts or (optimizer and optimizer.is_users):
        option = "n_restarts_optimizer" if settings.n_restarts else "a callable optimizer"
        raise ValueError(
            f'metric="learned" cannot take {option}, since it is tuned by one descent '
            "along noisy gradients. Leave that out, or use another metric."
        )


@dataclass(frozen=True, kw_only=True)
class BlockSolver(Solver):
    """Blocks for the tuning, and leaves for the predictions."""

    rng: Any = None  # Draws the restarts of the exact fit on a sample.

    screens_outliers = True

    @property
    def most_exact_rows(self) -> int:
        return K["exact"]

    @property
    def sample_size(self) -> int:
        return MOST_JUDGES

    def matrix_size(self, n: int) -> int:
        return min(n, K["one"])

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        kernel = settings.kernel
        refused = {
            "cv": data.has_cv,
            "trend": settings.trend is not None,
            "gradients": data.gradients is not None,
            "monotonic_cst": bool(settings.signs),
            'targets="correlated"': asks_for_correlations(kernel) or has_coupling(kernel),
            "a kernel on objects other than numbers": not data.schema.vector,
        }
        for option, is_set in refused.items():
            if is_set:
                name = BlockProcess.name
                raise ValueError(f"{name} cannot take {option}. {BlockProcess.remedy}")
        if asks_to_learn_metric(kernel) or type(kernel) is LearnedMetric:
            _check_learned(settings)
        elif settings.timeline:
            raise ValueError(
                f'{BlockProcess.name} takes time= only with metric="learned". '
                + BlockProcess.remedy
            )
        data.fold_labels(copies_together=False)  # It refuses a single group.

    def learn(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        folds = folds_of(data, copies_together=_copies_together(settings, data))
        kernel = settings.kernel
        if asks_to_learn_metric(kernel):
            time = settings.timeline.column if settings.timeline else None
            rows = data.in_order(data.teaches & (folds > 0))
            kernel = build(data, rows, nu=kernel.nu, time=time)
        if type(kernel) is not LearnedMetric:
            return self._on_sample(settings, data, start, folds)

        space = LearnedSpace.of(kernel)
        descent = None
        if settings.optimizer_for(space, data):
            tuning = self._tuning(settings, data, space, folds)
            resumed = start.point_in(space) if start else None
            is_settled = start and start.settled and resumed is not None
            descent = tuning.descend(
                space.start if resumed is None else resumed,
                steps_of(kernel._metric()),
                effort=K["refine"] if is_settled else 1.0,
                most_passes=settings.optimizer.max_iter,
            )
            kernel = space.kernel_at(descent.best.point)
        process = self._process(settings, data, kernel, folds)
        return Learned(kernel, space, descent, process=process, is_singular=False)

    def _on_sample(
        self,
        settings: KernelSettings,
        data: TrainingData,
        start: WarmStart | None,
        folds: Array,
    ) -> Learned:
        """Fit a kernel of few hyperparameters exactly, on rows that are no judges."""
        rows = data.subset(data.in_order(data.teaches & (folds > 0)))
        chosen = rows.varied_sample(K["exact"], copies_together=_copies_together(settings, data))
        sample = rows.subset(chosen)
        if sample.group_labels is not None and not np.ptp(sample.group_labels):
            sample = replace(sample, groups=None, group_labels=None)
        solver = DenseSolver(n_jobs=self.n_jobs, rng=self.rng, report=self.report)
        learned = solver.learn(settings, sample, start)
        if descent := learned.descent:  # The judges' errors need no allowance for it.
            descent = descent._replace(best=descent.best._replace(curvature=None))
        return learned._replace(descent=descent, is_singular=False)

    def refine(
        self, settings: KernelSettings, learned: Learned, process: Process
    ) -> Learned | None:
        """Go on from a fit on a sample, on the blocks of all rows, if the judges gain."""
        assert isinstance(process, BlockProcess)
        data = process.data
        space = learned.space
        optimizer = settings.optimizer
        if isinstance(space, LearnedSpace) or not (learned.descent and optimizer):
            return None
        if optimizer.is_users or len(data) <= K["exact"] or not K["refine"]:
            return None
        start = learned.descent.best.point
        descent = self._tuning(settings, data, space, process.folds).descend(
            start,
            Steps.even(len(start), rate=K["rate"]),
            effort=K["refine"],
            most_passes=optimizer.max_iter,
        )
        kernel = space.kernel_at(descent.best.point)
        tuned = self._process(settings, data, kernel, process.folds)
        if not _loss(tuned, calibrated=True) < _loss(process, calibrated=True):
            return None
        return Learned(kernel, space, descent, process=tuned, is_singular=False)

    def _tuning(
        self,
        settings: KernelSettings,
        data: TrainingData,
        space: Space,
        folds: Array,
    ) -> Tuning:
        distinct = data.distinct_rows(copies_together=_copies_together(settings, data))
        distinct = distinct[data.teaches[distinct]]
        tuning = distinct[folds[distinct] > 0][: TK["most"]]
        rows = np.append(tuning, distinct[folds[distinct] == 0][:2000])
        timeline = settings.timeline
        kernel = space.kernel
        thirds = []
        if asks_to_learn_metric(settings.kernel) and kernel.features["effects"]:
            features = kernel._metric().features
            for third in range(K["thirds"]):
                tested = folds[tuning] % K["thirds"] == third
                others = with_effects(features, data, tuning[~tested])
                thirds.append((others.encode(data.X[tuning]), tested))
        return Tuning(
            thirds=thirds,
            table=Rows(
                data=data,
                view=view_of(settings.on_path(space.kernel), data),
                has_local_means=is_recipe(settings.kernel),
            ),
            space=space,
            criterion=settings.criterion,
            rows=rows,
            n_tuning=len(tuning),
            groups=None if data.group_labels is None else data.group_labels[rows],
            times=data.X[rows, timeline.column] if timeline else None,
            rng=np.random.default_rng(_seed(space.kernel)),
            report=self.report,
            single=isinstance(space, LearnedSpace),
        )

    def condition(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel
    ) -> BlockProcess:
        folds = folds_of(data, copies_together=_copies_together(settings, data))
        return self._process(settings, data, kernel, folds)

    def _process(
        self,
        settings: KernelSettings,
        data: TrainingData,
        kernel: Kernel,
        folds: Array,
    ) -> BlockProcess:
        size = K["leaf"]
        if type(kernel) is not LearnedMetric:
            size = K["one"] if len(data) <= K["one"] else K["plain_leaf"]
        process = BlockProcess(
            kernel=kernel,
            data=data,
            criterion=settings.criterion,
            loss=math.nan,
            jitter=0.0,
            n_jobs=self.n_jobs,
            trees=(),
            leaf_size=size,
            folds=folds,
            copies_together=_copies_together(settings, data),
            has_local_means=is_recipe(settings.kernel),
        ).grown(K["trees"], seed=_seed(kernel))
        # In place, since a copy would lose the leaves that have just been solved.
        object.__setattr__(process, "loss", _loss(process, calibrated=False))
        return process
