"""Propose kernels for the neighbours, and choose one.

Neighbours see only short distances, while the global part relies on the kernel at long
ones. So the first proposal comes from an exact fit on a sample of the rows. Its rival
minimises the neighbours' loss, and can follow detail that the sample is too sparse for.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._core.criteria import held_out_loss
from ..._core.held_out import HeldOut
from ..._core.kriging import with_least_jitter
from ..._optimize.search import Search, WarmStart
from ..._table.data import TrainingData
from ..._table.parameters import asks_for_correlations, has_coupling
from ..._utils.linalg import blocks
from ..._utils.memory import Purpose, require_memory
from ..._utils.types import Array
from ...kernels import AutoKernel
from ..base import KernelSettings, Learned, Solver
from ..dense.solver import DenseSolver
from .full import FullModel, Model, held_out
from .index import NeighborIndex, metric_of
from .local import LocalModel, LocalObjective
from .low_rank import LowRank, choose_inducing
from .process import NeighborProcess
from .search import Alternation

#: Rows in an exact fit.
_EXACT_ROWS = 800
#: `n_inducing="auto"` takes at most this many, since a prediction costs their square.
_MOST_INDUCING = 500
#: The calibration sees this many times `n_held_out` rows.
_SAMPLE_FACTOR = 5
#: While kernels are compared, the global part learns from at most this many rows.
_MOST_COMPARED = 100_000
#: A gain is clear if it is this many standard errors, over this many parts of the rows.
_CLEAR = 2.0
_PARTS = 30

_NO_GLOBAL_PART = (
    "The kernel is positive definite on small sets of these rows only, so the model "
    "has no global part, and may predict poorly. Choose another kernel, or set "
    "n_inducing=0 to accept this."
)


def _in_standard_errors(gains: Array) -> float:
    """Return the mean of some gains, over its standard error."""
    return gains.mean() * np.sqrt(len(gains) - 1) / (gains.std() + 1e-300)


@dataclass(frozen=True, kw_only=True)
class NeighborSolver(Solver):
    """Sets of k neighbours, over a global part of `n_inducing` rows."""

    k: int
    n_inducing: int | str
    n_held_out: int
    seed: int  # Draws the rows of the loss.
    tries_rough: bool  # Whether to try a Matern 1/2 as well.
    calibrates: bool  # Whether the error bars will be scaled to the errors.

    @property
    def most_exact_rows(self) -> int:
        return _EXACT_ROWS

    @property
    def sample_size(self) -> int:
        return _SAMPLE_FACTOR * self.n_held_out

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        name = NeighborProcess.name
        if settings.timeline:
            raise ValueError(
                f"{name} cannot take time=, since a forecast needs rows that are "
                "seasons away, not the nearest. Use "
                "StackedGaussianProcessRegressor, which takes any number of rows."
            )
        kernel = settings.kernel
        options = {
            "gradients": data.gradients is not None,
            'targets="correlated"': asks_for_correlations(kernel)
            or has_coupling(kernel),
        }
        for option, is_set in options.items():
            if is_set:
                raise ValueError(
                    f"{name} cannot take {option}. Use CVGaussianProcessRegressor, on "
                    "fewer rows if need be."
                )
        data.fold_labels(copies_together=False)  # It refuses a single group.
        if self.n_inducing != "auto":
            m = min(int(self.n_inducing), len(data))
            purpose = Purpose(f"A global part of {m:,} rows", "Lower n_inducing.")
            require_memory(purpose, (2 + 6 * data.noise.shape[1]) * m**2)

    def learn(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        if (learning := data.for_learning()) is not data:
            return self.learn(settings, learning, start)._replace(process=None)
        if start:  # It was found on other rows, or under another criterion.
            start = start._replace(settled=False, most_likely=None)
        try:
            return self._choose(settings, data, self._proposals(settings, data, start))
        except np.linalg.LinAlgError:
            if self.n_inducing != "auto":
                raise
        learned = replace(self, n_inducing=0).learn(settings, data, start)
        return learned._replace(compromise=_NO_GLOBAL_PART)

    def condition(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel
    ) -> NeighborProcess:
        return self._process(
            settings, data, self._model(settings, data, kernel, step=1)
        )

    def _shuffled(self, data: TrainingData) -> Array:
        """List the rows that teach. The loss takes the first of them."""
        rows = data.order
        if len(rows) > self.n_held_out:
            rows = np.random.default_rng(self.seed).permutation(rows)
        return rows[data.teaches[rows]]

    def _rows_of_loss(self, data: TrainingData) -> Array:
        return np.sort(self._shuffled(data)[: self.n_held_out])

    def _local(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel
    ) -> LocalModel:
        """Return the neighbours' model under a kernel, with no global part."""
        index = NeighborIndex(
            data.X,
            data.Y,
            metric=metric_of(kernel, data.X[data.order], data.schema.categorical),
            labels=data.fold_labels(copies_together=settings.copies_together),
            level_ranks=data.level_ranks,
            order=data.order,
        )
        return LocalModel(
            kernel=kernel,
            X=data.X,
            Y=data.Y,
            noise=data.noise,
            weights=data.weights_in_K,
            index=index,
            k=self.k,
        )

    def _model(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel, *, step: int
    ) -> Model:
        """Add the global part, which learns from every `step`-th row."""
        local = self._local(settings, data, kernel)
        if not self.n_inducing or self.k >= len(data):
            return local
        if self.n_inducing == "auto":
            inducing = choose_inducing(local, _MOST_INDUCING, sparing=True)
        else:
            inducing = choose_inducing(local, int(self.n_inducing), sparing=False)
        if inducing is None:
            return local
        low_rank = LowRank.fit(local, inducing, self.n_jobs, self.report, step=step)
        return FullModel(local, low_rank)

    def _held_out(self, model: Model, rows: Array) -> tuple[float, HeldOut]:
        """Return the jitter that some rows need, and their held-out values."""

        def attempt(jitter: float) -> HeldOut:
            steady = model.on(replace(model.local, jitter=jitter))
            return held_out(steady, rows, self.n_jobs, self.report)

        return with_least_jitter(attempt, model.local.kernel, self.k)

    def _process(
        self, settings: KernelSettings, data: TrainingData, model: Model
    ) -> NeighborProcess:
        local = model.local
        jitter, values = self._held_out(model, self._rows_of_loss(data))
        process = NeighborProcess(
            kernel=local.kernel,
            data=data,
            criterion=settings.criterion,
            loss=held_out_loss(settings.criterion.rule, data.Y, values, data.votes),
            jitter=jitter,
            n_jobs=self.n_jobs,
            k=self.k,
            metric=local.index.metric,
            level_ranks=data.level_ranks,
            labels=data.fold_labels(copies_together=settings.copies_together),
            sets=local.sets(values.rows),
            low_rank=model.low_rank if isinstance(model, FullModel) else None,
            index=local.index,
        )
        process.remember(values)
        return process

    def _proposals(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> list[Learned]:
        """Return one, and any rival. Only a global part calls for an exact fit."""
        rows = np.flatnonzero(
            np.isin(data.in_order(data.teaches), self._rows_of_loss(data))
        )
        data = data.teaching()
        space = settings.space(data, matrix_size=self.k)
        optimizer = settings.optimizer_for(space, data)
        if optimizer is None:
            return [Learned(space.kernel, space, descent=None)]
        variants = [settings]
        if self.tries_rough:
            variants.append(replace(settings, kernel=AutoKernel(nu=0.5)))

        anchors = []
        if self.n_inducing:
            if len(data) <= _EXACT_ROWS:
                return [self._exact(each, data, start) for each in variants]
            chosen = data.varied_sample(
                _EXACT_ROWS, copies_together=settings.copies_together
            )
            anchors = [
                self._exact(each, data.subset(chosen), start) for each in variants
            ]

        spaces = [space] + [
            each.space(data, matrix_size=self.k) for each in variants[1:]
        ]
        searches = [
            Search(space=each, optimizer=optimizer, n=len(rows), report=self.report)
            for each in spaces
        ]

        def attempt(jitter: float) -> Learned:
            def objective_for(kernel: Kernel) -> LocalObjective:
                model = self._local(settings, data, kernel)
                model = replace(model, kernel=settings.on_path(kernel), jitter=jitter)
                return LocalObjective(model, model.sets(rows), settings.criterion)

            kernels = [anchor.kernel for anchor in anchors]
            space, descent = Alternation(searches, objective_for).best(kernels)
            kernel = space.kernel_at(descent.best.point)
            return Learned(kernel, space, descent, is_singular=jitter > 0)

        _, of_neighbours = with_least_jitter(attempt, space.kernel, self.k)
        return [*anchors[:1], of_neighbours]

    def _exact(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        if data.group_labels is not None and not np.ptp(data.group_labels):
            data = replace(
                data, groups=None, group_labels=None
            )  # One fills the sample.
        solver = DenseSolver(n_jobs=1, report=self.report)
        learned = solver.learn(settings, data, start)
        jitter = solver.condition(settings, data, learned.kernel).jitter
        return learned._replace(is_singular=jitter > 0)

    def _choose(
        self, settings: KernelSettings, data: TrainingData, proposals: list[Learned]
    ) -> Learned:
        """Keep the first proposal, unless its rival predicts some rows clearly better.

        A tie is no reason to switch: held-out rows say little of the space between
        them.
        """
        step = math.ceil(len(data) / _MOST_COMPARED) if len(proposals) > 1 else 1
        models = [
            self._model(settings, data, each.kernel, step=step) for each in proposals
        ]
        best = 0
        if len(models) > 1:
            first, rival = (self._losses(settings, data, each) for each in models)
            if _in_standard_errors(first - rival) > _CLEAR:
                best = 1
        model = models[best]
        if step > 1:
            model = self._model(settings, data, proposals[best].kernel, step=1)
        return proposals[best]._replace(process=self._process(settings, data, model))

    def _losses(
        self, settings: KernelSettings, data: TrainingData, model: Model
    ) -> Array:
        """Return the mean loss of each of several parts of the rows."""
        # The search has seen these rows least.
        _, values = self._held_out(model, self._shuffled(data)[-self.n_held_out :])
        if self.calibrates:
            values = values.scaled(values.error_scale())
        rule = settings.criterion.rule
        n = len(values.rows)
        parts = [values.take(part) for part in blocks(n, math.ceil(n / _PARTS))]
        return np.array(
            [held_out_loss(rule, data.Y, each, data.votes) for each in parts]
        )
