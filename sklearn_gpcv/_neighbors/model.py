"""The record of a nearest-neighbour fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._core.held_out import HeldOut
from .._core.kriging import with_least_jitter
from .._families.structure import noise_variance
from .._fitted.kernel_model import KernelModel
from .._fitted.records import Parameters, TrainingRows
from .._fitting.candidate import Candidate
from .._table.order import LevelRanks
from .._utils.parallel import map_batches
from .._utils.types import Array
from ..scoring_rules import _mean_loss
from .adjoint import FullObjective
from .fitting import NeighborFit
from .full import FullModel, Model, held_out, held_out_with_zeros
from .index import NeighborIndex
from .local import LocalModel, LocalObjective
from .low_rank import LowRank

#: Rows in one batch of predictions.
_BATCH = 1536

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class NeighborModel(KernelModel):
    """A Gaussian process on each row's neighbours, over any global part."""

    k: int
    index: NeighborIndex
    metric: Array  # With the next two, all that it takes to build the index again.
    level_ranks: LevelRanks
    labels: Array | None
    sets: Array  # Of the loss.
    low_rank: dict[str, Any] | None  # A dictionary, so that pickles name no class.

    @classmethod
    def of(
        cls,
        candidate: Candidate[NeighborFit],
        parameters: Parameters,
        labels: Array | None,
    ) -> "NeighborModel":
        """Record the candidate that was chosen. `labels` are those of its folds."""
        fit = candidate.fit
        local = fit.model.local
        criterion = candidate.settings.criterion
        sampled = fit.at(fit.sampled_rows)
        Y = fit.data.Y[sampled.rows]
        score = _mean_loss(criterion.rule, Y, Y - sampled.residual, sampled.variance)
        low_rank = None
        if isinstance(fit.model, FullModel):
            low_rank = fit.model.low_rank._asdict()
        return cls(
            parameters=parameters,
            training=TrainingRows.of(fit.data),
            observation=candidate.final_observation(),
            kernel_=fit.kernel,
            cv_loss_=score.loss,
            jitter_=local.jitter,
            n_iter_=fit.descent.n_iter if fit.descent else 0,
            criterion=criterion,
            n_dims=len(fit.space.origin),
            k=local.k,
            index=local.index,
            metric=local.index.metric,
            level_ranks=local.index.level_ranks,
            labels=labels,
            sets=local.sets(sampled.rows),
            low_rank=low_rank,
        )

    @property
    def groups(self) -> Array | None:
        return self.labels

    @property
    def n_inducing(self) -> int:
        return len(self.low_rank["rows"]) if self.low_rank else 0

    def process(self, jitter: float = 0.0) -> Model:
        """Return the process, given the training rows."""
        local = LocalModel(
            kernel=self.kernel_,
            X=self.X,
            Y=self.Y,
            noise=self.training.noise,
            index=self.index,
            k=self.k,
            closed_form=self.parameters.closed_form,
            jitter=max(jitter, self.jitter_),
        )
        return FullModel(local, LowRank(**self.low_rank)) if self.low_rank else local

    def objective(self) -> FullObjective | LocalObjective:
        """Return the criterion on the sampled rows."""
        process = self.process()
        if isinstance(process, FullModel):
            n_jobs = self.parameters.n_jobs
            return FullObjective(process, self.sets, self.criterion, n_jobs)
        return LocalObjective(process, self.sets, self.criterion)

    def _with_jitter(self, compute: Callable[[Model], Result]) -> Result:
        """Apply a function to the process, with more jitter if a set needs it."""
        _, result = with_least_jitter(
            lambda jitter: compute(self.process(jitter)), self.kernel_, self.k
        )
        return result

    def latent_mean(self, filled: Array) -> Array:
        centre, _ = self.latent_moments(filled, include_noise=True)
        return centre

    def latent_moments(
        self, filled: Array, *, include_noise: bool
    ) -> tuple[Array, Array]:
        n_jobs = self.parameters.n_jobs
        # Rows that lie together share their neighbours' loadings.
        is_worth_sorting = self.low_rank and len(filled) > _BATCH
        order = self.index.order_of(filled) if is_worth_sorting else slice(None)

        def predict(process: Model) -> tuple[Array, ...]:
            return map_batches(
                process.predict,
                [filled[order]],
                _BATCH,
                n_jobs,
                threads=isinstance(process, LocalModel),  # The other has its own.
            )

        centre, variance = np.empty((2, len(filled), self.Y.shape[1]))
        centre[order], variance[order] = self._with_jitter(predict)
        if not include_noise:
            noise = noise_variance(self.kernel_, filled)
            variance = np.maximum(variance - noise[:, None], 0.0)
        return centre, variance

    def held_out_values(self, most: int | None = None) -> HeldOut:
        places = np.random.RandomState(0).permutation(len(self.X))[:most]
        rows = np.sort(self.training.order[places])
        compute = partial(held_out, rows=rows, n_jobs=self.parameters.n_jobs)
        values = self._with_jitter(compute)
        return values.without_outlier_variance(self.training.outlier_variance)

    def held_out_with_zeros(self) -> HeldOut:
        rows = np.arange(len(self.X))
        compute = partial(held_out_with_zeros, rows=rows, n_jobs=self.parameters.n_jobs)
        values = self._with_jitter(compute)
        return values.without_outlier_variance(self.training.outlier_variance)
