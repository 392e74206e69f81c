"""Learn the support of y, and let the held-out rows choose how to reach it.

The **plain** staircase takes a prediction to the nearest possible value. The **fitted**
one moves its plateaus, until the held-out predictions together give each value the
share that it has among the rows. That also serves a popular value, such as 40 hours.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._distribution.base import Atoms, HeldOutPredictions
from .._distribution.scoring import crps_of_atoms
from .._distribution.support import Staircase, Support
from .._model.model import KernelModel
from .._table.data import TrainingData
from .._table.order import row_labels
from .._table.target import BoxCox
from .._table.ties import Ties
from .._table.timeline import Timeline
from .._utils.arrays import spread_of
from .._utils.types import Array
from .candidates import typical_rows

#: The normal scores at which a held-out prediction is taken.
_NODES = np.linspace(-4.5, 4.5, 46)
#: y is a formula, and may take any value, if its errors are this share of its spread.
_FORMULA = 1e-3
#: The share of the mean's error in a staircase's loss, as in the stack's weights.
_MEANS_SHARE = 0.2
#: Where y has a bound, an error bar is at most this many of its standard deviations.
_LARGEST_STD = 2.0
#: y has few values if they span at most this many steps.
_MOST_STEPS = 100
#: A value lies on a grid if it is within this share of a step, as after rounding.
_ON_GRID = 1e-3
#: A rare value has less than this share of the rows.
_RARE = 0.05
#: The stretch before a free end changes its slope by at most this factor.
_MOST_STRETCH = 2.0
#: A fitted staircase must lower the error by this share. It moves sharp predictions out
#: of their own bands, which costs the mean error next to nothing.
_LEAST_GAIN = 0.01
#: Between point masses, the staircase has a corner at each of these levels.
_LEVELS = np.linspace(0, 1, 11)


class PointMasses(NamedTuple):
    """The values of a staircase, in order."""

    values: Array
    is_mass: Array
    is_discrete: bool
    step: float  # That of a grid, or else 0.
    ties_at_ends: tuple[bool, bool]  # Whether the least, and the greatest, is common.


def _grid(values: Array) -> Array | None:
    """Return the evenly spaced numbers that include some values, if they are few."""
    span = values[-1] - values[0]
    gap = np.diff(values).min()
    if span > (_MOST_STEPS + _ON_GRID) * gap:
        return None
    n_steps = round(span / gap)
    places = (values - values[0]) / span * n_steps
    if np.abs(places - places.round()).max() > _ON_GRID:
        return None
    grid = np.linspace(values[0], values[-1], n_steps + 1)
    grid[places.round().astype(int)] = values
    return grid


def continued(masses: PointMasses, *, down: bool, up: bool) -> Array:
    """Carry a grid on by half its span, since new counts may lie there. 0 stops it."""
    values = masses.values
    step = masses.step
    if not step:
        return values
    offsets = step * np.arange(1, len(values) // 2 + 3)
    below = values[0] - offsets[::-1]
    below[np.abs(below) < _ON_GRID * step] = 0.0
    if values[0] >= 0:
        below = below[below >= 0]
    above = values[-1] + offsets
    return np.concatenate([below if down else [], values, above if up else []])


def find_point_masses(y: Array) -> PointMasses | None:
    """Return one target's point masses, if any, given separate observations."""
    ties = Ties.of(y)
    values, counts = ties
    if not 1 < len(values) < len(y):
        return None
    is_common = ties.is_common()
    lowest, highest = is_common[[0, -1]].tolist()
    few = _grid(values) if 2 * len(values) <= len(y) else None
    step = 0.0 if few is None else np.ptp(few) / (len(few) - 1)
    # The share of values seen once is the chance of a new one (Good, 1953).
    is_closed = np.count_nonzero(counts == 1) < _RARE * len(y)
    are_most_common = is_common.mean() >= 0.5
    if few is None and is_closed and are_most_common and len(values) <= _MOST_STEPS:
        few = values
    if few is not None:
        return PointMasses(
            values=few,
            is_mass=np.ones(len(few), dtype=bool),
            is_discrete=True,
            step=step,
            ties_at_ends=(lowest, highest),
        )

    is_mass = is_common & (counts >= _RARE * len(y))
    is_mass[[0, -1]] = lowest, highest
    if not is_mass.any():
        return None
    corners = np.union1d(values[is_mass], np.quantile(y, _LEVELS, method="nearest"))
    return PointMasses(
        values=corners,
        is_mass=np.isin(corners, values[is_mass]),
        is_discrete=False,
        step=0.0,
        ties_at_ends=(lowest, highest),
    )


