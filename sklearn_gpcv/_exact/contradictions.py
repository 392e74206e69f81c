"""Find the columns along which the data contradict a slope or a constraint."""

from dataclasses import replace

import numpy as np

from .._diagnostics.warn import warn
from .._joint.slopes import spreads_of
from .._utils.types import Array
from .model import ExactModel
from .monotone import draw_lines, falls_of, given_points

#: Slopes are wrong if they are this many times too large or too small...
_FACTOR = 2.0
#: ...by this many standard errors. A fall is sure by as many standard deviations.
_SURE = 4.0
#: Smaller slopes or falls than this, in standard deviations of y, do no harm.
_SIZEABLE = 0.1
#: Slopes have misled a fit if its held-out errors are this many times those without.
_MISLED = 2.0
#: A constraint is contradicted if the data fall on this share of its lines.
_SHARE_OF_LINES = 0.1
#: A monotone mean that still falls by this many standard deviations of y has failed.
_FAILED = 0.02


def _disagreeing(model: ExactModel, judge: ExactModel) -> list[int]:
    """List the columns whose slopes are not those of a judge's mean, but for noise."""
    assert model.gradients is not None
    d = model.gradients.shape[1]
    unit = spreads_of(model.X)[:d] / (model.Y.std() or 1.0)
    (fitted,) = judge.posterior().mean_slopes(model.X)
    fitted = fitted[:, :d, 0] / judge.target.slope_at(model.observed)
    fitted *= model.target.slope_at(model.observed)
    found = []
    for column, observed in enumerate(model.gradients.T):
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


def _held_out_error(model: ExactModel) -> float:
    _, Y, predicted = model.informative_held_out()
    return float(np.mean(np.abs(predicted.moments()[0] - Y)))


def warn_about_slopes(model: ExactModel, alone: ExactModel) -> None:
    """Warn of slopes that the values contradict, given a fit of the values alone."""
    is_misled = _held_out_error(model) > _MISLED * _held_out_error(alone)
    columns = _disagreeing(model, judge=alone if is_misled else model)
    if columns:
        names = [model.schema.name_of(column) for column in columns]
        warn(
            f"The gradients along columns {names} contradict the values of y. Check "
            "their sign, their unit and the order of the columns, or put NaN there."
        )


def _is_contradicted(free: ExactModel, rows: Array, means: Array, target: int) -> bool:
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
    rises, C, _ = given_points(free.posterior(include_noise=False), points, target)
    scale = np.broadcast_to(free.observation.variance_scale_, means.shape[-1])[target]
    is_sure = -rises > _SURE * np.sqrt(scale * C.diagonal())
    return bool(is_sure.sum() >= _SHARE_OF_LINES * len(own))


def warn_about_constraints(model: ExactModel) -> None:
    """Warn of a constraint that the data contradict, or that could not be met."""
    if model.shift is None:
        return
    free = replace(model, shift=None)
    for lines in draw_lines(free, model.shift.signs, np.random.default_rng(1)):
        name = model.schema.name_of(lines.column)
        wrong_way = "falls" if model.shift.signs[lines.column] > 0 else "rises"
        means = lines.means(free)
        targets = range(means.shape[-1])
        if any(_is_contradicted(free, lines.rows, means, j) for j in targets):
            warn(
                f"The data contradict monotonic_cst: y clearly {wrong_way} along "
                f"column {name!r} in places. Check the sign, or drop that constraint."
            )
        elif (fall := falls_of(lines.means(model)).max()) > _FAILED:
            warn(
                f"Despite monotonic_cst, the mean still {wrong_way} along column "
                f"{name!r}, by {fall:.2g} standard deviations of y. Use a smoother "
                "kernel, such as the default, and no warp_y."
            )
