"""The solver of ``targets="correlated"``, which couples targets only where that pays.

If every row has every target, they share one covariance K + N, of signal and of noise.
Where the two are correlated by B and S, each target's own prediction is hardly the
worse for ignoring that. Only joint draws need B and S. In the basis of K's eigenvectors
the rows are independent, so Fisher scoring finds the most likely ones cheaply.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from .._core.held_out import HeldOut
from .._families.structure import noise_variance, prior_variance
from .._optimize.search import WarmStart
from .._recipes.space import RecipeSpace
from .._table.data import TrainingData
from .._utils.arrays import as_correlation, count_known, mean_of
from .._utils.linalg import EPS
from .._utils.sampling import deviations
from .._utils.types import Array
from ..kernels import AutoKernel
from .base import KernelSettings, Learned, Process
from .coupled import CoupledProcess, CoupledSolver
from .dense.solver import DenseSolver
from .joint import JointProcess
from .rare import discrepancies_of, rare_targets, refitted

#: Coupled targets have more hyperparameters, so they must gain this share of the error.
_MARGIN = 0.02
#: So few values cannot prove that fidelities differ by a drift, so that is assumed.
_TOO_FEW_TO_CHOOSE = 6
#: Nothing shows that a discrepancy is any smoother than this.
_NU_OF_DISCREPANCY = 1.5
#: Steps of Fisher scoring.
_STEPS = 6
#: An estimate's eigenvalues are at least this share of the largest.
_LEAST = 1e-6


def _positive(C: Array) -> Array:
    """Return a positive definite matrix that is near an estimate of a covariance."""
    values, vectors = eigh((C + C.T) / 2)
    return (vectors * np.maximum(values, _LEAST * max(values[-1], EPS))) @ vectors.T


def _root_of(correlation: Array) -> Array:
    """Return R with R R' equal to a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def _scoring_step(matrices: Array, ratios: Array, Z: Array) -> Array:
    """Improve B and S, where each row of Z has the covariance ratio * B + S."""
    B, S = matrices
    strengths, W = eigh(B, S)
    weights = 1 / (np.outer(ratios, strengths.clip(0.0)) + 1)
    weighted = (Z @ W) * weights
    # In this basis, each entry of the two matrices is a regression on (ratio, 1).
    a, b, c = (weights.T * ratios**k @ weights for k in (2, 1, 0))
    p, q = (weighted.T * ratios**k @ weighted for k in (1, 0))
    determinant = np.maximum(a * c - b * b, 1e-12 * a * c + 1e-300)
    found = np.array([c * p - b * q, a * q - b * p]) / determinant
    back = S @ W
    return np.array([_positive(back @ each @ back.T) for each in found])


def _correlations_of(K: Array, noise: Array, Y: Array) -> Array:
    """Estimate B and S, given K, (n, n), the diagonal of N, and Y, (n, n_targets)."""
    std = np.sqrt(noise + EPS * K.diagonal().max() + 1e-300)
    ratios, vectors = eigh(K / std / std[:, None])
    Z = vectors.T @ (Y / std[:, None])
    matrices = np.array([np.eye(Y.shape[1])] * 2)
    for _ in range(_STEPS):
        matrices = _scoring_step(matrices, ratios.clip(0.0), Z)
    return np.array(list(map(as_correlation, matrices)))


@dataclass(frozen=True, kw_only=True, eq=False)
class CorrelatedProcess(JointProcess):
    """Targets that are predicted apart, but drawn together if they share one factor."""

    correlations: Array | None = None

    option = CoupledProcess.option

    @property
    def target_correlations(self) -> Array | None:
        return self.correlations

    def facts(self) -> dict[str, str]:
        return {"Targets": "independent" if self.correlations is None else "correlated"}

    def with_correlations(self) -> "CorrelatedProcess":
        """Estimate them from the training rows."""
        X = self.data.X
        noise = self.noise_in_K(np.arange(len(X)))[:, 0]
        found = _correlations_of(self._between(X, X), noise, self.data.Y)
        return replace(self, correlations=found)

    def joint_deviations(
        self, X: Array, count: int, rng: np.random.RandomState, *, include_noise: bool
    ) -> Array:
        """An error comes from the signal, and from the old and the new noise."""
        assert self.correlations is not None
        data = self.data
        process = self._with_noise(include_noise)
        _, (conditional,) = process.conditionals(X)
        weights = conditional.weights()
        old_noise = self.noise_in_K(np.arange(len(data)))[:, 0]
        of_noise = weights.T @ (old_noise[:, None] * weights)
        of_noise += np.diag(noise_variance(process.kernel, X))
        _, whole = self.covariance(X, include_noise=include_noise)
        parts = [whole - of_noise[:, :, None], of_noise[:, :, None]]

        n_targets = data.Y.shape[1]
        largest = prior_variance(process.kernel, data.X).max()
        draws = np.zeros((count, len(X), n_targets))
        for C, correlation in zip(parts, self.correlations):
            apart = deviations(C, largest, n_targets, count=count, rng=rng)
            draws += apart @ _root_of(correlation).T
        return draws


