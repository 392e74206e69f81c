"""The three maps composed.

    theta --kernel--> K --held-out prediction--> (mean, variance) --rule--> loss

The gradient runs back through the same three, in O(n^3 + q n^2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel

from .._families.terms import NonFiniteKernelError
from .._utils import linalg
from .._utils.arrays import as_votes, mean_square, of_rows
from .._utils.caching import cached_property
from .._utils.spare import SpareMemory
from .._utils.symmetric import Symmetric, gram
from .._utils.types import Array
from ..scoring_rules import _NonFiniteLossError
from .covariance import covariance
from .criteria import LIKELIHOOD, Criterion
from .held_out import HeldOut, predict_held_out
from .kriging import Factor, cut_off, with_zeros
from .splits import Plan

#: What an evaluation raises at hyperparameters where there is no loss.
UNUSABLE = (np.linalg.LinAlgError, NonFiniteKernelError, _NonFiniteLossError)
#: A curvature is only a guide, so it is averaged over at most this many targets.
_MOST_TARGETS = 8
#: From this many rows, single precision is worth a last evaluation in double.
_SINGLE_FROM = 650


class Need(IntEnum):
    """What an evaluation computes. Each includes those before it."""

    LOSS = 0
    GRADIENT = 1
    CURVATURE = 2


class Evaluation(NamedTuple):
    """A loss and, where needed, its derivatives in theta; otherwise 0."""

    loss: float
    gradient: Any = 0.0
    curvature: Any = 0.0  # Approximate, and of the loss on the scale of log(error).


class Differentiable(Protocol):
    """dK/dtheta, as `Jacobian` offers it."""

    def contract(self, G: Array) -> Array: ...

    def apply(self, A: Array) -> Array: ...


class Tangents(NamedTuple):
    """Derivatives of Y and the noise in r further parameters, (n, n_targets, r)."""

    Y: Array
    noise: Array


def average_information(
    factor: Factor, a: Array, jacobian: Differentiable, tangents: Tangents | None
) -> Symmetric:
    """Approximate the Hessian of the negative log likelihood per value, in O(q n^2).

    With a = B y and V = [dK/dtheta_j a], it is V' B V / 2 (Gilmour et al., 1995).
    `a` is (n, n_targets), and the result (q, q) for q hyperparameters.
    """
    chosen = slice(None, None, math.ceil(a.shape[1] / _MOST_TARGETS))
    V = jacobian.apply(a[:, chosen])
    if tangents:  # Stretching y acts as shrinking K twice as fast.
        further = tangents.noise * a[..., None] - 2 * tangents.Y
        V = np.concatenate([V, further[:, chosen]], axis=2)
    W = factor.whiten(V.reshape(len(a), -1)).reshape(-1, V.shape[2])
    return gram(W) / (2 * len(W))


def target_groups(noise: Array) -> list[slice]:
    """List, for each column of `noise`, the columns of Y that share it and one K."""
    count = noise.shape[1]
    if count == 1:
        return [slice(0, None)]
    return [slice(j, j + 1) for j in range(count)]


@dataclass(frozen=True, kw_only=True)
class Objective:
    """A criterion as a function of the kernel's log hyperparameters.

    Calls raise LinAlgError where K cannot be factorised. If Y has missing values, each
    target has its own noise and so its own K, from which the rows that lack it are cut
    off.
    """

    kernel: Kernel
    X: Array
    Y: Array  # (n, n_targets)
    noise: Array  # Known variances, (n, 1) or (n, n_targets).
    F: Array  # Orthonormal trend matrix, (n, p).
    plan: Plan
    criterion: Criterion
    extra_noise: Array | None = None  # The part of the noise that sets rows aside.
    weights: Array | None = None  # Of X's rows. They divide the kernel's noise.
    jitter: float = 0.0  # Relative to the mean of the kernel's diagonal.
    single: bool = False  # Whether calls factorise in single precision.
    spare: SpareMemory = field(default_factory=SpareMemory)
    tangents: Tangents | None = None  # Appended to the likelihood's derivatives.

    @cached_property
    def _absent(self) -> Array | None:
        absent = np.isnan(self.Y)
        return absent if absent.any() else None

    @cached_property
    def votes(self) -> Array | None:
        """The weights of Y's rows, in a mean of held-out losses."""
        return as_votes(self.weights)

    def trend_matrix(self, targets: slice) -> Array:
        """Return F, for some targets that share their covariance."""
        if self._absent is None:
            return self.F
        return np.where(self._absent[:, targets], 0.0, self.F)

    def _shares(self) -> Array:
        """Return the share of the loss that each column of the noise has."""
        counts = np.ones(self.noise.shape[1])
        if self._absent is not None:
            rows = self.plan.rows if self.criterion.holds_out else slice(None)
            counts = ~self._absent[rows]
            if self.criterion.holds_out and self.votes is not None:
                counts = counts * self.votes[rows, None]
            counts = counts.sum(axis=0)
        return counts / counts.sum()

    def _kernel_matrix(
        self, theta: Array | None, *, eval_gradient: bool, out: Array | None
    ) -> tuple[Array, Differentiable]:
        """The first map."""
        return covariance(
            self.kernel,
            theta,
            self.X,
            eval_gradient=eval_gradient,
            out=out,
            weights=self.weights,
        )

    def covariance_of(
        self,
        theta: Array | None,
        targets: slice,
        *,
        eval_gradient: bool = False,
        out: Array | None = None,
    ) -> tuple[Array, Differentiable]:
        """Return K with all its noise, for some targets that share it."""
        K, jacobian = self._kernel_matrix(theta, eval_gradient=eval_gradient, out=out)
        diagonal = linalg.diagonal(K)
        if self.jitter:
            diagonal += self.jitter * diagonal.mean()
        diagonal += self.noise[:, targets.start]
        if self._absent is not None:
            cut_off(K, self._absent[:, targets.start])
        return K, jacobian

    def __call__(self, theta: Array | None, need: Need = Need.GRADIENT) -> Evaluation:
        """Return the loss, and the derivatives that are needed."""
        parts = [
            self._evaluate(theta, targets, need)
            for targets in target_groups(self.noise)
        ]
        if len(parts) == 1:
            return parts[0]
        pairs = list(zip(self._shares(), parts))
        return Evaluation(
            loss=sum(share * part.loss for share, part in pairs),
            gradient=sum(share * part.gradient for share, part in pairs),
            curvature=sum(share * part.curvature for share, part in pairs),
        )

    def _evaluate(self, theta: Array | None, targets: slice, need: Need) -> Evaluation:
        n = len(self.Y)
        Y = self.Y[:, targets]
        tangents = self.tangents
        if tangents:
            tangents = Tangents(tangents.Y[:, targets], tangents.noise[:, targets])
        filled, n_known = with_zeros(Y)
        known_share = max(n_known, 1) / n
        a = filled
        curvature: Any = 0.0

        def read_factor(factor: Factor) -> None:
            nonlocal a, curvature
            a = factor.solve(filled)
            if need == Need.CURVATURE:
                misfit = abs(linalg.inner(a, filled)) / (known_share * Y.size)
                curvature = average_information(factor, a, jacobian, tangents)
                curvature *= self.criterion.curvature_factor(misfit) / known_share

        with self.spare.two_matrices(n, single=self.single) as (out, room):
            K, jacobian = self.covariance_of(
                theta, targets, eval_gradient=need > Need.LOSS, out=out
            )
            read = read_factor if need == Need.CURVATURE or tangents else None
            loss, adjoint = self.criterion.of_matrix(
                K,
                Y,
                self.trend_matrix(targets),
                plan=self.plan,
                room=room,
                extra_noise=self.extra_noise,
                weights=self.votes,
                read=read,
            )
            if need == Need.LOSS:
                return Evaluation(loss)
            gradient = self._gradient(adjoint(), jacobian, a / known_share, tangents)
        return Evaluation(loss, gradient, curvature)

    def _gradient(
        self, G: Array, jacobian: Differentiable, a: Array, tangents: Tangents | None
    ) -> Array:
        """Take G = dloss/dK to the gradient in theta and in any further parameters."""
        if tangents:
            further = np.einsum("it,itr->r", a, tangents.Y) / a.size
            further += np.einsum("ii,ir->r", G, tangents.noise[:, 0])
        if self.jitter:
            linalg.diagonal(G)[:] += self.jitter * G.trace() / len(G)
        gradient = jacobian.contract(G)
        return np.append(gradient, further) if tangents else gradient

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return X and B Y, which is each row's held-out residual over its variance."""
        parts = []
        for targets in target_groups(self.noise):
            with self.spare.two_matrices(len(self.Y), single=False) as (out, _):
                K, _ = self.covariance_of(theta, targets, out=out)
                Y, _ = with_zeros(self.Y[:, targets])
                parts.append(Factor.of(K, self.trend_matrix(targets)).solve(Y))
        return self.X, np.hstack(parts)

    def factor_of(self, theta: Array | None, target: int) -> tuple[Factor, slice]:
        """Return the factor of one target's covariance, and all that share it."""
        groups = target_groups(self.noise)
        targets = groups[min(target, len(groups) - 1)]
        K, _ = self.covariance_of(theta, targets)
        return Factor.of(K, self.trend_matrix(targets)), targets

    def solve(self) -> tuple[HeldOut, list[Factor]]:
        """Return, at the kernel's own theta, the held-out values and each factor."""
        held_out = HeldOut.empty(self.plan.rows, self.Y.shape[1])
        factors: list[Factor] = []

        def keep(factor: Factor) -> None:
            factors.append(factor._replace(L=linalg.lower_copy(factor.L)))

        for targets in target_groups(self.noise):
            K = self.covariance_of(None, targets)[0]
            Y, _ = with_zeros(self.Y[:, targets])
            residual, variance, adjoint = predict_held_out(
                K, Y, self.trend_matrix(targets), self.plan, read=keep
            )
            held_out.residual[:, targets] = residual
            held_out.variance[:, targets] = variance[:, None]
            del K, adjoint  # Before the next one is allocated.
        if self._absent is not None:
            held_out = held_out.without(self._absent[held_out.rows])
        return held_out, factors

    def on_rows(self, rows: Array) -> "Objective":
        """Return the same model on some rows, under leave-one-out."""
        return replace(
            self,
            X=self.X[rows],
            Y=self.Y[rows],
            noise=self.noise[rows],
            extra_noise=of_rows(self.extra_noise, rows),
            weights=of_rows(self.weights, rows),
            F=self.F[rows],
            plan=Plan(None, len(rows)),
        )

    def coarse(self) -> "Objective":
        """Return the same loss in single precision, where that is faster and safe."""
        if not linalg.SINGLE_IS_SAFE:
            return self
        is_simple = self._absent is None and not self.F.size and not self.plan.direct
        in_range = 1e-3 < mean_square(self.Y) < 1e3 and self.noise.max() < 1e20
        if len(self.X) < _SINGLE_FROM or not (is_simple and in_range):
            return self
        return replace(self, single=True)

    def subset(self, rows: Array) -> "Objective | None":
        """Return the same loss on some rows, unless it depends on splits."""
        if self.criterion.holds_out and not self.plan.leave_one_out:
            return None
        return self.on_rows(rows)

    def likelihood(self, rows: Array | None = None) -> "Objective":
        """Return the likelihood of the same model, on all rows or on some."""
        whole = replace(self, criterion=LIKELIHOOD)
        if rows is None or len(rows) == len(self.X):
            return whole
        return whole.on_rows(rows)


def check_theta(theta: ArrayLike | None, size: int) -> Array:
    """Validate a user's log hyperparameters."""
    if theta is None:
        raise ValueError(
            "Gradient can only be evaluated for theta!=None. Pass kernel_.theta."
        )
    values = np.asarray(theta, dtype=np.float64)
    if values.shape != (size,) or np.isnan(values).any():
        raise ValueError(
            f"theta must hold {size} log hyperparameters, as kernel_.theta does, and "
            f"no NaN. Got shape {values.shape}."
        )
    return values


def evaluate(
    objective: Callable[[Array, Need], Evaluation],
    theta: Array,
    *,
    eval_gradient: bool,
    factor: float = 1.0,
) -> Any:
    """Return a multiple of a loss, which is infinite where it cannot be computed."""
    need = Need.GRADIENT if eval_gradient else Need.LOSS
    try:
        with np.errstate(all="ignore"):
            loss, gradient, _ = objective(theta, need)
            usable = math.isfinite(loss + gradient.sum() if eval_gradient else loss)
    except UNUSABLE:
        usable = False
    if not usable:
        loss = np.inf
        gradient = np.zeros(len(theta))
    if eval_gradient:
        return factor * np.float64(loss), factor * gradient
    return factor * np.float64(loss)
