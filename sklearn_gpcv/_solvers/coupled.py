"""Correlated targets, as one vector of the **cells** of y that are known.

The covariance of two cells sums three terms, each a kernel of their rows times a matrix
of their targets: the linear model of coregionalisation (Goovaerts, 1997).
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import Kernel, Sum

from .._core.covariance import Jacobian, covariance, cross_covariance
from .._core.held_out import HeldOut
from .._core.kriging import Conditional, Factor
from .._core.objective import Differentiable, Objective
from .._core.splits import Plan, Splits
from .._families.structure import prior_variance
from .._optimize.search import WarmStart
from .._optimize.space import Space
from .._table.data import TrainingData
from .._utils.arrays import as_correlation, count_known
from .._utils.caching import cached_property
from .._utils.linalg import symmetrize
from .._utils.memory import Purpose, require_memory
from .._utils.sampling import deviations
from .._utils.types import Array
from ..kernels import Coupling
from .base import KernelSettings, Learned
from .dense.solver import DenseSolver
from .joint import MATRICES, JointObjective, JointProcess, splits_of_observations
from .rare import Discrepancy

#: The derivatives of the three matrices take about this many doubles.
_PER_CUBED_TARGET = 50


class Parts(NamedTuple):
    """A kernel of coupled targets, taken apart as `Coupling` describes it."""

    terms: list[Kernel]  # The shared signal, the targets' own signal, and the noise.
    coupling: Coupling

    @classmethod
    def of(cls, kernel: Kernel) -> "Parts":
        """Take the last three summands off a kernel."""
        summands: list[Kernel] = []
        while len(summands) < 3 and isinstance(kernel, Sum):
            summands.insert(0, kernel.k2)
            kernel = kernel.k1
        if len(summands) < 3 or not isinstance(summands[-1], Coupling):
            raise ValueError(
                "A Coupling must be the last term of a kernel, after two signals and "
                'the noise. Reuse a whole kernel_, or set targets="correlated".'
            )
        return cls(terms=[kernel, *summands[:2]], coupling=summands[-1])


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
    """Sum a symmetric matrix of cells into a (size, size) one of rows or targets."""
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
            of_coupling += np.einsum("nt,stq->nsq", K @ table, dB)[rows, targets]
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
        terms, coupling = Parts.of(table.kernel)
        n_coupled = coupling._n_targets
        if n_coupled != shape[1] or table.F.size:
            raise ValueError(
                f"Your kernel couples {n_coupled} targets, and takes "
                f"no trend. y has {shape[1]}. Give it the targets of its first fit."
            )
        all_scored = np.ones(len(rows), dtype=bool)
        extra_noise = table.extra_noise
        own: dict[str, Any] = {
            "Y": table.Y[rows, targets, None],
            "noise": np.broadcast_to(table.noise, shape)[rows, targets, None],
            "F": table.F[rows],
            "plan": Plan(splits_of_observations(splits, rows, all_scored), len(rows)),
            "extra_noise": None if extra_noise is None else extra_noise[rows],
        }
        shared = {each.name: getattr(table, each.name) for each in fields(table)}
        ends = np.cumsum([term.n_dims for term in terms])
        return cls(**(shared | own), table=table, rows=rows, cells=cells, ends=ends)

    def _kernel_matrix(
        self, theta: Array | None, *, eval_gradient: bool, out: Array | None
    ) -> tuple[Array, Differentiable]:
        thetas = [None] * 4 if theta is None else np.split(theta, self.ends)
        terms, coupling = Parts.of(self.kernel)
        matrices, derivatives = coupling._matrices(thetas[-1])
        rows, targets, _ = self.cells
        total = np.zeros((len(rows), len(rows)))
        kernels = []
        for term, own, B in zip(terms, thetas, matrices):
            K, jacobian = covariance(
                term,
                own,
                self.X,
                eval_gradient=eval_gradient,
                weights=self.weights,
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


@dataclass(frozen=True, kw_only=True, eq=False)
class CoupledProcess(JointProcess):
    """It has one factor, of the cells. `a` is shaped as Y, with 0 in its gaps."""

    discrepancies: tuple[Discrepancy, ...] = ()

    option = 'targets="correlated"'
    shares_kernel = False

    @classmethod
    def objective_on(
        cls, data: TrainingData, kernel: Kernel, *, splits: Splits, **rest: Any
    ) -> CellObjective:
        table = super().objective_on(data, kernel, splits=None, **rest)
        return CellObjective.of(table, splits)

    @classmethod
    def _of(
        cls, objective: Objective, tested: HeldOut, factors: list[Factor], **fields: Any
    ) -> "CoupledProcess":
        of_cells = super()._of(objective, tested, factors, **fields)
        cells = of_cells._cells
        return replace(
            of_cells,
            tested=cells.held_out_by_row(tested),
            a=cells.as_table(of_cells.a),
            beta=np.empty((0, cells.shape[1])),
        )

    @cached_property
    def _cells(self) -> Cells:
        return Cells.of(self.data.Y)

    @property
    def _terms(self) -> list[Kernel]:
        return Parts.of(self.kernel).terms

    @property
    def _matrices(self) -> Array:
        """Those between the targets for each term, (3, n_targets, n_targets)."""
        matrices, _ = Parts.of(self.kernel).coupling._matrices()
        return matrices

    @property
    def target_correlations(self) -> Array:
        shared, _, of_noise = self._matrices
        return np.array([as_correlation(shared), as_correlation(of_noise)])

    def facts(self) -> dict[str, str]:
        return {"Targets": "correlated"}

    @property
    def _batch_size(self) -> int:
        return max(64, 2**21 // (len(self._cells.rows) * self.a.shape[1]))

    def _signals(self, X: Array, other: Array) -> list[Array]:
        return [cross_covariance(term, X, other) for term in self._terms[:2]]

    def _mean_given(self, terms: list[Array]) -> Array:
        parts = [K @ (self.a @ B) for K, B in zip(terms, self._matrices)]
        return np.sum(parts, axis=0)

    def _conditional(self, terms: list[Array], target: int) -> Conditional:
        rows, targets, _ = self._cells
        parts = [K[:, rows] * B[target, targets] for K, B in zip(terms, self._matrices)]
        across = np.sum(parts, axis=0)
        return self.factors[0].condition(across, across[:, :0])

    def _batch_mean(self, X: Array) -> tuple[Array]:
        return (self._mean_given(self._signals(X, self.data.X)),)

    def conditionals(self, X: Array) -> tuple[Array, list[Conditional]]:
        signals = self._signals(X, self.data.X)
        targets = range(self.a.shape[1])
        return self._mean_given(signals), [
            self._conditional(signals, j) for j in targets
        ]

    def _prior_variances(self, X: Array) -> Array:
        variances = [prior_variance(term, X) for term in self._terms]
        total = np.einsum("kn,ktt->nt", variances, self._matrices)
        for each in self.discrepancies:
            total[:, each.target] += each.variance(X)
        return total

    def _of_discrepancies(self, X: Array, other: Array) -> Array:
        """No value explains any of these (n_targets, m, len(other)) covariances."""
        C = np.zeros((self.a.shape[1], len(X), len(other)))
        for each in self.discrepancies:
            C[each.target] = each.covariance(X, other)
        return C

    def _prior_covariances(self, X: Array, other: Array) -> list[Array]:
        signals = self._signals(X, other)
        priors = np.einsum("kij,ktt->tij", signals, self._matrices[:2])
        return list(priors + self._of_discrepancies(X, other))

    def _priors(self, X: Array, weights: Array | None = None) -> list[Array]:
        """Return the three terms on some rows, each (m, m)."""
        lower = [covariance(term, None, X, weights=weights)[0] for term in self._terms]
        return list(map(symmetrize, lower))

    def covariance(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        process = self._with_noise(include_noise)
        mean, conditionals = process.conditionals(X)
        priors = np.einsum("kij,ktt->tij", process._priors(X), self._matrices)
        priors += self._of_discrepancies(X, X)
        matrices = [each.covariance(prior) for each, prior in zip(conditionals, priors)]
        return mean, np.dstack(matrices)

    def joint_deviations(
        self, X: Array, count: int, rng: np.random.RandomState, *, include_noise: bool
    ) -> Array:
        process = self._with_noise(include_noise)
        _, conditionals = process.conditionals(X)
        V = np.hstack([each.V for each in conditionals])
        prior = np.sum(list(map(np.kron, self._matrices, process._priors(X))), axis=0)
        prior += block_diag(*self._of_discrepancies(X, X))  # Target by target.
        C = Conditional(self.factors[0], V, V[:0]).covariance(prior)
        largest = prior_variance(process.kernel, self.data.X).max()
        draws = deviations(C[:, :, None], largest, 1, count=count, rng=rng)
        return draws.reshape(count, -1, len(X)).swapaxes(1, 2)

    def input_gradients(self, X: Array, *, with_variance: bool) -> None:
        return None

    def held_out_of_every_target(self) -> HeldOut:
        """A missing cell is predicted from all known ones, its own row's too."""
        data = self.data
        rows = self.tested.rows
        residual = self.tested.residual.copy()
        variance = self.tested.variance.copy()
        terms = [K[rows] for K in self._priors(data.X, data.weights)]
        mean = self._mean_given(terms)
        prior = self._prior_variances(data.X[rows])
        noise = np.broadcast_to(self.further_noise(rows), variance.shape)
        for target, lacks in enumerate(np.isnan(residual).T):
            if lacks.any():
                conditional = self._conditional([K[lacks] for K in terms], target)
                remaining = conditional.variance(prior[lacks, target])
                residual[lacks, target] = -mean[lacks, target]
                variance[lacks, target] = remaining + noise[lacks, target]
        return HeldOut(rows, residual, variance).without_extra_noise(data.extra_noise)

    def held_out_cells(self) -> HeldOut:
        """Hold out each cell alone, so that the other targets of its row stay known."""
        objective = self.objective()
        alone, _ = replace(objective, plan=Plan(None, len(objective.Y))).solve()
        return self._cells.held_out_by_row(alone)


