"""An exact Gaussian process on the rows of one leaf, and a store of the latest ones."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.criteria import Criterion
from ..._core.held_out import HeldOut
from ..._core.kriging import Factor, with_least_jitter
from ..._core.objective import Objective, target_groups
from ..._core.splits import Plan, Splits
from ..._table.data import TrainingData
from ..._utils.arrays import of_rows
from ..._utils.linalg import solve_lower
from ..._utils.types import Array
from .views import View

#: The factors that a process keeps take at most this many bytes.
_MOST_BYTES = 2**27


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """The training rows, from which blocks and leaves are made."""

    data: TrainingData
    view: View
    has_local_means: bool  # Whether each block or leaf is centred on its own y.

    def encode(self, rows: Array) -> Array:
        """Encode some of the training rows."""
        return self.view.encode(self.data.X[rows])

    def mean_of(self, rows: Array) -> Array:
        """Return the mean about which some rows are modelled, (n_targets,)."""
        rows = rows[self.data.extra_noise[rows] == 0]
        Y = self.data.Y[rows]
        if not self.has_local_means:
            return np.zeros(Y.shape[1])
        shares = ~np.isnan(Y)
        if self.data.votes is not None:
            shares = shares * self.data.votes[rows, None]
        return np.nansum(shares * Y, axis=0) / (shares.sum(axis=0) + 1e-300)

    def objective(
        self,
        rows: Array,
        criterion: Criterion,
        *,
        splits: Splits = None,
        encoded: Array | None = None,
        **fields: Any,
    ) -> Objective:
        """Return a criterion on some rows. They may have been `encoded` already."""
        return self.view.objective(
            X=self.encode(rows) if encoded is None else encoded,
            Y=self.data.Y[rows] - self.mean_of(rows),
            noise=self.data.noise[rows],
            weights=of_rows(self.data.weights, rows),
            F=np.empty((len(rows), 0)),
            plan=Plan(splits, len(rows)),
            criterion=criterion,
            **fields,
        )


class Leaf(NamedTuple):
    """m rows, with a factor for each group of targets that share their noise."""

    rows: Array
    points: Any
    mean: Array  # (n_targets,)
    Y: Array  # (m, n_targets), centred, and with 0 where missing.
    factors: list[tuple[Factor, slice]]
    a: Array  # (m, n_targets): the dual coefficients.
    jitter: float

    @classmethod
    def of(cls, table: Rows, rows: Array, criterion: Criterion) -> "Leaf":
        """Factorise, with the least jitter that works."""
        objective = table.objective(rows, criterion)
        groups = target_groups(objective.noise)

        def attempt(jitter: float) -> list[tuple[Factor, slice]]:
            steadied = replace(objective, jitter=jitter)
            return [steadied.factor_of(None, targets.start) for targets in groups]

        jitter, factors = with_least_jitter(attempt, objective.kernel, len(rows))
        Y = np.nan_to_num(objective.Y)
        return cls(
            rows=rows,
            points=table.view.points(objective.X),
            mean=table.mean_of(rows),
            Y=Y,
            factors=factors,
            a=np.hstack([factor.solve(Y[:, targets]) for factor, targets in factors]),
            jitter=jitter,
        )

    def whitened(self, K: Array) -> list[Array]:
        """Return L^-1 K' for each factor, given new rows' covariances with the leaf."""
        return [solve_lower(factor.L, K.T) for factor, _ in self.factors]

    def held_out(self, places: Array, labels: Array | None) -> HeldOut:
        """Predict some of its rows, each without those that share its label."""
        values = HeldOut.empty(self.rows[places], self.a.shape[1])
        own = np.arange(len(self.rows)) if labels is None else labels[self.rows]
        by_label = np.argsort(own, kind="stable")
        starts = own[by_label].searchsorted(own[places])
        sizes = own[by_label].searchsorted(own[places], side="right") - starts
        for size in np.unique(sizes):
            (asked,) = np.nonzero(sizes == size)
            firsts, fold = np.unique(starts[asked], return_inverse=True)
            I = by_label[firsts[:, None] + np.arange(size)]
            within = np.argmax(I[fold] == places[asked, None], axis=1)
            for factor, targets in self.factors:
                C = factor.fold_covariances(I)
                values.residual[asked, targets] = (C @ self.a[I, targets])[fold, within]
                values.variance[asked, targets] = C[fold, within, within, None]
        return values

    def rolling(self, places: Array, counts: Array, *, is_centred: bool) -> HeldOut:
        """Predict some of its rows, each from so many of its first rows.

        `forecast` has the algebra. If `is_centred`, the mean is of those rows alone.
        """
        values = HeldOut.empty(self.rows[places], self.a.shape[1])
        columns = np.arange(len(self.rows))
        is_unknown = (columns >= counts[:, None]) & (columns <= places[:, None])
        shift = np.zeros(values.residual.shape)
        if is_centred:
            totals = np.vstack([-self.mean, np.cumsum(self.Y, axis=0)])
            shift = totals[counts] / np.maximum(counts, 1)[:, None]
        ones = np.ones((len(self.rows), 1))
        for factor, targets in self.factors:
            weights = np.where(is_unknown, factor.L[places], 0.0)
            errors = weights @ solve_lower(factor.L, self.Y[:, targets])
            of_mean = weights @ solve_lower(factor.L, ones)
            values.residual[:, targets] = errors - of_mean * shift[:, targets]
            values.variance[:, targets] = np.sum(weights**2, axis=1, keepdims=True)
        return values


class Store:
    """The latest leaves, as far as there is room. It pickles as empty."""

    def __init__(self) -> None:
        self._leaves: dict[Hashable, Leaf] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, ()

    def get(self, key: Hashable, solve: Callable[[], Leaf]) -> Leaf:
        """Return a leaf, and solve it unless it is here. Threads may call at once."""
        leaf = self._leaves.pop(key, None) or solve()
        self._leaves[key] = leaf
        size = sum(factor.L.nbytes for factor, _ in leaf.factors)
        for oldest in list(self._leaves)[: -max(1, _MOST_BYTES // size)]:
            self._leaves.pop(oldest, None)
        return leaf
