"""Keep the mean monotone along some columns.

The mean is checked along **lines**, on which one column runs through its range. Where
it falls between two neighbouring points, the process is told that it does not. The new
mean is the most probable function that obeys all such pairs. Fresh lines then check it
again.
"""

from collections.abc import Iterator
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
#: The mean is accepted after this many rounds in a row that find no more than that.
_CLEAN_ROUNDS = 4
_MOST_ROUNDS = 60
#: A round adds at most this many pairs for each column and target.
_MOST_NEW = 30


class Lines(NamedTuple):
    """Rows that differ in one column, in the order in which y must not fall."""

    column: int
    rows: Array  # (n_lines, n_points, d), as the schema reads them.

    def means(self, model: FittedModel) -> Array:
        """Return the mean at each point, in standard deviations of its target."""
        count, n_points, d = self.rows.shape
        means = model.mean(self.rows.reshape(-1, d)).reshape(count, n_points, -1)
        return means / _unit_of(model)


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
    for column in np.flatnonzero(np.not_equal(signs, 0) & (high > low)).tolist():
        picks = rng.integers(n, size=(_LINES, d))
        is_own = rng.random((_LINES, d)) < rng.random((_LINES, 1)) * 2
        picks = np.where(is_own, picks[:, :1], picks)
        starts = training[picks, np.arange(d)]
        reach = _BEYOND * rng.random((_LINES, 1)) * (high - low) * is_number
        is_moved = rng.random((_LINES, d)) < rng.random((_LINES, 1)) ** 2
        starts += np.nan_to_num(reach) * rng.normal(size=(_LINES, d)) * is_moved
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


def _violated(model: KernelModel, lines: Lines, means: Array, target: int) -> Pairs:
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
    if model.observation.is_gaussian:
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


def constrained(model: KernelModel, signs: tuple[int, ...]) -> KernelModel:
    """Return the model whose mean is monotone along the columns that have a sign."""
    observation = model.observation
    if observation.soft_clip:  # To doubt a far prediction would bend the mean back.
        soft_clip = observation.soft_clip._replace(spread=None)
        observation = replace(observation, soft_clip=soft_clip)
    model = replace(model.unconstrained(), observation=observation, signs=signs)
    rng = np.random.default_rng(0)
    pairs = [_no_pairs(model)] * model.data.Y.shape[1]
    n_clean = 0
    for _ in range(_MOST_ROUNDS):
        n_before = sum(len(each.rises) for each in pairs)
        for lines in draw_lines(model, signs, rng):
            means = lines.means(model)
            for target, known in enumerate(pairs):
                new = _violated(model, lines, means, target)
                pairs[target] = Pairs._make(map(np.concatenate, zip(known, new)))
        if sum(len(each.rises) for each in pairs) > n_before:
            model = replace(model, process=model.process.constrained(pairs))
            n_clean = 0
        else:
            n_clean += 1
        if n_clean == _CLEAN_ROUNDS:
            break
    return model
