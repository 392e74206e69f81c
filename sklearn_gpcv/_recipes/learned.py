"""Build the learned metric for a table: its features, its start, and its steps."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.features import Features
from .._families.learned import Metric, Parameters
from .._families.learned_loops import N_SUMS, N_WARPS
from .._optimize.adam import Steps
from .._optimize.space import Directions, Space
from .._table.data import TrainingData
from .._utils.arrays import fair_sample, mean_variance, of_rows
from .._utils.types import Array
from ..kernels import LearnedMetric
from .effects import level_effects
from .recipe import Calendar

#: A feature has about this many bins, or more under the roughest Matern.
_BINS = 16
_ROUGH_BINS = 48
#: z has at most this many coordinates, however many columns there are.
_MOST_AXES = 32
#: Each step takes back this share of the way from the start, in all but the few
#: hyperparameters that stand for a whole column or term.
_PULL = 0.005
#: In standard deviations of y. Near rows cannot tell a larger amplitude from longer
#: length scales, but predictions in a gap would swing by that much.
_LARGEST_AMPLITUDE = 1.5
#: When the Matern takes over, its rates are these multiples of the rough term's, and
#: its amplitude is this many times the rough term's.
_FINER = (1, 3, 9, 27, 81)
_QUIETER = 20
#: The knots come from this many rows.
_MOST_ROWS = 20_000
#: A warp goes on for this many ranges beyond the data, so that far rows are far apart.
_REACH = 100.0
#: A level has a slot if it has this many rows, and is among this many commonest.
_FEWEST_ROWS = 3
_MOST_SLOTS = 64
#: Text has effects if a column has more levels than this.
_FEW_LEVELS = 16
#: The effects are of at most this many targets.
_MOST_TARGETS = 4


def _knots(values: Array, n_bins: int) -> Array:
    """Return every value, or else some quantiles; at least two, even if constant."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct[0] + np.array([0.0, 1 + abs(distinct[0])])
    if len(distinct) <= 2 * n_bins:
        return distinct
    levels = np.append(np.linspace(0, 1, n_bins + 1), [0.01, 0.99])
    knots = np.unique(np.quantile(values, levels, method="nearest"))
    if len(knots) < n_bins / 2 + 2:  # Most rows share a value.
        knots = np.union1d(knots, np.quantile(distinct, [0.25, 0.5, 0.75]))
    return knots


def _rises(values: Array, knots: Array) -> Array:
    """Return a warp that is half ranks and half a line, with a spread of about 1."""
    ordered = np.sort(values)
    counts = ordered.searchsorted(knots) + ordered.searchsorted(knots, side="right")
    of_ranks = np.sqrt(12) * np.diff(counts) / (2 * len(values))
    span = knots[-1] - knots[0]
    spread = np.std((values - knots[0]) / span) + 1e-100
    of_line = np.minimum(np.diff(knots) / span / spread, 2.0)
    return (of_ranks + of_line) / 2


class _Curve(NamedTuple):
    """One feature's knots, of which the two outer ones lie far beyond the data."""

    knots: Array
    rises: Array  # Of its warps at the start, up to each knot.
    shares: Array  # Of the rows, at each knot.

    @classmethod
    def of(cls, values: Array, sample: Array, *, n_bins: int) -> "_Curve":
        seen = np.append(values[sample], [values.min(), values.max()])
        inner = _knots(seen, n_bins)
        if n_bins == 1:
            inner = inner[[0, -1]]
        reach = _REACH * (inner[-1] - inner[0])
        knots = np.r_[inner[0] - reach, inner, inner[-1] + reach]
        rises = _rises(seen, inner)
        outer = _REACH * rises.sum()
        positions = np.interp(seen, knots, np.arange(len(knots)))
        below = positions.astype(int)
        counts = np.bincount(below, 1 + below - positions, minlength=len(knots))
        counts += np.bincount(below + 1, positions - below, minlength=len(knots))
        return cls(knots, np.r_[rises[0], outer, rises, outer], counts / len(seen))


