"""The second map, K -> held-out (residual, variance), by the routes of a plan."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils import linalg
from .._utils.arrays import mean_of
from .._utils.types import Array
from .folds import leave_folds_out, solve_each_split
from .kriging import Factor
from .leave_one_out import Accumulate, leave_one_out
from .splits import Plan

#: A row counts less if its held-out variance is below this share of the mean one.
_CROWDED = 0.1


def without_variance(variance: Array, part: Array) -> Array:
    """Return variance - part, but no less than the rounding error of that."""
    return np.maximum(variance - part, 1e-15 * variance)


class HeldOut(NamedTuple):
    """The tested rows, with (len(rows), n_targets) residuals and variances.

    Both are NaN for a target that a row lacks.
    """

    rows: Array
    residual: Array
    variance: Array

    @classmethod
    def empty(cls, rows: Array, n_targets: int) -> "HeldOut":
        """Return room for the values of some rows."""
        shape = (len(rows), n_targets)
        return cls(rows, np.empty(shape), np.empty(shape))

    def take(self, places: Array | slice) -> "HeldOut":
        """Return the values at some places."""
        return HeldOut(self.rows[places], self.residual[places], self.variance[places])

    def by_row(self) -> "HeldOut":
        """Return the same values in the order of the rows."""
        return self.take(np.argsort(self.rows, kind="stable"))

    def of(self, kept: Array) -> "HeldOut":
        """Return the values of the rows that a mask keeps."""
        return self.take(kept[self.rows])

    def scaled(self, factor: Array | float) -> "HeldOut":
        """Return the same values with a multiple of the variances."""
        return self._replace(variance=factor * self.variance)

    def without_extra_noise(self, extra_noise: Array) -> "HeldOut":
        """Take from each variance the noise that has set its row aside."""
        return self._replace(
            variance=without_variance(self.variance, extra_noise[self.rows, None])
        )

    def without(self, absent: Array) -> "HeldOut":
        """Return the same values, with NaN where a mask of their shape says so."""
        residual = np.where(absent, np.nan, self.residual)
        return HeldOut(self.rows, residual, np.where(absent, np.nan, self.variance))

    def row_weights(self) -> Array:
        """Weigh the errors. Rows in a tight cluster say little of those elsewhere."""
        shares = self.variance / (_CROWDED * mean_of(self.variance))
        return np.nan_to_num(np.minimum(shares, 1.0))

    def error_scale(self) -> Array:
        """Return each target's weighted mean of residual^2 / variance; 1 for none."""
        weights = self.row_weights()
        squares = np.nan_to_num(self.residual**2 / self.variance)
        scale = (weights * squares).sum(axis=0) / np.maximum(
            weights.sum(axis=0), 1e-300
        )
        return np.where(scale > 0, scale, 1.0)

    def is_partition(self, n: int) -> bool:
        """Tell whether each of n rows is tested exactly once."""
        return bool((np.bincount(self.rows, minlength=n) == 1).all())


def predict_held_out(
    K: Array,
    Y: Array,
    F: Array,
    plan: Plan,
    read: Callable[[Factor], None] | None = None,
) -> tuple[Array, Array, Accumulate]:
    """Predict the test rows of every split. K is overwritten.

    Parameters
    ----------
    K : ndarray of shape (n, n)
        Lower triangle of the covariance, noise included.
    Y : ndarray of shape (n, n_targets)
    F : ndarray of shape (n, p)
        Trend matrix.
    plan : Plan
    read : callable or None
        Is shown the factor of K, before the precision takes its place.

    Returns
    -------
    residual : ndarray of shape (len(plan.rows), n_targets)
    variance : ndarray of shape (len(plan.rows),)
    adjoint : callable
        adjoint(G, d_mean, d_variance) adds dloss/dK to the lower triangle of G, given
        the loss's derivatives in the held-out means and variances.
    """
    routes = []
    if plan.direct:  # First, since the other route overwrites K.
        routes.append(solve_each_split(linalg.symmetrize(K), Y, F, plan.direct))
    if plan.stacks or read:
        factor = Factor.of(K, F)
    if read:
        read(factor)
    if plan.stacks:
        a = factor.solve(Y)
        B = factor.into_precision()
        if not B.diagonal().min() > 0:
            raise np.linalg.LinAlgError("The precision is lost in rounding.")
        if plan.leave_one_out:
            routes.insert(0, leave_one_out(B, a))
        else:
            routes.insert(0, leave_folds_out(B, a, plan))
    residual = np.concatenate([route.residual for route in routes])
    variance = np.concatenate([route.variance for route in routes])
    if not (variance.min() > 0 and math.isfinite(residual.sum() + variance.sum())):
        raise np.linalg.LinAlgError("Held-out variances are lost in rounding.")

    def adjoint(G: Array, d_mean: Array, d_variance: Array) -> None:
        start = 0
        for route in routes:
            part = slice(start, start + len(route.variance))
            route.accumulate(G, d_mean[part], d_variance[part])
            start = part.stop

    return residual, variance, adjoint
