"""The learned metric: its map from encoded rows to points, its values, and the adjoint.

    k = a1 a1' Matern(|z - z'|) + a2 a2' exp(-|t - t'|_1) + noise

t is a monotone warp of each feature. z is another, times a matrix. The logs of a1, a2
and the noise are sums of a curve for each feature. A common level has a direction in z
and a part in each sum, and any two levels of a column are a fixed distance apart in t.

It has thousands of hyperparameters, so the adjoint runs back through the points, at a
cost that does not depend on their number.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.caching import cached_property
from .._utils.linalg import blocks, diagonal, symmetrize
from .._utils.types import Array
from . import loops
from .family import Binding, Family
from .features import N_SUMS, N_WARPS, Features, interpolate, spread
from .terms import NO_UNDERFLOW, Constant, Derivatives, ProfileTerm, Term, Tile

#: The profile of z, by the Matern's smoothness.
PROFILES = {
    0.5: loops.MATERN_12,
    1.5: loops.MATERN_32,
    2.5: loops.MATERN_52,
    math.inf: loops.EXPONENTIAL,
}
#: Rows to map at once.
_BATCH = 4096
#: So many entries of K stay in the cache.
_IN_CACHE = 2**16


class Parameters(NamedTuple):
    """The logs of the hyperparameters, in the order of theta."""

    amplitude: Array  # (2,): a1 and a2.
    bin_weight: Array  # (n_knots + n_slots, 2): each warp's rise up to a knot.
    column_weight: Array  # (d + n_text, 2): factors on those.
    mixing: Array  # (d + n_slots, rank): the matrix.
    noise_level: Array  # (1,)
    variation: Array  # (n_knots + n_slots, 3): each sum's rise up to a knot.

    @property
    def theta(self) -> Array:
        """All of them in one vector."""
        return np.concatenate([each.ravel() for each in self])

    def at(self, theta: Array) -> "Parameters":
        """Cut a vector into arrays of the same shapes."""
        parts = []
        start = 0
        for each in self:
            parts.append(theta[start : start + each.size].reshape(each.shape))
            start += each.size
        return Parameters._make(parts)


class Points(NamedTuple):
    """Rows as the two terms see them."""

    z: Array  # (n, rank)
    t: Array  # (n, d + n_text): warped features, and then codes.
    amplitudes: Array  # (n, 2)
    noise: Array  # (n,)

    def take(self, rows: Array | slice) -> "Points":
        """Return some of the points."""
        return Points._make(each[rows] for each in self)

    @property
    def signal(self) -> Array:
        """The variances without the noise."""
        return np.einsum("nt,nt->n", self.amplitudes, self.amplitudes)


class _Mapped(NamedTuple):
    """Points, with what their adjoint needs."""

    points: Points
    unmixed: Array  # (n, d + n_slots): z before the matrix.
    indicators: Array  # (n, n_slots)


@dataclass(frozen=True, eq=False)
class Metric:
    """The kernel at some hyperparameters."""

    features: Features
    parameters: Parameters
    nu: float

    @cached_property
    def _weights(self) -> Array:
        """The rises of the two warps, (n_knots + n_slots, 2)."""
        of_columns = self.parameters.column_weight[self.features.owners]
        return np.exp(self.parameters.bin_weight + of_columns)

    @cached_property
    def _curves(self) -> Array:
        """The values at the knots, (n_knots, 5), with means of 0 over the rows."""
        features = self.features
        knots = slice(features.n_knots)
        rises = np.hstack([self._weights[knots], self.parameters.variation[knots]])
        curves = np.cumsum(rises, axis=0)
        weighted = features.shares[knots, None] * curves
        means = np.add.reduceat(weighted, features.firsts[:-1])
        return curves - means[features.owners[knots]]

    def _map(self, encoded: Array) -> _Mapped:
        features = self.features
        parameters = self.parameters
        d = len(features.knots)
        n_text = len(features.text)
        slots = slice(features.n_knots, None)
        (smooth, rough), sums = interpolate(self._curves, encoded[:, :d])

        indicators = np.zeros((len(encoded), features.n_slots + 1))
        if n_text:
            taken = encoded[:, d + n_text :].astype(int)
            indicators[np.arange(len(encoded))[:, None], taken] = 1.0
            smooth = np.hstack([smooth, indicators[:, :-1] * self._weights[slots, 0]])
            rough = np.hstack([rough, encoded[:, d : d + n_text]])
            sums += indicators[:, :-1] @ parameters.variation[slots]
            sums -= features.shares[slots] @ parameters.variation[slots]
        points = Points(
            z=smooth @ parameters.mixing,
            t=rough,
            amplitudes=np.exp(parameters.amplitude + sums[:, :2]),
            noise=np.exp(parameters.noise_level + sums[:, 2]),
        )
        return _Mapped(points, smooth, indicators[:, :-1])

    def points(self, encoded: Array) -> Points:
        """Map encoded rows."""
        if len(encoded) <= _BATCH:
            return self._map(encoded).points
        parts = [self.points(encoded[part]) for part in blocks(len(encoded), _BATCH)]
        return Points._make(map(np.concatenate, zip(*parts)))

    def places(self, points: Points) -> Array:
        """Return coordinates whose Euclidean distances resemble the kernel's."""
        firsts = self.features.firsts
        d = len(firsts) - 1
        spans = self._curves[firsts[1:] - 2, 1] - self._curves[firsts[:-1] + 1, 1]
        # A distance of a third of its span is typical, and so is a square of a sixth.
        rough = points.t[:, :d] * np.sqrt(2 / (spans + 1e-300))
        smooth_size, rough_size = np.exp(self.parameters.amplitude)
        return np.hstack([smooth_size * points.z, rough_size * rough])

    def _terms(
        self, rows: Points, cols: Points, *, single: bool, eval_gradient: bool = False
    ) -> list[ProfileTerm]:
        """Return the two terms, with no amplitudes.

        Their derivatives are in each coordinate of `cols`, and then in the amplitude.
        """
        d = len(self.features.knots)
        metrics = np.full(rows.t.shape[1], loops.LEVEL)
        metrics[:d] = loops.ABSOLUTE
        weights = np.exp(self.parameters.column_weight[:, 1])
        forms = [
            (rows.z, cols.z, PROFILES[self.nu], loops.SQUARE, 0.0),
            (rows.t, cols.t, loops.EXPONENTIAL, metrics, weights),
        ]
        terms = []
        for of_rows, of_cols, profile, metric, weight in forms:
            each = np.arange(of_cols.shape[1])
            moves = Derivatives(at=each, which=each, rates=np.ones(of_cols.shape))
            term = ProfileTerm.of(
                of_rows,
                of_cols,
                profile=profile,
                metrics=metric,
                weights=weight,
                derivatives=[moves] if eval_gradient else [],
                single=single,
            )
            if eval_gradient:
                term = term.times(Constant(1.0, powers=((len(each), 1.0),)))
            terms.append(term)
        return terms

    def across(self, rows: Points, cols: Points) -> Array:
        """Return the signal's covariances, (len(rows), len(cols))."""
        K = np.empty((len(rows.z), len(cols.z)))
        terms = self._terms(rows, cols, single=False)
        _fill(K, terms, rows.amplitudes, cols.amplitudes, upper=False)
        return K

    def covariance(
        self, encoded: Array, *, eval_gradient: bool, out: Array | None
    ) -> tuple[Array, "Adjoint"]:
        """Return the lower triangle of K with its noise, in the precision of `out`."""
        n = len(encoded)
        K = np.empty((n, n), order="F") if out is None else out
        mapped = self._map(encoded)
        points = mapped.points
        near = points
        single = K.dtype == np.float32
        if single:  # Coordinates near 0 keep more digits.
            near = points._replace(z=points.z - points.z[0], t=points.t - points.t[0])
        terms = self._terms(near, near, single=single, eval_gradient=eval_gradient)
        _fill(K.T, terms, points.amplitudes, points.amplitudes, upper=True)
        diagonal(K)[:] += points.noise
        return K, Adjoint(self, encoded, mapped, terms)

    def pull_back(self, encoded: Array, mapped: _Mapped, slopes: Points) -> Array:
        """Take slopes in z, t and the logs of the other fields to a gradient in theta.

        In place of a code, `slopes` has that in the log of the column's weight.
        """
        features = self.features
        d = len(features.knots)
        knots = slice(features.n_knots)
        of_unmixed = slopes.z @ self.parameters.mixing.T
        of_sums = np.column_stack([slopes.amplitudes, slopes.noise])
        totals = of_sums.sum(axis=0)
        of_warps = np.array([of_unmixed[:, :d], slopes.t[:, :d]])
        of_curves = spread(encoded[:, :d], of_warps, of_sums, n_knots=features.n_knots)

        rises = np.zeros((len(features.owners), N_WARPS + N_SUMS))
        rises[knots] = of_curves
        slots = rises[features.n_knots :]
        slots[:, 0] = np.einsum("nl,nl->l", of_unmixed[:, d:], mapped.indicators)
        slots[:, N_WARPS:] = mapped.indicators.T @ of_sums
        # The warps' means need no such term, since only their differences count.
        rises[:, N_WARPS:] -= features.shares[:, None] * totals
        rises[knots] = np.cumsum(rises[knots][::-1], axis=0)[::-1]

        of_bins = rises[:, :N_WARPS] * self._weights
        of_columns = np.zeros(self.parameters.column_weight.shape)
        of_columns[:, 0] = np.bincount(features.owners, of_bins[:, 0], len(of_columns))
        of_columns[:, 1] = np.bincount(features.owners, of_bins[:, 1], len(of_columns))
        of_columns[d:, 1] = slopes.t[:, d:].sum(axis=0)
        return Parameters(
            amplitude=totals[:2],
            bin_weight=of_bins,
            column_weight=of_columns,
            mixing=mapped.unmixed.T @ slopes.z,
            noise_level=totals[2:],
            variation=rises[:, N_WARPS:],
        ).theta


