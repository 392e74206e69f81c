"""Predictions from the leaves of a few trees.

A prediction is a mixture of those of the leaves that a row reaches, summed up by its
mean and variance. Leaves are solved when they are needed, so a pickle has no factors.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.held_out import HeldOut
from ..._core.objective import Evaluation, Need
from ..._core.splits import Splits
from ..._table.data import TrainingData
from ..._utils.caching import cached_property
from ..._utils.linalg import EPS, blocks, diagonal
from ..._utils.parallel import share_out
from ..._utils.spare import SpareMemory
from ..._utils.types import Array
from ..base import Process
from ..forecast import Origins
from .folds import MOST_JUDGES, extended_folds
from .leaves import Leaf, Rows, Store
from .trees import Tree, Visit
from .views import View, view_of

_TREES = 2
#: New rows that are routed at once, and that a leaf predicts at once.
_ROUTED = 200_000
_BATCH = 1024
#: Fewer new rows than this are not worth a thread.
_FEW = 8


class _Task(NamedTuple):
    """A leaf, and the rows that it predicts: new ones, or else places among its own."""

    tree: int
    visit: Visit
    extra: Any = None  # The new rows' points, or whatever else the task needs.


def _blend(
    shape: tuple[int, int], visits: Sequence[Visit], parts: Sequence[Sequence[Array]]
) -> tuple[Array, Array]:
    """Return the mean and the variance of a mixture, from those of each visit."""
    mean = np.zeros(shape)
    variance = np.zeros(shape)
    for (_, rows, weights), (its_mean, _) in zip(visits, parts):
        mean[rows] += weights[:, None] * its_mean
    for (_, rows, weights), (its_mean, its_variance) in zip(visits, parts):
        disagreement = (its_mean - mean[rows]) ** 2
        variance[rows] += weights[:, None] * (its_variance + disagreement)
    return mean, variance


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockProcess(Process):
    """An exact process in each leaf."""

    trees: tuple[Tree, ...]  # Grown on the rows in `order`.
    leaf_size: int
    folds: Array  # Each row's. The judges are fold 0.
    copies_together: bool
    has_local_means: bool
    known: Array | None = None  # The rows that the trees hold, if those are not all.

    name = 'solver="blocks"'
    has_judges = True
    solves_to_predict = True
    has_components = False
    remedy = 'Use solver="exact", on fewer rows if need be.'

    @cached_property
    def view(self) -> View:
        """The kernel."""
        return view_of(self.kernel, self.data)

    @cached_property
    def _table(self) -> Rows:
        return Rows(
            data=self.data,
            view=self.view,
            has_local_means=self.has_local_means,
        )

    @property
    def _known(self) -> Array:
        return self.data.order if self.known is None else self.known

    def grown(self, *, seed: int) -> "BlockProcess":
        """Return the process with trees of its own."""
        encoded = self._table.encode(self._known)
        places = self.view.places(encoded)
        rng = np.random.default_rng(seed)
        n_trees = _TREES if len(places) > self.leaf_size else 1
        trees = [Tree.grow(places, self.leaf_size, rng) for _ in range(n_trees)]
        grown = replace(self, trees=tuple(trees))
        vars(grown)["view"] = self.view
        return grown

    @cached_property
    def _leaves(self) -> list[list[Array]]:
        """The rows of each leaf of each tree."""
        return [[self._known[each] for each in tree.leaves()] for tree in self.trees]

    @cached_property
    def _store(self) -> Store:
        return Store()

    def _leaf(self, task: _Task) -> Leaf:
        key = task.tree, task.visit.leaf
        rows = self._leaves[task.tree][task.visit.leaf]
        return self._store.get(key, partial(Leaf.of, self._table, rows, self.criterion))

    def _each(self, function: Callable[[_Task], Any], tasks: list[_Task]) -> list[Any]:
        if sum(len(task.visit.rows) for task in tasks) < _FEW * len(self.trees):
            return list(map(function, tasks))
        return share_out(function, tasks, self.n_jobs)

    def facts(self) -> dict[str, str]:
        n_leaves = sum(tree.n_leaves for tree in self.trees)
        n_judges = len(self.sample(math.inf))
        facts = {
            "Leaves": f"{n_leaves:,}, of up to {self.leaf_size:,} rows",
            "Held-out rows": f"{n_judges:,}, which the tuning never saw",
        }
        labels = self.data.copy_labels
        if labels is not None and not self.copies_together:
            n_copies = len(labels) - labels.max() - 1
            facts["Copies"] = f"{n_copies:,} rows, which count as observations"
        return facts

    # New rows

    def _tasks(self, encoded: Array, points: Any) -> list[_Task]:
        places = self.view.places(encoded, points)
        return [
            _Task(
                tree=k,
                visit=visit._replace(weights=visit.weights / len(self.trees)),
                extra=self.view.take(points, visit.rows),
            )
            for k, tree in enumerate(self.trees)
            for visit in tree.route(places)
        ]

    def _predict(self, task: _Task, *, with_variance: bool) -> tuple[Array, Array]:
        """Return a leaf's means, and what it takes off the prior's variances."""
        leaf = self._leaf(task)
        n = len(task.visit.rows)
        mean = np.empty((n, len(leaf.mean)))
        change = np.zeros((n, len(leaf.factors)))
        for part in blocks(n, _BATCH):
            K = self.view.across(self.view.take(task.extra, part), leaf.points)
            mean[part] = leaf.mean + K @ leaf.a
            for j, V in enumerate(leaf.whitened(K) if with_variance else ()):
                change[part, j] = -np.einsum("ij,ij->j", V, V)
        return mean, change

    def _moments(
        self, encoded: Array, *, include_noise: bool, with_variance: bool = True
    ) -> tuple[Array, Array]:
        points = self.view.points(encoded)
        tasks = self._tasks(encoded, points)
        parts = self._each(partial(self._predict, with_variance=with_variance), tasks)
        shape = len(encoded), self.data.Y.shape[1]
        mean, change = _blend(shape, [task.visit for task in tasks], parts)
        if not with_variance:
            return mean, change
        signal, noise = self.view.signal_and_noise(points)
        variance = np.maximum(signal[:, None] + change, EPS * signal[:, None])
        return mean, variance + noise[:, None] if include_noise else variance

    def _in_batches(self, X: Array, **options: bool) -> tuple[Array, Array]:
        parts = [
            self._moments(self.view.encode(X[part]), **options)
            for part in blocks(len(X), _ROUTED)
        ]
        mean, variance = map(np.concatenate, zip(*parts))
        return mean, variance

    def mean(self, X: Array) -> Array:
        mean, _ = self._in_batches(X, include_noise=False, with_variance=False)
        return mean

    def moments(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        return self._in_batches(X, include_noise=include_noise)

    def signal_and_noise(self, X: Array) -> tuple[Array, Array]:
        points = self.view.points(self.view.encode(X))
        signal, noise = self.view.signal_and_noise(points)
        return signal[:, None], noise[:, None]

    def cross_covariance(self, X: Array, other: Array) -> Array:
        """Sum over the leaves that two rows share, by the roots of their weights.

        That is positive definite and continuous, and has the variances of `moments`.
        """
        both = np.vstack([X, other])
        mean = self.mean(both)
        C = np.zeros((mean.shape[1], len(X), len(other)))
        encoded = self.view.encode(both)
        for task in self._tasks(encoded, self.view.points(encoded)):
            _, rows, weights = task.visit
            cut = int(rows.searchsorted(len(X)))
            if not 0 < cut < len(rows):
                continue
            first, second = slice(cut), slice(cut, None)
            leaf = self._leaf(task)
            K = self.view.across(task.extra, leaf.points)
            offsets = leaf.mean + K @ leaf.a - mean[rows]
            prior = self.view.across(
                self.view.take(task.extra, first), self.view.take(task.extra, second)
            )
            shares = np.sqrt(np.outer(weights[first], weights[second]))
            at = np.ix_(rows[first], rows[second] - len(X))
            for V, (_, targets) in zip(leaf.whitened(K), leaf.factors):
                posterior = prior - V[:, first].T @ V[:, second]
                for matrix, offset in zip(C[targets], offsets.T[targets]):
                    disagreement = np.outer(offset[first], offset[second])
                    matrix[at] += shares * (posterior + disagreement)
        return C

    def covariance(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        mean, variance = self.moments(X, include_noise=include_noise)
        C = self.cross_covariance(X, X)
        diagonal(C)[:] = variance.T
        return mean, C.transpose(1, 2, 0)

    # Training rows

    def sample(self, count: float) -> Array:
        judges = self.data.in_order(self.folds == 0)
        if not len(judges):  # There is a single row.
            return self.data.order
        return judges[: int(min(count, MOST_JUDGES))]

    def _own_tasks(self, rows: Array, n_trees: int | None = None) -> Iterator[_Task]:
        """Yield the leaves of some training rows, with their places in those leaves."""
        ranks = np.empty(len(self.data), dtype=int)
        ranks[self.data.order] = np.arange(len(self.data))
        trees = self.trees[:n_trees]
        for k, tree in enumerate(trees):
            leaf_of = tree.leaf_of[ranks[rows]]
            order = np.argsort(leaf_of, kind="stable")
            leaves, starts = np.unique(leaf_of[order], return_index=True)
            for leaf, own in zip(leaves.tolist(), np.split(order, starts[1:])):
                places = ranks[self._leaves[k][leaf]].searchsorted(ranks[rows[own]])
                weights = np.full(len(own), 1 / len(trees))
                yield _Task(k, Visit(leaf, own, weights), extra=places)

    @cached_property
    def _labels(self) -> Array | None:
        return self.data.fold_labels(copies_together=self.copies_together)

    def _left_out(self, task: _Task) -> tuple[Array, Array]:
        _, residual, variance = self._leaf(task).held_out(task.extra, self._labels)
        return residual, variance

    def _within_leaves(self, rows: Array) -> HeldOut:
        tasks = list(self._own_tasks(rows))
        parts = self._each(self._left_out, tasks)
        shape = len(rows), self.data.Y.shape[1]
        return HeldOut(rows, *_blend(shape, [task.visit for task in tasks], parts))

    def _as_new(self, rows: Array) -> HeldOut:
        """Predict training rows of which the leaves know nothing."""
        mean, variance = self._moments(self._table.encode(rows), include_noise=True)
        residual = np.nan_to_num(self.data.Y[rows]) - mean
        return HeldOut(rows, residual, variance + self.further_noise(rows))

    def _without_their_folds(self, rows: Array) -> HeldOut:
        """A group can fill a leaf, so trees are grown anew without its fold."""
        values = HeldOut.empty(rows, self.data.Y.shape[1])
        for fold in np.unique(self.folds[rows]).tolist():
            asked = self.folds[rows] == fold
            others = replace(self, known=self.data.in_order(self.folds != fold))
            found = others.grown(seed=fold)._as_new(rows[asked])
            values.residual[asked] = found.residual
            values.variance[asked] = found.variance
        return values

    def _held_out(self, rows: Array) -> HeldOut:
        """Hold rows out, with a y of 0 where a row lacks a target."""
        if self.data.groups is not None and len(self.data) > 1:
            return self._without_their_folds(rows)
        values = self._within_leaves(rows)
        absent = np.isnan(self.data.Y[rows])
        if absent.any():
            lacking = absent.any(axis=1)
            found = self._as_new(rows[lacking])
            values.residual[absent] = found.residual[absent[lacking]]
            values.variance[absent] = found.variance[absent[lacking]]
        return values

    @cached_property
    def _remembered(self) -> list[HeldOut]:
        """The held-out values so far, in the order of the rows."""
        return [HeldOut.empty(np.empty(0, dtype=int), self.data.Y.shape[1])]

    def _recalled(self, rows: Array) -> HeldOut:
        (kept,) = self._remembered
        if len(new := np.setdiff1d(rows, kept.rows)):
            found = self._held_out(new[np.argsort(self.data.rank[new])])
            kept = HeldOut._make(map(np.concatenate, zip(kept, found))).by_row()
            self._remembered[0] = kept
        values = kept.take(np.searchsorted(kept.rows, np.sort(rows)))
        return values.without_extra_noise(self.data.extra_noise)

    def held_out(self, rows: Array) -> HeldOut:
        values = self._recalled(rows)
        return values.without(np.isnan(self.data.Y[values.rows]))

    def held_out_of_every_target(self) -> HeldOut:
        return self._recalled(np.arange(len(self.data)))

    def _rolling(self, task: _Task) -> tuple[Array, Array]:
        rows, places, counts = task.extra
        leaf = Leaf.of(self._table, rows, self.criterion)
        values = leaf.rolling(places, counts, is_centred=self.has_local_means)
        return values.residual, values.variance

    def _forecast(self, origins: Origins) -> HeldOut:
        when = np.full(len(self.data), -1)
        when[origins.order] = np.arange(len(origins.order))
        counts = np.repeat(origins.counts, list(map(len, origins.places)))
        tasks = []
        for task in self._own_tasks(origins.rows, n_trees=1):
            _, asked, _ = task.visit
            times = np.sort(when[self._leaves[0][task.visit.leaf]])
            times = times[times >= 0]
            places = times.searchsorted(when[origins.rows[asked]])
            extra = origins.order[times], places, times.searchsorted(counts[asked])
            tasks.append(task._replace(extra=extra))
        parts = self._each(self._rolling, tasks)
        shape = len(origins.rows), self.data.Y.shape[1]
        residual, variance = _blend(shape, [task.visit for task in tasks], parts)
        values = HeldOut(origins.rows, residual, variance)
        values = values.without_extra_noise(self.data.extra_noise)
        return values.without(np.isnan(self.data.Y[origins.rows]))

    @cached_property
    def _backtests(self) -> dict[bytes, HeldOut]:
        return {}

    def forecast(self, origins: Origins) -> HeldOut:
        """Forecast each row from the earlier rows of its leaf, in the first tree."""
        key = origins.rows.tobytes() + origins.counts.tobytes()
        if key not in self._backtests:
            self._backtests[key] = self._forecast(origins)
        return self._backtests[key]

    def extended(self, data: TrainingData, splits: Splits) -> Process:
        longer = replace(self, data=data, folds=extended_folds(self.folds, data))
        return longer.grown(seed=0)

    def objective(
        self, spare: SpareMemory | None = None
    ) -> Callable[[Array, Need], Evaluation]:
        raise self._refusal("cv_loss at a theta needs one criterion of all the rows")
