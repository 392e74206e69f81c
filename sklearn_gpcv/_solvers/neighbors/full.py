"""Predictions from the neighbours and the global part together.

For each set of neighbours, their rows are taken out of the global part by Woodbury's
identity. What all other rows tell of u is then the prior of the set, to which the
remainder adds its own covariance. So no row counts twice, and with every row for a
neighbour this is the exact process. It is a full-scale approximation (Sang and Huang,
2012), with a block of its own for each prediction.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._core.covariance import Jacobian, stacked_covariance
from ..._core.held_out import HeldOut
from ..._core.objective import target_groups
from ..._utils.linalg import (
    EPS,
    blocks,
    diagonal,
    grams_of_sets,
    whiten,
)
from ..._utils.parallel import map_batches, n_workers
from ..._utils.progress import Report, silent
from ..._utils.stacks import cholesky_stack, solve_lower_stack
from ..._utils.threads import in_threads, pool_size, thread_pool
from ..._utils.types import Array
from .local import Local, LocalModel
from .low_rank import LowRank

#: Loadings held at once. Nearby sets share rows, whose loadings are computed once.
_CHUNK_ENTRIES = 280_000
#: A chunk grows by pieces of this many, before any are shared.
_PIECE_ENTRIES = 2**18
#: Matrix entries in one batch of sets, so that a batch stays in cache.
_BATCH_ENTRIES = 2**15
#: Tasks that are planned ahead. One may hold a posterior of its own.
_TASKS_PER_THREAD = 8
#: Up to this size a group leaves with each of its rows' sets; beyond it, once for all.
_SMALL_GROUP = 24
#: Rows that are held out between two reports of progress.
_SLAB = 2**15
#: The fewest of them for one worker.
_LEAST_SHARE = 1024
#: Rounding moves an eigenvalue of Woodbury's system, which is at most 1, by less.
_ROUNDING = 1e-5


class Task(NamedTuple):
    """Sets whose last rows are to be predicted, from one posterior of u."""

    where: Array  # The places of the results.
    low_rank: LowRank
    sets: Array  # Training rows, padded with -1.
    hidden: Array  # Marks the padding and the row's group, which are no neighbours.
    absent: Array = np.empty(0, dtype=int)  # The rows that `low_rank` lacks.
    X_new: Array | None = None  # In place of the last rows.
    n_mates: int = 0  # The first so many of each set are of the last row's group.


class FullBatch(NamedTuple):
    """Some sets of a task, for some targets, with all that the adjoint needs."""

    part: slice
    targets: slice
    local: Local
    jacobian: Jacobian
    at: Array  # Each row's place in the task's loadings.
    Psi: Array  # The loadings, whitened by the posterior of u.
    weights: Array  # D^-1/2 for the rows that were taken out, and 0 for others.
    root: Array  # The Cholesky factor of Woodbury's system.
    half: Array  # `root` solved for the covariances and then for y.


class _GlobalPart(NamedTuple):
    """What the global part says of the sets of a task, for some targets."""

    targets: slice
    columns: Any  # Those of the sets that serve the targets.
    at: Array  # Each row's place in the task's loadings.
    means: Array  # For each of those places.
    Psi: Array
    explained: Array  # Each set's covariance under the prior of u.
    unsure: Array  # Each set's covariance under the posterior of u.


def _root_despite_rounding(systems: Array) -> Array:
    """Return the Cholesky factors of Woodbury's systems, lifting any that fall short.

    One is nearly singular if a row with no noise is alone in telling of some part of u.
    Jitter would mend that too, but would leave much of each such row in every set.
    """
    with suppress(np.linalg.LinAlgError):
        return cholesky_stack(systems)
    lowest = np.linalg.eigvalsh(systems)[:, :1]
    shortfall = np.clip(systems.shape[1] * EPS - lowest, 0.0, _ROUNDING)
    diagonal(systems)[...] += 2 * shortfall
    return cholesky_stack(systems)


@dataclass(frozen=True)
class FullModel:
    """A local model over a global part."""

    local: LocalModel
    low_rank: LowRank

    def on(self, local: LocalModel) -> "FullModel":
        """Return the global part over another local model."""
        return FullModel(local, self.low_rank)

    def _chunks(self, order: Array, sets: Array) -> Iterator[Array]:
        """Split the places of some sets, so that a chunk holds few different rows."""
        m = len(self.low_rank.rows)
        per_set = 2 * sets.shape[1] ** 2  # Its two covariances.
        size = max(1, _PIECE_ENTRIES // (sets.shape[1] * m + per_set))
        start = 0
        held = np.empty(0, dtype=int)
        for end in range(0, len(order), size):
            piece = sets[order[end : end + size]]
            held = np.union1d(held, piece)
            n_entries = m * len(held) + (m + per_set) * (end - start)
            if end > start and n_entries > _CHUNK_ENTRIES:
                yield order[start:end]
                start = end
                held = np.unique(piece)
        if len(order):
            yield order[start:]

    def held_out_tasks(self, sets: Array) -> Iterator[Task]:
        """Plan to predict the last row of each set without the rows of its label."""
        index = self.local.index
        rows = sets[:, -1]
        order = np.argsort(index.rank[rows])
        labels = index.labels[rows[order]]
        large = index.sizes[labels] > _SMALL_GROUP
        for where in self._chunks(order[~large], sets):
            mates = index.mates(rows[where])
            hidden = np.hstack([np.ones(mates.shape, dtype=bool), sets[where] < 0])
            wide = np.hstack([mates, sets[where]])
            yield Task(
                where, self.low_rank, sets=wide, hidden=hidden, n_mates=mates.shape[1]
            )
        if not large.any():
            return
        whole = self.low_rank.sums()
        for label in np.unique(labels[large]):
            members = index.members(label)
            others = self.low_rank.without(self.local, members, whole)
            for where in self._chunks(order[labels == label], sets):
                own = sets[where]
                yield Task(where, others, sets=own, hidden=own < 0, absent=members)

    def loadings(self, task: Task) -> tuple[Array, Array, Array]:
        """Return a task's distinct rows, their loadings, and each set's places."""
        rows, at = np.unique(task.sets, return_inverse=True)
        X = self.local.X[rows]
        at = at.reshape(task.sets.shape)
        if task.X_new is not None:
            at[:, -1] = len(X) + np.arange(len(at))
            X = np.vstack([X, task.X_new])
        return rows, self.low_rank.basis(self.local)(X), at

    def batches(
        self, task: Task, Phi: Array, at: Array, theta: Array | None = None
    ) -> Iterator[FullBatch]:
        """Predict the last rows.

        With theta, the kernel's own, there is a Jacobian. Without it, Phi is spent.
        """
        groups = target_groups(self.local.noise)
        for targets in groups:
            is_last_use = theta is None and targets is groups[-1]
            seen = self._global_part(task, Phi, at, targets, spend=is_last_use)
            if is_last_use:  # Make room for the batches.
                del Phi
                seen = seen._replace(Psi=np.empty(0))
            step = max(1, _BATCH_ENTRIES // seen.at.shape[1] ** 2)
            for part in blocks(len(at), step):
                yield self._batch(task, seen, part, theta)

    def _global_part(
        self, task: Task, Phi: Array, at: Array, targets: slice, *, spend: bool
    ) -> _GlobalPart:
        n_neighbors = task.sets.shape[1] - task.n_mates - 1
        columns = self.local.columns_for(targets, n_neighbors, task.n_mates)
        here = at[:, columns]
        means = Phi @ task.low_rank.mean[:, targets]
        explained = grams_of_sets(Phi, here)
        factor = task.low_rank.factors[targets.start]
        Psi = whiten(factor, Phi if spend else Phi.copy())
        return _GlobalPart(
            targets=targets,
            columns=columns,
            at=here,
            means=means,
            Psi=Psi,
            explained=explained,
            unsure=grams_of_sets(Psi, here),
        )

    def _batch(
        self, task: Task, seen: _GlobalPart, part: slice, theta: Array | None
    ) -> FullBatch:
        model = self.local
        targets = seen.targets
        g = targets.start
        I = task.sets[part][:, seen.columns]
        size = I.shape[1]
        present = I >= 0
        present[:, -1] = task.X_new is None and not len(task.absent)
        hidden = task.hidden[part][:, seen.columns] | model.lacks(I, targets)
        X, Y, noise = model.gather(I, task.X_new, part)
        Y = Y[:, :, targets] - seen.means[seen.at[part]]
        K, jacobian = stacked_covariance(
            model.kernel,
            theta,
            X,
            eval_gradient=theta is not None,
            weights=model.weights_of(I, task.X_new),
        )
        model.add_noise(K, noise[:, :, g])

        w = present / task.low_rank.scatter[I, g] ** 0.5
        V = seen.unsure[part]
        known = np.concatenate([V, Y], axis=2)
        known *= w[:, :, None]
        system = known[:, :, :size] * -w[:, None]
        diagonal(system)[...] += 1.0 + model.jitter * diagonal(K) * w**2
        # As a product of halves, what was lost stays positive.
        root = _root_despite_rounding(system)
        half = solve_lower_stack(root, known)
        del system, known
        lost = half[:, :, :size].swapaxes(1, 2) @ half
        K -= seen.explained[part]
        K += V
        K += lost[:, :, :size]
        return FullBatch(
            part=part,
            targets=targets,
            local=model.predict_sets(K, Y + lost[:, :, size:], hidden),
            jacobian=jacobian,
            at=seen.at[part],
            Psi=seen.Psi,
            weights=w,
            root=root,
            half=half,
        )

    def _residuals(
        self, waves: Iterable[list[Task]], count: int
    ) -> tuple[Array, Array]:
        residual, variance = np.empty((2, count, self.local.Y.shape[1]))

        def fill(task: Task) -> None:
            for batch in self.batches(task, *self.loadings(task)[1:]):
                where = task.where[batch.part]
                residual[where, batch.targets] = batch.local.residual
                variance[where, batch.targets] = batch.local.variance[:, None]
                del batch  # Before the next one is made.

        with thread_pool():
            for tasks in waves:
                in_threads(fill, tasks)
        return residual, variance

    def held_out(self, rows: Array) -> tuple[Array, Array]:
        """Return the held-out residuals and variances of training rows."""
        tasks = self.held_out_tasks(self.local.sets(rows))
        at_once = _TASKS_PER_THREAD * pool_size()
        waves = iter(lambda: list(islice(tasks, at_once)), [])
        return self._residuals(waves, len(rows))

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return the means and variances at new rows."""
        sets = self.local.new_sets(X)
        order = np.argsort(self.local.index.rank[sets[:, 0]])
        tasks = [
            Task(i, self.low_rank, sets=sets[i], hidden=sets[i] < 0, X_new=X[i])
            for i in self._chunks(order, sets)
        ]
        residual, variance = self._residuals([tasks], len(X))
        return -residual, variance


Model = LocalModel | FullModel


def held_out(
    model: Model, rows: Array, n_jobs: int | None, report: Report = silent
) -> HeldOut:
    """Return the held-out values of some training rows."""
    values = held_out_with_zeros(model, rows, n_jobs, report)
    return values.without(np.isnan(model.local.Y[rows]))


def held_out_with_zeros(
    model: Model, rows: Array, n_jobs: int | None, report: Report = silent
) -> HeldOut:
    """Return the held-out values of some rows, as if y were 0 where it is missing."""
    index = model.local.index
    labels = index.labels[rows]
    # A large group is taken out once for each batch that it is in.
    large = np.where(index.sizes[labels] > _SMALL_GROUP, labels, -1)
    order = np.lexsort((index.rank[rows], large))
    residual, variance = np.empty((2, len(rows), model.local.Y.shape[1]))
    for part in blocks(len(rows), _SLAB):
        at = order[part]
        size = max(_LEAST_SHARE, math.ceil(len(at) / n_workers(n_jobs, len(at))))
        residual[at], variance[at] = map_batches(
            model.held_out, [rows[at]], size, n_jobs
        )
        report(f"held out: {part.stop:,} of {len(rows):,} rows", None, 1)
    return HeldOut(rows, residual, variance)