def _fill(
    K: Array, terms: list[ProfileTerm], of_rows: Array, of_cols: Array, *, upper: bool
) -> None:
    """Overwrite K, or its upper triangle, with the terms times their amplitudes."""
    n_rows, n_cols = K.shape
    of_rows = of_rows.T.astype(K.dtype, order="C")
    of_cols = of_cols.T.astype(K.dtype, order="C")
    for rows in blocks(n_rows, max(1, _IN_CACHE // n_cols)):
        cols = slice(rows.start if upper else 0, n_cols)
        tile = Tile(n_sets=1, rows=rows, cols=cols, upper=upper)
        floor = NO_UNDERFLOW if K.dtype == np.float32 else 0.0
        parts = np.full((2, *tile.shape), floor, dtype=K.dtype)
        for term, part in zip(terms, parts):
            term.add_values(part, tile)
        parts[:, 0] *= of_rows[:, rows, None]
        parts[:, 0] *= of_cols[:, None, cols]
        np.add(parts[0, 0], parts[1, 0], out=K[rows, cols])


class Adjoint(NamedTuple):
    """dK/dtheta, as a map from dloss/dK to the gradient."""

    metric: Metric
    encoded: Array
    mapped: _Mapped
    terms: list[ProfileTerm]

    def contract(self, G: Array) -> Array:
        """Take the lower triangle of G = dloss/dK to dloss/dtheta."""
        points = self.mapped.points
        n = len(G)
        whole = symmetrize(G).T[None]
        tile = Tile(n_sets=1, rows=slice(0, n), cols=slice(0, n))
        sums = []
        for term, amplitudes in zip(self.terms, points.amplitudes.T):
            V = np.zeros((1, 1, len(term.metrics) + 1, n))
            term.add_derivatives(V, tile, whole, amplitudes[None, :, None])
            sums.append(2 * amplitudes[:, None] * V[0, 0].T)
        smooth, rough = sums
        # The loop has doubled the slope in a weight of levels, and so has the line above.
        rough[:, len(self.metric.features.knots) : -1] /= 4
        slopes = Points(
            z=smooth[:, :-1],
            t=rough[:, :-1],
            amplitudes=np.column_stack([smooth[:, -1], rough[:, -1]]),
            noise=G.diagonal() * points.noise,
        )
        return self.metric.pull_back(self.encoded, self.mapped, slopes)

    def apply(self, A: Array) -> Array:
        """Refuse, since a curvature in so many hyperparameters would be too dear."""
        raise ValueError('The kernel LearnedMetric is tuned only by solver="blocks".')


class LearnedFamily(Family):
    """Outside the block solver, it is asked for its values like a user's kernel."""

    noise = "noise_level"

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        raise TypeError("LearnedMetric has no terms of the usual form.")

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return False