class _Judged(NamedTuple):
    """One target's held-out predictions, as (n_atoms, n) arrays, and its values."""

    values: Array
    weights: Array
    y: Array
    n_separate: int  # Rows that are held out together count as one.

    def loss(self, staircase: Staircase) -> float:
        """Return the log of the error: mostly the CRPS, which alone guards no mean."""
        values = staircase.forward(self.values)
        crps = crps_of_atoms(Atoms(values, self.weights), self.y).mean()
        squared = np.mean((np.sum(self.weights * values, axis=0) - self.y) ** 2)
        of_crps, of_mean = np.log(np.array([crps, np.sqrt(squared)]) + 1e-300)
        return (1 - _MEANS_SHARE) * of_crps + _MEANS_SHARE * of_mean

    def bias(self, staircase: Staircase) -> float:
        """Return the error of the total, over y's total distance from its median."""
        total = np.sum(self.weights * staircase.forward(self.values))
        return abs(total - self.y.sum()) / np.abs(self.y - np.median(self.y)).sum()

    @property
    def is_formula(self) -> bool:
        """Whether the predictions are next to exact."""
        errors = np.sum(self.weights * self.values, axis=0) - self.y
        return bool(np.abs(errors).max() < _FORMULA * np.ptp(self.y))

    def pooled_quantiles(self, levels: Array) -> Array:
        """Return the quantiles of all the predictions together."""
        order = np.argsort(self.values, axis=None)
        shares = self.weights.ravel()[order] / len(self.y)
        reached = np.cumsum(shares) - shares / 2
        return np.interp(levels, reached, self.values.ravel()[order])


def _separate(data: TrainingData, rows: Array, y: Array) -> Array:
    """Drop the ties that say nothing of y's support, as they have a common cause."""
    causes = row_labels(data.X[rows])
    if data.group_labels is not None:
        causes = data.group_labels[rows]
    _, firsts = np.unique(row_labels(causes, y), return_index=True)
    is_constant_within = len(firsts) == len(np.unique(causes))
    return y[np.sort(firsts)] if is_constant_within else y


def _count_separate(data: TrainingData, rows: Array) -> int:
    labels = data.fold_labels(copies_together=True)
    return len(rows if labels is None else np.unique(labels[rows]))


def _has_returned(y: Array, to: float) -> bool:
    """Tell whether a series has come back to a value, and not merely stayed there."""
    visits = y[np.append(True, y[1:] != y[:-1])]
    return bool(np.count_nonzero(visits == to) > 2)


def _plain(masses: PointMasses, judged: _Judged, in_time: Array | None) -> Staircase:
    """A common extreme is a bound if at least one row was expected beyond it."""
    free = Staircase.plain(
        masses.values, is_discrete=masses.is_discrete, bounded=(False, False)
    )
    below = judged.weights[judged.values < free.starts[0]].sum()
    above = judged.weights[judged.values > free.ends[-1]].sum()
    has_floor = masses.ties_at_ends[0] and below >= 1
    has_ceiling = masses.ties_at_ends[1] and above >= 1
    if in_time is not None:
        has_floor &= _has_returned(in_time, to=masses.values[0])
        has_ceiling &= _has_returned(in_time, to=masses.values[-1])
    values = continued(masses, down=not has_floor, up=not has_ceiling)
    has_floor |= values[0] == 0 and masses.is_mass[0]
    return Staircase.plain(
        values,
        is_discrete=masses.is_discrete,
        bounded=(has_floor, has_ceiling),
        step=masses.step,
    )


def _keeping_the_total(staircase: Staircase, end: int, judged: _Judged) -> Staircase:
    """Move the corner at a free end, 0 or -1, until the means add up to y's total.

    Beside a point mass at the other end, much of that total lies in the last stretch.
    """
    inner = staircase.ends[-2] if end else staircase.starts[1]
    run = staircase.starts[end] - inner

    def moved(share: float) -> Staircase:
        starts, ends = staircase.starts.copy(), staircase.ends.copy()
        starts[end] = ends[end] = inner + share * run
        return staircase._replace(starts=starts, ends=ends)

    def excess(share: float) -> float:
        values = moved(share).forward(judged.values)
        return np.sum(judged.weights * values) - judged.y.sum()

    if excess(1 / _MOST_STRETCH) * excess(_MOST_STRETCH) >= 0:
        return moved(
            min(1 / _MOST_STRETCH, _MOST_STRETCH, key=lambda s: abs(excess(s)))
        )
    return moved(brentq(excess, 1 / _MOST_STRETCH, _MOST_STRETCH, rtol=1e-10))


