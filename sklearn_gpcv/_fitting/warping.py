"""The step that learns the warp of y."""

from dataclasses import replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.kriging import with_least_jitter
from .._optimize.search import Search, WarmStart
from .._table.data import Observations, TrainingData
from .._table.order import with_ranks
from .._table.target import BoxCox, box_cox_range
from .._utils.arrays import count_distinct, is_float_table
from .._utils.distances import RowDistances
from .._utils.linalg import blocks
from .._utils.types import Array
from .fitter import AnyFit, Fitter
from .settings import SIDE_OPTIMIZER
from .warp_likelihood import WarpedLikelihood, WarpPrior, learn_warp

#: A shape shows only if y has this many different values.
_FEWEST_VALUES = 5
#: A cluster has more sites than this within the mean distance to a nearest site.
_CROWD = 6
#: One search learns the warps of at most this many targets, as its cost is cubic.
_MOST_TARGETS = 24


def _thinned(data: TrainingData, rows: Array) -> Array:
    """Keep one site of each tight cluster, such as an optimiser leaves at a minimum."""
    if not is_float_table(data.X):
        return rows
    X = with_ranks(data.X[rows], data.given.level_ranks)
    distances = RowDistances.standardized(X, data.schema.categorical)
    return rows[distances.thinned(_CROWD)]


def _learn(
    fitter: Fitter,
    trusted: Observations,
    rows: Array,
    warm_start: WarmStart | None,
    held: Kernel | None = None,
) -> WarmStart:
    """Learn the warp on some of the trusted rows, and the kernel unless it is held."""
    settings = fitter.settings
    straight, least_shift = box_cox_range(trusted.Y[rows], trusted.Y)
    sample = TrainingData.of(trusted, normalize=settings.normalize).subset(rows)
    prior = WarpPrior.of(straight, forecasts=settings.timeline is not None)
    space = settings.space(sample)
    optimizer = SIDE_OPTIMIZER
    if settings.optimizer:
        optimizer = optimizer.loosened(settings.optimizer.tol)
    if held or not settings.optimizer:
        point = space.point_of(held) if held else space.start
        assert point is not None
        space = replace(space, start=point, bounds=np.column_stack([point, point]))
    search = Search(
        space=space,
        optimizer=optimizer,
        n=len(sample),
        report=fitter.report,
        warm_start=warm_start,
    )
    objective, _ = settings.objective(space.kernel, sample, fitter.trend)

    def attempt(jitter: float) -> WarmStart:
        likelihood = replace(objective.likelihood(), jitter=jitter)
        loss = WarpedLikelihood(likelihood, sample, straight)
        return learn_warp(search, loss, least_shift, prior)

    _, found = with_least_jitter(attempt, space.kernel, len(sample))
    return found


def _learn_in_batches(fitter: Fitter, trusted: Observations, rows: Array) -> WarmStart:
    """Learn the kernel from a few of many targets, and then all warps under it."""
    n_targets = trusted.Y.shape[1]
    few = np.linspace(0, n_targets - 1, _MOST_TARGETS).astype(int)
    first = _learn(fitter, trusted.of_targets(few), rows, warm_start=None)
    resumed = first._replace(warp=None)
    warps = [
        _learn(fitter, trusted.of_targets(batch), rows, resumed, held=first.where).warp
        for batch in blocks(n_targets, _MOST_TARGETS)
    ]
    return first._replace(warp=BoxCox._make(np.hstack(warps)))


def choose_warp(
    fitter: Fitter, data: TrainingData, warm_start: WarmStart | None
) -> WarmStart | None:
    """Return the most likely warp with its kernel, unless y has no shape."""
    data = replace(data, given=replace(data.given, gradients=None))  # Values show it.
    trusted = data.only_trusted()
    rows = _thinned(trusted, fitter.rows_for_warp(data))
    if count_distinct(trusted.given.Y[rows]).max() < _FEWEST_VALUES:
        return None
    if data.Y.shape[1] > _MOST_TARGETS:
        return _learn_in_batches(fitter, trusted.given, rows)
    return _learn(fitter, trusted.given, rows, warm_start)


def fit_warped(
    fitter: Fitter[AnyFit], data: TrainingData, warm_start: WarmStart | None = None
) -> AnyFit:
    """Learn any warp, and then the kernel under it."""
    if fitter.settings.warp == "auto":
        warm_start = choose_warp(fitter, data, warm_start)
        data = data.warped(warm_start.warp if warm_start else None)
    return fitter.fit(data, warm_start)
