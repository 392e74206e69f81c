"""A kernel at some rows and hyperparameters is a sum of terms.

A term adds its values to a tile of K, and its derivatives to a sum over that tile's
rows. Nearly all the work is in `ProfileTerm`, which the compiled loops compute.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.caching import cached_property
from .._utils.linalg import diagonal
from .._utils.types import Array
from . import loops

#: Entries of theta. In an array, one may occur several times, and its parts add up.
Place = slice | Array

#: Single precision would blur the differences of coordinates any larger than this.
_LARGEST_IN_SINGLE = 32.0
#: Added in single precision, where the processor would crawl over tinier numbers.
NO_UNDERFLOW = 1e-12
#: From this many coordinates, u is kept for the derivatives, in at most so many bytes.
_WIDE = 32
_MOST_KEPT = 2**25


class NonFiniteKernelError(ValueError):
    """A kernel's value or gradient is NaN or infinite."""


def check_finite(values: Any, kernel: Kernel, what: str) -> Any:
    """Return the values, unless one is NaN or infinite."""
    if not np.isfinite(np.sum(values)):
        raise NonFiniteKernelError(
            f"The kernel {kernel} has a NaN or infinite {what} on these data. Change "
            "its parameters or rescale X. For Matern with a large nu, use nu=np.inf; "
            "a fractional power needs a kernel that is never negative."
        )
    return values


class Tile(NamedTuple):
    """A block of the matrices of some sets of rows."""

    n_sets: int
    rows: slice
    cols: slice
    upper: bool = False  # Whether the entries below its diagonal may be skipped.

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, cols = self.rows, self.cols
        return self.n_sets, rows.stop - rows.start, cols.stop - cols.start


class Term(ABC):
    """One summand of a kernel."""

    @abstractmethod
    def add_values(self, K: Array, tile: Tile) -> None:
        """Add to K, which has the tile's shape."""

    @abstractmethod
    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        """Add A[s, i, t] G[s, i, j] dk(i, j) / dtheta_q to V[s, t, q, j].

        s is a set, and i and j are the tile's rows and columns. None stands for ones.
        """

    def times(self, constant: "Constant") -> "Term":
        """Return the product with a constant."""
        return Product([constant], [self])


def values_of(terms: Sequence[Term], tile: Tile) -> Any:
    """Return a sum's values, in the tile's shape, or a float if that is all it is."""
    if len(terms) == 1 and isinstance(terms[0], Constant):
        return terms[0].value
    K = np.zeros(tile.shape)
    for term in terms:
        term.add_values(K, tile._replace(upper=False))
    return K


def _add(V: Array, at: Place, part: Array) -> None:
    """Add to some entries of theta."""
    if isinstance(at, slice):
        V[:, :, at] += part
    else:
        np.add.at(np.moveaxis(V, 2, 0), at, np.moveaxis(part, 2, 0))


def _weighted(G: Array | None, weights: Any, tile: Tile) -> Array:
    if G is None:
        return np.zeros(tile.shape) + weights
    return G * weights


@dataclass(frozen=True)
class Constant(Term):
    """A product of powers of hyperparameters."""

    value: float = 1.0
    powers: tuple[tuple[int, float], ...] = ()  # Each entry of theta, with its power.

    @classmethod
    def of(cls, value: Any, at: slice | None, power: float = 1.0) -> "Constant":
        """Return the power of one hyperparameter, which is fixed if `at` is None."""
        powers = ((at.start, power),) if at else ()
        return cls((value**power).item(), powers)

    def add_values(self, K: Array, tile: Tile) -> None:
        K += self.value

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        for at, power in self.powers:
            if G is None:
                sums = A.sum(axis=1)[..., None]
            else:
                sums = np.einsum("sit,sij->stj", A, G)
            V[:, :, at] += power * self.value * sums

    def times(self, constant: "Constant") -> "Constant":
        return Constant(self.value * constant.value, self.powers + constant.powers)


class Derivatives(NamedTuple):
    """Entry at[j] of theta moves the coordinate which[j], at factor * rates[..., j].

    The rates are those of the columns' rows, (..., n, len(at)). None stands for the
    coordinates themselves. `which` may instead name a derivative of the profile.
    """

    at: Array
    which: Array
    rates: Array | None = None
    factor: float = 1.0

    @classmethod
    def of_one(
        cls, at: slice | None, which: list[int], factor: float = 1.0
    ) -> "list[Derivatives]":
        """List those of a single hyperparameter, unless it is fixed."""
        if at is None:
            return []
        return [cls(np.array([at.start] * len(which)), np.array(which), None, factor)]


