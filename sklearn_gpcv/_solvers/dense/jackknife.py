"""Jackknife+ and CV+ intervals, with no refit.

Each training row i offers the interval mean_-i(x) +- R_i std_-i(x), where "-i" is the
model without that row's fold and R_i is the row's absolute standardised held-out
residual. The answer takes a low quantile of the lower ends and a high quantile of the
upper ends (Barber et al., 2021; weighted by std as in Jaber et al., 2024).

With w the kriging weights of x, and e and C the residuals and covariance of a fold I,

    mean_-I(x) = mean(x) - w_I' e,      variance_-I(x) = variance(x) + w_I' C w_I.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._core.held_out import HeldOut
from ..._core.splits import Splits
from ..._families.structure import prior_variance
from ..._utils.arrays import count_known
from ..._utils.linalg import blocks
from ..._utils.types import Array

if TYPE_CHECKING:
    from .process import DenseProcess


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
        self, process: "DenseProcess", confidence: float, inflation: Array
    ) -> None:
        data = process.data
        self.process = process
        self.folds = _folds(process.splits, process.tested, len(data))
        by_row = process.tested.by_row()
        self.ranks = [
            _rank(confidence, n) for n in count_known(by_row.residual).tolist()
        ]
        self.residual = np.nan_to_num(by_row.residual.T.copy())
        self.variance = np.nan_to_num(by_row.variance.T.copy())
        own_variance = process.held_out(by_row.rows).by_row().variance
        errors = np.abs(by_row.residual + (data.uncapped - data.Y))
        self.scores = (errors * np.sqrt(inflation / own_variance)).T
        self.covariances = [
            [factor.fold_covariances(I) for I in self.folds]
            for factor in process.factors
        ]

    def __call__(self, X: Array, gain: Array, offset: Array) -> tuple[Array]:
        """Return the bounds, (len(X), 2, n_targets), given those of the error bars."""
        mean, conditionals = self.process.conditionals(X)
        prior = prior_variance(self.process.kernel, X)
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
            half_width.T[I] = np.einsum("fmx,fmx->fx", w_I, C @ w_I)[:, None]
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
