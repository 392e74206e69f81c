"""Build the learned metric for a table: its features, its start, and its steps."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.features import Features
from .._families.learned_loops import N_SUMS, N_WARPS
from .._families.learned import Metric, Parameters
from .._optimize.adam import Steps
from .._optimize.space import Directions, Space
from .._table.data import TrainingData
from .._utils.arrays import fair_sample, mean_variance
from .._utils.types import Array
from ..kernels import LearnedMetric
from .effects import level_effects
from .recipe import Calendar

K = dict(bins={0.5: 48, 1.5: 16, 2.5: 16, math.inf: 16}, rank=32, slots=64, few=16, rough=2, r2=1, lin=True, rate=1.0, pull=0.005, A=0.01, a=0.004, nz=0.01, bin=0.025, col=0.05, known=True)
#: The knots come from this many rows.
_MOST_ROWS = 20_000
#: A warp goes on for this many ranges beyond the data, so that far rows are far apart.
_REACH = 100.0
#: A level has a slot if it has this many rows, and is among this many commonest.
_FEWEST_ROWS = 3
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
    spread = np.std((values - knots[0]) / span) + 1e-300
    of_line = np.minimum(np.diff(knots) / span / spread, 2.0)
    return (of_ranks + of_line) / 2


def with_effects(features: Features, data: TrainingData, rows: Array) -> Features:
    """Give each text column of many levels its effects, as some rows show them."""
    text = features.text.tolist()
    if all(len(data.level_ranks[column]) <= K["few"] for column in text):
        return features
    X = data.X[rows]
    factors = [X[:, column].astype(int) for column in text]
    sizes = [len(data.level_ranks[column]) + 1 for column in text]
    for values in replace(features, effects=()).values(X):
        knots = _knots(values[fair_sample(len(X), _MOST_ROWS)], 16)
        factors.insert(0, knots.searchsorted(values))
        sizes.insert(0, len(knots) + 1)
    of_targets = [
        level_effects(y, factors, sizes)[-len(text) :]
        for y in data.Y[rows].T[:_MOST_TARGETS]
    ]
    effects = [
        (column, np.column_stack(tables))
        for column, tables in zip(text, zip(*of_targets))
        if len(data.level_ranks[column]) > K["few"]
    ]
    return replace(features, effects=tuple(effects))


def _parts(data: TrainingData) -> tuple[tuple[int, str, int, str | None], ...]:
    """List the parts of dates. A warp makes more of a cycle's share than of its sine."""
    parts = Calendar(data).parts
    shares = [
        part._replace(name=part.name.replace("cos", "share"))
        for part in parts
        if part.name.startswith("cos")
    ]
    if K["lin"] == 2:
        parts = [part for part in parts if part.name == "weekday"]
    return tuple(map(tuple, parts + (shares if K["lin"] else [])))


def _common_codes(data: TrainingData, column: int) -> Array:
    """List the levels that get a slot, whatever their names and the rows' order."""
    ranks = data.level_ranks[column]
    counts = np.bincount(data.X[:, column].astype(int), minlength=len(ranks))
    commonest = np.argsort(-ranks)[: K["slots"]]
    return commonest[counts[commonest] >= _FEWEST_ROWS]


def _features(
    data: TrainingData, rows: Array, *, n_bins: int, time: int | None
) -> tuple[Features, list[Array]]:
    """Return the features, with the effects of some rows, and each warp's first rises."""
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
        knots=(),
        text=text,
        slots=(),
        n_slots=0,
        owners=np.empty(0),
        shares=np.empty(0),
        time=int(numeric.searchsorted(time)) if time in numeric else None,
    )
    plain = with_effects(plain, data, rows)

    sample = data.sample(_MOST_ROWS)
    knots = []
    rises = []
    shares = []
    for j, each in enumerate(plain.values(X)):
        seen = np.append(each[sample], [each.min(), each.max()])
        inner = _knots(seen, n_bins)
        if j == plain.time:  # What a bin of time learns would not serve the future.
            inner = inner[[0, -1]]
        rise = _rises(seen, inner)
        reach = _REACH * (inner[-1] - inner[0])
        outer = _REACH * rise.sum()
        knots.append(np.r_[inner[0] - reach, inner, inner[-1] + reach])
        rises.append(np.r_[rise[0], outer, rise, outer])
        positions = np.interp(seen, knots[-1], np.arange(len(knots[-1])))
        below = positions.astype(int)
        at_knots = np.bincount(below, 1 + below - positions, len(knots[-1]))
        at_knots += np.bincount(below + 1, positions - below, len(knots[-1]))
        shares.append(at_knots / len(seen))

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
        knots=tuple(knots),
        slots=tuple(slots),
        n_slots=n_slots,
        owners=np.repeat(np.arange(len(shares)), list(map(len, shares))),
        shares=np.concatenate(shares),
    )
    return features, rises


def _mixing(d: int, n_slots: int) -> Array:
    """Return a matrix that keeps distances: exactly if it can, or else on average."""
    n_axes = d + n_slots
    rank = min(n_axes, K["rank"])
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
        column_weight=np.tile(np.log([count**-0.5, K["rough"] / count]), (count, 1)),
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
        return Parameters(**{k: np.zeros(v.shape) + values.get(k, 0) for k, v in shaped})

    rates = each(
        amplitude=0.05,
        bin_weight=K["bin"] * np.array([1, K.get("r2", 2)]),
        column_weight=K["col"] * np.array([1, K.get("r2", 2)]),
        mixing=K["A"] * of_mixing,
        noise_level=0.075,
        variation=np.array([K["a"], K["a"], K["nz"]]) * of_sums,
    )
    # No row lies between the outer knots, so nothing is learned there.
    for knots in features.firsts[:-1], features.firsts[:-1] + 1, features.firsts[1:] - 1:
        rates.bin_weight[knots] = 0.0
        rates.variation[knots] = 0.0
    pulled = each(bin_weight=1, mixing=1, variation=1)
    kinds = each(
        bin_weight=1 + np.arange(N_WARPS),
        column_weight=3 + np.arange(N_WARPS),
        mixing=5,
        noise_level=6,
        variation=7 + np.arange(N_SUMS),
    )
    return Steps(
        rates=K["rate"] * rates.theta,
        pull=K["pull"] * pulled.theta,
        kinds=kinds.theta.astype(int),
    )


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
    features, rises = _features(data, rows, n_bins=K["bins"][nu], time=time)
    start = _start(features, rises, variance=mean_variance(data.Y[rows]))
    return LearnedMetric._of(Metric(features, start, nu))
