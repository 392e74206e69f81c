"""What keeps the mean of a process monotone."""

from typing import NamedTuple

from .._utils.types import Array


class Shift(NamedTuple):
    """The mean gains kernel(x, points) @ weights, and its own coefficients change."""

    signs: Array  # For each column: 1 if the mean never falls, -1 if it never rises.
    points: Array
    weights: Array
    a: Array  # Added to the dual coefficients...
    beta: Array  # ...and to the trend's.
