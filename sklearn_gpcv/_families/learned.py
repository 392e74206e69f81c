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
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.caching import cached_property
from .._utils.linalg import blocks, diagonal, symmetrize
from .._utils.types import Array
from . import learned_loops, loops
from .family import Binding, Family
from .features import Features
from .learned_loops import N_CURVES, N_WARPS
from .terms import NO_UNDERFLOW, Term

#: The profile of z, by the Matern's smoothness.
PROFILES = {
    0.5: loops.MATERN_12,
    1.5: loops.MATERN_32,
    2.5: loops.MATERN_52,
    math.inf: loops.EXPONENTIAL,
}
#: Rows to map at once.
_BATCH = 4096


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


def _packed(points: Points, dtype: Any) -> Array:
    """Return points as the loops take them, (1, p + 2, n)."""
    joined = np.hstack([points.z, points.t, points.amplitudes])
    if dtype == np.float32:  # Coordinates near 0 keep more digits.
        joined[:, :-2] -= joined[0, :-2]
    return joined.T.astype(dtype, order="C")[None]


@dataclass(frozen=True, eq=False)
class Metric:
    """The kernel at some hyperparameters."""

    features: Features
    parameters: Parameters
    nu: float

    @cached_property
    def curves(self) -> Array:
        """Their values at the knots, and then in the slots, (n_knots + n_slots, 5)."""
        features = self.features
        parameters = self.parameters
        curves = np.empty((len(features.owners), N_CURVES))
        learned_loops.fill_curves()(
            curves,
            parameters.bin_weight,
            parameters.column_weight,
            parameters.variation,
            features.owners,
            features.shares,
            features.firsts,
        )
        return curves

    @cached_property
    def _usual_logs(self) -> Array:
        """The logs of the amplitudes and the noise, in a row with no common level."""
        parameters = self.parameters
        slots = slice(self.features.n_knots, None)
        of_slots = self.features.shares[slots] @ parameters.variation[slots]
        return np.append(parameters.amplitude, parameters.noise_level) - of_slots

    def _map(self, encoded: Array) -> tuple[Points, Array]:
        """Return the points, and z before its matrix."""
        features = self.features
        n = len(encoded)
        d = len(features.knots)
        unmixed = np.zeros((n, d + features.n_slots))
        t = np.empty((n, d + len(features.text)))
        logs = np.tile(self._usual_logs, (n, 1))
        read = learned_loops.read_curves(adjoint=False)
        read(self.curves, encoded, unmixed, t, logs, d)
        sizes = np.exp(logs)
        z = unmixed @ self.parameters.mixing
        return Points(z, t, amplitudes=sizes[:, :2], noise=sizes[:, 2]), unmixed

    def points(self, encoded: Array) -> Points:
        """Map encoded rows."""
        if len(encoded) <= _BATCH:
            points, _ = self._map(encoded)
            return points
        parts = [self.points(encoded[part]) for part in blocks(len(encoded), _BATCH)]
        return Points._make(map(np.concatenate, zip(*parts)))

    def places(self, points: Points) -> Array:
        """Return coordinates whose Euclidean distances resemble the kernel's."""
        firsts = self.features.firsts
        d = len(firsts) - 1
        spans = self.curves[firsts[1:] - 2, 1] - self.curves[firsts[:-1] + 1, 1]
        smooth_size, rough_size = np.exp(self.parameters.amplitude)
        # A distance of a third of its span is typical, and so is a square of a sixth.
        factors = rough_size * np.sqrt(2 / (spans + 1e-300))
        return np.hstack([smooth_size * points.z, factors * points.t[:, :d]])

    @cached_property
    def form(self) -> tuple[Array, Array, int, int]:
        """Each coordinate's metric and weight, the size of z, and its profile."""
        rank = self.parameters.mixing.shape[1]
        counts = [rank, len(self.features.knots), len(self.features.text)]
        metrics = np.repeat([loops.SQUARE, loops.ABSOLUTE, loops.LEVEL], counts)
        weights = np.ones(len(metrics))
        weights[rank:] = np.exp(self.parameters.column_weight[:, 1])
        return metrics, weights, rank, PROFILES[self.nu]

    def across(self, rows: Points, cols: Points) -> Array:
        """Return the signal's covariances, (len(rows), len(cols))."""
        K = np.zeros((len(rows.z), len(cols.z)))
        add = learned_loops.add_values(single=False)
        add(K, _packed(rows, K.dtype), _packed(cols, K.dtype), *self.form, False)
        return K

    def covariance(
        self, encoded: Array, out: Array | None = None, weights: Array | None = None
    ) -> tuple[Array, "Adjoint"]:
        """Return the lower triangle of K with its noise, in the precision of `out`."""
        n = len(encoded)
        K = np.empty((n, n), order="F") if out is None else out
        single = K.dtype == np.float32
        points, unmixed = self._map(encoded)
        packed = _packed(points, K.dtype)
        K.fill(NO_UNDERFLOW if single else 0.0)
        learned_loops.add_values(single=single)(K.T, packed, packed, *self.form, True)
        noise = points.noise if weights is None else points.noise / weights
        diagonal(K)[:] += noise
        return K, Adjoint(self, encoded, unmixed, packed, noise)


class Adjoint(NamedTuple):
    """dK/dtheta, as a map from dloss/dK to the gradient."""

    metric: Metric
    encoded: Array
    unmixed: Array
    packed: Array
    noise: Array

    def contract(self, G: Array) -> Array:
        """Take the lower triangle of G = dloss/dK to dloss/dtheta."""
        features = self.metric.features
        parameters = self.metric.parameters
        d = len(features.knots)
        rank = parameters.mixing.shape[1]

        V = np.zeros((self.packed.shape[1] + 1, len(G)))
        add = learned_loops.add_slopes(single=G.dtype == np.float32)
        add(V, symmetrize(G).T, self.packed, *self.metric.form)
        V[-1] = G.diagonal() * self.noise
        of_z, of_t, of_logs = V[:rank].T, V[rank:-3].T, V[-3:].T
        totals = V[rank + d :].sum(axis=1)

        of_curves = np.zeros(self.metric.curves.shape)
        spread = learned_loops.read_curves(adjoint=True)
        spread(of_curves, self.encoded, of_z @ parameters.mixing.T, of_t, of_logs, d)
        of_bins = np.empty(parameters.bin_weight.shape)
        of_columns = np.zeros(parameters.column_weight.shape)
        of_columns[d:, 1] = totals[:-3]
        learned_loops.pull_back_curves()(
            of_curves,
            of_bins,
            of_columns,
            parameters.bin_weight,
            parameters.column_weight,
            features.owners,
            features.shares,
            features.firsts,
            totals[-3:],
        )
        return Parameters(
            amplitude=totals[-3:-1],
            bin_weight=of_bins,
            column_weight=of_columns,
            mixing=self.unmixed.T @ of_z,
            noise_level=totals[-1:],
            variation=of_curves[:, N_WARPS:],
        ).theta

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
