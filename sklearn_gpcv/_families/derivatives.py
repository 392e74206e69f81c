"""The derivatives of one tile of K, and the two things that are done with them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._utils.linalg import diagonal, inner, matmul
from .._utils.types import Array

#: A float, or an array that broadcasts to the tile. Floats save passes over it.
Value = Any
#: Entries of theta. In an array, one may occur several times, and its parts add up.
Place = slice | Array


class Side(NamedTuple):
    """A matrix A, to be multiplied by a tile, or by its mirror image in K."""

    A: Array
    transpose: bool

    def turned(self, tile: Array) -> Array:
        """Return the tile, or its transpose."""
        return tile.swapaxes(-1, -2) if self.transpose else tile


class Derivative(Protocol):
    """The derivatives D_j of one leaf's tile in the entries `at` of theta."""

    @property
    def at(self) -> Place: ...

    def contract(self, G: Array, weight: Value) -> Value:
        """Return the sum of G * weight * D_j, for each j. This gives the gradient."""

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        """Return each (weight * D_j) @ A, with j on a last axis, for the curvature."""

    def written_out(self) -> Value:
        """Return the D_j along a last axis, for scikit-learn's `eval_gradient`."""


#: The chain rule: given dK/dkernel, it lists each leaf's derivative with dK/dleaf.
Chain = Callable[[Value], list[tuple[Derivative, Value]]]


def leaf(derivatives: Sequence[Derivative | None]) -> Chain:
    """Return the chain rule of a leaf. None stands for a fixed hyperparameter."""
    return lambda weight: [(d, weight) for d in derivatives if d is not None]


def times(a: Value, b: Value) -> Value:
    """Multiply, with no pass over b if a is 1."""
    return b if isinstance(a, float) and a == 1 else a * b


def _products(weight: Value, M: Value, sides: list[Side]) -> list[Array]:
    """Return (weight * M) @ A for each side, in a shape that broadcasts."""
    if isinstance(M, float):
        weight, M = M, weight
    if isinstance(M, float):
        return [weight * M * side.A.sum(axis=-2, keepdims=True) for side in sides]
    if not isinstance(weight, float):
        M = weight * M
        weight = 1.0
    multiply: Any = matmul if M.ndim == sides[0].A.ndim else np.matmul
    return [times(weight, multiply(side.turned(M), side.A)) for side in sides]


class Dense(NamedTuple):
    """A derivative in one entry of theta, written out as factor * value."""

    at: Place
    value: Value
    factor: float = 1.0

    def contract(self, G: Array, weight: Value) -> Value:
        # A float goes first, so that it is applied after the sum.
        first = weight
        second = self.value
        if isinstance(second, float):
            first, second = second, first
        if isinstance(second, float) or second.shape != G.shape:
            return self.factor * (G * (first * second)).sum()
        if isinstance(first, float):
            return self.factor * (first * inner(G, second))
        return self.factor * inner(G * first, second)

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        parts = _products(weight, self.value, sides)
        return [self.factor * part[..., None] for part in parts]

    def written_out(self) -> Value:
        return np.expand_dims(self.factor * self.value, -1)


class OnDemand(NamedTuple):
    """Derivatives that are written out one at a time, so that they take no room."""

    at: Place
    size: int
    matrix: Callable[[int], Array]
    factor: Value = 1.0  # What they all share, and so is applied only once.

    def contract(self, G: Array, weight: Value) -> Value:
        G = times(self.factor, times(weight, G))
        return np.array([inner(G, self.matrix(j)) for j in range(self.size)])

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        weight = times(weight, self.factor)
        matrices = map(self.matrix, range(self.size))
        parts = [_products(weight, M, sides) for M in matrices]
        return [np.stack(of_side, axis=-1) for of_side in zip(*parts)]

    def written_out(self) -> Value:
        matrices = map(self.matrix, range(self.size))
        return np.stack([times(self.factor, M) for M in matrices], axis=-1)


class Diagonal(NamedTuple):
    """Derivatives of a tile's diagonal: (..., rows, entries), or one float."""

    at: Place
    values: Value
    size: int

    def contract(self, G: Array, weight: Value) -> Value:
        g = diagonal(G) * (weight if isinstance(weight, float) else diagonal(weight))
        if isinstance(self.values, float):
            return self.values * g.sum()
        return (g[..., None] * self.values).reshape(g.size, -1).sum(axis=0)

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        ((A, _),) = sides  # A tile on the diagonal has no mirror image.
        A = A * (weight if isinstance(weight, float) else diagonal(weight)[..., None])
        if isinstance(self.values, float):
            return [A[..., None] * self.values]
        return [A[..., None] * self.values[..., None, :]]

    def written_out(self) -> Value:
        return np.eye(self.size)[..., None] * self.values