def _packed(Z: Array, rates: list[Array], n_rates: int, dtype: type) -> Array:
    """Put coordinates, and then rates or zeros, into (n_sets, d + n_rates, n)."""
    n, d = Z.shape[-2:]
    packed = np.zeros((len(Z) if Z.ndim == 3 else 1, d + n_rates, n), dtype=dtype)
    start = 0
    for part in [Z, *rates]:
        packed[:, start : start + part.shape[-1]] = part.swapaxes(-1, -2)
        start += part.shape[-1]
    return packed


def _with_adjacent_columns(G: Array, dtype: Any) -> Array:
    if G.dtype == dtype and G.strides[-1] == G.itemsize:
        return G
    return np.ascontiguousarray(G, dtype=dtype)


@dataclass(frozen=True, kw_only=True)
class ProfileTerm(Term):
    """An amplitude times a profile of coordinates, as `loops` defines them."""

    rows: Array  # (n_sets, d + n_rates, n_rows)
    cols: Array
    metrics: Array  # (d,)
    weights: Array  # (d,), of which only those of levels are read.
    profile: int
    shape: float
    derivatives: Sequence[Derivatives]
    amplitude: Constant
    kept: dict[Any, Array] | None  # Each tile's u, by the ends of its two sides.

    @classmethod
    def of(
        cls,
        Z: Array,
        Z_other: Array | None,
        *,
        profile: int,
        metrics: Array | int,
        derivatives: Sequence[Derivatives],
        single: bool,
        weights: Array | float = 0.0,
        shape: float = 0.0,
    ) -> "ProfileTerm":
        """Take the coordinates of X and of any Y, each (..., n, d)."""
        d = Z.shape[-1]
        if Z_other is not None and Z_other.shape[-1] != d:
            raise ValueError(
                f"X has {d} columns, but Y has {Z_other.shape[-1]}. Give both the same."
            )
        metrics = np.zeros(d, dtype=np.int64) + metrics
        if single:
            largest = np.abs(Z[..., metrics != loops.LEVEL]).max(initial=0)
            single = largest <= _LARGEST_IN_SINGLE
        dtype = np.float32 if single else np.float64
        rates = [each.rates for each in derivatives if each.rates is not None]
        n_rates = sum(each.shape[-1] for each in rates)
        cols = _packed(Z if Z_other is None else Z_other, rates, n_rates, dtype)
        size = len(cols) * cols.shape[2] ** 2 * cols.itemsize // 2
        keeps = bool(derivatives) and Z_other is None and d >= _WIDE
        return cls(
            rows=cols if Z_other is None else _packed(Z, [], n_rates, dtype),
            cols=cols,
            metrics=metrics,
            weights=np.zeros(d) + weights,
            profile=profile,
            shape=shape,
            derivatives=derivatives,
            amplitude=Constant(),
            kept={} if keeps and size <= _MOST_KEPT else None,
        )

    def times(self, constant: Constant) -> "ProfileTerm":
        return replace(self, amplitude=self.amplitude.times(constant))

    def _coordinates(self, tile: Tile) -> tuple[Array, ...]:
        rows = self.rows[:, :, tile.rows]
        return rows, self.cols[:, :, tile.cols], self.metrics, self.weights

    def _u(self, tile: Tile) -> Array:
        """Return a tile's u if it is worth keeping, and otherwise an empty array."""
        nothing = self.cols[:0]
        if self.kept is None:
            return nothing
        rows = tile.rows.start, tile.rows.stop
        cols = tile.cols.start, tile.cols.stop
        if (rows, cols) in self.kept:
            return self.kept[rows, cols]
        if (cols, rows) in self.kept:
            return self.kept[cols, rows].swapaxes(1, 2).copy()
        U = np.zeros(tile.shape, dtype=self.cols.dtype)
        loop = loops.add_values(U.dtype == np.float32)
        loop(U, *self._coordinates(tile), nothing, loops.LINEAR, 0.0, False, 1.0)
        self.kept[rows, cols] = U
        return U

    def _form(self, tile: Tile) -> tuple[Any, ...]:
        profile = self.profile, self.shape
        return *self._coordinates(tile), self._u(tile), *profile, tile.upper

    def add_values(self, K: Array, tile: Tile) -> None:
        dtype = self.cols.dtype
        own = K if K.dtype == dtype else np.zeros(K.shape, dtype=dtype)
        loop = loops.add_values(dtype == np.float32)
        loop(own, *self._form(tile), self.amplitude.value)
        if own is not K:
            K += own

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The derivatives and their factors, as the loop takes them."""
        which: list[int] = []
        rates: list[int] = []
        places: list[int] = []
        factors: list[float] = []
        next_rate = len(self.metrics)
        for each in self.derivatives:
            count = len(each.at)
            which += each.which.tolist()
            places += each.at.tolist()
            factors += [each.factor] * count
            if each.rates is None:
                rates += each.which.tolist()
            else:
                rates += range(next_rate, next_rate + count)
                next_rate += count
        for at, power in self.amplitude.powers:
            which.append(loops.OF_AMPLITUDE)
            rates.append(loops.OF_AMPLITUDE)
            places.append(at)
            factors.append(power)
        table = np.array([which, rates, places], dtype=np.int64)
        return table, self.amplitude.value * np.array(factors)

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        table, factors = self._table
        if not len(factors):
            return
        dtype = self.cols.dtype
        G = self.cols[:0] if G is None else _with_adjacent_columns(G, dtype)
        loop = loops.add_derivatives(dtype == np.float32)
        loop(V, *self._form(tile), table, factors, G, A)


@dataclass(frozen=True)
class Noise(Term):
    """A variance for each row, on the diagonal."""

    variance: Array  # (..., n)
    of_logarithm: list[tuple[Place, Array]]  # Its derivatives, each (..., n, count).

    @staticmethod
    def _shared(tile: Tile) -> tuple[slice, slice, slice] | None:
        """Return the rows that are also columns: in K, and along the tile's sides."""
        top = tile.rows.start
        left = tile.cols.start
        start = max(top, left)
        stop = min(tile.rows.stop, tile.cols.stop)
        if start >= stop:
            return None
        return (
            slice(start, stop),
            slice(start - top, stop - top),
            slice(start - left, stop - left),
        )

    def add_values(self, K: Array, tile: Tile) -> None:
        if shared := self._shared(tile):
            own, rows, cols = shared
            diagonal(K[:, rows, cols])[...] += self.variance[..., own]

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        if not (shared := self._shared(tile)):
            return
        own, rows, cols = shared
        weights = self.variance[..., own]
        if G is not None:
            weights = weights * G[:, rows, cols].diagonal(axis1=1, axis2=2)
        weights = (A[:, rows] * weights[..., None]).swapaxes(1, 2)[:, :, None]
        for at, rates in self.of_logarithm:
            by_row = rates[..., None, own, :].swapaxes(-1, -2)
            _add(V[..., cols], at, weights * by_row)


