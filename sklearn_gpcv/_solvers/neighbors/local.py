"""The three maps composed on sets of neighbours (Jankowiak and Pleiss, 2021).

In each set the last row is predicted from the others. This is `solve_each_split`
with one test row: M = (-weights, 1) and dloss/dK = M (g_v M - a g_e)'.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._core.covariance import Jacobian, stacked_covariance
from ..._core.criteria import RULE_CURVATURE, Criterion
from ..._core.objective import Evaluation, Need, target_groups
from ..._utils.arrays import as_votes, count_known, of_rows
from ..._utils.caching import cached_property
from ..._utils.linalg import EPS, blocks, diagonal
from ..._utils.stacks import solve_stack
from ..._utils.types import Array
from ...scoring_rules import _mean_loss
from .index import NeighborIndex


class Local(NamedTuple):
    """The prediction of the last row of each set."""

    residual: Array  # (n_sets, n_targets)
    variance: Array  # (n_sets,)
    M: Array  # (n_sets, k + 1)
    a: Array  # (n_sets, k + 1, n_targets), and 0 in the last row.

    def right(self, g_e: Array, g_v: Array) -> Array:
        """Take the loss's derivatives in residual and variance to g_v M - a g_e."""
        return g_v[:, None] * self.M - np.einsum("bit,bt->bi", self.a, g_e)

    def adjoint(self, g_e: Array, g_v: Array) -> Array:
        """Take the same derivatives to dloss/dK."""
        return np.einsum("bi,bj->bij", self.M, self.right(g_e, g_v))

    def tangents(self, V: Array) -> tuple[Array, Array]:
        """Take V = [dK/dtheta_j M] to the residual's and variance's derivatives."""
        return -self.a.swapaxes(1, 2) @ V, (self.M[:, None] @ V)[:, 0]


def predict_last(K: Array, Y: Array) -> Local:
    """Predict the last row of each set.

    K, of shape (n_sets, k + 1, k + 1), includes the noise. Y has the targets last.
    """
    known = np.concatenate([K[:, :-1, -1:], Y[:, :-1]], axis=2)
    solved = np.zeros((*Y.shape[:2], known.shape[2]))
    solved[:, :-1] = solve_stack(K[:, :-1, :-1], known)
    M = -solved[:, :, 0]
    M[:, -1] = 1.0
    variance = np.maximum(np.einsum("bi,bi->b", M, K[:, -1]), EPS * K[:, -1, -1])
    return Local(np.einsum("bi,bit->bt", M, Y), variance, M, solved[:, :, 1:])


#: Matrix entries in one batch of sets, so that a batch stays in cache.
_BATCH_ENTRIES = 2**16


class LocalBatch(NamedTuple):
    """The predictions of some sets, for some targets."""

    part: slice
    targets: slice
    local: Local
    jacobian: Jacobian


