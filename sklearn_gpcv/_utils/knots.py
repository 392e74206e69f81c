"""Smooth functions of one column, which are built on knots at evenly spaced ranks."""

from typing import NamedTuple

import numpy as np

from .types import Array


class Curve(NamedTuple):
    """A function's values, and its derivatives."""

    value: Array
    slope: Array


def knots_of(values: Array, count: int) -> Array:
    """Return a column at evenly spaced ranks. Ties have the middle of theirs."""
    different, counts = np.unique(values, return_counts=True)
    ranks = np.cumsum(counts) - counts / 2
    return np.interp(np.linspace(ranks[0], ranks[-1], count), ranks, different)


def smooth_ranks(X: Array, knots: Array) -> Curve:
    """Return the place of each column among its own row of knots, counted from 0.

    It is flat outside them. They are joined by the monotone cubic of Fritsch and
    Butland (1984). SciPy's version cubes their gaps, which overflows in some units.
    """
    n_columns, n_knots = knots.shape
    places = np.arange(n_knots, dtype=np.float64)
    linear = np.empty(X.shape)
    for c in range(n_columns):
        linear[..., c] = np.interp(X[..., c], knots[c], places)
    left = np.minimum(linear.astype(int), n_knots - 2)
    t = linear - left
    at = left + n_knots * np.arange(n_columns)  # In the flattened knots.
    width = np.maximum(knots.take(at + 1) - knots.take(at), 1e-300)
    around = np.maximum(np.gradient(knots, axis=1), 1e-300)
    # How much steeper than its chord the cubic starts, and ends.
    start = width / around.take(at) - 1
    end = width / around.take(at + 1) - 1
    value = linear + t * (1 - t) * (start * (1 - t) - end * t)
    steepness = 1 + start * (1 - t) * (1 - 3 * t) - end * t * (2 - 3 * t)
    inside = (knots[:, 0] <= X) & (knots[:, -1] >= X)
    return Curve(value, np.where(inside, steepness / width, 0.0))


def smooth_rank(x: Array, knots: Array) -> Curve:
    """Return the smooth rank of each value in one column."""
    value, slope = smooth_ranks(x[..., None], np.asarray(knots)[None])
    return Curve(value[..., 0], slope[..., 0])


def bumps(x: Array, knots: Array) -> Curve:
    """Return a bump for each knot, on a new last axis. They sum to 1."""
    place = smooth_rank(x, knots)
    angle = np.pi * np.clip(place.value[..., None] - np.arange(len(knots)), -1, 1)
    slope = -np.pi / 2 * np.sin(angle) * place.slope[..., None]
    return Curve((1 + np.cos(angle)) / 2, slope)
