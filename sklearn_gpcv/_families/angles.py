"""The angle between two times of a cycle, with no sine or cosine for each pair."""

import numpy as np

from .._utils.types import Array


def versine(s: Array, t: Array, period: float) -> Array:
    """Return 1 - cos of the angle between two times."""
    a = 2 * np.pi / period * s
    b = 2 * np.pi / period * t
    across = (np.cos(a) - np.cos(b)) ** 2
    across += (np.sin(a) - np.sin(b)) ** 2
    return across / 2


def versine_slope(s: Array, t: Array, period: float) -> Array:
    """Return the derivative in s of `versine`."""
    a = 2 * np.pi / period * s
    b = 2 * np.pi / period * t
    return 2 * np.pi / period * (np.sin(a) * np.cos(b) - np.cos(a) * np.sin(b))
