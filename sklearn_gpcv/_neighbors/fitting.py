"""The neighbours' part in the steps of a fit: propose kernels, and choose one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.held_out import HeldOut
from .._core.kriging import with_least_jitter
from .._fitting.calibration import scale_to_errors
from .._fitting.comparison import Comparison
from .._fitting.fitter import Fit, Fitter
from .._optimize.search import WarmStart
from .._table.data import TrainingData
from .._utils.arrays import mean_of
from .._utils.linalg import blocks
from .._utils.types import Array
from ..scoring_rules import _mean_loss
from .full import FullModel, Model, held_out
from .index import NeighborIndex
from .inducing import choose_inducing
from .local import LocalModel
from .low_rank import LowRank
from .proposals import SAMPLE, Proposal, Proposer

#: `n_inducing="auto"` takes at most this many, since a prediction costs their square.
_MOST_INDUCING = 500
#: The calibration sees this many times `n_held_out` rows.
_CHECKED = 5
#: While kernels are compared, the global part learns from at most this many rows.
_MOST_COMPARED = 100_000
#: A gain is clear if it is this many standard errors, over this many parts of the rows.
_CLEAR = 2.0
_PARTS = 30
#: This many of the largest and of the smallest y are always checked for outliers.
_EXTREMES = 5


@dataclass(frozen=True, kw_only=True)
class NeighborFit(Fit):
    """A fit on neighbours. Its held-out values are in the order of the rows."""

    model: Model
    sampled_rows: Array  # Of the loss.
    checked_rows: Array  # Of the calibration.
    fair_rows: Array  # Drawn with no regard to y.
    wants_global_part: bool

    def at(self, rows: Array) -> HeldOut:
        """Return the held-out values of some of the rows that have them."""
        return self.held_out.take(np.searchsorted(self.held_out.rows, rows))

    def checked(self) -> HeldOut:
        return self.at(self.checked_rows)

    def representative(self) -> HeldOut:
        is_fair = np.zeros(len(self.data), dtype=bool)
        is_fair[self.fair_rows] = True
        return self.held_out.of(is_fair & self.data.given.informative)

    @property
    def shows_tails(self) -> bool:
        return self.wants_global_part and len(self.checked_rows) > SAMPLE

    def with_copies_together(self) -> HeldOut:
        local = self.model.local
        index = NeighborIndex(
            local.X,
            local.Y,
            metric=local.index.metric,
            labels=self.data.given.copy_labels,
            level_ranks=local.index.level_ranks,
            order=local.index.order,
        )
        model = self.model.on(replace(local, index=index))
        return held_out(model, self.checked_rows, n_jobs=None)


@dataclass(frozen=True, kw_only=True)
class NeighborFitter(Fitter[NeighborFit]):
    """Makes fits on sets of k neighbours."""

    tries_rough: bool  # Whether to try a Matern 1/2 as well.
    k: int
    n_inducing: int | str
    n_held_out: int
    shuffled: Array  # All rows.
    judged_rows: Array | None = None  # Further rows to hold out.

    refits_cheaply = False

    @property
    def _proposer(self) -> Proposer:
        return Proposer(self.settings, self.tries_rough, self.k, self.report)

    def fit(self, data: TrainingData, warm_start: WarmStart | None) -> NeighborFit:
        trusted = data.only_trusted()
        shuffled = self.shuffled[data.trusted[self.shuffled]]
        sampled = np.sort(shuffled[: self.n_held_out])
        # Rows that the search has not seen give the more honest calibration.
        checked = shuffled[-_CHECKED * self.n_held_out :]

        proposals = self._proposer(
            trusted,
            rows=np.flatnonzero(np.isin(data.trusted_rows, sampled)),
            anchored=bool(self.n_inducing),
            warm_start=warm_start
            and warm_start._replace(settled=False, most_likely=None),
        )
        found, model = self._choose(proposals, data, checked[-self.n_held_out :])
        judged = self.judged_rows
        if judged is None:
            judged = _extremes(model.local)
        tested = np.unique(np.concatenate([sampled, checked, judged]))
        model, values = self._held_out(model, tested)
        return NeighborFit(
            data=data,
            kernel=found.kernel,
            space=found.space,
            descent=found.descent,
            held_out=values.without_outlier_variance(data.outlier_variance),
            # A search may end where only other sets need jitter, which is no fault.
            needed_jitter=model.local.jitter if found.singular else 0.0,
            model=model,
            sampled_rows=sampled,
            checked_rows=checked,
            fair_rows=self.shuffled[-_CHECKED * self.n_held_out :],
            wants_global_part=bool(self.n_inducing),
        )

    def rows_for_warp(self, data: TrainingData) -> Array:
        return self._proposer.sample(data.only_trusted())

    def after(self, first: NeighborFit) -> "NeighborFitter":
        return replace(self, judged_rows=first.held_out.rows)

    def resume(self, last: NeighborFit) -> None:
        return None  # Its kernel may be of either smoothness.

    def holds_rows_out_alone(self, data: TrainingData) -> bool:
        return data.given.groups is None and not self.settings.copies_together

    def _choose(
        self, proposals: list[Proposal], data: TrainingData, rows: Array
    ) -> tuple[Proposal, Model]:
        """Keep the first proposal, unless its rival predicts `rows` clearly better.

        A tie is no reason to switch: held-out rows say little of the space between
        them.
        """
        found = proposals[0]
        if len(proposals) > 1:
            step = math.ceil(len(data) / _MOST_COMPARED)
            models = [self._conditioned(c.kernel, data, step) for c in proposals]
            losses = [self._losses_by_part(model, data, rows) for model in models]

            def gain(challenger: int, incumbent: int) -> float:
                return _in_standard_errors(losses[incumbent] - losses[challenger])

            best = Comparison(gain, margin=_CLEAR).choose(range(len(models)))
            found = proposals[best]
            if step == 1:
                return found, models[best]
        return found, self._conditioned(found.kernel, data, step=1)

    def _conditioned(self, kernel: Kernel, data: TrainingData, step: int) -> Model:
        local = self._proposer.model(kernel, data)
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

    def _held_out(self, model: Model, rows: Array) -> tuple[Model, HeldOut]:
        """Return the model with the jitter that it needs, and its values."""

        def attempt(jitter: float) -> tuple[Model, HeldOut]:
            steady = model.on(replace(model.local, jitter=jitter))
            return steady, held_out(steady, rows, self.n_jobs, self.report)

        _, result = with_least_jitter(attempt, model.local.kernel, self.k)
        return result

    def _losses_by_part(self, model: Model, data: TrainingData, rows: Array) -> Array:
        _, values = self._held_out(model, rows)
        if self.settings.calibrate:
            values = values.scaled(scale_to_errors(values).scale)
        rule = self.settings.criterion.rule
        Y = data.Y[values.rows]
        mean = Y - values.residual
        parts = blocks(len(Y), math.ceil(len(Y) / _PARTS))
        return np.array(
            [_mean_loss(rule, Y[p], mean[p], values.variance[p]).loss for p in parts]
        )


def _in_standard_errors(gains: Array) -> float:
    """Return the mean of some gains, over its standard error."""
    return gains.mean() * np.sqrt(len(gains) - 1) / (gains.std() + 1e-300)


def _extremes(model: LocalModel) -> Array:
    """Return the rows of extreme y, and their neighbours, which they would harm."""
    rows = model.index.order
    Y = np.where(np.isnan(model.Y), mean_of(model.Y), model.Y)
    order = rows[np.argsort(Y[rows], axis=0)]
    sets = model.sets(np.union1d(order[:_EXTREMES], order[-_EXTREMES:]))
    return sets[sets >= 0]
