"""The two compiled loops under every kernel: its values, and its derivatives.

Both serve one form. Each row has some **coordinates** z, and

    k(i, j) = profile(u),    u = sum over c of metric_c(z_ci, z_cj).

A **derivative** says how one coordinate moves with one entry of theta, or names a
derivative of the profile. Everything comes from plain differences, so nothing cancels.

Arrays begin with an axis for sets of rows. The loops work block by block, with a
block's columns in lanes.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import boolean, float32, float64, int64

from .._utils.compiling import array, compiled, inlined, subroutine
from .._utils.lanes import (
    HEIGHT,
    WIDTH,
    absolute,
    add_to,
    block_like,
    decay,
    entries_from,
    full_like,
    is_single,
    load,
    log1p,
    rint,
    sin_pi,
    sqrt,
    where,
)

# Metrics, with r = |z_i - z_j|.
SQUARE = 0  # r^2
ABSOLUTE = 1  # r
LEVEL = 2  # The coordinate's weight, unless r is 0.
PRODUCT = 3  # z_i z_j
BROWNIAN = 4  # (|z_i| + |z_j| - r) / 2
FACTOR_32 = 5  # Minus the log of a Matern 3/2 in r.
FACTOR_52 = 6  # Minus the log of a Matern 5/2 in r.

# Profiles, with r^2 = u. The last two have a parameter, the shape.
LINEAR = 0  # u
EXPONENTIAL = 1  # exp(-u)
MATERN_12 = 2  # exp(-r)
MATERN_32 = 3  # (1 + r) exp(-r)
MATERN_52 = 4  # (1 + r + r^2 / 3) exp(-r)
RATIONAL = 5  # (1 + u)^-shape
PERIODIC = 6  # exp(-shape sin(pi r)^2)

# In place of a coordinate, a derivative can name one of these.
OF_AMPLITUDE = -1  # k
OF_STRETCH = -2  # dk / dlog(u)
OF_SHAPE = -3  # dk / dlog(shape)


@inlined
def _metric(metric: int, weight: float, z: Any, other: Any) -> Any:
    """Return what a coordinate adds to u, unless that is a square."""
    r = absolute(z - other)
    if metric == LEVEL:
        return where(r > 0.0, weight, r)
    if metric == ABSOLUTE:
        return r
    if metric == PRODUCT:
        return z * other
    if metric == BROWNIAN:
        return (absolute(z) + absolute(other) - r) * 0.5
    r = where(r > 1e4, 1e4, r)
    return r - log1p(r + r * r * (1 / 3 if metric == FACTOR_52 else 0.0))


@inlined
def signed(rate: Any, x: Any) -> Any:
    """Return rate * sign(x). At a kink, that is 0."""
    return where(x > 0.0, rate, where(0.0 > x, 0.0 - rate, 0.0))  # noqa: SIM300


@inlined
def _change(metric: int, weight: float, ends: Any, speeds: Any) -> Any:
    """Return the derivative of `_metric`, as a coordinate moves in both rows."""
    z, other = ends
    rate, other_rate = speeds
    dz = z - other
    closing = rate - other_rate
    r = absolute(dz)
    if metric == LEVEL:  # Only its length scale can move, which stretches both ends.
        return where(r > 0.0, 2 * weight, r)
    if metric == ABSOLUTE:
        return signed(closing, dz)
    if metric == PRODUCT:
        return rate * other + z * other_rate
    if metric == BROWNIAN:
        ends = signed(rate, z) + signed(other_rate, other)
        return (ends - signed(closing, dz)) * 0.5
    if metric == FACTOR_32:
        return dz * closing / (r + 1.0)
    return dz * closing * (r + 1.0) / ((r + 3.0) * r + 3.0)


@inlined
def profile_at(profile: int, shape: float, u: Any) -> tuple[Any, Any, Any]:
    """Return k, dk / du and dk / dlog(shape)."""
    if profile == LINEAR:
        return u, full_like(u, 1.0), u
    u = where(u > 1e300, 1e300, u)
    r = u
    exponent = u
    if profile == RATIONAL:
        exponent = shape * log1p(u)
    elif profile != EXPONENTIAL:
        r = sqrt(u)
        exponent = r
    turn = r - rint(r)
    sine = u
    if profile == PERIODIC:
        sine = sin_pi(turn)
        exponent = shape * sine * sine
    e = decay(exponent)

    if profile == EXPONENTIAL:
        return e, 0.0 - e, e
    if profile == MATERN_52:
        return (r + 1.0 + u * (1 / 3)) * e, (r + 1.0) * e * (-1 / 6), e
    if profile == MATERN_32:
        return (r + 1.0) * e, e * -0.5, e
    if profile == RATIONAL:
        return e, e * -shape / (u + 1.0), e * -1.0 * exponent
    # Where r is 0, the slope multiplies a difference of 0, so any finite value does.
    over_r = where(r > (1e-12 if is_single(r) else 1e-100), e / r, 0.0)
    if profile == MATERN_12:
        return e, over_r * -0.5, e
    cosine = sin_pi(0.5 - absolute(turn))
    return e, over_r * sine * cosine * (-shape * math.pi), e * -1.0 * exponent


@inlined
def coordinate(rows: Any, cols: Any, c: int, corner: Any) -> tuple[Any, Any]:
    """Return a coordinate in a block's columns, as lanes, and in its rows."""
    s, top, left = corner
    return load(cols, (s, c, left)), entries_from(rows, (s, c, top))


