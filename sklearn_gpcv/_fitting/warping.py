"""The step that learns the warp of y."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import count_distinct, is_float_table
from .._criteria import LIKELIHOOD
from .._distances import RowDistances
from .._inputs.training import TrainingData
from .._inputs.warp import box_cox_range
from .._search.jitter import with_least_jitter
from .._search.search import Earlier, Search
from .._search.warp import WarpedLikelihood, learn_warp
from .._typing import Array
from .fitter import AnyFit, Fitter
from .settings import SIDE_OPTIMIZER

#: A shape shows only if y has this many different values.
_FEWEST_VALUES = 5
#: A cluster has more sites than this within the mean distance to a nearest site.
_CROWD = 6


def _thinned(data: TrainingData, rows: Array) -> Array:
    """Keep one site of each tight cluster, such as an optimiser leaves at a minimum."""
    if not is_float_table(data.X):
        return rows
    distances = RowDistances.standardized(data.X[rows], data.schema.categorical)
    return rows[distances.thinned(_CROWD)]


def choose_warp(
    fitter: Fitter, data: TrainingData, earlier: Earlier | None
) -> Earlier | None:
    """Return the most likely warp with its kernel, unless y has no shape."""
    settings = fitter.settings
    trusted = data.only_trusted()
    rows = _thinned(trusted, fitter.rows_for_warp(data))
    Y = trusted.given.Y
    if count_distinct(Y[rows]).max() < _FEWEST_VALUES:
        return None
    straight, least_shift = box_cox_range(Y[rows], Y)
    sample = trusted.warped(None).subset(rows)

    space = settings.space(sample)
    optimizer = SIDE_OPTIMIZER
    if settings.optimizer:
        optimizer = optimizer.loosened(settings.optimizer.tol)
    else:  # The kernel stays as it is.
        space = replace(space, bounds=np.column_stack([space.start, space.start]))
    search = Search(
        space=space,
        optimizer=optimizer,
        n=len(sample),
        report=fitter.report,
        earlier=earlier,
    )
    objective, _ = settings.objective(space.kernel, sample, fitter.trend)

    def attempt(jitter: float) -> Earlier:
        likelihood = replace(objective.likelihood(), jitter=jitter)
        loss = WarpedLikelihood(likelihood, sample, straight)
        return learn_warp(search, loss, least_shift)

    _, found = with_least_jitter(attempt, space.kernel, len(sample))
    return found


def fit_warped(
    fitter: Fitter[AnyFit], data: TrainingData, earlier: Earlier | None = None
) -> AnyFit:
    """Learn any warp, and then the kernel under it."""
    if fitter.settings.warp == "auto":
        choose = partial(choose_warp, fitter, data, earlier)
        # The likelihood chooses the warp, whatever the criterion.
        key = (replace(fitter.settings, criterion=LIKELIHOOD), data.outliers.tobytes())
        earlier = choose() if earlier else fitter.once(key, choose)
        data = data.warped(earlier.warp if earlier else None)
    return fitter.fit(data, earlier)
