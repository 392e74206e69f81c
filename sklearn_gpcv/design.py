"""Choose the next runs of an experiment."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import log_ndtr, logsumexp

from ._acquisition import (
    Criterion,
    DoubtReduction,
    ExpectedImprovement,
    VarianceReduction,
    log_improvement,
    log_of,
)
from ._base import BaseRegressor, query
from ._model.base import FittedModel
from ._model.model import KernelModel
from ._table.columns import as_table, count_rows
from ._table.order import row_labels
from ._unwrap import transformed, unwrap
from ._utils.arrays import fair_sample, is_float_table
from ._utils.distances import RowDistances
from ._utils.types import Array

__all__ = ["select_points"]

_GOALS = ("explore", "minimize", "maximize", "threshold")
#: Variance is measured at this many of the candidates: the most, and the fewest.
_MOST_REFERENCES = 2000
_FEWEST_REFERENCES = 100
#: Their covariances with all candidates take about this many doubles.
_DOUBLES = 2**24
#: This many candidates are weighed in full: for the best value, and for a threshold.
_MOST_PROMISING = 10_000
_MOST_DOUBTFUL = 500
#: A threshold counts as within this many standard deviations of some candidate.
_FARTHEST = 5.0
#: A candidate waits while its chance is below this share of another's. A failed run
#: brings no y, so where runs fail the model stays unsure, and would ask again forever.
_LIKELY = 0.75
#: A run so far is none to beat if its nearest candidate has less than this chance.
_HOPELESS = 0.05


def _is_likely(chances: Array) -> Array:
    return chances >= _LIKELY * chances.max()


class _Request(NamedTuple):
    """The checked arguments. Rows are as the schema has read them."""

    model: FittedModel
    candidates: Array
    pending: Array
    feasible: Array
    n_points: int

    @property
    def members(self) -> list[KernelModel]:
        """Those that have any weight."""
        return [m for m, w in zip(self.model.members, self.model.weights) if w]

    @property
    def weights(self) -> Array:
        """Their weights, as a column."""
        return self.model.weights[self.model.weights > 0, None]

    def rows(self, member: KernelModel, shortlist: Array) -> Array:
        """Return some candidates and then the pending runs, for a member's kernel."""
        return member.filled(np.concatenate([self.candidates[shortlist], self.pending]))

    def best_of(self, merits: Array, count: int) -> Array:
        """List the feasible candidates of most merit, at least as many as are asked."""
        order = np.lexsort([-merits, ~_is_likely(self.feasible)])
        return order[self.feasible[order] > 0][: max(count, self.n_points)]


#: The candidates that may be picked, and each member's criterion on them.
_Plan = tuple[Array, list[Criterion]]


def _to_explore(request: _Request) -> _Plan:
    shortlist = np.flatnonzero(request.feasible)
    n_processes = sum(member.data.noise.shape[1] for member in request.members)
    count = _DOUBLES // (len(shortlist) * n_processes)
    count = np.clip(count, _FEWEST_REFERENCES, _MOST_REFERENCES)
    references = fair_sample(len(shortlist), count)
    shares = request.feasible[shortlist[references]]
    return shortlist, [
        VarianceReduction(member, request.rows(member, shortlist), references, shares)
        for member in request.members
    ]


def _runs_to_beat(request: _Request, member: KernelModel) -> Array:
    """Return the training rows, but for those that plainly break a constraint."""
    data = member.data
    runs = data.X[data.in_order(data.teaches)]
    if request.feasible.min() >= _HOPELESS or not is_float_table(runs):
        return runs
    both = np.concatenate([runs, member.filled(request.candidates)])
    points = RowDistances.standardized(both, data.schema.categorical).points
    _, nearest = KDTree(points[len(runs) :]).query(points[: len(runs)])
    is_allowed = request.feasible[nearest] >= _HOPELESS
    if is_allowed.any():
        return runs[is_allowed]
    return runs


