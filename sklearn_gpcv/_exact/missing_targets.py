"""Held-out predictions of the targets that a row lacks.

With w the kriging weights of the row, and C the covariance of the rows I that its split
leaves out, the mean loses w_I' C a_I and the variance gains w_I' C w_I.
"""

import numpy as np

from .._core.held_out import HeldOut
from .._core.splits import Splits
from .._utils.types import Array
from .posterior import Posterior


def _left_out(splits: Splits) -> dict[int, Array]:
    """Return, for each tested row, all the rows that its split leaves out."""
    pairs = ((test, np.concatenate([test, skipped])) for test, skipped in splits or ())
    return {row: out for test, out in pairs if len(out) > 1 for row in test.tolist()}


def with_missing_targets(
    posterior: Posterior, held_out: HeldOut, splits: Splits, noise: Array
) -> HeldOut:
    """Complete some held-out values, as if y were 0 where it is missing."""
    residual = held_out.residual.copy()
    variance = held_out.variance.copy()
    left_out = _left_out(splits)
    for target, factor in enumerate(posterior.factors):
        places = np.flatnonzero(np.isnan(residual[:, target]))
        if not len(places):
            continue
        rows = held_out.rows[places]
        alone = posterior.of_target(target)
        mean, own = alone.mean_and_variance(posterior.X[rows])
        if left_out:
            _, (given,) = alone.condition(posterior.X[rows])
            weights = given.weights()
        covariances: dict[int, Array] = {}  # By a row that stands for its split.
        for i, row in enumerate(rows.tolist()):
            if (out := left_out.get(row)) is None:
                continue
            if out[0] not in covariances:
                (covariances[out[0]],) = factor.fold_covariances(out[None])
            pull = weights[out, i] @ covariances[out[0]]
            mean[i] -= pull @ alone.a[out]
            own[i] += pull @ weights[out, i]
        residual[places, target] = -mean[:, 0]
        variance[places, target] = own[:, 0] + noise[rows, target]
    return HeldOut(held_out.rows, residual, variance)