@dataclass(frozen=True, kw_only=True)
class CoupledSolver(DenseSolver):
    """Exact algebra on the known cells of several targets."""

    process_class = CoupledProcess

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        others = {
            "time=": settings.timeline is not None,
            "trend": settings.trend is not None,
            "monotonic_cst": bool(settings.signs),
        }
        for name, is_set in others.items():
            if is_set:
                raise ValueError(
                    f'targets="correlated" does not combine with {name}. Drop one of '
                    "them."
                )
        if np.isnan(data.Y).any() or data.noise_variance.shape[1] > 1:
            n_targets = data.Y.shape[1]
            count = count_known(data.Y).sum().item()
            purpose = Purpose(
                what=f"A fit on {count:,} values of correlated targets",
                remedy='Use fewer rows or targets, or else targets="independent".',
            )
            of_coupling = _PER_CUBED_TARGET * n_targets**3
            require_memory(purpose, MATRICES * count**2 + of_coupling)

    def _space(self, settings: KernelSettings, data: TrainingData) -> Space:
        return settings.space(data, coupled=True)

    def learn(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        learned = super().learn(settings, data, start)
        # A rare target has as many hyperparameters as the others.
        counts = np.maximum(count_known(data.Y[data.teaches]), 1)
        return learned._replace(scarcity=counts.mean() / counts)
