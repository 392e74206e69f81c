"""The space of an AutoKernel, with its starts.

A descent from long length scales cannot see a much shorter one. What it misses is left
in the residuals, which then resemble those of the nearest rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._optimize.problem import FLAT, Descent, Problem, Start
from .._optimize.search import SUBSET_FROM
from .._optimize.space import Space
from .._table.data import TrainingData
from .._table.order import with_ranks
from .._utils.arrays import spread_of
from .._utils.distances import RowDistances
from .._utils.symmetric import Symmetric
from .._utils.types import Array
from .coordinates import Layout
from .geometry import Geometry
from .joint_terms import NoiseOfSlopes, TargetTies
from .recipe import Recipe, Terms
from .terms import Signal

#: A fit is precise if it lowers log(error) by more than this.
_PRECISE = 2.0
#: In a short start, the short length scale spans this many rows.
_SHORT_SPAN = 10
#: That scale is at most this share of the usual one. It then climbs to the data's own.
_LONGEST_SHORT = 0.3
#: That start's noise, over the amplitude.
_NOISE_IF_SHORT = 0.03
#: The noise of a quiet start, and its detail. More would take the main signal's part.
_NOISE_IF_QUIET = 1e-3
_DETAIL_IF_QUIET = 1e-5
#: A drift is this many times longer than the usual length scales, and as much larger.
_DRIFT = 30.0
#: After a subset, no log length scale begins more than this above its usual start.
_LONGEST_RESUMED = 0.5


@dataclass(frozen=True, kw_only=True)
class RecipeSpace(Space):
    """An AutoKernel, whose start, bounds and prior follow from the data."""

    geometry: Geometry
    terms: Terms
    layout: Layout

    @classmethod
    def of(cls, recipe: Recipe, data: TrainingData) -> "RecipeSpace":
        """Build the kernel and its space."""
        recipe.check_size(data.X.shape[1])
        time = recipe.time.column if recipe.time else None
        geometry = Geometry.of(data, hidden=time)
        terms = recipe.terms(geometry, data)
        layout = Layout(terms.blocks())
        return cls(
            kernel=terms.kernel(),
            origin=layout.origin(),
            directions=terms.directions(layout),
            bounds=layout.bounds(),
            start=layout.start(),
            restart_bounds=layout.restart_bounds(),
            prior=layout.prior(),
            geometry=geometry,
            terms=terms,
            layout=layout,
        )

    def distance(self) -> Symmetric:
        # The noise of missing values follows the rest, and has a narrow prior.
        counted = np.ones(len(self.origin), dtype=bool)
        if self.terms.of_missing.blocks:
            counted[self.layout.in_theta[self.terms.of_missing.levels.name]] = False
        return self.directions.distance(counted)

    def _variation(self, signal: Signal, point: Array) -> float:
        """Return roughly how much a signal varies between the rows."""
        at = self.layout.in_point
        lengths = np.hstack([point[at[each.block.name]] for each in signal.lengths])
        reach = np.exp(-2 * lengths).sum() / max(1, len(lengths))
        return np.exp(point[at[signal.amplitude.name]]).item() * min(1.0, reach)

    def _larger_first(self, point: Array) -> Array:
        """Swap two signals, if the detail has taken the main one's part."""
        if len(self.terms.signals) < 2:
            return point
        main, detail = self.terms.signals
        if self._variation(main, point) >= self._variation(detail, point):
            return point
        at = self.layout.in_point
        swapped = point.copy()
        for first, second in zip(main.blocks, detail.blocks):
            swapped[at[first.name]] = point[at[second.name]]
            swapped[at[second.name]] = point[at[first.name]]
        if not self.terms.temporal:  # The noise is relative to the main amplitude.
            amplitude = at[main.amplitude.name]
            swapped[at[self.terms.noise.ratio.name]] += (point - swapped)[amplitude]
        return swapped

    def start_from(self, other: "RecipeSpace", point: Array) -> Array:
        """Return the start, with the coordinates that another recipe's point shares."""
        point = other._larger_first(point)
        start = self.start.copy()
        for name, theirs in other.layout.in_point.items():
            ours = self.layout.in_point.get(name)
            if ours and len(start[ours]) == len(point[theirs]):
                start[ours] = point[theirs]
        # The detail starts as large as what the other recipe left unexplained.
        at = self.layout.in_point
        for detail in self.terms.signals[len(other.terms.signals) :]:
            unexplained = start[at[self.terms.noise.ratio.name]].copy()
            if not self.terms.temporal:
                unexplained += start[at[self.terms.signals[0].amplitude.name]]
            start[at[detail.amplitude.name]] = unexplained
        return self.clip(start)

    def reopened(self, point: Array) -> Array:
        """Few rows miss fine detail, which no step finds from a long length scale."""
        point = point.copy()
        for signal in self.terms.signals:
            for each in signal.lengths:
                at = self.layout.in_point[each.block.name]
                point[at] = np.minimum(point[at], self.start[at] + _LONGEST_RESUMED)
        return point

    def _start_with_noise(self, ratio: float) -> Array:
        start = self.padded(self.layout.start())
        start[self.layout.in_point[self.terms.noise.ratio.name]] = np.log(ratio)
        return start

    def _quiet_start(self) -> Array:
        """Return the start, with hardly any noise or detail."""
        start = self._start_with_noise(_NOISE_IF_QUIET)
        at = self.layout.in_point
        for detail in self.terms.signals[1:]:
            start[at[detail.amplitude.name]] = np.log(_DETAIL_IF_QUIET)
        for term in self.terms.last:
            if isinstance(term, NoiseOfSlopes):
                start[at[term.ratio.name]] = np.log(_NOISE_IF_QUIET)
        return self.clip(start)

    def drifting_start(self) -> Array:
        """Return a quiet start for correlated targets, as fidelities of a simulator.

        They share the second, smoothest signal, and differ by drifts of the first.
        """
        start = self._start_with_noise(_NOISE_IF_QUIET / _DRIFT**2)
        at = self.layout.in_point
        (second,) = self.terms.own
        (ties,) = self.terms.last
        assert isinstance(ties, TargetTies)
        start[at[second.amplitude.name]] = 0.0
        start[at[ties.variances.name]] = np.log(ties.swapped())
        start[at[self.terms.signals[0].amplitude.name]] = np.log(_DRIFT**2)
        for each in self.terms.signals[0].lengths:
            start[at[each.block.name]] = np.log(_DRIFT)
        return self.clip(start)

    def _short_start(self, X: Array, columns: Array) -> Array:
        """Return a start with short length scales along the columns of a mask."""
        distances = RowDistances(
            X[:, columns],
            lengths=self.geometry.length[columns],
            categorical=self.geometry.categorical[columns],
        )
        short = min(distances.span(_SHORT_SPAN), _LONGEST_SHORT)
        start = self._start_with_noise(_NOISE_IF_SHORT)
        for signal in self.terms.signals:
            for seen, block, _ in signal.lengths:
                shortened = block.tie[columns[signal.source[seen]]].any(axis=0)
                factors = np.where(shortened, short, 1.0)
                start[self.layout.in_point[block.name]] += np.log(factors)
        return self.clip(start)

    def second_start(self, problem: Problem, found: Descent) -> Start | None:
        if self.terms.temporal and not self.geometry.varying.any():
            return None  # The priors of time leave it one optimum.
        if self.terms.own:
            return Start(problem, self.drifting_start())
        X, residual = problem.loss.residuals(self.theta(found.best.point))
        X = with_ranks(X, self.geometry.level_ranks)
        of_X = self.geometry.role == "value"
        if self.terms.temporal:
            of_X = self.geometry.varying
        columns = of_X.copy()
        found_in = unexplained_columns(
            X[:, of_X], residual, self.geometry.categorical[of_X]
        )
        if found_in is not None:
            columns[of_X] = found_in
            return Start(problem, self._short_start(X, columns))

        gain = problem.gain(found.best)
        if gain < FLAT:  # Columns may only act together.
            assert self.prior
            loose = problem.with_prior(self.prior.loosened())
            return Start(loose, self._short_start(X, of_X))
        if gain > _PRECISE and len(X) < SUBSET_FROM:  # Or else a subset has tried it.
            # A noisy start picks one of many optima before it has seen their detail.
            return Start(problem, self._quiet_start())
        return None


