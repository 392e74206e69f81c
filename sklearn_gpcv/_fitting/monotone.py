"""Keep the mean monotone along some columns.

The mean is checked along **lines**, on which one column runs through its range. Where
it falls between two neighbouring points, the process is told that it does not. The new
mean is the most probable function that obeys all such pairs. Those that do not bind are
dropped, and fresh lines check it again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.base import FittedModel
from .._model.model import KernelModel
from .._solvers.base import Pairs
from .._utils.arrays import extremes_of, spread_of
from .._utils.types import Array

#: A round checks this many lines for each column, at this many points each.
_LINES = 200
_POINTS = 24
#: New rows also lie outside the old ones, so lines move by about this share of a range.
_BEYOND = 0.4
#: A fall of this share of y's standard deviation is let pass.
_TOLERANCE = 0.005
#: A pair that still lacks this share of it, once the process was told, cannot be met.
_UNMET = 5e-4
#: A column is accepted after this many rounds in a row that find no more than that.
_CLEAN_ROUNDS = 4
_MOST_ROUNDS = 60
#: A round adds at most this many pairs for each column and target.
_MOST_NEW = 30


class Lines(NamedTuple):
    """Rows that differ in one column, in the order in which y must not fall."""

    column: int
    rows: Array  # (n_lines, n_points, d), as the schema reads them.

    def _along(self, function: Callable[[Array], Array]) -> Array:
        count, n_points, d = self.rows.shape
        return function(self.rows.reshape(-1, d)).reshape(count, n_points, -1)

    def means(self, model: FittedModel) -> Array:
        """Return the mean at each point, in standard deviations of its target."""
        return self._along(model.mean) / _unit_of(model)

    def centres(self, model: KernelModel) -> Array:
        """Return the median of the function without noise, in the same unit."""
        return model.target.inverse(self._along(model.centre)) / _unit_of(model)


def _unit_of(model: FittedModel) -> Array:
    """Return the standard deviation of each target."""
    spread = spread_of(model.data.observed[~model.data.outliers])
    return np.where(spread > 0, spread, 1.0)


def falls_of(means: Array) -> Array:
    """Return how far each point lies below the highest one before it on its line."""
    return np.maximum.accumulate(means, axis=1) - means


def draw_lines(
    model: FittedModel, signs: tuple[int, ...], rng: np.random.Generator
) -> Iterator[Lines]:
    """Yield lines through training rows, mixtures of them, and rows nearby."""
    data = model.data
    training = data.unfilled[data.in_order(data.scored)]
    n, d = training.shape
    low, high = extremes_of(training)
    is_number = ~model.schema.categorical[:d]
    trend, _ = model.heaviest.process.trend_found or (None, None)
    has_own_trend = callable(trend)
    for column in np.flatnonzero(np.not_equal(signs, 0) & (high > low)).tolist():
        picks = rng.integers(n, size=(_LINES, d))
        is_own = rng.random((_LINES, d)) < rng.random((_LINES, 1)) * 2
        picks = np.where(is_own, picks[:, :1], picks)
        starts = training[picks, np.arange(d)]
        reach = _BEYOND * rng.random((_LINES, 1)) * (high - low) * is_number
        is_moved = rng.random((_LINES, d)) < rng.random((_LINES, 1)) ** 2
        starts += np.nan_to_num(reach) * rng.normal(size=(_LINES, d)) * is_moved
        if has_own_trend:  # It may be defined only there, as a logarithm is.
            starts = starts.clip(low, high)
        rows = np.repeat(starts[:, None], _POINTS, axis=1)
        # Half of the lines step evenly, and the others by the ranks of the column.
        shares = (np.arange(_POINTS) - rng.random((_LINES, 1))) / (_POINTS - 2)
        shares = shares.clip(0, 1)
        if signs[column] < 0:
            shares = shares[:, ::-1]
        rows[::2, :, column] = low[column] + shares[::2] * (high - low)[column]
        rows[1::2, :, column] = np.nanquantile(training[:, column], shares[1::2])
        yield Lines(column, rows)


def _no_pairs(model: KernelModel) -> Pairs:
    return Pairs(points=np.empty((0, 2, model.data.X.shape[1])), rises=np.empty(0))


def _violated(
    model: KernelModel, lines: Lines, means: Array, *, target: int, follows_width: bool
) -> Pairs:
    """Return the steepest fall on each of the worst lines."""
    own = means[..., target]
    worst = falls_of(own).max(axis=1)
    chosen = np.argsort(-worst, kind="stable")[:_MOST_NEW]
    chosen = chosen[worst[chosen] > _TOLERANCE]
    steps = np.diff(own[chosen], axis=1)
    ends = steps.argmin(axis=1)[:, None] + np.arange(2)
    rows = lines.rows[chosen[:, None], ends].reshape(-1, lines.rows.shape[-1])
    if not len(rows):
        return _no_pairs(model)
    points = model.filled(rows)
    pairs = points.reshape(len(chosen), 2, -1)
    if not follows_width:
        return Pairs(pairs, np.zeros(len(pairs)))

    # The mean also follows the width, which the process has to make up for. No more
    # than the change of the width can be needed, whatever a straight line says.
    centre, latent = model.process.moments(points, include_noise=True)
    std = np.sqrt(model.error_bars(centre, rows, points).variance(latent))
    slope = np.broadcast_to(_unit_of(model) * model.target.slope(centre), centre.shape)
    rises = centre[1::2, target] - centre[::2, target]
    widening = np.broadcast_to(np.abs(std[1::2] - std[::2]), centre[::2].shape)
    needed = rises - slope[::2, target] * steps.min(axis=1)
    needed = np.minimum(needed, widening[:, target])
    return Pairs(pairs[needed > rises], needed[needed > rises])


def _falling(model: KernelModel, lines: Lines) -> list[Pairs]:
    """Return each target's violated pairs: of the function, or else of the mean.

    The mean with noise costs far more, and mostly falls where the function does.
    """
    targets = range(model.data.Y.shape[1])
    values = lines.centres(model)
    follows_width = not model.observation.is_gaussian
    follows_width &= bool(falls_of(values).max() <= _TOLERANCE)
    if follows_width:
        values = lines.means(model)
    return [
        _violated(model, lines, values, target=target, follows_width=follows_width)
        for target in targets
    ]


def _joined(first: Pairs, second: Pairs) -> Pairs:
    return Pairs._make(map(np.concatenate, zip(first, second)))


def _contradicted(model: KernelModel, pairs: list[Pairs]) -> list[int]:
    """Return the columns along which the process is too sure of a fall to give way."""
    columns = []
    for target, (points, rises) in enumerate(pairs):
        if len(rises):
            ends = model.process.mean(points.reshape(-1, points.shape[-1]))[:, target]
            lacking = (rises - ends[1::2] + ends[::2]) / spread_of(model.data.Y)[target]
            unmet = points[lacking > _UNMET]
            columns += (unmet[:, 0] != unmet[:, 1]).argmax(axis=1).tolist()
    return columns


def constrained(model: KernelModel, signs: tuple[int, ...]) -> KernelModel:
    """Return the model whose mean is monotone along the columns that have a sign."""
    observation = model.observation
    if observation.soft_clip:  # To doubt a far prediction would bend the mean back.
        soft_clip = observation.soft_clip._replace(spread=None)
        observation = replace(observation, soft_clip=soft_clip)
    model = replace(model.unconstrained(), observation=observation, signs=signs)
    rng = np.random.default_rng(0)
    pairs = [_no_pairs(model)] * model.data.Y.shape[1]
    is_given_up = np.equal(signs, 0)
    n_clean = np.zeros(len(signs), dtype=int)
    has_moved = np.zeros(len(signs), dtype=bool)  # Since the column's last check.
    for _ in range(_MOST_ROUNDS):
        is_open = ~is_given_up & (n_clean < _CLEAN_ROUNDS)
        if not is_open.any():  # The pairs of one column can bend another.
            is_open = ~is_given_up & has_moved
        if not is_open.any():
            break
        n_clean += is_open
        has_moved &= ~is_open
        for lines in draw_lines(model, tuple(is_open * signs), rng):
            found = _falling(model, lines)
            if any(len(each.rises) for each in found):
                n_clean[lines.column] = 0
                pairs = list(map(_joined, pairs, found))
        if not n_clean[is_open].all():
            process, pairs = model.process.constrained(pairs)
            model = replace(model, process=process)
            is_given_up[_contradicted(model, pairs)] = True
            has_moved[:] = True
    return model
