"""The three maps composed on sets of neighbours (Jankowiak and Pleiss, 2021)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._covariance import Adjoint, stacked_covariance
from .._held_out import predict_last
from .._linalg import blocks, diagonal
from .._objective import target_groups
from .._typing import Array
from ..scoring_rules import ScoringRule, _mean_loss
from .index import NeighborIndex

#: Matrix entries in one batch of sets, so that a batch stays in cache.
_BATCH_ENTRIES = 2**16

#: Where a batch belongs, its residuals and variances, and its adjoint down to theta.
Batch = tuple[tuple[slice, slice], Array, Array, Callable[[Array, Array], Array]]


@dataclass(frozen=True)
class LocalModel:
    """A Gaussian process that predicts each row from k training rows."""

    kernel: Kernel
    X: Array
    Y: Array
    noise: Array
    index: NeighborIndex
    k: int
    closed_form: bool
    jitter: float

    def sets(self, rows: Array) -> Array:
        """Return, for each training row, its neighbours and then the row itself."""
        return np.column_stack([self.index.nearest_others(rows, self.k), rows])

    def batches(
        self,
        sets: Array,
        theta: Array | None = None,
        eval_gradient: bool = False,
        X_new: Array | None = None,
    ) -> Iterator[Batch]:
        """Predict the last row of each set, or X_new in its place with y = 0."""
        for part in blocks(len(sets), max(1, _BATCH_ENTRIES // sets.shape[1] ** 2)):
            I = sets[part]
            X, Y, noise = self.X[I], self.Y[I], self.noise[I]
            if X_new is not None:
                X[:, -1], Y[:, -1], noise[:, -1] = X_new[part], 0.0, 0.0
            for targets in target_groups(self.noise):
                K, adjoint = stacked_covariance(
                    self.kernel, theta, X, self.closed_form, eval_gradient
                )
                known = Y[:, :, targets], noise[:, :, targets.start or 0], I < 0
                yield (part, targets), *self._batch(K, adjoint, *known)

    def _batch(
        self, K: Array, kernel_adjoint: Adjoint, Y: Array, noise: Array, padding: Array
    ) -> tuple[Array, Array, Callable[[Array, Array], Array]]:
        variances = diagonal(K)
        variances += noise + self.jitter * variances.mean(axis=1, keepdims=True)
        if padding.any():  # Cut off from the rest, padding gets no weight.
            K[padding[:, :, None] | padding[:, None, :]] = 0.0
            variances[padding] = 1.0
            Y = np.where(padding[:, :, None], 0.0, Y)
        residual, variance, adjoint = predict_last(K, Y)

        def to_theta(g_e: Array, g_v: Array) -> Array:
            G = adjoint(g_e, g_v)
            if self.jitter:
                diagonal(G)[...] += self.jitter * diagonal(G).mean(axis=1)[:, None]
            return kernel_adjoint(G)

        return residual, variance, to_theta

    def residuals(self, sets: Array, X_new: Array | None = None) -> tuple[Array, Array]:
        """Return the residuals and variances of `batches`, (len(sets), n_targets)."""
        residual, variance = np.empty((2, len(sets), self.Y.shape[1]))
        for where, e, v, _ in self.batches(sets, X_new=X_new):
            residual[where], variance[where] = e, v[:, None]
        return residual, variance

    def held_out(self, rows: Array) -> tuple[Array, Array]:
        """Return the held-out residuals and variances of training rows."""
        return self.residuals(self.sets(rows))

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return the means and variances at new rows."""
        near = self.index.nearest(X, self.k)
        residual, variance = self.residuals(np.column_stack([near, near[:, 0]]), X)
        return -residual, variance


@dataclass(frozen=True)
class LocalObjective:
    """The mean held-out loss of some rows as a function of theta, neighbours fixed."""

    model: LocalModel
    sets: Array
    rule: ScoringRule

    @property
    def Y(self) -> Array:
        """The values that are held out."""
        return self.model.Y[self.sets[:, -1]]

    def __call__(
        self, theta: Array | None, eval_gradient: bool = True
    ) -> tuple[float, Any]:
        """Return the loss and its gradient, which is 0 unless asked for."""
        Y, loss = self.Y, 0.0
        gradient: Any = 0.0
        for where, e, v, adjoint in self.model.batches(self.sets, theta, eval_gradient):
            if not v.min() > 0:
                raise np.linalg.LinAlgError("A held-out variance is not positive.")
            y, share = Y[where], e.size / Y.size
            value, d_mean, d_variance = _mean_loss(self.rule, y, y - e, v[:, None])
            loss += share * value
            if eval_gradient:
                gradient += share * adjoint(-d_mean, d_variance.sum(axis=1))
        return loss, gradient
