"""A length for each column, measured from what a kernel computes.

The variogram of a step is half the variance of the function's change over it. A
column's length is the step along it at which the variogram reaches a level common to
all columns. For RBF and Matern kernels these are the length scales, up to one factor.
"""

import math

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import cross_covariance
from .._families.structure import prior_variance, without_noise
from .._utils.arrays import spread_of
from .._utils.linalg import EPS
from .._utils.types import Array

#: Steps start from this many rows, since a kernel need not be stationary.
_ORIGINS = 4
#: The level, as a share of the most that a step of one standard deviation reaches.
_LEVEL = 0.1
#: Steps are sought within this many powers of ten of a standard deviation...
_DECADES = 8
#: ...on a grid of this many, which is then refined once and interpolated.
_GRID = 49


def metric_of(kernel: Kernel, X: Array, categorical: Array) -> Array:
    """Return the length by which to divide each column."""
    kernel = without_noise(kernel)
    d = X.shape[1]
    spread = spread_of(X[:: 1 + len(X) // 2000])
    spread = np.where(spread > 0, spread, np.abs(X[0]) + 1)
    spread = np.where(categorical, 1.0, spread)
    origins = X[:: math.ceil(len(X) / _ORIGINS)]

    def variogram(log_steps: Array) -> Array:
        """Take the logs of (d, m) steps to the (d, m) variogram, over all origins."""
        steps = spread[:, None] * np.exp(log_steps)
        total = np.zeros(log_steps.shape)
        for c in range(d):
            ends = np.repeat(origins[:, None], 1 + len(steps[c]), axis=1)
            ends[:, 1:, c] += steps[c]
            rows = ends.reshape(-1, d)
            K = cross_covariance(kernel, rows, origins, closed_form=True)
            across = np.einsum("imi->im", K.reshape(len(ends), -1, len(ends)))
            halved = prior_variance(kernel, rows).reshape(across.shape) / 2 - across
            total[c] = (halved[:, 1:] - halved[:, :1]).sum(axis=0)
        return total

    reach = _DECADES * np.log(10)
    grid = np.tile(np.linspace(-reach, reach, _GRID), (d, 1))
    values = variogram(grid)
    columns = np.arange(d)
    level = _LEVEL * values[:, : _GRID // 2 + 1].max()
    if not level > 0:
        return spread
    # A periodic kernel crosses the level many times, and the first one counts.
    first = np.maximum((values >= level).argmax(axis=1), 1)
    fine = np.linspace(grid[columns, first - 1], grid[columns, first], _GRID, axis=1)
    rising = np.maximum.accumulate(variogram(fine), axis=1)
    found = [np.interp(level, heights, steps) for heights, steps in zip(rising, fine)]
    lengths = spread * np.exp(np.where(values.max(axis=1) < level, reach, found))
    # A level has one step only, so take its variogram as a square.
    of_one_step = np.maximum(values[:, _GRID // 2], EPS * level)
    return np.where(categorical, np.sqrt(level / of_one_step), lengths)
