"""Predictions of correlated targets, from one factorisation of the known cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.covariance import covariance, cross_covariance
from .._core.held_out import HeldOut
from .._core.kriging import Conditional
from .._families.structure import prior_variance
from .._joint.cells import Cells, terms_of
from .._utils.linalg import matmul, symmetrize
from .._utils.types import Array
from .posterior import Posterior


@dataclass(frozen=True, kw_only=True)
class CoupledPosterior(Posterior):
    """It has one factor, and `a` is 0 where a target is missing."""

    cells: Cells

    @property
    def batch_size(self) -> int:
        return max(64, 2**21 // (len(self.cells.rows) * self.a.shape[1]))

    @cached_property
    def matrices(self) -> Array:
        """Those of the shared signal, the own signal and the noise."""
        matrices, _ = self.kernel.k2._matrices()
        return matrices

    def _signals(self, X: Array, other: Array) -> list[Array]:
        return [
            cross_covariance(term, X, other, closed_form=self.closed_form)
            for term in terms_of(self.kernel)[:2]
        ]

    def _mean_of(self, terms: list[Array]) -> Array:
        parts = [matmul(K, self.a @ B) for K, B in zip(terms, self.matrices)]
        return np.sum(parts, axis=0)

    def _given(self, terms: list[Array], target: int) -> Conditional:
        rows, targets, _ = self.cells
        parts = [K[:, rows] * B[target, targets] for K, B in zip(terms, self.matrices)]
        across = np.sum(parts, axis=0)
        return self.factors[0].condition(across, across[:, :0])

    def mean(self, X: Array) -> tuple[Array]:
        return (self._mean_of(self._signals(X, self.X)),)

    def condition(self, X: Array) -> tuple[Array, list[Conditional]]:
        signals = self._signals(X, self.X)
        given = [self._given(signals, target) for target in range(self.a.shape[1])]
        return self._mean_of(signals), given

    def prior_variances(self, X: Array) -> Array:
        variances = [prior_variance(term, X) for term in terms_of(self.kernel)]
        return np.einsum("kn,ktt->nt", variances, self.matrices)

    def prior_covariances(self, X: Array, other: Array) -> list[Array]:
        return list(
            np.einsum("kij,ktt->tij", self._signals(X, other), self.matrices[:2])
        )

    def _priors(self, X: Array) -> list[Array]:
        """Return the three terms on some rows."""
        return [
            symmetrize(covariance(term, None, X, closed_form=self.closed_form)[0])
            for term in terms_of(self.kernel)
        ]

    def mean_and_covariance(self, X: Array) -> tuple[Array, Array]:
        mean, conditionals = self.condition(X)
        priors = np.einsum("kij,ktt->tij", self._priors(X), self.matrices)
        own = [given.covariance(prior) for given, prior in zip(conditionals, priors)]
        return mean, np.dstack(own)

    def covariance_of_all(self, X: Array) -> Array:
        """Return the covariance of all rows and targets, target by target."""
        _, conditionals = self.condition(X)
        V = np.hstack([given.V for given in conditionals])
        prior = np.sum(list(map(np.kron, self.matrices, self._priors(X))), axis=0)
        return Conditional(self.factors[0], V, V[:0]).covariance(prior)

    def with_missing_targets(self, held_out: HeldOut, noise: Array) -> HeldOut:
        """Complete held-out values as if y were 0 where it is missing.

        Such a cell is predicted from all the known ones, and so shares its row's noise.
        """
        residual = held_out.residual.copy()
        variance = held_out.variance.copy()
        terms = [K[held_out.rows] for K in self._priors(self.X)]
        mean = self._mean_of(terms)
        prior = self.prior_variances(self.X[held_out.rows])
        known_noise = np.broadcast_to(noise, self.a.shape)[held_out.rows]
        for target, lacks in enumerate(np.isnan(residual).T):
            if lacks.any():
                given = self._given([K[lacks] for K in terms], target)
                own = given.variance(prior[lacks, target])
                residual[lacks, target] = -mean[lacks, target]
                variance[lacks, target] = own + known_noise[lacks, target]
        return HeldOut(held_out.rows, residual, variance)
