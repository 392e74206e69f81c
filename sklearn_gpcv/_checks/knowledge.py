"""Find the columns along which the data contradict a slope or a constraint."""

from dataclasses import replace

import numpy as np

from .._fitting.monotone import Lines, draw_lines, falls_of
from .._fitting.sequence import fit_model
from .._model.base import FittedModel
from .._model.model import KernelModel
from .._solvers.dense.solver import DenseSolver
from .._table.parameters import is_recipe
from .._utils.arrays import spreads_of
from .._utils.types import Array
from ..kernels import AutoKernel

#: Slopes are wrong if they are surely this many times too large or too small.
_FACTOR = 2.0
#: A finding is sure by this many standard errors.
_SURE = 4.0
#: Smaller slopes or falls than this, in standard deviations of y, do no harm.
_SIZEABLE = 0.1
#: Slopes have misled a fit if its held-out errors are this many times those without.
_MISLED = 2.0
#: A constraint is contradicted if the data fall on this share of its lines.
_SHARE_OF_LINES = 0.1
#: A monotone mean that still falls by this many standard deviations of y has failed.
_FAILED = 0.02

_MISLEADING = (
    "The values of y alone predict held-out rows clearly better than with the "
    "gradients. Look for wrong ones, such as -9999, and put NaN there. Check their "
    "units too: a scaler in front of the model does not convert them."
)


def _disagreeing(model: KernelModel, judge: KernelModel) -> list[int]:
    """List the columns whose slopes are not those of a judge's mean, but for noise."""
    slopes = model.data.slopes
    assert slopes is not None
    d = slopes.shape[1]
    unit = spreads_of(model.data.X)[:d] / (model.data.Y.std() or 1.0)
    gradients = judge.process.input_gradients(model.data.X, with_variance=False)
    assert gradients
    fitted = gradients[0][:, :d, 0] / judge.target.slope_at(model.data.observed)
    fitted *= model.target.slope_at(model.data.observed)
    found = []
    for column, observed in enumerate(slopes.T):
        known = ~np.isnan(observed)
        own = unit[column] * observed[known]
        expected = unit[column] * fitted[known, column]
        if len(own) < 3 or np.mean((own - expected) ** 2) < _SIZEABLE**2:
            continue
        size = expected @ expected + 1e-300
        factor = own @ expected / size
        error = np.sqrt(np.mean((own - factor * expected) ** 2) / size)
        is_off = not 1 / _FACTOR < factor < _FACTOR and abs(factor - 1) > _SURE * error
        is_invented = abs(own.mean()) > _SURE * own.std() / np.sqrt(len(own))
        if is_off or (is_invented and _FACTOR**4 * size < own @ own):
            found.append(column)
    return found


def _held_out_error(model: KernelModel) -> float:
    _, Y, predicted = model.held_out(model.sample).of(model.data.scored)
    return float(np.mean(np.abs(predicted.moments()[0] - Y)))


def contradicted_slopes(fitted: FittedModel) -> str | None:
    """Name the slopes that the values contradict, by a fit of the values alone."""
    if fitted.data.gradients is None:
        return None
    model = fitted.members[-1]  # Of the default members, the plain one.
    settings = model.settings
    simplest = replace(
        settings.without_options(),
        kernel=AutoKernel() if is_recipe(settings.kernel) else settings.kernel,
        n_restarts=0,
        robust=False,
        learns_shape=False,
        signs=(),
    )
    values = model.data.with_outliers(np.zeros(len(model.data), dtype=bool))
    if np.isnan(values.y).any():
        values = values.subset(np.flatnonzero(~np.isnan(values.y.ravel())))
    alone = fit_model(replace(values, gradients=None), simplest, DenseSolver())
    is_misled = _held_out_error(model) > _MISLED * _held_out_error(alone)
    columns = _disagreeing(model, judge=alone if is_misled else model)
    if not columns:
        return _MISLEADING if is_misled else None
    names = [model.schema.name_of(column) for column in columns]
    return (
        f"The gradients along columns {names} contradict the values of y. Check "
        "their sign, their unit and the order of the columns, or put NaN there."
    )


def _is_contradicted(free: KernelModel, rows: Array, means: Array, target: int) -> bool:
    """Tell whether a free mean surely falls on many lines."""
    own = means[..., target]
    falls = falls_of(own)
    lines = np.flatnonzero(falls.max(axis=1) > 2 * _SIZEABLE)
    if len(lines) < _SHARE_OF_LINES * len(own):
        return False
    lowest = falls[lines].argmax(axis=1)
    is_before = np.arange(own.shape[1]) < lowest[:, None]
    highest = np.where(is_before, own[lines], -np.inf).argmax(axis=1)
    ends = rows[lines[:, None], np.column_stack([highest, lowest])]
    points = free.filled(ends.reshape(-1, ends.shape[-1])).reshape(len(lines), 2, -1)
    rises, C = free.process.rises(points, target)
    scale = np.broadcast_to(free.observation.variance_scale, means.shape[-1])[target]
    is_sure = -rises > _SURE * np.sqrt(scale * C.diagonal())
    return bool(is_sure.sum() >= _SHARE_OF_LINES * len(own))


def _is_contradicted_along(lines: Lines, model: FittedModel) -> bool:
    """Tell whether members that hold most of the weight surely fall, when free."""
    share = 0.0
    for weight, member in zip(model.weights, model.members):
        if weight:
            free = member.unconstrained()
            means = lines.means(free)
            targets = range(means.shape[-1])
            if any(_is_contradicted(free, lines.rows, means, j) for j in targets):
                share += weight
    return share >= 0.5


def broken_constraints(model: FittedModel) -> str | None:
    """Name each constraint that the data contradict, or that the mean does not meet."""
    signs = model.members[0].signs
    if not signs:
        return None
    findings = []
    for lines in draw_lines(model, signs, np.random.default_rng(1)):
        name = model.schema.name_of(lines.column)
        wrong_way = "falls" if signs[lines.column] > 0 else "rises"
        if _is_contradicted_along(lines, model):
            findings.append(
                f"The data contradict monotonic_cst: y clearly {wrong_way} along "
                f"column {name!r} in places. Check the sign, or drop that constraint."
            )
        elif (fall := falls_of(lines.means(model)).max()) > _FAILED:
            findings.append(
                f"Despite monotonic_cst, the mean still {wrong_way} along column "
                f"{name!r}, by {fall:.2g} standard deviations of y. Use a smoother "
                "kernel, such as the default, and no warp_y."
            )
    return " ".join(findings) or None