def _fitted(plain: Staircase, masses: PointMasses, judged: _Judged) -> Staircase:
    ordered = np.sort(judged.y)
    sides = [np.searchsorted(ordered, plain.values, side) for side in ("left", "right")]
    levels = (np.column_stack(sides) + 0.5) / (len(ordered) + 1)
    if not masses.is_discrete:
        levels[~masses.is_mass] = levels[~masses.is_mass].mean(axis=1, keepdims=True)
    edges = judged.pooled_quantiles(levels)

    # The plateaus beyond the data keep their widths.
    was = np.column_stack([plain.starts, plain.ends])
    first = np.searchsorted(plain.values, ordered[0])
    last = np.searchsorted(plain.values, ordered[-1])
    if first > 0:
        edges[:first] += was[:first] - was[first, 0]
    if last + 1 < len(edges):
        edges[last + 1 :] += was[last + 1 :] - was[last, 1]
    # An extreme stays if too few of these rows have it to tell where it belongs.
    ties = Ties.of(judged.y)
    is_seen = np.isin(masses.values, ties.values[ties.is_common()])
    is_placed = masses.is_mass & (masses.is_discrete | is_seen)
    if not is_placed[0]:
        edges[0] = np.minimum(was[0], edges[1, 0])
    if not is_placed[-1]:
        edges[-1] = np.maximum(was[-1], edges[-2, 1])
    starts, ends = np.where(np.isinf(was), was, edges).T
    fitted = plain._replace(starts=starts, ends=ends)
    free = np.flatnonzero(~masses.is_mass[[0, -1]])
    return _keeping_the_total(fitted, -free[0], judged) if len(free) == 1 else fitted


def _choose(
    masses: PointMasses, judged: _Judged, in_time: Array | None
) -> Staircase | None:
    if len(np.unique(judged.y)) < 2 or judged.is_formula:
        return None
    plain = _plain(masses, judged, in_time)
    fitted = _fitted(plain, masses, judged)
    # Each plateau that was fitted to these rows flatters by about one row's worth.
    margin = np.isin(plain.values, judged.y).sum() / judged.n_separate
    of_plain = judged.loss(plain)
    of_fitted = judged.loss(fitted)
    gain = of_plain - of_fitted
    # A bias spoils a total long before it shows in the error.
    gain += judged.bias(plain) - judged.bias(fitted)
    takes_fitted = gain > max(margin, _LEAST_GAIN)
    of_best = of_fitted if takes_fitted else of_plain
    if of_best - judged.loss(Staircase.none()) > margin:
        return None
    return fitted if takes_fitted else plain


def learn_support(
    data: TrainingData,
    held_out: HeldOutPredictions,
    timeline: Timeline | None,
) -> Support | None:
    """Return the support, if any, given continuous predictions and any time column."""
    typical = typical_rows(data)
    rows = data.in_order(typical)
    if timeline:
        rows = rows[np.argsort(data.X[rows, timeline.column], kind="stable")]
    held_out = held_out.of(typical)
    sample = np.argsort(data.rank[held_out.rows], kind="stable")

    atoms = None
    found: list[Staircase | None] = []
    for j, y in enumerate(data.observed[rows].T):
        known = ~np.isnan(y)
        y = y[known]
        masses = find_point_masses(y) and find_point_masses(
            _separate(data, rows[known], y)
        )
        if not masses:
            found.append(None)
            continue
        atoms = atoms or held_out.predicted.take(sample).atoms(_NODES)
        tested = ~np.isnan(held_out.Y[sample, j])
        weights = np.broadcast_to(atoms.weights, atoms.values.shape)
        judged = _Judged(
            values=atoms.values[:, tested, j],
            weights=weights[:, tested, j],
            y=held_out.Y[sample[tested], j],
            n_separate=_count_separate(data, held_out.rows[sample[tested]]),
        )
        found.append(_choose(masses, judged, in_time=y if timeline else None))
    if not any(found):
        return None
    return Support(tuple(each or Staircase.none() for each in found))


def is_warped_onto_floor(data: TrainingData) -> bool:
    """Tell whether a learned warp meets many rows on y's least value.

    Their errors are one-sided. Taken for Gaussian, they would raise every mean.
    """
    if not isinstance(data.target.warp, BoxCox):
        return False
    ties = map(Ties.of, data.observed[data.teaches].T)
    return any(each.is_common()[:1].any() for each in ties)


def _supported(model: KernelModel, support: Support | None) -> KernelModel:
    largest_std = None
    if support:
        is_bounded = np.isfinite(support.limits()).any(axis=0)
        largest = _LARGEST_STD * spread_of(model.data.Y[typical_rows(model.data)])
        largest_std = np.where(is_bounded, largest, np.inf)
    observation = replace(model.observation, support=support, largest_std=largest_std)
    return replace(model, observation=observation)


def _support_under(model: KernelModel) -> Support | None:
    held_out = model.predictions_of(model.sampled(model.data.scored))
    continuous = held_out._replace(predicted=held_out.predicted.continuous())
    return learn_support(model.data, continuous, model.timeline)


def with_support(model: KernelModel) -> KernelModel:
    """Return the model with the support of y that its held-out rows show, if any."""
    support = _support_under(_supported(model, None))
    if support and np.isfinite(support.limits()).any():
        # A bound caps the widest error bars, and so changes what the staircase meets.
        support = _support_under(_supported(model, support)) or support
    return _supported(model, support)
