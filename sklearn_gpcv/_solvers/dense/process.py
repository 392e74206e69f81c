"""Predictions from one factorisation of all the rows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls
from sklearn.gaussian_process.kernels import Kernel

from ..._core.covariance import Jacobian, covariance, cross_covariance, input_jacobian
from ..._core.criteria import Criterion, negative_log_likelihood
from ..._core.held_out import HeldOut
from ..._core.kriging import Conditional, Factor, with_least_jitter, with_zeros
from ..._core.objective import Objective, evaluate, target_groups
from ..._core.splits import Plan, Splits
from ..._families.structure import prior_variance, without_noise
from ..._table.data import TrainingData
from ..._table.timeline import Timeline
from ..._table.trend import Trend, TrendSpec, check_targets_fit_trend
from ..._utils import linalg
from ..._utils.arrays import count_known, difference_steps, squeeze_targets
from ..._utils.linalg import blocks, solve_lower
from ..._utils.memory import exact_fit_on, require_memory
from ..._utils.parallel import map_batches
from ..._utils.spare import SpareMemory
from ..._utils.threads import thread_pool_for
from ..._utils.types import Array
from ..base import Pairs, Process
from ..forecast import Origins, components_of, forecast_errors
from .jackknife import JackknifePlus
from .update import solve_extended

#: A pair must rise by this share of its uncertainty, so that its neighbours do too.
_MARGIN = 0.2

AnyDense = TypeVar("AnyDense", bound="DenseProcess")


class Shift(NamedTuple):
    """What keeps a mean monotone. It gains kernel(x, points) @ weights."""

    points: Array  # (k, d)
    weights: Array  # (k, n_targets)
    a: Array  # Added to the dual coefficients.
    beta: Array  # Added to the trend's coefficients.


def _left_out(splits: Splits) -> dict[int, Array]:
    """Return, for each tested row, all the rows that its split leaves out."""
    pairs = ((test, np.concatenate([test, skipped])) for test, skipped in splits or ())
    return {row: out for test, out in pairs if len(out) > 1 for row in test.tolist()}


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseProcess(Process):
    """With K = L L' over the n observations, a = B Y and beta is the trend's."""

    L: Array  # (n, n); or (n_targets, n, n), if the targets differ in their noise.
    trend_factors: list[tuple[Array, Array]]  # Q and R, for each L.
    a: Array  # (n, n_targets)
    trend: Trend
    beta: Array  # (p, n_targets)
    trend_coef: Array | None  # Those in the units of X and y.
    splits: Splits
    tested: HeldOut  # Of every split. The variances include any extra noise.
    log_marginal_likelihood: float
    shift: Shift | None = None

    name = "an exact fit"

    @classmethod
    def objective_on(
        cls,
        data: TrainingData,
        kernel: Kernel,
        *,
        trend: Trend,
        splits: Splits,
        criterion: Criterion,
    ) -> Objective:
        """Return a criterion on the observations that this kind of process makes."""
        return Objective(
            kernel=kernel,
            X=data.X,
            Y=data.Y,
            noise=data.noise,
            F=trend.matrix(data.X),
            plan=Plan(splits, len(data)),
            criterion=criterion,
            extra_noise=data.extra_noise if data.extra_noise.any() else None,
            weights=data.weights_in_K,
        )

    @classmethod
    def solved(cls: type[AnyDense], objective: Objective, **fields: Any) -> AnyDense:
        """Factorise with the least jitter. `fields` are those that `_of` takes."""

        def attempt(jitter: float) -> AnyDense:
            steadied = replace(objective, jitter=jitter)
            tested, factors = steadied.solve()
            return cls._of(steadied, tested, factors, **fields)

        _, process = with_least_jitter(attempt, objective.kernel, len(objective.Y))
        return process

    @classmethod
    def _of(
        cls: type[AnyDense],
        objective: Objective,
        tested: HeldOut,
        factors: list[Factor],
        *,
        data: TrainingData,
        trend: Trend,
        splits: Splits,
        n_jobs: int | None,
    ) -> AnyDense:
        """Compute what follows from the factors and the held-out values."""
        a = []
        betas = []
        log_likelihood = 0.0
        for factor, targets in zip(factors, target_groups(objective.noise)):
            Y, n = with_zeros(objective.Y[:, targets])
            a.append(factor.solve(Y))
            betas.append(factor.trend_coefficients(Y))
            loss = negative_log_likelihood(factor, factor.whiten(Y), n)
            log_likelihood -= np.float64(loss) * n * Y.shape[1]
        beta = np.hstack(betas)
        trend_coef = None
        if trend.spec is not None:
            F = objective.F[: len(data)]
            trend_coef = squeeze_targets(trend.in_user_units(beta, F, data.target))
        scored = tested
        if objective.extra_noise is not None:
            scored = tested.without_extra_noise(objective.extra_noise)
        L = factors[0].L
        if len(factors) > 1:  # Each stays in Fortran order.
            L = np.stack([factor.L.T for factor in factors]).swapaxes(1, 2)
        return cls(
            kernel=objective.kernel,
            data=data,
            criterion=objective.criterion,
            loss=objective.criterion.of_solution(
                objective.Y, scored, log_likelihood, objective.votes
            ),
            jitter=objective.jitter,
            n_jobs=n_jobs,
            L=L,
            trend_factors=[(factor.Q, factor.R) for factor in factors],
            a=np.hstack(a),
            trend=trend,
            beta=beta,
            trend_coef=trend_coef,
            splits=splits,
            tested=tested,
            log_marginal_likelihood=log_likelihood,
        )

    @property
    def factors(self) -> list[Factor]:
        """One for all targets, or one each."""
        lower = [self.L] if self.L.ndim == 2 else self.L
        return [Factor(L, Q, R) for L, (Q, R) in zip(lower, self.trend_factors)]

    @property
    def trend_found(self) -> tuple[TrendSpec, Array] | None:
        return None if self.trend_coef is None else (self.trend.spec, self.trend_coef)

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "L_": self.L,
            "alpha_": self.a.reshape(-1, *self.data.y.shape[1:]),
            "trend_coef_": self.trend_coef,
            "log_marginal_likelihood_value_": self.log_marginal_likelihood,
        }

    def with_attributes(self: AnyDense, values: Mapping[str, Any]) -> AnyDense:
        a = values["alpha_"].reshape(len(values["alpha_"]), -1)
        return replace(super().with_attributes(values), L=values["L_"], a=a)

    def objective(self, spare: SpareMemory | None = None) -> Objective:
        objective = self.objective_on(
            self.data,
            self.kernel,
            trend=self.trend,
            splits=self.splits,
            criterion=self.criterion,
        )
        return replace(objective, jitter=self.jitter, spare=spare or SpareMemory())

    def log_likelihood(
        self, theta: Array, *, eval_gradient: bool, spare: SpareMemory
    ) -> Any:
        likelihood = self.objective(spare).likelihood()
        count = count_known(likelihood.Y).sum()
        with thread_pool_for(len(likelihood.Y)):
            return evaluate(
                likelihood, theta, eval_gradient=eval_gradient, factor=-count
            )

    # Where it was observed. Slopes and coupled targets change these.

    @property
    def _points(self) -> Array:
        """The points whose values the observations are made of."""
        return self.data.X

    def _at_points(self, weights: Array) -> Array:
        """Take weights on the observations to weights on the points."""
        return weights

    def _across(self, X: Array) -> Array:
        """Return the covariance of some rows with the observations, (m, n)."""
        return self._between(X, self._points)

    def _prior_variances(self, X: Array) -> Array:
        """Return the variances before any data, (m, 1 or n_targets)."""
        return prior_variance(self.kernel, X)[:, None]

    def _prior_covariances(self, X: Array, other: Array) -> list[Array]:
        """Return the signal's (m, len(other)) covariance, for each conditional."""
        return [self._between(X, other)] * len(self.trend_factors)

    def conditionals(self, X: Array) -> tuple[Array, list[Conditional]]:
        """Return the means, and what each factor needs for variances."""
        K = self._across(X)
        F = self.trend.matrix(X)
        return self._mean_of(X, K, F), [
            factor.condition(K, F) for factor in self.factors
        ]

    def _batch_mean(self, X: Array) -> tuple[Array]:
        return (self._mean_of(X, self._across(X), self.trend.matrix(X)),)

    @property
    def _batch_size(self) -> int:
        """Rows to predict at once: about 8 MB an array, but enough for fast BLAS."""
        return max(256, 2**20 // len(self._points))

    # Predictions

    def _between(self, X: Array, other: Array) -> Array:
        return cross_covariance(self.kernel, X, other)

    def _with_noise(self: AnyDense, include_noise: bool) -> AnyDense:
        return (
            self if include_noise else replace(self, kernel=without_noise(self.kernel))
        )

    @property
    def _coefficients(self) -> tuple[Array, Array]:
        """`a` and `beta`, with any shift."""
        if self.shift is None:
            return self.a, self.beta
        return self.a + self.shift.a, self.beta + self.shift.beta

    def _mean_of(self, X: Array, K: Array, F: Array) -> Array:
        a, beta = self._coefficients
        mean = K @ a + F @ beta
        if self.shift and len(self.shift.points):
            mean += self._between(X, self.shift.points) @ self.shift.weights
        return mean

    def _variance_of(self, X: Array, conditionals: list[Conditional]) -> Array:
        priors = np.broadcast_to(self._prior_variances(X), (len(X), len(conditionals)))
        columns = [each.variance(prior) for each, prior in zip(conditionals, priors.T)]
        return np.column_stack(columns)

    def _batch_moments(self, X: Array) -> tuple[Array, Array]:
        mean, conditionals = self.conditionals(X)
        return mean, self._variance_of(X, conditionals)

    def mean(self, X: Array) -> Array:
        (mean,) = map_batches(self._batch_mean, [X], self._batch_size, self.n_jobs)
        return mean

    def moments(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        predict = self._with_noise(include_noise)._batch_moments
        mean, variance = map_batches(predict, [X], self._batch_size, self.n_jobs)
        return mean, variance

    def signal_and_noise(self, X: Array) -> tuple[Array, Array]:
        signal = self._with_noise(False)._prior_variances(X)
        return signal, self._prior_variances(X) - signal

    def covariance(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        process = self._with_noise(include_noise)
        mean, conditionals = process.conditionals(X)
        prior, _ = covariance(process.kernel, None, X)
        return mean, np.dstack([each.covariance(prior) for each in conditionals])

    def cross_covariance(self, X: Array, other: Array) -> Array:
        signal = self._with_noise(False)
        _, of_other = signal.conditionals(other)
        C = np.empty((len(of_other), len(X), len(other)))
        for part in blocks(len(X), min(self._batch_size, 1000)):
            _, of_part = signal.conditionals(X[part])
            C[:, part] = signal._prior_covariances(X[part], other)
            for matrix, first, second in zip(C, of_part, of_other):
                matrix[part] += first.U.T @ second.U - first.V.T @ second.V
        return C

    # Derivatives in X

    def _jacobian(self, X: Array, other: Array | None, steps: Array) -> Jacobian:
        return input_jacobian(self.kernel, X, other, steps=steps)

    def _batch_gradients(
        self, X: Array, *, steps: Array, with_variance: bool
    ) -> tuple[Array, ...]:
        a, beta = self._coefficients
        across = self._jacobian(X, self._points, steps)
        dF = self.trend.slopes(X, steps)
        d_mean = across.apply(self._at_points(a)) + beta.T @ dF
        if self.shift and len(self.shift.points):
            of_shift = self._jacobian(X, self.shift.points, steps)
            d_mean += of_shift.apply(self.shift.weights)
        d_mean = d_mean.swapaxes(1, 2)
        if not with_variance:
            return (d_mean,)

        of_prior = self._jacobian(X, None, steps)
        d_prior = of_prior.apply(np.ones((len(X), 1, 1)))[:, 0, 0]
        mean, conditionals = self.conditionals(X)
        d_variances = []
        for each in conditionals:
            weights = self._at_points(each.weights())
            pull = across.apply(np.ones((len(weights), 1)), weights)[:, 0]
            if each.U.size:
                multipliers = solve_lower(each.factor.R.T, each.U, transpose=True)
                pull -= np.einsum("pi,ipc->ic", multipliers, dF)
            d_variances.append(d_prior - 2 * pull)
        variance = self._variance_of(X, conditionals)
        return d_mean, np.stack(d_variances, axis=-1), mean, variance

    def input_gradients(
        self, X: Array, *, with_variance: bool
    ) -> tuple[Array, ...] | None:
        steps = difference_steps(self.data.X)
        of_batch = partial(
            self._batch_gradients, steps=steps, with_variance=with_variance
        )
        return map_batches(of_batch, [X], self._batch_size, self.n_jobs)

    # Held-out rows

    def held_out(self, rows: Array) -> HeldOut:
        is_asked = np.zeros(len(self.data), dtype=bool)
        is_asked[rows] = True
        values = self.tested.of(is_asked).without_extra_noise(self.data.extra_noise)
        return self.uncrowded(values)

    def held_out_of_every_target(self) -> HeldOut:
        """Predict a target that a row lacks, without the rows I of the row's split.

        With w the kriging weights and C the covariance of those rows, the mean loses
        w_I' C a_I and the variance gains w_I' C w_I.
        """
        data = self.data
        residual = self.tested.residual.copy()
        variance = self.tested.variance.copy()
        left_out = _left_out(self.splits)
        for target, factor in enumerate(self.factors):
            places = np.flatnonzero(np.isnan(residual[:, target]))
            if not len(places):
                continue
            rows = self.tested.rows[places]
            K = self._across(data.X[rows])
            F = self.trend.matrix(data.X[rows])
            conditional = factor.condition(K, F)
            means = K @ self.a[:, target] + F @ self.beta[:, target]
            variances = conditional.variance(prior_variance(self.kernel, data.X[rows]))
            if left_out:
                weights = conditional.weights()
            covariances: dict[int, Array] = {}  # By a row that stands for its split.
            for i, row in enumerate(rows.tolist()):
                if (out := left_out.get(row)) is None:
                    continue
                if out[0] not in covariances:
                    (covariances[out[0]],) = factor.fold_covariances(out[None])
                pull = weights[out, i] @ covariances[out[0]]
                means[i] -= pull @ self.a[out, target]
                variances[i] += pull @ weights[out, i]
            residual[places, target] = -means
            variance[places, target] = variances + self.further_noise(rows)[:, target]
        values = HeldOut(self.tested.rows, residual, variance)
        return self.uncrowded(values.without_extra_noise(data.extra_noise))

    def jackknife(
        self,
        X: Array,
        confidence: float,
        *,
        gain: Array,
        offset: Array,
        inflation: Array,
    ) -> Array:
        of_batch = JackknifePlus(self, confidence, inflation)
        (bounds,) = map_batches(
            of_batch, [X, gain, offset], self._batch_size, self.n_jobs
        )
        return bounds

    def forecast(self, origins: Origins) -> HeldOut:
        return self.uncrowded(forecast_errors(self.objective(), origins))

    def components(self, X: Array, target: int, timeline: Timeline) -> dict[str, Array]:
        a, beta = self._coefficients
        points = self.data.X
        weights = a[:, target]
        if self.shift:
            points = np.vstack([points, self.shift.points])
            weights = np.append(weights, self.shift.weights[:, target])
        found = components_of(
            self.kernel, timeline, rows=X, training=points, weights=weights
        )
        found["Trend"] += self.trend.matrix(X) @ beta[:, target]
        return found

    # Further rows

    def extended(self, data: TrainingData, splits: Splits) -> "DenseProcess":
        require_memory(exact_fit_on(len(data)), data.noise.shape[1] * len(data) ** 2)
        trend = Trend.of(self.trend.spec, data.X, data.schema)
        objective = replace(self, data=data, trend=trend, splits=splits).objective()
        check_targets_fit_trend(objective.F, objective.Y, splits)
        fields: dict[str, Any] = {
            "data": data,
            "trend": trend,
            "splits": splits,
            "n_jobs": self.n_jobs,
        }
        keeps_folds = not data.has_cv or (splits is None and self.splits is None)
        keeps_factors = len(self.trend_factors) == data.noise.shape[1]
        if keeps_folds and keeps_factors and not np.isnan(data.Y).any():
            with suppress(np.linalg.LinAlgError):
                tested, factors = solve_extended(
                    objective,
                    splits,
                    old_factors=self.factors,
                    old_splits=self.splits,
                    old_held_out=self.tested,
                )
                return self._of(objective, tested, factors, **fields)
        return self.solved(objective, **fields)

    # Monotone means

    def _rises(self, pairs: Array, target: int) -> tuple[Array, Array, Conditional]:
        signal = self._with_noise(False)
        points = pairs.reshape(-1, pairs.shape[-1])
        mean, conditionals = signal.conditionals(points)
        place = min(target, len(conditionals) - 1)
        prior = signal._prior_covariances(points, points)[place]
        C = conditionals[place].covariance(prior)
        C = C[1::2] - C[::2]
        C = C[:, 1::2] - C[:, ::2]
        linalg.diagonal(C)[:] += 100 * linalg.EPS * len(C) * prior.max()
        return mean[1::2, target] - mean[::2, target], C, conditionals[place]

    def rises(self, pairs: Array, target: int) -> tuple[Array, Array]:
        rises, C, _ = self._rises(pairs, target)
        return rises, C

    def _most_probable(self, pairs: Pairs, target: int) -> tuple[Shift, Pairs]:
        """Return one target's least shift that obeys some pairs, and those that bind.

        That is a problem of non-negative least squares, as in Bay et al. (2016).
        """
        a = np.zeros((len(self.a), 1))
        beta = np.zeros((len(self.beta), 1))
        points = pairs.points.reshape(-1, pairs.points.shape[-1])
        if not len(points):
            return Shift(points, weights=np.empty((0, 1)), a=a, beta=beta), pairs
        rises, C, conditional = self._rises(pairs.points, target)
        std = np.sqrt(C.diagonal())
        correlation = C / std / std[:, None] + 1e-9 * np.eye(len(C))
        L = np.tril(linalg.cholesky(np.asfortranarray(correlation)))
        lacking = solve_lower(L, ((pairs.rises - rises) / std + _MARGIN)[:, None])[:, 0]
        multipliers, _ = nnls(L.T, lacking, maxiter=50 * len(L))
        weights = np.outer(multipliers / std, [-1.0, 1.0]).reshape(-1, 1)
        a = -(conditional.weights() @ weights)
        if conditional.U.size:
            pull = conditional.U @ weights
            beta = solve_lower(conditional.factor.R.T, pull, transpose=True)
        binds = weights[:, 0] != 0
        shift = Shift(points[binds], weights=weights[binds], a=a, beta=beta)
        return shift, Pairs._make(each[multipliers != 0] for each in pairs)

    def constrained(self, pairs: Sequence[Pairs]) -> tuple["DenseProcess", list[Pairs]]:
        free = replace(self, shift=None)
        if not pairs:
            return free, []
        shifts, binding = zip(*map(free._most_probable, pairs, range(len(pairs))))
        shift = Shift(
            points=np.concatenate([each.points for each in shifts]),
            weights=block_diag(*[each.weights for each in shifts]),
            a=np.hstack([each.a for each in shifts]),
            beta=np.hstack([each.beta for each in shifts]),
        )
        return replace(self, shift=shift), list(binding)
