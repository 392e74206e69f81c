"""Keep the mean monotone along some columns.

The mean is checked along **lines**, on which one column runs through its range. Where
it falls between two neighbouring points, the process is told that it does not. The new
mean is the most probable function that obeys all such pairs, which is a problem of
non-negative least squares (as in Bay et al., 2016). Fresh lines then check it again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from .._core.kriging import Conditional
from .._joint.shift import Shift
from .._table.missing import unfill
from .._utils import linalg
from .._utils.arrays import extremes_of, spread_of
from .._utils.linalg import matmul, solve_lower
from .._utils.types import Array
from .model import ExactModel
from .posterior import Posterior

#: A round checks this many lines for each column, at this many points each.
_LINES = 200
_POINTS = 24
#: New rows also lie outside the old ones, so lines move by about this share of a range.
_BEYOND = 0.4
#: A pair must rise by this share of its uncertainty, so that its neighbours do too.
_MARGIN = 0.2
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

    def means(self, model: ExactModel) -> Array:
        """Return the mean at each point, in standard deviations of its target."""
        count, n_points, d = self.rows.shape
        means = model.mean(self.rows.reshape(-1, d)).reshape(count, n_points, -1)
        return means / unit_of(model)


def unit_of(model: ExactModel) -> Array:
    """Return the standard deviation of each target."""
    spread = spread_of(model.observed[~model.training.outliers_])
    return np.where(spread > 0, spread, 1.0)


def falls_of(means: Array) -> Array:
    """Return how far each point lies below the highest one before it on its line."""
    return np.maximum.accumulate(means, axis=1) - means


def draw_lines(
    model: ExactModel, signs: Array, rng: np.random.Generator
) -> Iterator[Lines]:
    """Yield lines through training rows, mixtures of them, and rows nearby."""
    training = unfill(model.schema, model.X)[model.informative_rows]
    n, d = training.shape
    low, high = extremes_of(training)
    is_number = ~model.schema.categorical[:d]
    for column in np.flatnonzero((signs != 0) & (high > low)).tolist():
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


class _Pairs(NamedTuple):
    """Pairs of points, as the kernel sees them, and the least rise of the process."""

    points: Array  # (n_pairs, 2, n_columns)
    rises: Array

    @classmethod
    def none(cls, model: ExactModel) -> "_Pairs":
        """Return no pairs, as wide as a model's rows."""
        return cls(np.empty((0, 2, model.X.shape[1])), np.empty(0))

    def joined(self, other: "_Pairs") -> "_Pairs":
        """Return both sets."""
        return _Pairs(
            points=np.concatenate([self.points, other.points]),
            rises=np.concatenate([self.rises, other.rises]),
        )


def _violated(model: ExactModel, lines: Lines, means: Array, target: int) -> _Pairs:
    """Return the steepest fall on each of the worst lines."""
    own = means[..., target]
    worst = falls_of(own).max(axis=1)
    chosen = np.argsort(-worst, kind="stable")[:_MOST_NEW]
    chosen = chosen[worst[chosen] > _TOLERANCE]
    steps = np.diff(own[chosen], axis=1)
    ends = steps.argmin(axis=1)[:, None] + np.arange(2)
    rows = lines.rows[chosen[:, None], ends].reshape(-1, lines.rows.shape[-1])
    if not len(rows):
        return _Pairs.none(model)
    points = model.filled(rows)
    pairs = points.reshape(len(chosen), 2, -1)
    if model.observation.is_gaussian:
        return _Pairs(pairs, np.zeros(len(pairs)))

    # The mean also follows the width, which the process has to make up for. No more
    # than the change of the width can be needed, whatever a straight line says.
    centre, latent = model.latent_moments(points, include_noise=True)
    std = np.sqrt(model.error_bars(centre, rows, points).variance(latent))
    slope = np.broadcast_to(unit_of(model) * model.target.slope(centre), centre.shape)
    rises = centre[1::2, target] - centre[::2, target]
    widening = np.broadcast_to(np.abs(std[1::2] - std[::2]), centre[::2].shape)
    needed = rises - slope[::2, target] * steps.min(axis=1)
    needed = np.minimum(needed, widening[:, target])
    return _Pairs(pairs[needed > rises], needed[needed > rises])