@dataclass(frozen=True, kw_only=True)
class LocalModel:
    """A Gaussian process that predicts each row from k training rows."""

    kernel: Kernel
    X: Array
    Y: Array
    noise: Array
    index: NeighborIndex
    k: int
    weights: Array | None = None
    jitter: float = 0.0

    @property
    def local(self) -> "LocalModel":
        """The model without any global part."""
        return self

    def on(self, local: "LocalModel") -> "LocalModel":
        """Return any global part over another local model."""
        return local

    def sets(self, rows: Array) -> Array:
        """Return, for each training row, its neighbours and then the row itself."""
        return np.column_stack([self.index.nearest_others(rows, self.k), rows])

    def new_sets(self, X: Array) -> Array:
        """Return, for each new row, its neighbours and then a stand-in for it."""
        near = self.index.nearest(X, self.k)
        return np.column_stack([near, near[:, 0]])

    def columns_for(self, targets: slice, n_neighbors: int, n_mates: int = 0) -> Any:
        """Index what serves some targets in a set: any mates, their own, the last."""
        if self.index.n_pools == 1:
            return slice(None)
        k = n_neighbors // self.index.n_pools
        own = n_mates + k * targets.start + np.arange(k)
        return np.concatenate([np.arange(n_mates), own, [n_mates + n_neighbors]])

    def lacks(self, I: Array, targets: slice) -> Array:
        """Mark the neighbours in some sets that lack the targets."""
        absent = np.isnan(self.Y[I, targets.start])
        absent[:, -1] = False
        return absent

    def gather(self, I: Array, X_new: Array | None, part: slice) -> tuple[Array, ...]:
        """Return X, Y and the noise of some sets. A new or a missing y is 0."""
        X = self.X[I]
        Y = self.Y[I]
        if self.index.n_pools > 1:
            Y = np.nan_to_num(Y)
        noise = self.noise[I]
        if X_new is not None:
            X[:, -1] = X_new[part]
            Y[:, -1] = 0.0
            noise[:, -1] = 0.0
        return X, Y, noise

    @property
    def all_weights(self) -> Array:
        """`weights`, even if they are ones."""
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @cached_property
    def votes(self) -> Array | None:
        """The weights, as they count in a mean loss."""
        return as_votes(self.weights)

    def weights_of(self, I: Array, X_new: Array | None) -> Array | None:
        """Return the weights of some sets. That of a new row is 1."""
        weights = of_rows(self.weights, I)
        if weights is not None and X_new is not None:
            weights[:, -1] = 1.0
        return weights

    def shares_of(self, sets: Array) -> Array:
        """Return the share of each set's last row in a mean loss, for each target."""
        rows = sets[:, -1]
        shares = ~np.isnan(self.Y[rows])
        if self.votes is not None:
            shares = shares * self.votes[rows, None]
        return shares / shares.sum()

    def add_noise(self, K: Array, noise: Array) -> None:
        """Add the known noise and the jitter to a stack of covariances."""
        variances = diagonal(K)
        variances += noise + self.jitter * variances.mean(axis=1, keepdims=True)

    @staticmethod
    def predict_sets(K: Array, Y: Array, hidden: Array) -> Local:
        """Predict the last row of each set from those that are not hidden."""
        if hidden.any():  # Cut off from the rest, a row gets no weight.
            K[hidden[:, :, None] | hidden[:, None, :]] = 0.0
            diagonal(K)[hidden] = 1.0
            Y = np.where(hidden[:, :, None], 0.0, Y)
        return predict_last(K, Y)

    def gradient(self, jacobian: Jacobian, G: Array) -> Array:
        """Take the derivative in the result of `add_noise` to that in theta."""
        if self.jitter:
            diagonal(G)[...] += self.jitter * diagonal(G).mean(axis=1)[:, None]
        return jacobian.contract(G)

    def batches(
        self,
        sets: Array,
        theta: Array | None = None,
        *,
        eval_gradient: bool = False,
        X_new: Array | None = None,
    ) -> Iterator[LocalBatch]:
        """Predict the last row of each set, or X_new in its place."""
        for targets in target_groups(self.noise):
            own = sets[:, self.columns_for(targets, sets.shape[1] - 1)]
            for part in blocks(len(own), max(1, _BATCH_ENTRIES // own.shape[1] ** 2)):
                I = own[part]
                X, Y, noise = self.gather(I, X_new, part)
                K, jacobian = stacked_covariance(
                    self.kernel,
                    theta,
                    X,
                    eval_gradient=eval_gradient,
                    weights=self.weights_of(I, X_new),
                )
                self.add_noise(K, noise[:, :, targets.start])
                hidden = (I < 0) | self.lacks(I, targets)
                local = self.predict_sets(K, Y[:, :, targets], hidden)
                yield LocalBatch(part, targets, local, jacobian)

    def residuals(
        self, sets: Array, theta: Array | None = None, X_new: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the residuals and variances of `batches`, (len(sets), n_targets)."""
        residual, variance = np.empty((2, len(sets), self.Y.shape[1]))
        for batch in self.batches(sets, theta, X_new=X_new):
            residual[batch.part, batch.targets] = batch.local.residual
            variance[batch.part, batch.targets] = batch.local.variance[:, None]
        return residual, variance

    def held_out(self, rows: Array) -> tuple[Array, Array]:
        """Return the held-out residuals and variances of training rows."""
        return self.residuals(self.sets(rows))

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return the means and variances at new rows."""
        residual, variance = self.residuals(self.new_sets(X), X_new=X)
        return -residual, variance


@dataclass(frozen=True)
class LocalObjective:
    """The mean held-out loss of some rows as a function of theta, neighbours fixed."""

    model: LocalModel
    sets: Array
    criterion: Criterion

    @property
    def Y(self) -> Array:
        """The values that are held out."""
        return self.model.Y[self.sets[:, -1]]

    def coarse(self) -> "LocalObjective":
        """Return the loss itself, since single precision does not speed small sets."""
        return self

    def subset(self, rows: Array) -> "LocalObjective":
        """Return the loss of some of the rows that are held out."""
        return replace(self, sets=self.sets[rows])

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return about as many rows as are held out, and their residuals.

        They are whole sets, since only rows close together show detail that was missed.
        """
        rows = self.sets[:: self.sets.shape[1]]
        rows = np.unique(rows[rows >= 0])
        residual, _ = self.model.residuals(self.model.sets(rows), theta)
        return self.model.X[rows], np.where(np.isnan(self.model.Y[rows]), 0.0, residual)

    def __call__(self, theta: Array | None, need: Need = Need.GRADIENT) -> Evaluation:
        """Return the loss, and the derivatives that are needed."""
        Y = self.Y
        n_values = count_known(Y).sum()
        shares = self.model.shares_of(self.sets)
        loss = 0.0
        misfit = 0.0
        gradient: Any = 0.0
        of_mean: Any = 0.0
        of_variance: Any = 0.0
        batches = self.model.batches(self.sets, theta, eval_gradient=need > Need.LOSS)
        for part, targets, local, jacobian in batches:
            e = local.residual
            v = local.variance[:, None]
            if not v.min() > 0:
                raise np.linalg.LinAlgError("A held-out variance is not positive.")
            y = Y[part, targets]
            known = ~np.isnan(y[:, :1])
            share = shares[part, targets].sum()
            weights = of_rows(self.model.votes, self.sets[part, -1])
            score = _mean_loss(self.criterion.rule, y, y - e, v, weights)
            loss += share * score.loss
            if need >= Need.GRADIENT:
                G = local.adjoint(-score.d_mean, score.d_variance.sum(axis=1))
                gradient += share * self.model.gradient(jacobian, G)
            if need >= Need.CURVATURE:  # Fisher's information of each prediction.
                d_e, d_v = local.tangents(jacobian.apply(local.M[..., None])[:, :, 0])
                d_e = (d_e * (known / np.sqrt(v))[..., None]).reshape(e.size, -1)
                d_v = d_v * known / v
                of_mean += d_e.T @ d_e
                of_variance += (d_v.T @ d_v) * y.shape[1] / (2 * n_values)
                misfit += np.sum(known * e * e / v)
        curvature = RULE_CURVATURE * (of_mean / (misfit or 1.0) + of_variance)
        return Evaluation(loss, gradient, curvature)