def with_effects(features: Features, data: TrainingData, rows: Array) -> Features:
    """Fit the additive model to some rows, if a text column has many levels."""
    text = features.text.tolist()
    if all(len(data.level_ranks[column]) <= _FEW_LEVELS for column in text):
        return features
    X = data.X[rows]
    factors = []
    sizes = []
    centres = []
    for values in features.plain_values(X):
        knots = _knots(values[fair_sample(len(X), _MOST_ROWS)], _BINS)
        _, bins = np.unique(knots.searchsorted(values), return_inverse=True)
        factors.append(bins)
        sizes.append(bins.max() + 1)
        centres.append(np.bincount(bins, values) / np.bincount(bins))
    factors += [X[:, column].astype(int) for column in text]
    sizes += [len(data.level_ranks[column]) + 1 for column in text]
    targets = data.Y[rows].T[:_MOST_TARGETS]
    of_targets = [level_effects(y, factors, sizes) for y in targets]
    tables = list(map(np.column_stack, zip(*of_targets)))
    return replace(
        features,
        of_bins=tuple(zip(centres, tables)),
        effects=tuple(tables[len(centres) :]),
    )


def _parts(data: TrainingData) -> tuple[Any, ...]:
    """List the parts of dates, and each cycle's share, which a warp bends best."""
    parts = Calendar(data).parts
    shares = [
        part._replace(name=part.name.replace("cos", "share"))
        for part in parts
        if part.name.startswith("cos")
    ]
    return tuple(map(tuple, parts + shares))


def _common_codes(data: TrainingData, column: int) -> Array:
    """List the levels that get a slot, whatever their names and the rows' order."""
    ranks = data.level_ranks[column]
    counts = np.bincount(data.X[:, column].astype(int), minlength=len(ranks))
    commonest = np.argsort(-ranks)[:_MOST_SLOTS]
    return commonest[counts[commonest] >= _FEWEST_ROWS]


def _features(
    data: TrainingData, rows: Array, *, n_bins: int, time: int | None
) -> tuple[Features, list[Array]]:
    """Return the features, with the effects of some rows, and the warps' rises."""
    X = data.X
    schema = data.schema
    varies = (np.ptp(X, axis=0) > 0) & (schema.role != "variance")
    numeric = np.flatnonzero(varies & ~schema.categorical)
    text = np.flatnonzero(varies & schema.categorical)
    if not len(numeric):  # The loops need a feature.
        numeric = np.array([np.argmin(varies)])
    plain = Features(
        n_columns=X.shape[1],
        numeric=numeric,
        parts=_parts(data),
        effects=(),
        of_bins=(),
        knots=(),
        text=text,
        slots=(),
        n_slots=0,
        owners=np.empty(0),
        shares=np.empty(0),
        time=next((j for j, column in enumerate(numeric) if column == time), None),
    )
    plain = with_effects(plain, data, rows)

    sample = data.sample(_MOST_ROWS)
    curves = [
        # What a bin of time learns would not serve the future.
        _Curve.of(values, sample, n_bins=1 if j == plain.time else n_bins)
        for j, values in enumerate(plain.values(X))
    ]
    shares = [curve.shares for curve in curves]

    slots = []
    common = [_common_codes(data, column) for column in text.tolist()]
    n_slots = sum(map(len, common))
    start = 0
    for column, codes in zip(text.tolist(), common):
        table = np.full(len(data.level_ranks[column]) + 1, n_slots)
        table[codes] = start + np.arange(len(codes))
        slots.append(table)
        shares.append(np.bincount(X[:, column].astype(int))[codes] / len(X))
        start += len(codes)
    features = replace(
        plain,
        knots=tuple(curve.knots for curve in curves),
        slots=tuple(slots),
        n_slots=n_slots,
        owners=np.repeat(np.arange(len(shares)), list(map(len, shares))),
        shares=np.concatenate(shares),
    )
    return features, [curve.rises for curve in curves]


def _mixing(d: int, n_slots: int) -> Array:
    """Return a matrix that keeps distances: exactly if it can, or else on average."""
    n_axes = d + n_slots
    rank = min(n_axes, _MOST_AXES)
    if rank == n_axes:
        return np.eye(rank)
    mixing = np.random.default_rng(0).normal(size=(n_axes, rank))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    own = min(d, rank)
    mixing[:own] = np.eye(own, rank)
    return mixing