#: The chance of a false alarm, which costs one more descent.
_FALSE_ALARM = 0.05
#: A smaller correlation between residuals leaves too little to gain.
_SIZEABLE = 0.15
#: Residuals are clipped at this many standard deviations, so that none rules the test.
_CLIP = 2.0


def _resemblance(a: Array, b: Array) -> float:
    """Return the correlation of paired residuals, in standard errors."""
    products = a * b
    return products.sum() / (np.sqrt((products**2).sum()) or 1.0)


def _resemblances_along(X: Array, residual: Array) -> list[float]:
    """Return the resemblance of the residuals at adjacent values of each column."""
    orders = np.argsort(X, axis=0)
    ordered = np.take_along_axis(X, orders, axis=0)
    is_first = np.diff(ordered, axis=0, prepend=-np.inf) != 0
    scores = []
    for order, firsts in zip(orders.T, is_first.T):
        # Equal values have no order.
        sums = np.add.reduceat(residual[order], firsts.nonzero()[0])
        scores.append(_resemblance(sums[:-1], sums[1:]))
    return scores


def unexplained_columns(X: Array, residual: Array, categorical: Array) -> Array | None:
    """Mark the one column, or all, along which residuals vary smoothly, if any."""
    n, d = X.shape
    residual = np.nan_to_num(residual)
    size = np.sqrt(np.mean(residual**2, axis=0))
    clipped = np.clip(residual / np.where(size > 0, size, 1.0), -_CLIP, _CLIP)
    scores = _resemblances_along(X, clipped)
    if np.count_nonzero(spread_of(X)) > 1:
        first, second = RowDistances.standardized(X, categorical).nearest_pairs()
        scores.append(_resemblance(clipped[first], clipped[second]))

    best = int(np.argmax(scores))
    by_chance = -ndtri(_FALSE_ALARM / len(scores))
    if scores[best] < max(by_chance, _SIZEABLE * np.sqrt(n)):
        return None
    if best == d:
        return np.ones(d, dtype=bool)
    return np.arange(d) == best
