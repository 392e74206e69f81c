"""An AutoKernel's kernel, starting points and bounds, from the scale of the data."""

from functools import reduce
from operator import add

import numpy as np
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from .._inputs.arrays import centre_and_spread, target_variance
from .._linalg import EPS
from .._typing import Array
from ..kernels import AutoKernel
from .space import REACHES, Space

#: With fewer rows than this for each column, the columns share one length scale.
_ROWS_PER_LENGTH_SCALE = 3
#: The starting amplitude and relative length scale of the main term, and of the detail.
_TERM_STARTS = ((1.0, 1.0), (0.1, 0.5))

Pair = tuple[float, float]


def auto_space(recipe: AutoKernel, X: Array, Y: Array, order: int) -> Space:
    """Return a sum of terms + white noise, with starts and bounds from the data.

    A point holds the logs of each amplitude over the variance of Y, of each length
    scale over its column's spread, and of the noise over the first amplitude, so the
    search is the same in any units. Bounding that last ratio, and not the noise, keeps
    K just clear of singular however far a noise-free fit drives the amplitude. `order`
    is the size of K.
    """
    terms = [nu for nu in (recipe.nu, recipe.detail_nu) if nu is not None]
    centre, spread = centre_and_spread(X)
    varying, variance = spread > 0, target_variance(Y)
    # A constant column says nothing of its effect, so it is given none.
    unreachable = 1e12 * np.maximum(np.abs(centre), 1)
    if not varying.any():  # Of a single point, only its size suggests a distance.
        unreachable = np.where(centre == 0, 1.0, np.abs(centre))
    unit = np.where(varying, spread * np.sqrt(varying.sum()), unreachable)
    origin = np.log([*[variance, *unit] * len(terms), variance])

    too_few = len(X) < _ROWS_PER_LENGTH_SCALE * varying.sum() * len(terms)
    shared = too_few or recipe.metric == "shared"
    tie = 1.0 * varying[:, None] if shared else np.eye(len(unit))[:, varying]
    directions = block_diag(*[1.0, tie] * len(terms), 1.0)
    directions[-1, 0] = 1.0

    def box(amplitude: Pair, reach: Pair, noise: Pair) -> Array:
        return np.log([amplitude, *[reach] * len(tie.T)] * len(terms) + [noise])

    def start(reach: Array, noise: float) -> Array:
        point = []
        for share, shorter in _TERM_STARTS[: len(terms)]:
            typical = np.log(shorter * reach) @ tie / np.maximum(tie.sum(axis=0), 1)
            point += [np.log(share / (1 + noise)), *typical]
        return np.array([*point, np.log(noise)])

    # With any less noise, rounding error outweighs the predictive variances.
    bounds = box((1e-10, 1e12), (1e-9, 1e5), (10 * EPS * np.sqrt(order), 1e10))
    starts = [
        np.clip(start(reach * bulk, noise), *bounds.T)
        for bulk in _bulks(X, spread)
        for reach in REACHES
        for noise in ((0.3, 0.01) if Y.any() else (1e-6,))  # Equal values show none.
    ]
    values = np.exp(origin + directions @ starts[0])
    kernel = _assemble(terms, values, np.exp(origin[:, None] + directions @ bounds))
    restart_bounds = box((0.1, 10), (0.03, 10), (1e-4, 1))
    return Space(kernel, origin, directions, bounds, starts, restart_bounds, [])


def _bulks(X: Array, spread: Array) -> list[Array]:
    """Return ones and, if wild values inflate a spread, the share most rows fill."""
    low, high = np.quantile(X, [0.1, 0.9], axis=0)
    inflated = (low < high) & (high - low < 0.1 * spread)
    ones = np.ones(len(spread))
    if not inflated.any():
        return [ones]
    return [ones, np.divide(high - low, 3 * spread, out=ones.copy(), where=inflated)]


def _assemble(terms: list[float], values: Array, limits: Array) -> Kernel:
    """Build the kernel from its hyperparameters and their bounds, in theta's order."""
    parts = [
        ConstantKernel(v[0], tuple(b[0])) * Matern(v[1:].squeeze()[()], b[1:], nu=nu)
        for nu, v, b in zip(
            terms, np.split(values[:-1], len(terms)), np.split(limits[:-1], len(terms))
        )
    ]
    return reduce(add, [*parts, WhiteKernel(values[-1], tuple(limits[-1]))])