@subroutine
def block_of_u(
    u: Any, rows: Any, cols: Any, metrics: Any, weights: Any, U: Any, corner: Any
) -> None:
    """Fill in u, on the block that begins at a set, a row and a column."""
    s, top, left = corner
    height = min(HEIGHT, rows.shape[2] - top)
    for i in range(height):
        u[i] = load(U, (s, top + i, left)) if len(U) else full_like(cols, 0.0)
    d = 0 if len(U) else len(metrics)
    c = 0
    while c < d:
        z, other = coordinate(rows, cols, c, corner)
        metric = metrics[c]
        if metric != SQUARE:
            for i in range(height):
                u[i] = u[i] + _metric(metric, weights[c], z, full_like(z, other[i]))
        elif c + 2 < d and metrics[c + 1] == metrics[c + 2] == SQUARE:
            # Three at once, since to store u costs more than the arithmetic.
            z1, other1 = coordinate(rows, cols, c + 1, corner)
            z2, other2 = coordinate(rows, cols, c + 2, corner)
            for i in range(height):
                dz = z - other[i]
                dz1 = z1 - other1[i]
                dz2 = z2 - other2[i]
                u[i] = u[i] + dz * dz + dz1 * dz1 + dz2 * dz2
            c += 2
        else:
            for i in range(height):
                dz = z - other[i]
                u[i] = u[i] + dz * dz
        c += 1


def _add_values(
    K: Any,
    rows: Any,
    cols: Any,
    metrics: Any,
    weights: Any,
    U: Any,
    profile: int,
    shape: float,
    upper: bool,
    amplitude: float,
) -> None:
    u = block_like(cols)
    n_sets, n_rows, n_cols = K.shape
    for s in range(n_sets):
        for top in range(0, n_rows, HEIGHT):
            for left in range(top if upper else 0, n_cols, WIDTH):
                block_of_u(u, rows, cols, metrics, weights, U, (s, top, left))
                for i in range(min(HEIGHT, n_rows - top)):
                    value = profile_at(profile, shape, u[i])[0]
                    add_to(K, (s, top + i, left), value, amplitude)


