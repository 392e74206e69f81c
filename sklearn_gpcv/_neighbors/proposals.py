"""Kernels for a nearest-neighbour fit to choose from.

Neighbours see only short distances, while the global part relies on the kernel at long
ones. So the first proposal comes from an exact fit on a sample of the rows. Its rival
minimises the neighbours' loss, and can follow detail that the sample is too sparse for.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.kriging import with_least_jitter
from .._core.splits import splits_from_labels
from .._exact.fitting import ExactFitter
from .._fitting.settings import Settings
from .._optimize.problem import Descent
from .._optimize.search import Search, WarmStart
from .._optimize.space import Space
from .._table.data import TrainingData
from .._utils.progress import Report
from .._utils.types import Array
from ..kernels import AutoKernel
from .index import NeighborIndex
from .local import LocalModel, LocalObjective
from .metric import metric_of
from .search import Alternation

#: Rows in the exact fit, and in the one that learns the warp.
SAMPLE = 800


class Proposal(NamedTuple):
    """A kernel, and how it was found."""

    kernel: Kernel
    space: Space
    descent: Descent | None
    singular: bool = True  # False if a search found it to need no jitter.


@dataclass(frozen=True)
class Proposer:
    """Finds the proposals for models of k neighbours."""

    settings: Settings
    tries_rough: bool  # Whether to try a Matern 1/2 as well.
    k: int
    report: Report

    def model(self, kernel: Kernel, data: TrainingData) -> LocalModel:
        """Return the neighbours' model under a kernel."""
        categorical = data.schema.categorical
        labels = data.given.fold_labels(copies_together=self.settings.copies_together)
        order = data.given.order
        metric = metric_of(kernel, data.X[order], categorical)
        index = NeighborIndex(
            data.X,
            data.Y,
            metric=metric,
            labels=labels,
            level_ranks=data.given.level_ranks,
            order=order,
        )
        return LocalModel(
            kernel=kernel,
            X=data.X,
            Y=data.Y,
            noise=data.noise,
            index=index,
            k=self.k,
            closed_form=self.settings.closed_form,
        )

    def sample(self, data: TrainingData) -> Array:
        """Return a sample of the rows, in which every column varies that can."""
        rows = data.given.distinct_rows(
            copies_together=self.settings.copies_together, most=SAMPLE
        )
        constant = np.ptp(data.X[rows], axis=0) == 0
        differs = data.X[:, constant] != data.X[rows[0], constant]
        return np.union1d(rows, differs.argmax(axis=0)[differs.any(axis=0)])

    def __call__(
        self,
        data: TrainingData,
        *,
        rows: Array,
        anchored: bool,
        warm_start: WarmStart | None,
    ) -> list[Proposal]:
        """Return a proposal and perhaps a rival.

        The neighbours' loss is that of `rows`. Unless `anchored` to an exact fit, it
        alone decides.
        """
        space = self.settings.space(data, matrix_size=self.k)
        optimizer = self.settings.optimizer_for(space, data)
        if optimizer is None:
            return [Proposal(space.kernel, space, descent=None)]
        variants = [self.settings]
        if self.tries_rough:
            variants.append(replace(self.settings, kernel=AutoKernel(nu=0.5)))

        anchors = []
        if anchored:
            if len(data) <= SAMPLE:
                return [self._exact(each, data, warm_start) for each in variants]
            sample = data.subset(self.sample(data))
            anchors = [self._exact(each, sample, warm_start) for each in variants]

        spaces = [space] + [each.space(data, self.k) for each in variants[1:]]
        searches = [
            Search(space=each, optimizer=optimizer, n=len(rows), report=self.report)
            for each in spaces
        ]

        def attempt(jitter: float) -> Proposal:
            def objective_for(kernel: Kernel) -> LocalObjective:
                model = replace(self.model(kernel, data), jitter=jitter)
                return LocalObjective(model, model.sets(rows), self.settings.criterion)

            kernels = [anchor.kernel for anchor in anchors]
            space, descent = Alternation(searches, objective_for).best(kernels)
            kernel = space.kernel_at(descent.best.point)
            return Proposal(kernel, space, descent, singular=jitter > 0)

        _, of_neighbours = with_least_jitter(attempt, space.kernel, self.k)
        return [*anchors[:1], of_neighbours]

    def _exact(
        self, settings: Settings, data: TrainingData, warm_start: WarmStart | None
    ) -> Proposal:
        labels = data.given.group_labels
        if labels is None or not np.ptp(labels):  # One group may fill the sample.
            labels = data.given.copy_labels if settings.copies_together else None
        fitter = ExactFitter(
            settings=settings,
            n_jobs=1,
            report=self.report,
            splits=splits_from_labels(labels),
        )
        fit = fitter.fit(data, warm_start)
        singular = fit.needed_jitter > 0
        return Proposal(fit.kernel, fit.space, fit.descent, singular=singular)