def _start(features: Features, rises: list[Array], variance: float) -> Parameters:
    d = len(features.knots)
    count = d + len(features.text)
    weights = np.concatenate([*rises, np.full(features.n_slots, 0.7)])
    return Parameters(
        amplitude=np.log(variance) / 2 + np.array([0.0, -1.0]),
        bin_weight=np.log(np.column_stack([weights, weights])),
        column_weight=np.tile(np.log([count**-0.5, 2 / count]), (count, 1)),
        mixing=_mixing(d, features.n_slots),
        noise_level=np.log([variance]) - 2.5,
        variation=np.zeros((len(weights), N_SUMS)),
    )


def steps_of(metric: Metric) -> Steps:
    """Return how far each hyperparameter moves in a step, and how it is held back."""
    start = metric.parameters
    features = metric.features
    # Every knot moves the sums, and every axis moves z, so many need short steps.
    of_sums = min(1.0, 150 / len(features.owners))
    of_mixing = min(1.0, math.sqrt(12 / start.mixing.shape[1]))

    def each(**values: Any) -> Parameters:
        shaped = start._asdict().items()
        return Parameters(
            **{k: np.zeros(v.shape) + values.get(k, 0) for k, v in shaped}
        )

    rates = each(
        amplitude=0.05,
        bin_weight=0.025,
        column_weight=0.05,
        mixing=0.01 * of_mixing,
        noise_level=0.075,
        variation=np.array([0.007, 0.007, 0.015]) * of_sums,
    )
    # No row lies between the outer knots, so nothing is learned there.
    for knots in (
        features.firsts[:-1],
        features.firsts[:-1] + 1,
        features.firsts[1:] - 1,
    ):
        rates.bin_weight[knots] = 0.0
        rates.variation[knots] = 0.0
    pull = each(bin_weight=_PULL, mixing=_PULL, variation=_PULL)
    kinds = each(
        bin_weight=1 + np.arange(N_WARPS),
        column_weight=3 + np.arange(N_WARPS),
        mixing=5,
        noise_level=6,
        variation=7 + np.arange(N_SUMS),
    )
    return Steps(
        rates=rates.theta,
        pull=pull.theta,
        kinds=kinds.theta.astype(int),
    )


def smoother_points(metric: Metric, theta: Array) -> list[Array]:
    """List some thetas at which the Matern takes over from the rough term.

    Once that has taken up detail that is fine but smooth, no small step hands it to the
    Matern, which would predict it far better.
    """
    points = []
    for factor in _FINER:
        point = theta.copy()
        moved = metric.parameters.at(point)
        moved.column_weight[:, 0] = moved.column_weight[:, 1] + math.log(factor)
        moved.amplitude[:] = moved.amplitude.max() - np.log([1, _QUIETER])
        points.append(point)
    return points


@dataclass(frozen=True, kw_only=True)
class LearnedSpace(Space):
    """The point is the learned metric's theta."""

    @classmethod
    def of(cls, kernel: Kernel) -> "LearnedSpace":
        """Return the kernel's own coordinates."""
        theta = kernel.theta
        return cls(
            kernel=kernel,
            origin=np.zeros(len(theta)),
            directions=Directions.identity(len(theta)),
            bounds=kernel.bounds,
            start=theta,
            restart_bounds=kernel.bounds,
        )

    def theta(self, point: Array) -> Array:
        return point

    def pull_back(self, derivative: Any) -> Any:
        return derivative

    def second_start(self, problem: Any, found: Any) -> None:
        return None


def build(
    data: TrainingData, rows: Array, *, nu: float, time: int | None
) -> LearnedMetric:
    """Return the kernel at its start. Only the y of some rows have a say in it."""
    features, rises = _features(
        data, rows, n_bins=_ROUGH_BINS if nu == 0.5 else _BINS, time=time
    )
    variance = mean_variance(data.Y[rows], weights=of_rows(data.votes, rows))
    return LearnedMetric._of(
        Metric(features, _start(features, rises, variance), nu),
        largest_amplitude=_LARGEST_AMPLITUDE * math.sqrt(variance),
    )
