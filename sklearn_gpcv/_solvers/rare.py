"""Error bars for a **rare** target, which has few values beside a well-known one.

A target's loadings and variances can fit a handful of values exactly, and the kernel
then claims to know it. Held-out predictions under that kernel cannot tell. So the
kernel is learned again without each value, and the errors of those fits give the size
of a **discrepancy** that the kernel has missed (Kennedy and O'Hagan, 2000).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import ndtri, stdtrit
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import cross_covariance
from .._core.held_out import HeldOut
from .._table.data import TrainingData
from .._utils.arrays import count_known, mean_of
from .._utils.linalg import solve_lower
from .._utils.types import Array
from .base import Process

#: A target is rare if it has at most this many values, and half as many as another.
_MOST_VALUES = 12
#: The kernel is learned again at most this many times.
_MOST_FOLDS = 6
#: The quantile at which a band allows for how few the errors are.
_LEVEL = 0.975
#: It lets runs nearly coincide.
_JITTER = 1e-10


class Discrepancy(NamedTuple):
    """A process that adds to one target. It has a mean of 0, and is 0 at the runs."""

    target: int
    kernel: Kernel  # Stationary, so only its shape counts.
    runs: Array  # The rows of X that have the target.
    amplitude: float = 1.0

    def _correlations(self, X: Array, other: Array) -> Array:
        first = self.runs[:1]
        unit = cross_covariance(self.kernel, first, first).item()
        return cross_covariance(self.kernel, X, other) / unit

    def _root(self) -> Array:
        K = self._correlations(self.runs, self.runs)
        return np.linalg.cholesky(K + _JITTER * np.eye(len(K)))

    def _explained(self, X: Array) -> Array:
        return solve_lower(self._root(), self._correlations(self.runs, X))

    def variance(self, X: Array) -> Array:
        """Return its variance at some rows, (m,)."""
        explained = np.sum(self._explained(X) ** 2, axis=0)
        return self.amplitude * np.maximum(1 - explained, 0.0)

    def covariance(self, X: Array, other: Array) -> Array:
        """Return its (m, len(other)) covariance."""
        explained = self._explained(X).T @ self._explained(other)
        return self.amplitude * (self._correlations(X, other) - explained)

    def held_out_variance(self) -> Array:
        """Return its variance at each run, if it were 0 at the others alone."""
        inverse = cho_solve((self._root(), True), np.eye(len(self.runs)))
        return self.amplitude / inverse.diagonal()


def rare_targets(data: TrainingData) -> Array:
    """List the targets that are rare."""
    counts = count_known(data.Y[data.teaches])
    return np.flatnonzero((counts <= _MOST_VALUES) & (2 * counts <= counts.max()))


def _folds(data: TrainingData, targets: Array, *, copies_together: bool) -> list[Array]:
    """Return masks that part the rows of some targets, with their groups and copies."""
    labels = data.fold_labels(copies_together=copies_together)
    if labels is None:
        labels = np.arange(len(data))
    has_any = data.teaches & ~np.isnan(data.Y[:, targets]).all(axis=1)
    distinct = list(dict.fromkeys(labels[data.in_order(has_any)]))
    n_folds = min(len(distinct), _MOST_FOLDS)
    return [np.isin(labels, distinct[k::n_folds]) for k in range(n_folds)]


def refitted(
    data: TrainingData,
    fit: Callable[[TrainingData], Process],
    *,
    copies_together: bool,
) -> HeldOut:
    """Predict each rare value from a fit without its row. All other cells are NaN."""
    targets = rare_targets(data)
    residual = np.full(data.Y.shape, np.nan)
    variance = np.full(data.Y.shape, np.nan)
    for fold in _folds(data, targets, copies_together=copies_together):
        rest = data.subset(data.in_order(data.teaches & ~fold))
        if not count_known(rest.Y).all():
            continue
        # Even y's mean and spread would give a value away.
        rest = rest.warped(data.target.warp)
        mean, claimed = fit(rest).moments(data.X[fold], include_noise=True)
        unit = rest.target.scale / data.target.scale
        origin = (rest.target.centre - data.target.centre) / data.target.scale
        cells = np.ix_(fold, targets)
        residual[cells] = (data.Y[fold] - origin - unit * mean)[:, targets]
        variance[cells] = (unit**2 * claimed)[:, targets]
    found = HeldOut(np.arange(len(data)), residual, variance)
    return found.without(np.isnan(residual) | ~data.teaches[:, None])


def discrepancies_of(
    data: TrainingData, errors: HeldOut, kernel: Kernel
) -> tuple[tuple[Discrepancy, ...], HeldOut]:
    """Size the discrepancies by `refitted` errors, and add them to their variances."""
    # With no error to go by, it is as large as y's spread.
    squares = np.nan_to_num(mean_of(errors.residual**2), nan=1.0)
    variance = errors.variance.copy()
    found = []
    for target in rare_targets(data).tolist():
        rows = data.in_order(data.teaches & ~np.isnan(data.Y[:, target]))
        runs, places = np.unique(data.X[rows], axis=0, return_inverse=True)
        unscaled = Discrepancy(target, kernel, runs)
        shares = unscaled.held_out_variance()[places.ravel()]
        amplitude = float(squares[target] / shares.mean())
        variance[rows, target] += amplitude * shares
        # Few errors leave the size unsure, as in Student's t.
        freedom = max(len(runs) - 1, 1)
        margin = (stdtrit(freedom, _LEVEL) / ndtri(_LEVEL)) ** 2
        found.append(unscaled._replace(amplitude=margin * amplitude))
    return tuple(found), errors._replace(variance=variance)