@dataclass(frozen=True)
class Product(Term):
    """The product of two sums."""

    first: Sequence[Term]
    second: Sequence[Term]

    def add_values(self, K: Array, tile: Tile) -> None:
        K += values_of(self.first, tile) * values_of(self.second, tile)

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        for terms, other in (self.first, self.second), (self.second, self.first):
            weights = _weighted(G, values_of(other, tile), tile)
            for term in terms:
                term.add_derivatives(V, tile, weights, A)

    def times(self, constant: Constant) -> "Product":
        return Product([term.times(constant) for term in self.first], self.second)


@dataclass(frozen=True)
class Power(Term):
    """A power of a sum."""

    kernel: Kernel
    base: Sequence[Term]

    def add_values(self, K: Array, tile: Tile) -> None:
        with np.errstate(all="ignore"):
            values = np.power(values_of(self.base, tile), float(self.kernel.exponent))
        K += check_finite(values, self.kernel, "value")

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        base = values_of(self.base, tile)
        power = float(self.kernel.exponent)
        with np.errstate(all="ignore"):
            slope = power * np.power(base, power - 1)
        if power < 1:  # Where the base underflowed, so did its derivative.
            slope = np.where(abs(base) < 1e-290, 0.0, slope)
        weights = _weighted(G, slope, tile)
        for term in self.base:
            term.add_derivatives(V, tile, weights, A)


@dataclass(frozen=True)
class WrittenOut(Term):
    """A whole K, and J_Gamma, as a kernel's own `eval_gradient` gives them."""

    kernel: Kernel
    K: Array  # (..., n_rows, n_cols)
    tensors: list[tuple[Place, Array]]  # Each (..., n_rows, n_cols, count).

    def add_values(self, K: Array, tile: Tile) -> None:
        K += self.K[..., tile.rows, tile.cols]

    def add_derivatives(self, V: Array, tile: Tile, G: Array | None, A: Array) -> None:
        weights = A[:, None] if G is None else A[:, None] * G.swapaxes(1, 2)[..., None]
        for at, J in self.tensors:
            by_column = J[..., tile.rows, tile.cols, :].swapaxes(-2, -3)
            sums = weights.swapaxes(2, 3) @ by_column  # (n_sets, j, t, q)
            _add(
                V, at, check_finite(sums, self.kernel, "gradient").transpose(0, 2, 3, 1)
            )