def _log_error(of_rows: HeldOut, of_cells: HeldOut, teaches: Array) -> float:
    """Judge a model on both of its tasks: a new row, and a cell that a row lacks."""
    errors = [
        mean_of(np.abs(each.of(teaches).residual)) for each in (of_rows, of_cells)
    ]
    return float(np.nanmean(np.log(np.array(errors) + 1e-300)))


def _log_evidence(learned: Learned) -> float:
    """Return that of a search, per value, if there was one."""
    return -learned.descent.total if learned.descent else 0.0


@dataclass(frozen=True, kw_only=True)
class CorrelatedSolver(DenseSolver):
    """Fits the targets apart, and learns their correlations once a model is chosen."""

    process_class = CorrelatedProcess

    @property
    def _coupled(self) -> CoupledSolver:
        return CoupledSolver(n_jobs=self.n_jobs, report=self.report, rng=self.rng)

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        self._coupled.check(settings, data)

    def refine(
        self, settings: KernelSettings, learned: Learned, process: Process
    ) -> Learned | None:
        assert isinstance(process, CorrelatedProcess)
        data = process.data
        if data.Y.shape[1] == 1:
            return None
        if len(process.factors) == 1:  # Every row has every target.
            return learned._replace(process=process.with_correlations())

        if data.groups is None:
            # Rows that are held out whole cannot show what their cells tell each other.
            settings = replace(settings, shrinkage=math.inf)
        if len(rare_targets(data)):
            return self._with_rare_targets(settings, data)
        found = self._coupled.learn(settings, data, start=None)
        coupled = self._coupled.condition(settings, data, found.kernel)
        assert isinstance(coupled, CoupledProcess)
        of_cells = coupled.held_out_cells() if data.groups is None else coupled.tested
        apart = _log_error(process.tested, process.tested, data.teaches)
        together = _log_error(coupled.tested, of_cells, data.teaches)
        return found._replace(process=coupled) if apart - together > _MARGIN else None

    def _from_one_start(
        self, settings: KernelSettings, data: TrainingData, *, drifts: bool
    ) -> Learned:
        space = settings.space(data.teaching(), coupled=True)
        assert isinstance(space, RecipeSpace)
        point = space.drifting_start() if drifts else space.start
        found = self._coupled.learn(settings, data, WarmStart(point, settled=True))
        process = self._coupled.condition(settings, data, found.kernel)
        return found._replace(process=process)

    def _with_rare_targets(
        self, settings: KernelSettings, data: TrainingData
    ) -> Learned:
        """Couple the targets, and judge the rare ones by refits."""
        found = self._from_one_start(settings, data, drifts=True)
        drifts = True
        if count_known(data.Y[data.teaches]).min() > _TOO_FEW_TO_CHOOSE:
            usual = self._from_one_start(settings, data, drifts=False)
            drifts = _log_evidence(found) > _log_evidence(usual)
            found = found if drifts else usual
        assert isinstance(found.process, CoupledProcess)

        def refit(rest: TrainingData) -> Process:
            once = replace(settings, n_restarts=0)
            process = self._from_one_start(once, rest, drifts=drifts).process
            assert process
            return process

        errors = refitted(data, refit, copies_together=settings.copies_together)
        rough = replace(settings, kernel=AutoKernel(nu=_NU_OF_DISCREPANCY))
        discrepancies, errors = discrepancies_of(
            data, errors, kernel=rough.space(data.teaching()).kernel
        )
        tested = found.process.tested
        errors = errors.take(tested.rows)
        is_refitted = ~np.isnan(errors.residual)
        tested = tested._replace(
            residual=np.where(is_refitted, errors.residual, tested.residual),
            variance=np.where(is_refitted, errors.variance, tested.variance),
        )
        process = replace(found.process, tested=tested, discrepancies=discrepancies)
        # The errors of refits need no allowance for the fitted hyperparameters.
        scarcity = np.where(is_refitted.any(axis=0), 0.0, found.scarcity)
        return found._replace(process=process, scarcity=scarcity)
