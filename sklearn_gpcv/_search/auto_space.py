"""An AutoKernel's kernel, start, bounds and prior, from the scale of the data.

A point holds the logs of each amplitude over the variance of Y, of each length scale
over its column's spread, and of the noise over the first amplitude, so the search is
the same in any units. Bounding that last ratio, and not the noise, keeps K just clear
of singular however far a noise-free fit drives the amplitude.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from .._inputs.arrays import centre_and_spread, target_variance
from .._linalg import EPS
from .._typing import Array
from ..kernels import (
    AutoKernel,
    Columns,
    MixedMatern,
    Rotated,
    SeparableMatern,
    VaryingNoise,
    Warped,
)
from .prior import Group, Prior
from .space import Space

Pair = tuple[float, float]


class _Kind(NamedTuple):
    """One kind of coordinate. Starts and bounds are factors; widths are in logs."""

    bounds: Pair
    restarts: Pair
    width: float  # Of the prior.
    learned: bool = False  # Whether the data decide the width.
    common: float = 0.0  # The prior's width for what the coordinates share.
    room: float = np.inf  # How many times wider the data may make the prior.


#: So wide that it only ends a walk along a plateau.
_VAGUE = 30.0
_AMPLITUDE = _Kind((1e-10, 1e12), (0.1, 10), _VAGUE)
_LENGTH = _Kind((1e-9, 1e5), (0.03, 10), 0.5, True, 10.0)
_BEND = _Kind((0.05, 20), (0.5, 2), 0.7, True)
_MIXING = _Kind((0.1, 10), (0.5, 2), 0.5, True)
# The likelihood gains without limit if some rows can be given no noise at all.
_SLOPE = _Kind((0.02, 50), (0.5, 2), 1.0, True, room=1.5)
_SQUARE = _Kind((0.1, 10), (0.8, 1.25), 0.5, True, room=1.5)
#: The starting amplitude and relative length scale of the main term, and of the detail.
_TERM_STARTS = ((1.0, 1.0), (0.1, 0.5))
#: The starting noise, over the amplitude: in general, and where y is constant.
_NOISE, _NOISE_OF_CONSTANT = 0.3, 1e-6
#: In a second start, the short length scale spans this many rows, if it can be at most
#: this share of the first start's. It then climbs to the shortest scale in the data.
_SHORT_SPAN, _LONGEST_SHORT = 10, 0.3
#: That start's other length scales, and its noise.
_LONG, _NOISE_IF_SHORT = 3.0, 0.03
#: The noise of a second start on data that turn out to have little.
_NOISE_IF_QUIET = 1e-3


class _Coordinates:
    """Collects the coordinates of a point, in the order of theta."""

    def __init__(self) -> None:
        self.origins: list[Array] = []
        self.ties: list[Array] = []
        self.start: list[float] = []
        self.kinds: list[_Kind] = []
        self.groups: list[Group] = []

    def add(
        self, kind: _Kind, unit: Array | float, start: float, tie: Array | None = None
    ) -> tuple[Any, Any]:
        """Add the hyperparameter unit * exp(tie @ point); return value and bounds."""
        tie = np.ones((1, 1)) if tie is None else tie
        unit, moves, size = np.zeros(len(tie)) + unit, tie.sum(axis=1), tie.shape[1]
        if kind.learned and size:
            at = slice(len(self.start), len(self.start) + size)
            self.groups.append(
                Group(at, kind.width, kind.common, kind.width, kind.room * kind.width)
            )
        self.origins.append(np.log(unit))
        self.ties.append(tie)
        self.start += [np.log(start)] * size
        self.kinds += [kind] * size
        bounds = unit[:, None] * np.array(kind.bounds) ** moves[:, None]
        return (unit * start**moves).squeeze()[()], bounds


def auto_space(
    recipe: AutoKernel, X: Array, Y: Array, order: int, categorical: Array | None
) -> Space:
    """Build the recipe's kernel and its space. `order` is the size of K."""
    centre, spread = _centre_and_bulk(X)
    varying, variance, d = spread > 0, target_variance(Y), X.shape[1]
    coded = np.zeros(d, dtype=bool) if categorical is None else categorical
    # Two levels are 1 apart, as two values typically are at this spread.
    spread, numeric = np.where(coded, 0.5**0.5, spread), varying & ~coded
    # A constant column says nothing of its effect, so it is given none.
    unreachable = 1e12 * np.maximum(np.abs(centre), 1)
    if not varying.any():  # Of a single point, only its size suggests a distance.
        unreachable = np.where(centre == 0, 1.0, np.abs(centre))
    unit = np.where(varying, spread * np.sqrt(varying.sum()), unreachable)
    scale = np.where(coded, 1.0, np.where(varying, spread, unreachable))
    place, each = {"centre": centre * ~coded, "scale": scale}, np.eye(d)[:, numeric]
    tie = 1.0 * varying[:, None] if recipe.metric == "shared" else np.eye(d)[:, varying]
    # A column with two values has no shape to bend, and its square says nothing more.
    n_gaps = (np.diff(np.sort(X, axis=0), axis=0) > 0).sum(axis=0)
    curved = np.eye(d)[:, numeric & (n_gaps > 1)]
    found, wrappers = _Coordinates(), []

    if recipe.warp:
        bend = found.add(_BEND, 1.0, 1.0, curved)
        wrappers.append(lambda kernel: Warped(kernel, *bend, **place))
    if recipe.metric == "rotated" and d > 1:
        pairs = np.outer(numeric, numeric)[np.triu_indices(d, 1)]
        mixing = found.add(_MIXING, 1.0, 1.0, np.eye(len(pairs))[:, pairs])
        wrappers.append(lambda kernel: Rotated(kernel, *mixing, **place))

    def factor(nu: float, reach: float, columns: Array) -> Kernel:
        """Return a Matern of the columns that a mask marks."""
        own = tie[:, tie[columns].any(axis=0)]
        lengths.append((len(found.start), own))
        arguments = found.add(_LENGTH, unit[columns], reach, own[columns])
        if coded[columns].any():
            return MixedMatern(*arguments, nu, coded[columns])
        return (SeparableMatern if recipe.metric == "separable" else Matern)(
            *arguments, nu
        )

    def correlation(nu: float, reach: float) -> Kernel:
        if recipe.metric != "separable" or coded.all() or not coded.any():
            return factor(nu, reach, np.ones(d, dtype=bool))
        a, b = (
            Columns(factor(nu, reach, c), np.flatnonzero(c)) for c in (~coded, coded)
        )
        return a * b

    first, terms = len(found.start), []
    lengths: list[tuple[int, Array]] = []
    for nu, (share, reach) in zip((recipe.nu, recipe.detail_nu), _TERM_STARTS):
        if nu is not None:
            value, bounds = found.add(_AMPLITUDE, variance, share / (1 + _NOISE))
            terms.append(
                ConstantKernel(value, tuple(bounds[0])) * correlation(nu, reach)
            )
    kernel: Kernel = sum(terms[1:], terms[0])
    for wrap in reversed(wrappers):
        kernel = wrap(kernel)

    # With any less noise, rounding error outweighs the predictive variances.
    ratio = _Kind((10 * EPS * np.sqrt(order), 1e10), (1e-4, 1), _VAGUE)
    row, noise = sum(map(len, found.ties)), len(found.start)
    level, bounds = found.add(
        ratio, variance, _NOISE if Y.any() else _NOISE_OF_CONSTANT
    )
    level, bounds = level / (1 + _NOISE), tuple(bounds[0] * _AMPLITUDE.bounds)
    if recipe.noise == "constant":
        kernel += WhiteKernel(level, bounds)
    else:  # The columns share the variation that the prior expects.
        narrow = max(1, numeric.sum()) ** -0.5
        (slope, of_slope), (square, of_square) = (
            found.add(kind._replace(width=narrow * kind.width), 1.0, 1.0, columns)
            for kind, columns in ((_SLOPE, each), (_SQUARE, curved))
        )
        kernel += VaryingNoise(
            level, slope, square, bounds, of_slope, of_square, **place
        )

    directions, start = block_diag(*found.ties), np.array(found.start)
    directions[row, first] = 1.0
    # The point's length scale coordinates, for each column of X.
    along = np.zeros((d, len(start)), dtype=bool)
    for at, own in lengths:
        along[:, at : at + own.shape[1]] = own
    short, quiet = (
        np.where(np.arange(len(start)) == noise, np.log(level), start)
        for level in (_NOISE_IF_SHORT, _NOISE_IF_QUIET)
    )
    bounds, restarts, widths, *_ = map(np.array, zip(*found.kinds))
    return Space(
        kernel,
        np.concatenate(found.origins),
        directions,
        np.log(bounds),
        start,
        np.log(restarts),
        prior=Prior(start, widths**2, tuple(found.groups)),
        quiet_start=quiet,
        short_start=partial(_short_start, short, along, unit),
    )


def _short_start(
    start: Array, along: Array, unit: Array, X: Array, columns: Array
) -> Array:
    """Shorten the length scales of some columns, and lengthen the others."""
    Z = np.unique((X - X[0])[:, columns] / unit[columns], axis=0)
    span = np.median(KDTree(Z).query(Z[:: 1 + len(Z) // 200], [1 + _SHORT_SPAN])[0])
    chosen, lengths = along[columns].any(axis=0), along.any(axis=0)
    return start + lengths * np.log(np.where(chosen, min(span, _LONGEST_SHORT), _LONG))


def _centre_and_bulk(X: Array) -> tuple[Array, Array]:
    """Return each column's mean and spread; those of most rows, if some are wild."""
    centre, spread = centre_and_spread(X)
    ordered, tail = np.sort(X, axis=0), min(-(-len(X) // 10), len(X) - 1)
    low, high = ordered[tail], ordered[-1 - tail]
    wild = (low < high) & (high - low < 0.1 * spread)
    return np.where(wild, (low + high) / 2, centre), np.where(
        wild, (high - low) / 3, spread
    )