@subroutine
def _sum_of_changes(
    pull: Any, rows: Any, cols: Any, metric: int, weight: float, corner: Any, which: Any
) -> Any:
    """Sum pull * du over a block's rows, as a coordinate moves at some rates."""
    c, rates = which
    height = min(HEIGHT, rows.shape[2] - corner[1])
    z, other = coordinate(rows, cols, c, corner)
    total = full_like(z, 0.0)
    if metric == SQUARE and rates == c:
        for i in range(height):
            dz = z - other[i]
            total = total + dz * dz * pull[i]
        return total * 2.0
    rate, other_rate = coordinate(rows, cols, rates, corner)
    if metric == SQUARE:
        for i in range(height):
            total = total + (z - other[i]) * (rate - other_rate[i]) * pull[i]
        return total * 2.0
    for i in range(height):
        ends = z, full_like(z, other[i])
        speeds = rate, full_like(z, other_rate[i])
        total = total + _change(metric, weight, ends, speeds) * pull[i]
    return total


def _add_derivatives(
    V: Any,
    rows: Any,
    cols: Any,
    metrics: Any,
    weights: Any,
    U: Any,
    profile: int,
    shape: float,
    upper: bool,
    derivatives: Any,
    factors: Any,
    G: Any,
    A: Any,
) -> None:
    u = block_like(cols)
    pull = block_like(cols)
    of_profile = block_like(cols)
    n_sets, n_rows, n_vectors = A.shape
    for s in range(n_sets):
        for top in range(0, n_rows, HEIGHT):
            for left in range(top if upper else 0, V.shape[3], WIDTH):
                corner = s, top, left
                block_of_u(u, rows, cols, metrics, weights, U, corner)
                for t in range(n_vectors):
                    of_amplitude = full_like(cols, 0.0)
                    of_stretch = of_amplitude
                    of_shape = of_amplitude
                    for i in range(min(HEIGHT, n_rows - top)):
                        g = full_like(cols, A[s, top + i, t])
                        if len(G):
                            g = g * load(G, (s, top + i, left))
                        value, slope, by_shape = profile_at(profile, shape, u[i])
                        pull[i] = g * slope
                        of_amplitude = of_amplitude + g * value
                        of_stretch = of_stretch + pull[i] * u[i]
                        of_shape = of_shape + g * by_shape
                    of_profile[-OF_AMPLITUDE] = of_amplitude
                    of_profile[-OF_STRETCH] = of_stretch
                    of_profile[-OF_SHAPE] = of_shape

                    for j in range(len(factors)):
                        c = derivatives[0, j]
                        if c < 0:
                            total = of_profile[-c]
                        else:
                            which = c, derivatives[1, j]
                            total = _sum_of_changes(
                                pull, rows, cols, metrics[c], weights[c], corner, which
                            )
                        add_to(V, (s, t, derivatives[2, j], left), total, factors[j])


def _form(real: Any) -> tuple[Any, ...]:
    """Return the types of the arguments from `rows` to `upper`."""
    coordinates = array(real, 3)
    return (
        coordinates,
        coordinates,
        array(int64, 1),
        array(float64, 1),
        array(real, 3),
        int64,
        float64,
        boolean,
    )


@cache
def add_values(single: bool) -> Callable[..., None]:
    """Return the loop that adds amplitude * k to K, (n_sets, n_rows, n_cols).

    `rows` and `cols` are coordinates, (n_sets, d or more, n_rows or n_cols). U holds
    every u, or is empty. With `upper`, entries below the diagonal may be skipped.
    """
    real = float32 if single else float64
    K = array(real, 3, writable=True)
    return compiled(_add_values, (K, *_form(real), float64))


@cache
def add_derivatives(single: bool) -> Callable[..., None]:
    """Return the loop that adds A[i, t] G[i, j] dk(i, j) / dtheta_q to V[t, q, j].

    An empty G stands for ones. Each column of `derivatives` holds a coordinate, the row
    of `rows` and `cols` that has its rates, and q. Each has one of the `factors`.
    """
    real = float32 if single else float64
    V = array(float64, 4, writable=True)
    table = array(int64, 2), array(float64, 1)
    G = array(real, 3)
    A = array(float64, 3)
    return compiled(_add_derivatives, (V, *_form(real), *table, G, A))