def _to_improve(request: _Request, sign: float) -> _Plan:
    merits = np.zeros(len(request.candidates))
    if len(merits) > _MOST_PROMISING:
        model = request.model
        best = np.nanmin(sign * model.data.observed[model.data.teaches])
        mean, std = model.moments(request.candidates, include_noise=False)
        std = std[:, 0] + 1e-100
        merits = log_improvement((best - sign * mean[:, 0]) / std)
        merits += log_of(std * request.feasible)
    shortlist = request.best_of(merits, _MOST_PROMISING)
    return shortlist, [
        ExpectedImprovement(
            member,
            request.rows(member, shortlist),
            runs=_runs_to_beat(request, member),
            sign=sign,
        )
        for member in request.members
    ]


def _sample_by_size(sizes: Array, count: int) -> tuple[Array, Array]:
    """List at most `count` places, and how many each stands for in a sum."""
    if len(sizes) <= count:
        return np.arange(len(sizes)), np.ones(len(sizes))
    order = np.argsort(sizes, kind="stable")
    reached = np.cumsum(sizes[order])
    step = reached[-1] / count
    drawn = order[reached.searchsorted((np.arange(count) + 0.5) * step)]
    places, times = np.unique(drawn, return_counts=True)
    return places, times * step / sizes[places]


def _to_find_threshold(request: _Request, threshold: float) -> _Plan:
    rows = request.candidates
    bar = np.full((len(rows), 1), threshold)
    with np.errstate(all="ignore"):  # A warp may not reach the threshold.
        found = [
            member.predictive(rows, include_noise=False).normal_scores(bar)[:, 0]
            for member in request.members
        ]
    scores = np.nan_to_num(np.abs(found), nan=np.inf).clip(max=1e100)
    # A model that is sure of every candidate still has some that it is least sure of.
    scores /= max(1.0, scores[:, request.feasible > 0].min() / _FARTHEST)
    log_doubts = log_ndtr(scores) + log_ndtr(-scores)
    merits = logsumexp(log_doubts, b=request.weights, axis=0) + log_of(request.feasible)

    sampled, shares = _sample_by_size(np.exp(merits - merits.max()), _MOST_DOUBTFUL)
    is_feasible = request.feasible[sampled] > 0
    sampled = sampled[is_feasible]
    shares = shares[is_feasible] * request.feasible[sampled]
    shortlist = np.union1d(sampled, request.best_of(merits, _MOST_DOUBTFUL))
    return shortlist, [
        DoubtReduction(
            member,
            request.rows(member, shortlist),
            references=shortlist.searchsorted(sampled),
            shares=shares,
            scores=own[sampled],
        )
        for member, own in zip(request.members, scores)
    ]


def _pick(request: _Request, plan: _Plan, *, repeats: bool) -> Array:
    """Take the best candidate in turn. Unless it `repeats`, a new row comes first."""
    shortlist, criteria = plan
    n = len(shortlist)
    chances = request.feasible[shortlist]
    runs = np.concatenate([request.model.data.unfilled, request.pending])
    labels = row_labels(np.concatenate([request.candidates[shortlist], runs]))
    is_new = ~np.isin(labels[:n], labels[n:])
    is_free = np.ones(n, dtype=bool)
    unseen = list(range(n, n + len(request.pending)))
    picks = []
    for _ in range(request.n_points):
        for place in unseen:
            for criterion in criteria:
                criterion.observe(place)
        of_members = [criterion.log_gains()[:n] for criterion in criteria]
        gains = logsumexp(of_members, b=request.weights, axis=0)
        gains += np.log(chances)
        allowed = np.flatnonzero(is_free if repeats or not is_new.any() else is_new)
        allowed = allowed[_is_likely(chances[allowed])]
        pick = int(allowed[gains[allowed].argmax()])
        is_free[pick] = False
        is_new &= labels[:n] != labels[pick]
        picks.append(pick)
        unseen = [pick]
    return shortlist[picks]


def _check_goal(goal: Any, threshold: Any, model: FittedModel) -> None:
    if not isinstance(goal, str) or goal not in _GOALS:
        raise ValueError(f"goal must be one of {_GOALS}. Got {goal!r}.")
    if goal == "threshold":
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise ValueError(
                'goal="threshold" needs threshold=, a finite number in the units of y. '
                f"Got {threshold!r}."
            )
    elif threshold is not None:
        raise ValueError(f'threshold= needs goal="threshold", but goal is {goal!r}.')
    n_targets = model.data.Y.shape[1]
    if goal != "explore" and n_targets > 1:
        raise ValueError(
            f"goal={goal!r} needs a single target, but the model has {n_targets}. Fit "
            "the one that matters, and pass limits on the others as feasible=."
        )


