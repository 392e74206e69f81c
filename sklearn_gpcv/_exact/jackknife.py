"""Jackknife+ and CV+ intervals, with no refit.

Each training row i offers the interval mean_-i(x) +- R_i std_-i(x), where "-i" is the
model without that row's fold and R_i is the row's absolute standardised held-out
residual. The answer takes a low quantile of the lower ends and a high quantile of the
upper ends (Barber et al., 2021; weighted by std as in Jaber et al., 2024).

With w the kriging weights of x, and e and C the residuals and covariance of a fold I,

    mean_-I(x) = mean(x) - w_I' e,      variance_-I(x) = variance(x) + w_I' C w_I.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.held_out import HeldOut
from .._core.splits import Splits
from .._families.structure import prior_variance
from .._utils.arrays import count_known
from .._utils.linalg import blocks, matmul
from .._utils.parallel import map_batches
from .._utils.types import Array
from .model import ExactModel
from .posterior import Posterior


def _rank(confidence: float, n: int) -> int:
    """Return which upper end to take, counting from 1."""
    rank = math.ceil(confidence * (n + 1) - 1e-9)  # 0.9 * 10 must not round up to 10.
    if rank > n:
        needed = math.ceil(confidence / (1 - confidence) - 1e-9)
        raise ValueError(
            f"Too few rows for jackknife+ at confidence={confidence}: it needs at "
            f"least {needed} training rows, and there are {n}. Lower the confidence to "
            f'{math.floor(1000 * n / (n + 1)) / 1000}, or use method="gaussian".'
        )
    return max(rank, 1)


def _folds(splits: Splits, held_out: HeldOut, n: int) -> list[Array]:
    """Stack, by size, the folds of more than one row."""
    if splits is None:
        return []
    if not held_out.is_partition(n) or any(len(skipped) for _, skipped in splits):
        raise ValueError(
            "jackknife+ needs splits that test every row once and train on all the "
            "others, as leave-one-out, K-fold and groups do. Refit with such a cv, or "
            'use method="gaussian".'
        )
    sizes = {len(test) for test, _ in splits} - {1}
    return [np.array([test for test, _ in splits if len(test) == m]) for m in sizes]


class JackknifePlus:
    """Intervals for a batch of rows."""

    def __init__(
        self,
        posterior: Posterior,
        *,
        splits: Splits,
        held_out: HeldOut,
        outlier_variance: Array,
        confidence: float,
        correction: Array,
        capped_by: Array,
    ) -> None:
        """`capped_by` is what the held-out residuals of wild rows leave out."""
        self.posterior = posterior
        self.folds = _folds(splits, held_out, len(posterior.X))
        by_row = held_out.by_row()
        self.ranks = [
            _rank(confidence, n) for n in count_known(by_row.residual).tolist()
        ]
        self.residual = np.nan_to_num(by_row.residual.T.copy())
        self.variance = np.nan_to_num(by_row.variance.T.copy())
        own_variance = by_row.without_outlier_variance(outlier_variance).variance
        errors = np.abs(by_row.residual + capped_by)
        self.scores = (errors * np.sqrt(correction / own_variance)).T
        self.covariances = [
            [factor.fold_covariances(I) for I in self.folds]
            for factor in posterior.factors
        ]

    def __call__(self, X: Array, gain: Array, offset: Array) -> tuple[Array]:
        """Return the bounds, (len(X), 2, n_targets), given those of the error bars."""
        mean, conditionals = self.posterior.condition(X)
        prior = prior_variance(self.posterior.kernel, X)
        shared = [(c.weights().T, c.variance(prior)) for c in conditionals]
        bounds = np.empty((len(X), 2, mean.shape[1]))
        for j in range(mean.shape[1]):
            group = min(j, len(shared) - 1)
            w, variance = shared[group]
            variance = gain[:, j] * variance + offset[:, j]
            C = self.covariances[group]
            for part in blocks(len(X), max(8, 2**16 // w.shape[1])):  # In cache.
                bounds[part, :, j] = self._ends(
                    w[part], variance[part], gain[part, j], target=j, covariances=C
                )
        return (mean[:, None] + bounds,)

    def _ends(
        self,
        w: Array,
        variance: Array,
        gain: Array,
        *,
        target: int,
        covariances: list[Array],
    ) -> Array:
        """Return the two quantiles, relative to the full model's mean."""
        e = self.residual[target]
        v = self.variance[target]
        shift = w * e
        half_width = w * w
        half_width *= v
        for I, C in zip(self.folds, covariances):
            w_I = w.T[I]
            shift.T[I] = np.einsum("fm,fmx->fx", e[I], w_I)[:, None]
            half_width.T[I] = np.einsum("fmx,fmx->fx", w_I, matmul(C, w_I))[:, None]
        half_width *= gain[:, None]
        half_width += variance[:, None]
        np.sqrt(np.abs(half_width, out=half_width), out=half_width)
        half_width *= self.scores[target]
        below = half_width + shift
        above = np.subtract(half_width, shift, out=half_width)
        place = self.ranks[target] - 1
        for distances in (below, above):  # The NaN of a row that lacks y goes last.
            distances.partition(place, axis=1)
        return np.column_stack([-below[:, place], above[:, place]])


def jackknife_bounds(
    model: ExactModel, rows: Array, confidence: float, known_noise: Array
) -> Array:
    """Return the lower and the upper bounds, on the first axis."""
    filled = model.filled(rows)
    centre = np.zeros((len(rows), model.Y.shape[1]))
    if model.target.warp:  # Only then does the centre matter to what follows.
        centre = model.latent_mean(filled)
    # The held-out scores take the place of the calibration.
    bars = replace(model.observation, variance_scale_=1.0).error_bars(
        centre,
        horizons=model.horizons(filled),
        unlearned_noise=model.unlearned_noise(rows, filled),
        known_noise=known_noise,
    )
    posterior = model.posterior()
    jackknife = JackknifePlus(
        posterior,
        splits=model.conditioning.splits,
        held_out=model.conditioning.held_out,
        outlier_variance=model.training.outlier_variance,
        confidence=confidence,
        correction=model.correction,
        capped_by=model.training.y_train_.reshape(model.Y.shape) - model.Y,
    )
    gain = np.full(centre.shape, bars.gain)
    offset = np.full(centre.shape, bars.offset)
    (bounds,) = map_batches(
        jackknife, [filled, gain, offset], posterior.batch_size, model.parameters.n_jobs
    )
    return bars.in_y_units(bounds.swapaxes(0, 1))