def given_points(
    free: Posterior, points: Array, target: int
) -> tuple[Array, Array, Conditional]:
    """Return a target's rise over each pair of points, and the covariance of those."""
    flat = points.reshape(-1, points.shape[-1])
    mean, conditionals = free.condition(flat)
    own = min(target, len(conditionals) - 1)
    prior = free.prior_covariances(flat, flat)[own]
    C = conditionals[own].covariance(prior)
    C = C[1::2] - C[::2]
    C = C[:, 1::2] - C[:, ::2]
    linalg.diagonal(C)[:] += 100 * linalg.EPS * len(C) * prior.max()
    return mean[1::2, target] - mean[::2, target], C, conditionals[own]


def _most_probable(free: Posterior, pairs: _Pairs, target: int) -> tuple[Array, ...]:
    """Return the points that bind, their weights, and the changes of `a` and `beta`."""
    if not len(pairs.rises):
        points = np.empty((0, free.X.shape[1]))
        return points, np.empty((0, 1)), np.zeros(len(free.a)), np.zeros(len(free.beta))
    rises, C, given = given_points(free, pairs.points, target)
    std = np.sqrt(C.diagonal())
    correlation = C / std / std[:, None] + 1e-9 * np.eye(len(C))
    L = np.tril(linalg.cholesky(np.asfortranarray(correlation)))
    lacking = solve_lower(L, ((pairs.rises - rises) / std + _MARGIN)[:, None])[:, 0]
    multipliers, _ = nnls(L.T, lacking, maxiter=50 * len(L))
    weights = np.outer(multipliers / std, [-1.0, 1.0]).reshape(-1, 1)
    a = -matmul(given.weights(), weights)
    beta = np.zeros((len(free.beta), 1))
    if given.U.size:
        beta = solve_lower(given.factor.R.T, matmul(given.U, weights), transpose=True)
    binds = weights[:, 0] != 0
    points = pairs.points.reshape(len(weights), -1)
    return points[binds], weights[binds], a[:, 0], beta[:, 0]


def _shifted(free: ExactModel, signs: Array, pairs: list[_Pairs]) -> ExactModel:
    posterior = free.posterior(include_noise=False)
    parts = [_most_probable(posterior, each, j) for j, each in enumerate(pairs)]
    points, weights, a, beta = zip(*parts)
    shift = Shift(
        signs=signs,
        points=np.concatenate(points),
        weights=block_diag(*weights),
        a=np.transpose(a),
        beta=np.transpose(beta),
    )
    return replace(free, shift=shift)


def constrained(model: ExactModel, signs: Array) -> ExactModel:
    """Return the model whose mean is monotone along the columns that have a sign."""
    if not signs.any():
        return model
    observation = model.observation
    if observation.soft_clip:  # To doubt a far prediction would bend the mean back.
        soft_clip = observation.soft_clip._replace(spread=None)
        observation = replace(observation, soft_clip=soft_clip)
    free = replace(model, observation=observation, shift=None)
    rng = np.random.default_rng(0)
    pairs = [_Pairs.none(model)] * model.Y.shape[1]
    model = _shifted(free, signs, pairs)
    n_clean = 0
    for _ in range(_MOST_ROUNDS):
        n_before = sum(len(each.rises) for each in pairs)
        for lines in draw_lines(free, signs, rng):
            means = lines.means(model)
            pairs = [
                each.joined(_violated(model, lines, means, target))
                for target, each in enumerate(pairs)
            ]
        if sum(len(each.rises) for each in pairs) > n_before:
            model = _shifted(free, signs, pairs)
            n_clean = 0
        else:
            n_clean += 1
        if n_clean == _CLEAN_ROUNDS:
            break
    return model
