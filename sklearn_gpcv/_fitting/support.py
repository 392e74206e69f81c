"""Learn the support of y, and let the held-out rows choose how to reach it.

The **plain** staircase takes a prediction to the nearest possible value. The **fitted**
one moves its treads, until the held-out predictions together give each value the share
that it has among the rows. That also serves a value that is popular, as 40 hours are.
"""

from typing import NamedTuple

import numpy as np

from .._distribution.base import Atoms, HeldOutPredictions
from .._distribution.scoring import crps_of_atoms
from .._distribution.support import Staircase, Support
from .._table.data import Observations
from .._table.order import row_labels
from .._utils.types import Array
from .comparison import Comparison
from .lumps import Lumps, continued, find_lumps

#: The normal scores at which a held-out prediction is taken.
_NODES = np.linspace(-4.5, 4.5, 46)
#: More rows than this would not move a tread.
_MOST_ROWS = 10_000
#: y is a formula, and may take any value, if its errors are this share of its spread.
_FORMULA = 1e-3
#: The share of the mean's error in a staircase's loss, as in the stack's weights.
_MEANS_SHARE = 0.2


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


def _separate(given: Observations, rows: Array, y: Array) -> Array:
    """Drop the ties that say nothing of y's support, as they have a common cause."""
    causes = row_labels(given.X[rows])
    if given.group_labels is not None:
        causes = given.group_labels[rows]
    _, firsts = np.unique(row_labels(causes, y), return_index=True)
    is_constant_within = len(firsts) == len(np.unique(causes))
    return y[np.sort(firsts)] if is_constant_within else y


def _count_separate(given: Observations, rows: Array) -> int:
    labels = given.fold_labels(copies_together=True)
    return len(rows if labels is None else np.unique(labels[rows]))


def _has_returned(y: Array, to: float) -> bool:
    """Tell whether a series has come back to a value, and not merely stayed there."""
    visits = y[np.append(True, y[1:] != y[:-1])]
    return bool(np.count_nonzero(visits == to) > 2)


def _plain(lumps: Lumps, judged: _Judged, in_time: Array | None) -> Staircase:
    """A common extreme is a bound if at least one row was expected beyond it."""
    free = Staircase.plain(
        lumps.values, is_discrete=lumps.is_discrete, bounded=(False, False)
    )
    below = judged.weights[judged.values < free.starts[0]].sum()
    above = judged.weights[judged.values > free.ends[-1]].sum()
    has_floor = lumps.ties_at_ends[0] and below >= 1
    has_ceiling = lumps.ties_at_ends[1] and above >= 1
    if in_time is not None:
        has_floor &= _has_returned(in_time, to=lumps.values[0])
        has_ceiling &= _has_returned(in_time, to=lumps.values[-1])
    values = continued(lumps, down=not has_floor, up=not has_ceiling)
    has_floor |= values[0] == 0 and lumps.is_lump[0]
    return Staircase.plain(
        values,
        is_discrete=lumps.is_discrete,
        bounded=(has_floor, has_ceiling),
        step=lumps.step,
    )


def _fitted(plain: Staircase, lumps: Lumps, judged: _Judged) -> Staircase:
    ordered = np.sort(judged.y)
    sides = [np.searchsorted(ordered, plain.values, side) for side in ("left", "right")]
    levels = (np.column_stack(sides) + 0.5) / (len(ordered) + 1)
    if not lumps.is_discrete:
        levels[~lumps.is_lump] = levels[~lumps.is_lump].mean(axis=1, keepdims=True)
    edges = judged.pooled_quantiles(levels)

    # The treads beyond the data keep their widths.
    was = np.column_stack([plain.starts, plain.ends])
    first = np.searchsorted(plain.values, ordered[0])
    last = np.searchsorted(plain.values, ordered[-1])
    if first > 0:
        edges[:first] += was[:first] - was[first, 0]
    if last + 1 < len(edges):
        edges[last + 1 :] += was[last + 1 :] - was[last, 1]
    # An extreme that is no lump stays, since one row cannot tell where it should go.
    if not lumps.is_lump[0]:
        edges[0] = np.minimum(was[0], edges[1, 0])
    if not lumps.is_lump[-1]:
        edges[-1] = np.maximum(was[-1], edges[-2, 1])
    starts, ends = np.where(np.isinf(was), was, edges).T
    return plain._replace(starts=starts, ends=ends)


def _choose(lumps: Lumps, judged: _Judged, in_time: Array | None) -> Staircase | None:
    if len(np.unique(judged.y)) < 2 or judged.is_formula:
        return None
    plain = _plain(lumps, judged, in_time)
    candidates = [plain, _fitted(plain, lumps, judged), Staircase.none()]
    losses = list(map(judged.loss, candidates))

    def gain(challenger: int, incumbent: int) -> float:
        return losses[incumbent] - losses[challenger]

    # Each tread that was fitted to these rows flatters by about one row's worth.
    margin = np.isin(plain.values, judged.y).sum() / judged.n_separate
    best = Comparison(gain, margin).choose(range(len(candidates)))
    return None if candidates[best] is candidates[-1] else candidates[best]


def learn_support(
    given: Observations,
    held_out: HeldOutPredictions,
    *,
    typical: Array,
    time: int | None,
) -> Support | None:
    """Return the support, if any, given continuous predictions and any time column."""
    rows = given.order[typical[given.order]]
    if time is not None:
        rows = rows[np.argsort(given.X[rows, time], kind="stable")]
    held_out = held_out.of(typical)
    sample = np.argsort(given.rank[held_out.rows], kind="stable")
    sample = sample[:: 1 + len(sample) // _MOST_ROWS]

    atoms = None
    found: list[Staircase | None] = []
    for j, y in enumerate(given.Y[rows].T):
        known = ~np.isnan(y)
        y = y[known]
        lumps = find_lumps(y) and find_lumps(_separate(given, rows[known], y))
        if not lumps:
            found.append(None)
            continue
        atoms = atoms or held_out.predicted.take(sample).atoms(_NODES)
        tested = ~np.isnan(held_out.Y[sample, j])
        weights = np.broadcast_to(atoms.weights, atoms.values.shape)
        judged = _Judged(
            values=atoms.values[:, tested, j],
            weights=weights[:, tested, j],
            y=held_out.Y[sample[tested], j],
            n_separate=_count_separate(given, held_out.rows[sample[tested]]),
        )
        found.append(_choose(lumps, judged, in_time=None if time is None else y))
    if not any(found):
        return None
    return Support(tuple(each or Staircase.none() for each in found))
