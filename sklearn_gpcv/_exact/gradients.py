"""Derivatives of an exact model's predictions in the columns of X."""

import numpy as np

from .._table.timeline import Extent
from .._utils.arrays import spread_of
from .._utils.parallel import map_batches
from .._utils.types import Array
from .model import ExactModel
from .posterior import difference_steps


def _analytic(model: ExactModel, rows: Array, *, with_std: bool) -> Array:
    posterior = model.posterior()
    size = posterior.batch_size
    n_jobs = model.parameters.n_jobs
    filled = model.filled(rows)
    d = rows.shape[1]
    if model.observation.is_gaussian and not with_std:
        (d_centre,) = map_batches(posterior.mean_slopes, [filled], size, n_jobs)
        return model.target.scale * d_centre[None, :, :d]

    centre, variance, d_centre, d_variance = map_batches(
        posterior.moments_and_slopes, [filled], size, n_jobs
    )
    bars = model.error_bars(centre, rows, filled)
    by_centre, by_variance = bars.moment_slopes(variance, unit=spread_of(model.Y))
    slopes = by_centre[:, :, None] * d_centre + by_variance[:, :, None] * d_variance
    return slopes[: 2 if with_std else 1, :, :d]


def _by_differences(model: ExactModel, rows: Array, *, with_std: bool) -> Array:
    def moments(at: Array) -> Array:
        return np.array(
            model.predictive(at).moments() if with_std else [model.mean(at)]
        )

    steps = difference_steps(model.schema.values_of(model.X))
    if timeline := model.timeline:  # A season can be far shorter than the span.
        spacing = Extent.of(model.X[:, timeline.column]).step
        steps[timeline.column] = min(steps[timeline.column], 1e-3 * spacing)
    slopes = np.zeros((2 if with_std else 1, *rows.shape, model.Y.shape[1]))
    for c, move in enumerate(np.diag(steps)):
        moves = ~np.isnan(rows[:, c])
        if not moves.any() or model.schema.categorical[c]:
            continue
        at = rows[moves]
        if c in model.schema.dates:  # Forwards, since the weekday jumps at midnight.
            change = 4 * moments(at + move) - moments(at + 2 * move) - 3 * moments(at)
        else:
            change = moments(at + move) - moments(at - move)
        slopes[:, moves, c] = change / (2 * steps[c])
    return slopes


def gradients(model: ExactModel, rows: Array, *, with_std: bool) -> tuple[Array, Array]:
    """Differentiate the mean and the std, (n, d, n_targets); unless asked, the mean."""
    irregular = np.isnan(rows).any(axis=1) | model.is_coupled
    horizons = model.horizons(model.filled(rows))
    if model.observation.widening and horizons is not None:
        irregular |= horizons > 0
    slopes = np.empty((2 if with_std else 1, *rows.shape, model.Y.shape[1]))
    for chosen, method in ((~irregular, _analytic), (irregular, _by_differences)):
        if chosen.any():
            slopes[:, chosen] = method(model, rows[chosen], with_std=with_std)
    return slopes[0], slopes[-1]
