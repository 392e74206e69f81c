"""Derivatives of an exact model's predictions in the columns of X."""

from typing import Any

import numpy as np

from .._arrays import spread_of
from .._inputs.timeline import Extent
from .._resources.parallel import map_batches
from .._typing import Array
from .posterior import difference_steps


def _analytic(model: Any, rows: Array, *, with_std: bool) -> Array:
    posterior = model._posterior()
    readout = model._readout
    size = posterior.batch_size
    filled = model._filled(rows)
    d = rows.shape[1]
    if readout.is_gaussian and not with_std:
        (d_centre,) = map_batches(posterior.mean_slopes, [filled], size, model.n_jobs)
        return model._target.scale * d_centre[None, :, :d]

    centre, variance, d_centre, d_variance = map_batches(
        posterior.moments_and_slopes, [filled], size, model.n_jobs
    )
    std = readout.std(variance)
    d_std = readout.scale * d_variance / (2 * std[:, None] + 1e-300)
    by_centre, by_std = readout.moment_slopes(centre, std, unit=spread_of(model._Y))
    slopes = by_centre[:, :, None] * d_centre + by_std[:, :, None] * d_std
    return slopes[: 2 if with_std else 1, :, :d]


def _by_differences(model: Any, rows: Array, *, with_std: bool) -> Array:
    def moments(at: Array) -> Array:
        return np.array(
            model._predictive(at).moments() if with_std else [model._mean(at)]
        )

    steps = difference_steps(model._schema.values_of(model.X_train_))
    if timeline := model._timeline:  # A season can be far shorter than the span.
        spacing = Extent.of(model.X_train_[:, timeline.column]).step
        steps[timeline.column] = min(steps[timeline.column], 1e-3 * spacing)
    slopes = np.zeros((2 if with_std else 1, *rows.shape, model._Y.shape[1]))
    for c, move in enumerate(np.diag(steps)):
        moves = ~np.isnan(rows[:, c])
        if moves.any() and not model._schema.categorical[c]:
            change = moments(rows[moves] + move) - moments(rows[moves] - move)
            slopes[:, moves, c] = change / (2 * steps[c])
    return slopes


def gradients(model: Any, rows: Array, *, with_std: bool) -> tuple[Array, Array]:
    """Differentiate the mean and the std, (n, d, n_targets); unless asked, the mean."""
    irregular = np.isnan(rows).any(axis=1)
    if model._widening:
        irregular |= model._horizons(rows) > 0
    slopes = np.empty((2 if with_std else 1, *rows.shape, model._Y.shape[1]))
    for chosen, method in ((~irregular, _analytic), (irregular, _by_differences)):
        if chosen.any():
            slopes[:, chosen] = method(model, rows[chosen], with_std=with_std)
    return slopes[0], slopes[-1]
