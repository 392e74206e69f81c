"""The compiled loops of the learned metric, each beside its adjoint.

A step of the tuning is so short that calls of NumPy would take most of its time, and
would keep a second thread waiting for the interpreter. `learned` has the formula.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import boolean, float32, float64, int64

from .._utils.compiling import array, compiled, inlined
from .._utils.lanes import (
    HEIGHT,
    WIDTH,
    absolute,
    add_to,
    block_like,
    decay,
    full_like,
    load,
    where,
)
from .loops import LEVEL, SQUARE, block_of_u, coordinate, profile_at, signed

#: The curves of each feature: a warp for each of the two terms, which are coordinates,
#: and then the logs of their amplitudes and of the noise, which add up over features.
N_WARPS = 2
N_SUMS = 3
N_CURVES = N_WARPS + N_SUMS


def _curves(
    curves: Any,
    bin_weight: Any,
    column_weight: Any,
    variation: Any,
    owners: Any,
    shares: Any,
    firsts: Any,
) -> None:
    for k in range(len(curves)):
        for c in range(N_WARPS):
            curves[k, c] = math.exp(bin_weight[k, c] + column_weight[owners[k], c])
        for c in range(N_SUMS):
            curves[k, N_WARPS + c] = variation[k, c]
    for j in range(len(firsts) - 1):
        for c in range(N_CURVES):
            value = 0.0
            mean = 0.0
            for k in range(firsts[j], firsts[j + 1]):
                value += curves[k, c]
                curves[k, c] = value
                mean += shares[k] * value
            for k in range(firsts[j], firsts[j + 1]):
                curves[k, c] -= mean


@cache
def fill_curves() -> Callable[..., None]:
    """Return the loop that takes the hyperparameters to (n_knots + n_slots, 5) curves.

    Each feature's have a mean of 0 over the training rows. A slot keeps its own values.
    """
    matrix = array(float64, 2)
    layout = array(int64, 1), array(float64, 1), array(int64, 1)
    out = array(float64, 2, writable=True)
    return compiled(_curves, (out, matrix, matrix, matrix, *layout))


@inlined
def _between(curves: Any, position: float) -> tuple[int, int, float]:
    """Return the knots on the two sides of a position, and the share of the second."""
    below = int(position)
    return below, min(below + 1, len(curves) - 1), position - below


def _read(curves: Any, encoded: Any, unmixed: Any, t: Any, sums: Any, d: int) -> None:
    n_text = t.shape[1] - d
    n_slots = unmixed.shape[1] - d
    for i in range(len(encoded)):
        for j in range(d):
            below, above, share = _between(curves, encoded[i, j])
            unmixed[i, j] = (1 - share) * curves[below, 0] + share * curves[above, 0]
            t[i, j] = (1 - share) * curves[below, 1] + share * curves[above, 1]
            for c in range(N_SUMS):
                sums[i, c] += (1 - share) * curves[below, N_WARPS + c]
                sums[i, c] += share * curves[above, N_WARPS + c]
        for j in range(d, d + n_text):
            t[i, j] = encoded[i, j]
            slot = int(encoded[i, j + n_text])
            if slot < n_slots:
                k = len(curves) - n_slots + slot
                unmixed[i, d + slot] = curves[k, 0]
                for c in range(N_SUMS):
                    sums[i, c] += curves[k, N_WARPS + c]


def _spread(curves: Any, encoded: Any, unmixed: Any, t: Any, sums: Any, d: int) -> None:
    n_text = t.shape[1] - d
    n_slots = unmixed.shape[1] - d
    for i in range(len(encoded)):
        for j in range(d):
            below, above, share = _between(curves, encoded[i, j])
            for k, part in (below, 1 - share), (above, share):
                curves[k, 0] += part * unmixed[i, j]
                curves[k, 1] += part * t[i, j]
                for c in range(N_SUMS):
                    curves[k, N_WARPS + c] += part * sums[i, c]
        for j in range(d, d + n_text):
            slot = int(encoded[i, j + n_text])
            if slot < n_slots:
                k = len(curves) - n_slots + slot
                curves[k, 0] += unmixed[i, d + slot]
                for c in range(N_SUMS):
                    curves[k, N_WARPS + c] += sums[i, c]


@cache
def read_curves(*, adjoint: bool) -> Callable[..., None]:
    """Return the loop that reads curves at encoded rows of d features, or its adjoint.

    It fills z before its matrix, (n, d + n_slots), t, and adds to the (n, 3) sums. The
    adjoint takes slopes in those three, and adds them to the curves.
    """
    out = array(float64, 2, writable=True)
    arguments = out, array(float64, 2), out, out, out, int64
    return compiled(_spread if adjoint else _read, arguments)


def _of_parameters(
    slopes: Any,
    of_bins: Any,
    of_columns: Any,
    bin_weight: Any,
    column_weight: Any,
    owners: Any,
    shares: Any,
    firsts: Any,
    totals: Any,
) -> None:
    # The warps' means need no such term, since only their differences count.
    for k in range(len(slopes)):
        for c in range(N_SUMS):
            slopes[k, N_WARPS + c] -= shares[k] * totals[c]
    for j in range(len(firsts) - 1):
        for k in range(firsts[j + 1] - 1, firsts[j], -1):
            for c in range(N_CURVES):
                slopes[k - 1, c] += slopes[k, c]
    for k in range(len(slopes)):
        for c in range(N_WARPS):
            rise = math.exp(bin_weight[k, c] + column_weight[owners[k], c])
            of_bins[k, c] = rise * slopes[k, c]
            of_columns[owners[k], c] += of_bins[k, c]


@cache
def pull_back_curves() -> Callable[..., None]:
    """Return the adjoint of `fill_curves`. The variation's slopes replace the sums'."""
    out = array(float64, 2, writable=True)
    matrix = array(float64, 2)
    vector = array(float64, 1)
    layout = array(int64, 1), vector, array(int64, 1)
    return compiled(_of_parameters, (out, out, out, matrix, matrix, *layout, vector))


@inlined
def _blocks_of_u(smooth: Any, rough: Any, form: Any, corner: Any) -> None:
    rows, cols, metrics, weights, rank = form
    nothing = cols[:0]
    block_of_u(smooth, rows, cols, metrics[:rank], weights, nothing, corner)
    rows = rows[:, rank:]
    cols = cols[:, rank:]
    block_of_u(rough, rows, cols, metrics[rank:], weights[rank:], nothing, corner)


def _add_values(
    K: Any,
    rows: Any,
    cols: Any,
    metrics: Any,
    weights: Any,
    rank: int,
    profile: int,
    upper: bool,
) -> None:
    smooth = block_like(cols)
    rough = block_like(cols)
    n_rows, n_cols = K.shape
    for top in range(0, n_rows, HEIGHT):
        for left in range(top if upper else 0, n_cols, WIDTH):
            corner = 0, top, left
            _blocks_of_u(smooth, rough, (rows, cols, metrics, weights, rank), corner)
            a1, other_a1 = coordinate(rows, cols, len(metrics), corner)
            a2, other_a2 = coordinate(rows, cols, len(metrics) + 1, corner)
            for i in range(min(HEIGHT, n_rows - top)):
                value = a1 * other_a1[i] * profile_at(profile, 0.0, smooth[i])[0]
                value = value + a2 * other_a2[i] * decay(rough[i])
                add_to(K, (top + i, left), value, 1.0)


def _add_slopes(
    V: Any, G: Any, points: Any, metrics: Any, weights: Any, rank: int, profile: int
) -> None:
    smooth = block_like(points)
    rough = block_like(points)
    n = len(G)
    p = len(metrics)
    for top in range(0, n, HEIGHT):
        height = min(HEIGHT, n - top)
        for left in range(0, n, WIDTH):
            corner = 0, top, left
            _blocks_of_u(
                smooth, rough, (points, points, metrics, weights, rank), corner
            )
            a1, other_a1 = coordinate(points, points, p, corner)
            a2, other_a2 = coordinate(points, points, p + 1, corner)
            of_a1 = full_like(points, 0.0)
            of_a2 = of_a1
            for i in range(height):  # From here on, the blocks hold dloss/du.
                g = load(G, (top + i, left))
                value, slope, _ = profile_at(profile, 0.0, smooth[i])
                g1 = g * a1 * other_a1[i]
                g2 = g * a2 * other_a2[i] * decay(rough[i])
                of_a1 = of_a1 + g1 * value
                of_a2 = of_a2 + g2
                smooth[i] = g1 * slope
                rough[i] = 0.0 - g2
            # A point is one end of two entries, in its row and in its column.
            add_to(V, (p, left), of_a1, 2.0)
            add_to(V, (p + 1, left), of_a2, 2.0)
            for c in range(p):
                z, other = coordinate(points, points, c, corner)
                total = full_like(z, 0.0)
                if metrics[c] == SQUARE:
                    for i in range(height):
                        total = total + (z - other[i]) * smooth[i]
                    factor = 4.0
                elif metrics[c] == LEVEL:
                    for i in range(height):
                        differs = absolute(z - other[i]) > 0.0
                        total = total + where(differs, rough[i], 0.0)
                    factor = weights[c]
                else:
                    for i in range(height):
                        total = total + signed(rough[i], z - other[i])
                    factor = 2.0
                add_to(V, (c, left), total, factor)


_FORM = array(int64, 1), array(float64, 1), int64, int64


@cache
def add_values(*, single: bool) -> Callable[..., None]:
    """Return the loop that adds the two terms to K.

    `rows` and `cols` are (1, p + 2, n): the `rank` coordinates of z, those of t, and
    the amplitudes. With `upper`, entries below the diagonal may be skipped.
    """
    real = float32 if single else float64
    K = array(real, 2, writable=True)
    return compiled(_add_values, (K, array(real, 3), array(real, 3), *_FORM, boolean))


@cache
def add_slopes(*, single: bool) -> Callable[..., None]:
    """Return the loop that takes G = dloss/dK to slopes in the points, V, (p + 2, n).

    Those of a code and of an amplitude are in the logs of its weight and of itself.
    """
    real = float32 if single else float64
    V = array(float64, 2, writable=True)
    return compiled(_add_slopes, (V, array(real, 2), array(real, 3), *_FORM))
