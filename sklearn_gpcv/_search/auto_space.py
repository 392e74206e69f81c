"""An AutoKernel's kernel, starting points and bounds, from the scale of the data."""

from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from .._inputs.arrays import centre_and_spread, target_variance
from .._linalg import EPS
from .._typing import Array
from ..kernels import AutoKernel
from .space import Space

#: With fewer rows than this for each column, the columns share one length scale.
_ROWS_PER_LENGTH_SCALE = 3
#: The starting amplitude and relative length scale of the main term, and of the detail.
_TERM_STARTS = ((1.0, 1.0), (0.1, 0.5))
#: The starting noise, over the amplitude: in general, and where y is constant.
_NOISE, _NOISE_OF_CONSTANT = 0.3, 1e-6
#: A second start has these length scales along some columns, and this noise...
_SHORT, _NOISE_IF_SHORT = (0.3, 0.1, 0.03, 0.01), 0.03
#: ...and this length scale along the other columns.
_LONG = 3.0
#: The prior's sd of the logs of an amplitude or noise, and of a term's length scales
#: in common: so wide that it only ends a walk along a plateau.
_VAGUE, _COMMON = 30.0, 10.0
#: The prior's sd of one log length scale about the others.
_SPREAD = 2.5


def auto_space(recipe: AutoKernel, X: Array, Y: Array, order: int) -> Space:
    """Return a sum of terms + white noise, with starts and bounds from the data.

    A point holds the logs of each amplitude over the variance of Y, of each length
    scale over its column's spread, and of the noise over the first amplitude, so the
    search is the same in any units. Bounding that last ratio, and not the noise, keeps
    K just clear of singular however far a noise-free fit drives the amplitude. `order`
    is the size of K.
    """
    terms = [nu for nu in (recipe.nu, recipe.detail_nu) if nu is not None]
    centre, spread = _centre_and_bulk(X)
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

    def box(amplitude: Any, reach: Any, noise: Any) -> Array:
        return np.log([amplitude, *[reach] * len(tie.T)] * len(terms) + [noise])

    def start(noise: float) -> Array:
        point = []
        for share, shorter in _TERM_STARTS[: len(terms)]:
            point += [share / (1 + noise), *[shorter] * len(tie.T)]
        return np.log([*point, noise])

    # With any less noise, rounding error outweighs the predictive variances.
    bounds = box((1e-10, 1e12), (1e-9, 1e5), (10 * EPS * np.sqrt(order), 1e10))
    first = start(_NOISE if Y.any() else _NOISE_OF_CONSTANT)
    common = block_diag(*[0.0, np.ones((len(tie.T),) * 2)] * len(terms), 0.0)
    variances = np.exp(box(_VAGUE, _SPREAD, _VAGUE)) ** 2
    prior = start(_NOISE), np.linalg.inv(np.diag(variances) + _COMMON**2 * common)
    values = np.exp(origin + directions @ first)
    kernel = _assemble(terms, values, np.exp(origin[:, None] + directions @ bounds))
    restart_bounds = box((0.1, 10), (0.03, 10), (1e-4, 1))
    return Space(
        kernel,
        origin,
        directions,
        bounds,
        first,
        restart_bounds,
        [],
        prior,
        partial(_short_starts, start(_NOISE_IF_SHORT), tie, len(terms)),
    )


def _short_starts(
    start: Array, tie: Array, n_terms: int, columns: Array
) -> list[Array]:
    """Shorten the length scales of some columns, and lengthen the others."""
    chosen = columns @ tie > 0
    moves = (np.log(np.where(chosen, reach, _LONG)) for reach in _SHORT)
    return [start + np.array([*[0.0, *move] * n_terms, 0.0]) for move in moves]


def _centre_and_bulk(X: Array) -> tuple[Array, Array]:
    """Return each column's mean and spread; that of most rows, if some are wild."""
    centre, spread = centre_and_spread(X)
    ordered = np.sort(X, axis=0)
    tail = -(-len(X) // 10)
    width = ordered[-1 - min(tail, len(X) - 1)] - ordered[min(tail, len(X) - 1)]
    return centre, np.where((width > 0) & (width < 0.1 * spread), width / 3, spread)


def _assemble(terms: list[float], values: Array, limits: Array) -> Kernel:
    """Build the kernel from its hyperparameters and their bounds, in theta's order."""
    parts = [
        ConstantKernel(v[0], tuple(b[0])) * Matern(v[1:].squeeze()[()], b[1:], nu=nu)
        for nu, v, b in zip(
            terms, np.split(values[:-1], len(terms)), np.split(limits[:-1], len(terms))
        )
    ]
    return reduce(add, [*parts, WhiteKernel(values[-1], tuple(limits[-1]))])
