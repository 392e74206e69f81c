"""Find outlying rows, and fit around them.

An outlier is a row whose held-out error the scatter of the other rows cannot explain.
Such rows are set aside, the model is fitted again, and all rows are judged anew, after
relevance pursuit (Ament et al., 2024). A true peak or jump has large errors too. The
comparison tells the two apart, since a model that gives up on a peak predicts it worse.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import LIKELIHOOD
from .._core.held_out import HeldOut
from .._families.structure import noise_variance
from .._model.model import KernelModel
from .._model.settings import Settings
from .._solvers.base import Solver
from .._table.data import TrainingData
from .._table.ties import Ties, tied
from .._utils.arrays import (
    at_rank,
    count_known,
    extremes_of,
    mean_of,
    quantile_of,
)
from .._utils.types import Array
from ..kernels import AutoKernel
from .candidates import fit_candidate, is_clearly_better
from .warping import fit_warped

#: The chance that Gaussian errors yield any suspect.
_FALSE_ALARM = 1e-3
#: There is no noise if it makes up less than this share of the held-out variances.
_NO_NOISE = 0.1
#: An error below this share of the range of y may be rounding.
_ROUNDING = 3e-4
_MOST_REFITS = 6
#: This many of the largest and of the smallest y are judged, whatever the sample.
_EXTREMES = 5
#: A y is wild if it lies this many times as far from two quantiles as they are apart.
_WILD = 3.0
_BULK = (0.05, 0.95)


def _least_error(data: TrainingData, kernel: Kernel, values: HeldOut) -> Array:
    """Return the error below which no row is an outlier, given the usual rows' values.

    Scatter is a yardstick only if there is noise. With none, the errors are the
    function's own detail, and only one beyond the whole range of y is a mistake.
    """
    rows, _, variance = values
    learned = noise_variance(kernel, data.X[rows]) / data.all_weights[rows]
    noise = learned[:, None] + data.noise[rows]
    low, high = extremes_of(data.Y[rows])
    extent = high - low
    rounding = _ROUNDING * extent
    has_noise = quantile_of(noise / (variance + rounding**2), 0.5) > _NO_NOISE
    return np.where(has_noise, rounding, extent)


def suspects_under(kernel: Kernel, data: TrainingData, held_out: HeldOut) -> Array:
    """Mark the rows whose held-out errors are too large for the others' scatter."""
    values = held_out.of(data.scored)
    # Beside the errors on a point mass, all the others would be outliers.
    values = values.without(tied(data.observed[values.rows], Ties.is_dominant))
    errors = np.abs(values.residual)
    marked = np.zeros(len(data), dtype=bool)
    if len(errors) > 4:
        z = errors / np.sqrt(values.variance)
        counts = np.maximum(count_known(z), 1)
        scatter = at_rank(np.sort(z, axis=0), 3 * counts // 4) / ndtri(7 / 8)
        limit = -stdtrit(counts, _FALSE_ALARM / (2 * counts.sum()))
        outlying = z > limit * scatter
        usual = data.teaches.copy()
        usual[values.rows[outlying.any(axis=1)]] = False
        if outlying.any() and usual[values.rows].any():
            outlying &= errors > _least_error(data, kernel, values.of(usual))
            marked[values.rows[outlying.any(axis=1)]] = True
    return marked | data.coded_as_missing


def _sample_and_extremes(model: KernelModel) -> HeldOut:
    data = model.data
    Y = np.where(np.isnan(data.Y), mean_of(data.Y), data.Y)
    by_value = data.order[np.argsort(Y[data.order], axis=0)]
    extremes = np.append(by_value[:_EXTREMES], by_value[-_EXTREMES:])
    return model.process.held_out(np.union1d(model.sample, extremes))


def judged_rows(model: KernelModel) -> HeldOut:
    """Hold out every row for a robust fit; for another, the sample and y's extremes."""
    if model.robust or len(model.data) <= model.sample_size:
        return model.process.held_out(model.data.order)
    return _sample_and_extremes(model)


def _seems_spoiled(model: KernelModel) -> bool:
    """Tell from a few rows whether wild values of y hold most of the squared errors."""
    data = model.data
    if data.coded_as_missing.any():
        return True
    rows, residual, _ = _sample_and_extremes(model).of(data.teaches)
    low, high = (quantile_of(data.Y[data.teaches], level) for level in _BULK)
    is_wild = np.abs(data.Y[rows] - (low + high) / 2) > _WILD * (high - low)
    stands_for = len(data) / max(len(model.sample), 1)
    counts = np.where(np.isin(rows, model.sample), stands_for, 1.0)
    squares = counts[:, None] * np.nan_to_num(residual) ** 2
    return bool((np.sum(squares * is_wild, axis=0) > squares.sum(axis=0) / 2).any())


def suspects_of(model: KernelModel) -> Array:
    """Mark the rows that a model's own errors make suspect."""
    return suspects_under(model.process.kernel, model.data, judged_rows(model))


def dominate(model: KernelModel, suspects: Array) -> bool:
    """Tell whether suspects that teach a model hold most of its squared errors."""
    data = model.data
    if (data.coded_as_missing & data.teaches).any():
        return True
    rows, residual, _ = judged_rows(model).of(data.teaches)
    squares = np.nan_to_num(residual) ** 2
    theirs = suspects[rows]
    return bool((squares[theirs].sum(axis=0) > squares[~theirs].sum(axis=0)).any())


def _of_stiff_model(
    data: TrainingData, settings: Settings, solver: Solver
) -> Array | None:
    """Return the suspects of a smooth, noisy model with no search, if they dominate it.

    A flexible fit can hide them, by passing through them or by its warp or its noise.
    """
    if not data.schema.vector:
        return None
    stiff = replace(
        settings.without_options(),
        kernel=AutoKernel(),
        criterion=LIKELIHOOD,
        optimizer=None,
        normalize=True,
        learns_shape=False,
    )
    model = fit_candidate(stiff.transform(data), stiff, solver, start=None)
    suspects = suspects_of(model)
    return suspects if dominate(model, suspects) else None


def around_outliers(first: KernelModel) -> KernelModel:
    """Return the model with its outliers set aside; or `first`, if that is better."""
    settings = first.settings
    solver = first.solver
    data = first.data
    if solver.screens_outliers and not _seems_spoiled(first):
        return first
    suspects = _of_stiff_model(data, settings, solver)
    misled = suspects is not None
    if suspects is None:
        suspects = suspects_of(first)
        misled = dominate(first, suspects)

    model = first
    for n_earlier in range(_MOST_REFITS):
        if not suspects.any():
            return first
        without = settings.transform(data.with_outliers(suspects))
        start = None if misled else model.as_warm_start()
        model = fit_warped(without, settings, solver, start)
        if is_clearly_better(first, model, ignored=data.coded_as_missing):
            return first
        suspects = suspects_of(model)
        misled = dominate(model, suspects)
        only_borderline_left = n_earlier > 0 and suspects.any() and not misled
        if only_borderline_left or np.array_equal(suspects, without.outliers):
            return model
    return first  # Errors of every size are no outliers, but the shape of the noise.
