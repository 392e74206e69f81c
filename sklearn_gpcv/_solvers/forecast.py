"""Forecasts from many origins with no refit, and the parts of a forecast.

With the rows in time order, let K = L L' and z = L^-1 y. Given the first t rows, the
error at row i is the sum of L_ij z_j over j >= t, and its variance the sum of L_ij^2.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel, Sum

from .._core.held_out import HeldOut
from .._core.kriging import with_least_jitter, with_zeros
from .._core.objective import Objective, target_groups
from .._families.structure import has_noise, walk
from .._table.timeline import Timeline
from .._utils import linalg
from .._utils.linalg import solve_lower
from .._utils.types import Array
from ..kernels import Drift, Memory, Season

#: The first origin has this share of the times before it.
_FIRST_ORIGIN = 1 / 3
#: Forecasts reach this share of the span ahead.
_FARTHEST = 1 / 4
_MOST_ORIGINS = 32
_MOST_FROM_EACH = 64


class Origins(NamedTuple):
    """A backtest: some times, and the later rows that are forecast from each."""

    order: Array  # The rows that take part, by time.
    counts: Array  # For each origin, how many of them are known.
    places: list[Array]  # For each origin, where in `order` its forecasts lie.
    rows: Array  # The row of each forecast.
    starts: Array  # The last time that is known to each forecast.
    horizons: Array  # How far each forecast looks beyond its series.

    @classmethod
    def of(cls, timeline: Timeline, X: Array, rows: Array) -> "Origins | None":
        """Plan a backtest on some rows, unless they have too few different times."""
        times = X[:, timeline.column]
        order = rows[np.argsort(times[rows], kind="stable")]
        ordered = times[order]
        distinct = np.unique(ordered)
        candidates = distinct[max(2, int(_FIRST_ORIGIN * len(distinct))) : -1]
        if not len(candidates):
            return None
        # At random, since even steps could keep pace with a season.
        rng = np.random.default_rng(0)
        starts = np.sort(rng.permutation(candidates)[:_MOST_ORIGINS])
        counts = ordered.searchsorted(starts, side="right")
        farthest = starts + _FARTHEST * (distinct[-1] - distinct[0])
        ends = ordered.searchsorted(np.maximum(farthest, ordered[counts]), side="right")
        places = [_some(count, end, rng) for count, end in zip(counts, ends)]
        horizons = [
            timeline.horizons(known=X[order[:count]], rows=X[order[ahead]])
            for count, ahead in zip(counts, places)
        ]
        return cls(
            order=order,
            counts=counts,
            places=places,
            rows=order[np.concatenate(places)],
            starts=np.repeat(starts, list(map(len, places))),
            horizons=np.concatenate(horizons),
        )


def _some(start: int, end: int, rng: np.random.Generator) -> Array:
    """Pick places in a range; of many, evenly in the logarithm of the distance."""
    if end - start <= _MOST_FROM_EACH:
        return np.arange(start, end)
    shares = (np.arange(_MOST_FROM_EACH) + rng.random()) / _MOST_FROM_EACH
    return start - 1 + np.unique(((1 + end - start) ** shares).astype(int))


def _trend_correction(known: Array, missed: Array, p: int) -> tuple[Array, Array]:
    """Estimate the trend from the known rows. Return the errors, and its variance.

    Both arrays hold the trend's p columns and then y's: whitened, and as errors.
    """
    U, strength, Vt = linalg.svd(known[:, :p])
    if len(strength) < p or strength[-1] <= 1e-9 * strength[0]:
        return missed[:, p:], np.full(len(missed), np.inf)
    leverage = missed[:, :p] @ (Vt.T / strength)
    residual = missed[:, p:] - leverage @ (U.T @ known[:, p:])
    return residual, np.sum(leverage**2, axis=1)


def _predict_rolling(
    K: Array, Y: Array, F: Array, origins: Origins
) -> tuple[Array, Array]:
    """Return each forecast's errors and variance. The rows are in time order.

    K is overwritten. The variance is infinite where the trend is not yet determined.
    """
    L = linalg.cholesky(K)
    white = solve_lower(L, np.hstack([F, Y]))
    errors = np.zeros(white.shape)
    spreads = np.zeros(len(L))
    residuals = []
    variances = []
    end = len(L)
    for count, places in zip(origins.counts[::-1], origins.places[::-1]):
        panel = np.tril(L[count:, count:end])
        errors[count:] += panel @ white[count:end]
        spreads[count:] += np.einsum("ij,ij->i", panel, panel)
        end = count
        residual = errors[places]
        variance = spreads[places]
        if F.shape[1]:
            residual, further = _trend_correction(white[:count], residual, F.shape[1])
            variance += further
        residuals.append(residual)
        variances.append(variance)
    return np.concatenate(residuals[::-1]), np.concatenate(variances[::-1])


def _rolling(objective: Objective, origins: Origins) -> HeldOut:
    in_order = objective.on_rows(origins.order)
    forecasts = HeldOut.empty(origins.rows, objective.Y.shape[1])
    for targets in target_groups(objective.noise):
        K, _ = in_order.covariance_of(None, targets)
        Y, _ = with_zeros(in_order.Y[:, targets])
        F = in_order.trend_matrix(targets)
        residual, variance = _predict_rolling(K, Y, F, origins)
        forecasts.residual[:, targets] = residual
        forecasts.variance[:, targets] = variance[:, None]
    unknown = np.isnan(objective.Y[origins.rows]) | np.isinf(forecasts.variance)
    return forecasts.without(unknown)


def forecast_errors(objective: Objective, origins: Origins) -> HeldOut:
    """Return the errors of a backtest, at the kernel's own hyperparameters."""

    def attempt(jitter: float) -> HeldOut:  # In another order, rounding differs.
        steadied = replace(objective, jitter=max(jitter, objective.jitter))
        return _rolling(steadied, origins)

    _, forecasts = with_least_jitter(attempt, objective.kernel, len(objective.X))
    if objective.extra_noise is None:
        return forecasts
    return forecasts.without_extra_noise(objective.extra_noise)


def _summands(kernel: Kernel) -> Iterator[Kernel]:
    if isinstance(kernel, Sum):
        yield from _summands(kernel.k1)
        yield from _summands(kernel.k2)
    elif not has_noise(kernel):
        yield kernel


def components_of(
    kernel: Kernel, timeline: Timeline, *, rows: Array, training: Array, weights: Array
) -> dict[str, Array]:
    """Split kernel(rows, training) @ weights: the trend, each season, and the rest."""
    periods = iter(timeline.periods or ())
    found = {"Trend": np.zeros(len(rows))}
    for term in _summands(kernel):
        kinds = set(map(type, walk(term)))
        name = "Trend" if kinds & {Drift, Memory} else "Other columns"
        if Season in kinds:
            name = f"Season: {timeline.describe(next(periods))}"
        found[name] = found.get(name, 0.0) + term(rows, training) @ weights
    return found