def _check_feasible(feasible: ArrayLike | None, n: int) -> Array:
    if feasible is None:
        return np.ones(n)
    try:
        chances = np.ma.filled(np.ma.asarray(feasible, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        chances = np.empty(0)
    if chances.shape != (n,) or not ((chances >= 0) & (chances <= 1)).all():
        raise ValueError(
            f"feasible must hold a chance from 0 to 1 for each of {n:,} candidates, "
            "such as a classifier's predict_proba(candidates)[:, 1]."
        )
    return chances


def select_points(
    model: Any,
    candidates: Any,
    n_points: int,
    *,
    goal: str = "explore",
    threshold: float | None = None,
    feasible: ArrayLike | None = None,
    pending: Any = None,
) -> Array:
    """Pick the candidates whose runs would best serve a goal.

    Each pick counts the earlier ones, so a batch spreads out. See :doc:`/optimization`.

    Parameters
    ----------
    model : fitted estimator
        A :class:`~sklearn_gpcv.CVGaussianProcessRegressor` or a
        :class:`~sklearn_gpcv.StackedGaussianProcessRegressor`, alone or at the end of a
        Pipeline or a search. It is not changed.
    candidates : data frame or array-like of shape (n_candidates, n_features)
        Rows that could be run, as `predict` takes them. To explore or to find a
        threshold, they also say where accuracy matters, and should fill that region.
    n_points : int
        How many to pick.
    goal : {"explore", "minimize", "maximize", "threshold"}, default="explore"
        "explore" lowers the mean variance of the function over the candidates.
        "minimize" and "maximize" seek the best value, by the expected improvement on
        the runs so far. "threshold" learns on which side of `threshold` each candidate
        lies. All but the first need a single target.
    threshold : float, default=None
        The value for ``goal="threshold"``, in the units of y.
    feasible : array-like of shape (n_candidates,), default=None
        For each candidate, the chance that its run succeeds and meets any constraints.
        It multiplies the run's worth. A candidate waits while its chance is below three
        quarters of another's, and one with no chance is never picked.
    pending : data frame or array-like of shape (n_pending, n_features), default=None
        Rows that are being run already. They count as earlier picks.

    Returns
    -------
    positions : ndarray of shape (n_points,)
        Different positions in `candidates`, in the order chosen.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_gpcv import CVGaussianProcessRegressor
    >>> from sklearn_gpcv.design import select_points
    >>> X = np.array([[0.0], [1.0], [2.0], [3.0], [7.0], [8.0], [9.0], [10.0]])
    >>> model = CVGaussianProcessRegressor().fit(X, np.sin(X[:, 0]))
    >>> select_points(model, np.arange(11.0)[:, None], 1)
    array([5])
    """
    transformers, estimator = unwrap(model)
    if not isinstance(estimator, BaseRegressor):
        raise TypeError(
            "select_points needs a fitted regressor of sklearn_gpcv, alone or at the "
            f"end of a Pipeline. Got {type(estimator).__name__}."
        )
    fitted, rows = query(estimator, transformed(transformers, candidates))
    _check_goal(goal, threshold, fitted)
    chances = _check_feasible(feasible, len(rows))
    n_open = np.count_nonzero(chances)
    if not isinstance(n_points, Integral) or not 1 <= int(n_points) <= n_open:
        which = "candidates" if chances.all() else "candidates that are feasible at all"
        raise ValueError(
            f"n_points must be a whole number from 1 to the {n_open:,} {which}. "
            f"Got {n_points!r}."
        )
    running = rows[:0]
    pending = as_table(pending)
    if pending is not None and (np.isscalar(pending) or count_rows(pending)):
        _, running = query(estimator, transformed(transformers, pending))

    request = _Request(fitted, rows, running, chances, int(n_points))
    if goal == "explore":
        plan = _to_explore(request)
    elif threshold is not None:
        plan = _to_find_threshold(request, float(threshold))
    else:
        plan = _to_improve(request, sign=1.0 if goal == "minimize" else -1.0)
    # To know a value beneath the noise, a second run helps. It improves on nothing.
    return _pick(request, plan, repeats=goal in ("explore", "threshold"))
