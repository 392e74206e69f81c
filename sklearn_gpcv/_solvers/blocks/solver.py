"""Learn a kernel from blocks of nearby rows, and grow the trees that will predict."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._core.criteria import LossScale, held_out_loss
from ..._optimize.adam import Steps
from ..._optimize.search import WarmStart
from ..._optimize.space import Space
from ..._recipes.learned import (
    LearnedSpace,
    build,
    smoother_points,
    steps_of,
    with_effects,
)
from ..._table.data import TrainingData
from ..._table.parameters import (
    asks_for_correlations,
    asks_to_learn_metric,
    has_coupling,
    is_recipe,
)
from ..._utils.types import Array
from ...kernels import LearnedMetric
from ..base import KernelSettings, Learned, Process, Solver
from ..dense.solver import DenseSolver
from .folds import MOST_JUDGES, folds_of, is_duplicated
from .leaves import Rows
from .process import BlockProcess
from .tuning import Encoding, Tuning
from .views import view_of

#: A leaf of the learned metric has at most this many rows.
_LEAF = 512
#: Another kernel relies more on far rows. Its leaves are larger, and up to twice this
#: many rows make a single one.
_LARGE_LEAF = 1250
#: The rows of an exact fit on a sample.
_EXACT_ROWS = 1000
#: At most so many rows tune, and so many judges stop them.
_MOST_TUNING = 100_000
_MOST_LOOKED_AT = 2000
#: A descent that goes on from an earlier fit takes this share of the usual steps.
_RESUMED = 0.3
#: The length of a step in the log hyperparameters of any other kernel.
_RATE = 0.04
#: It gets another such descent, up to so many, while one gains this much in log(error).
_MOST_ROUNDS = 5
_WORTH_A_ROUND = 0.03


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
    data = process.data
    return held_out_loss(process.criterion.rule, data.Y, values, data.votes)


def _encodings(
    kernel: LearnedMetric, data: TrainingData, rows: Array, folds: Array
) -> list[Encoding]:
    """Encode rows with the effects of two thirds of them, for each other third to test.

    That is how a new row meets the effects. Effects of each row's own, from the other
    folds, would give its y away by how they differ from those of the same level.
    """
    features = kernel._metric().features
    if not features.effects:
        return []
    encodings = []
    for third in np.unique(folds[rows] % 3):
        is_fair = folds[rows] % 3 == third
        if not is_fair.all():
            others = with_effects(features, data, rows[~is_fair])
            encodings.append(Encoding(others.encode(data.X[rows]), is_fair))
    return encodings


def _check_learned(settings: KernelSettings) -> None:
    optimizer = settings.optimizer
    if settings.n_restarts or (optimizer and optimizer.is_users):
        option = (
            "n_restarts_optimizer" if settings.n_restarts else "a callable optimizer"
        )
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
        return _EXACT_ROWS

    @property
    def sample_size(self) -> int:
        return MOST_JUDGES

    def matrix_size(self, n: int) -> int:
        return min(n, 2 * _LARGE_LEAF)

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        kernel = settings.kernel
        refused = {
            "cv": data.has_cv,
            "trend": settings.trend is not None,
            "gradients": data.gradients is not None,
            "monotonic_cst": bool(settings.signs),
            'targets="correlated"': asks_for_correlations(kernel)
            or has_coupling(kernel),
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
        optimizer = settings.optimizer_for(space, data)
        if optimizer and np.any(data.teaches & (folds > 0)):
            tuning = self._tuning(settings, data, space, folds)
            resumed = start.point_in(space) if start else None
            is_settled = start and start.settled and resumed is not None
            descent = tuning.descend(
                space.start if resumed is None else resumed,
                steps_of(kernel._metric()),
                effort=_RESUMED if is_settled else 1.0,
                most_passes=optimizer.max_iter,
                jumps=partial(smoother_points, kernel._metric()),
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
        chosen = rows.varied_sample(
            _EXACT_ROWS, copies_together=_copies_together(settings, data)
        )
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
        """Go on from a fit on a sample, in blocks of all rows, if the judges gain."""
        assert isinstance(process, BlockProcess)
        data = process.data
        space = learned.space
        optimizer = settings.optimizer
        if isinstance(space, LearnedSpace) or not (learned.descent and optimizer):
            return None
        if optimizer.is_users or len(data) <= _EXACT_ROWS:
            return None
        tuning = self._tuning(settings, data, space, process.folds)
        steps = Steps.even(len(space.start), rate=_RATE)
        scale = LossScale.of(settings.criterion.rule, data.Y[tuning.rows])
        point = learned.descent.best.point
        best = None
        for _ in range(_MOST_ROUNDS):
            descent = tuning.descend(
                point, steps, effort=_RESUMED, most_passes=optimizer.max_iter
            )
            point = descent.best.point
            tuned = self._process(settings, data, space.kernel_at(point), process.folds)
            before, after = (_loss(each, calibrated=True) for each in (process, tuned))
            gain = scale.value(before) - scale.value(after)
            if gain > 0:
                best = Learned(tuned.kernel, space, descent, tuned, is_singular=False)
            if not gain > _WORTH_A_ROUND:
                break
            process = tuned
        return best

    def _tuning(
        self,
        settings: KernelSettings,
        data: TrainingData,
        space: Space,
        folds: Array,
    ) -> Tuning:
        distinct = data.distinct_rows(copies_together=_copies_together(settings, data))
        distinct = distinct[data.teaches[distinct]]
        tuning = distinct[folds[distinct] > 0][:_MOST_TUNING]
        rows = np.append(tuning, distinct[folds[distinct] == 0][:_MOST_LOOKED_AT])
        timeline = settings.timeline
        kernel = space.kernel
        encodings = []
        if asks_to_learn_metric(settings.kernel):
            encodings = _encodings(kernel, data, tuning, folds)
        return Tuning(
            encodings=encodings,
            table=Rows(
                data=data.for_learning(),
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
            tries_single=isinstance(space, LearnedSpace),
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
        size = _LEAF
        if type(kernel) is not LearnedMetric:
            size = 2 * _LARGE_LEAF if len(data) <= 2 * _LARGE_LEAF else _LARGE_LEAF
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
        ).grown(seed=_seed(kernel))
        # In place, since a copy would lose the leaves that have just been solved.
        object.__setattr__(process, "loss", _loss(process, calibrated=False))
        return process
