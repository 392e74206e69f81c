"""Predictions from each row's neighbours, over any global part."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from ..._core.held_out import HeldOut
from ..._core.kriging import with_least_jitter
from ..._families.structure import noise_variance
from ..._table.order import LevelRanks
from ..._utils.caching import cached_property
from ..._utils.parallel import map_batches
from ..._utils.spare import SpareMemory
from ..._utils.types import Array
from ..base import Process
from .adjoint import FullObjective
from .full import FullModel, Model, held_out, held_out_with_zeros
from .index import NeighborIndex
from .local import LocalModel, LocalObjective
from .low_rank import LowRank

#: Rows in one batch of predictions.
_BATCH = 1536

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, eq=False)
class NeighborProcess(Process):
    """Each prediction solves a set of k + 1 rows."""

    k: int
    metric: Array  # (d,): the length by which each column is divided.
    level_ranks: LevelRanks
    labels: Array | None  # Of the rows that are held out together.
    sets: Array  # (n_held_out, k + 1): the rows of the loss, after their neighbours.
    low_rank: LowRank | None
    #: Pickles leave the tree out, so that they do not depend on its layout.
    index: NeighborIndex = field(default=None, metadata={"pickled": False})  # type: ignore[assignment]

    name = "NearestNeighborGaussianProcessRegressor"
    solves_to_predict = True

    def __post_init__(self) -> None:
        if self.index is None:
            index = NeighborIndex(
                self.data.X,
                self.data.Y,
                metric=self.metric,
                labels=self.labels,
                level_ranks=self.level_ranks,
                order=self.data.order,
            )
            object.__setattr__(self, "index", index)

    def model(self, jitter: float = 0.0) -> Model:
        """Return the algebra, with at least some jitter."""
        local = LocalModel(
            kernel=self.kernel,
            X=self.data.X,
            Y=self.data.Y,
            noise=self.data.noise,
            weights=self.data.weights_in_K,
            index=self.index,
            k=self.k,
            jitter=max(jitter, self.jitter),
        )
        return FullModel(local, self.low_rank) if self.low_rank else local

    def _with_jitter(self, compute: Callable[[Model], Result]) -> Result:
        """Apply a function to the algebra, with more jitter if a set needs it."""
        _, result = with_least_jitter(
            lambda jitter: compute(self.model(jitter)), self.kernel, self.k
        )
        return result

    def objective(
        self, spare: SpareMemory | None = None
    ) -> FullObjective | LocalObjective:
        model = self.model()
        if isinstance(model, FullModel):
            return FullObjective(model, self.sets, self.criterion, self.n_jobs)
        return LocalObjective(model, self.sets, self.criterion)

    def facts(self) -> dict[str, str]:
        if self.low_rank is None:
            return {"Global part": "none"}
        return {"Global part": f"{len(self.low_rank.rows):,} inducing rows"}

    def moments(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        # Rows that lie together share their neighbours' loadings.
        is_worth_sorting = self.low_rank and len(X) > _BATCH
        order = self.index.order_of(X) if is_worth_sorting else slice(None)

        def predict(model: Model) -> tuple[Array, ...]:
            return map_batches(model.predict, [X[order]], _BATCH, self.n_jobs)

        mean, variance = np.empty((2, len(X), self.data.Y.shape[1]))
        mean[order], variance[order] = self._with_jitter(predict)
        if not include_noise:
            noise = noise_variance(self.kernel, X)
            variance = np.maximum(variance - noise[:, None], 0.0)
        return mean, variance

    @cached_property
    def _remembered(self) -> list[HeldOut]:
        """The held-out values so far, in the order of the rows. Each costs a solve."""
        return [HeldOut.empty(np.empty(0, dtype=int), self.data.Y.shape[1])]

    def remember(self, values: HeldOut) -> HeldOut:
        """Keep the held-out values of further rows, and return all that are kept."""
        pairs = zip(self._remembered[0], values)
        kept = HeldOut._make(map(np.concatenate, pairs)).by_row()
        self._remembered[0] = kept
        return kept

    def held_out(self, rows: Array) -> HeldOut:
        (kept,) = self._remembered
        if len(new := np.setdiff1d(rows, kept.rows)):
            compute = partial(held_out, rows=new, n_jobs=self.n_jobs)
            kept = self.remember(self._with_jitter(compute))
        values = kept.take(np.searchsorted(kept.rows, np.sort(rows)))
        return self.uncrowded(values.without_extra_noise(self.data.extra_noise))

    def held_out_of_every_target(self) -> HeldOut:
        rows = np.arange(len(self.data))
        compute = partial(held_out_with_zeros, rows=rows, n_jobs=self.n_jobs)
        values = self._with_jitter(compute)
        return self.uncrowded(values.without_extra_noise(self.data.extra_noise))
