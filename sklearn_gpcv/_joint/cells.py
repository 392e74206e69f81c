"""Correlated targets, as one vector of the **cells** of y that are known.

The covariance of two cells sums three terms, each a kernel of their rows times a matrix
of their targets: the linear model of coregionalisation (Goovaerts, 1997).
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import Jacobian, covariance
from .._core.held_out import HeldOut
from .._core.objective import Differentiable, Objective
from .._core.splits import Plan, Splits
from .._utils.linalg import matmul, symmetrize
from .._utils.types import Array
from .._utils.workspace import Workspace
from .objective import JointObjective, splits_of_observations


def terms_of(kernel: Kernel) -> list[Kernel]:
    """Return the shared signal, the own signal and the noise, before a Coupling."""
    return [kernel.k1.k1.k1, kernel.k1.k1.k2, kernel.k1.k2]


class Cells(NamedTuple):
    """The row and the target of each known value."""

    rows: Array
    targets: Array
    shape: tuple[int, ...]  # That of Y.

    @classmethod
    def of(cls, Y: Array) -> "Cells":
        """List them row by row."""
        rows, targets = np.nonzero(~np.isnan(Y))
        return cls(rows, targets, Y.shape)

    def as_table(self, values: Array) -> Array:
        """Put a value for each cell in its place, with 0 in the others."""
        table = np.zeros(self.shape)
        table[self.rows, self.targets] = values.ravel()
        return table

    def held_out_by_row(self, values: HeldOut) -> HeldOut:
        """Gather held-out cells into rows. A row may be tested several times."""
        order = np.argsort(values.rows, kind="stable")
        cells = values.rows[order]
        turn = np.arange(len(cells)) - np.searchsorted(cells, cells)
        n = self.shape[0]
        keys, places = np.unique(turn * n + self.rows[cells], return_inverse=True)
        residual, variance = np.full((2, len(keys), self.shape[1]), np.nan)
        residual[places, self.targets[cells]] = values.residual[order, 0]
        variance[places, self.targets[cells]] = values.variance[order, 0]
        return HeldOut(keys % n, residual, variance)


def _between(M: Array, index: Array) -> Array:
    """Return a matrix of rows, or of targets, for each pair of cells."""
    return M[index][:, index]


def _summed(M: Array, index: Array, size: int) -> Array:
    """Do the adjoint of that, for a symmetric matrix."""
    each = np.arange(len(index))
    S = sparse.csr_array((np.ones(len(index)), (index, each)), (size, len(index)))
    return S @ (S @ M).T


class _Jacobian(NamedTuple):
    """The derivatives of the three kernels, and then of the three matrices."""

    cells: Cells
    kernels: list[tuple[Array, Jacobian]]
    matrices: Array
    derivatives: Array

    def contract(self, G: Array) -> Array:
        rows, targets, (n, n_targets) = self.cells
        G = symmetrize(np.array(G, order="F"))
        gradients = []
        of_coupling = np.zeros(self.derivatives.shape[-1])
        for (K, jacobian), B, dB in zip(self.kernels, self.matrices, self.derivatives):
            gradients.append(
                jacobian.contract(_summed(G * _between(B, targets), rows, n))
            )
            by_matrix = _summed(G * _between(K, rows), targets, n_targets)
            of_coupling += np.einsum("st,stq->q", by_matrix, dB)
        return np.concatenate([*gradients, of_coupling])

    def apply(self, a: Array) -> Array:
        rows, targets, _ = self.cells
        table = self.cells.as_table(a)
        parts = []
        of_coupling = np.zeros((len(rows), self.derivatives.shape[-1]))
        for (K, jacobian), B, dB in zip(self.kernels, self.matrices, self.derivatives):
            parts.append(jacobian.apply(table @ B)[rows, targets])
            of_coupling += np.einsum("nt,stq->nsq", matmul(K, table), dB)[rows, targets]
        return np.hstack([*parts, of_coupling])[:, None]


@dataclass(frozen=True, kw_only=True)
class CellObjective(JointObjective):
    """A criterion on the known cells. A row's cells are held out together."""

    cells: Cells
    ends: Array  # Where each of the three kernels' hyperparameters end in theta.

    @classmethod
    def of(cls, table: Objective, splits: Splits) -> "CellObjective":
        """Rearrange the objective of some targets, whose kernel ends in a Coupling."""
        cells = Cells.of(table.Y)
        rows, targets, shape = cells
        if table.kernel.k2._n_targets != shape[1] or table.F.size:
            raise ValueError(
                f"Your kernel couples {table.kernel.k2._n_targets} targets, and takes "
                f"no trend. y has {shape[1]}. Give it the targets of its first fit."
            )
        all_scored = np.ones(len(rows), dtype=bool)
        outlier_variance = table.outlier_variance
        own: dict[str, Any] = {
            "Y": table.Y[rows, targets, None],
            "noise": np.broadcast_to(table.noise, shape)[rows, targets, None],
            "F": table.F[rows],
            "plan": Plan(splits_of_observations(splits, rows, all_scored), len(rows)),
            "outlier_variance": None
            if outlier_variance is None
            else outlier_variance[rows],
        }
        shared = {each.name: getattr(table, each.name) for each in fields(table)}
        ends = np.cumsum([term.n_dims for term in terms_of(table.kernel)])
        return cls(**(shared | own), table=table, cells=cells, ends=ends)

    def _kernel_matrix(
        self,
        theta: Array | None,
        *,
        eval_gradient: bool,
        workspace: Workspace | None,
        single: bool,
    ) -> tuple[Array, Differentiable]:
        thetas = [None] * 4 if theta is None else np.split(theta, self.ends)
        matrices, derivatives = self.kernel.k2._matrices(thetas[-1])
        rows, targets, _ = self.cells
        total = np.zeros((len(rows), len(rows)))
        kernels = []
        for term, own, B in zip(terms_of(self.kernel), thetas, matrices):
            K, jacobian = covariance(
                term,
                own,
                self.X,
                closed_form=self.closed_form,
                eval_gradient=eval_gradient,
            )
            K = symmetrize(K).T
            total += _between(K, rows) * _between(B, targets)
            kernels.append((K, jacobian))
        return total.T, _Jacobian(self.cells, kernels, matrices, derivatives)

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        X, residuals = super().residuals(theta)
        return X, self.cells.as_table(residuals)

    def on_rows(self, rows: Array) -> Objective:
        return self.of(self._table_on(rows), None)
