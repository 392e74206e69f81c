"""The three maps composed, and the likelihood on the same kernel code.

    theta --kernel--> K --held-out prediction--> (mean, variance) --rule--> loss

The gradient runs back through the same three, in O(n^3 + q n^2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_array

from . import _linalg
from ._covariance import Jacobian, NonFiniteKernelError, covariance
from ._held_out import HeldOut, Plan, predict_held_out
from ._inputs.arrays import refuse_masked
from ._kriging import Factor
from ._resources.workspace import Pool, Workspace
from ._typing import Array
from .scoring_rules import ScoringRule, _get_rule, _mean_loss, _NonFiniteLossError

#: What an evaluation raises at hyperparameters where there is no loss.
UNUSABLE = np.linalg.LinAlgError, NonFiniteKernelError, _NonFiniteLossError
_LOG_2PI = np.log(2 * np.pi)
#: A curvature is only a guide, so it is averaged over at most this many targets.
_MOST_TARGETS = 8
#: A scoring rule's curvature, on the scale of log(error), over the likelihood's.
RULE_CURVATURE = 0.5


class Evaluation(NamedTuple):
    """A loss and, where asked for, its derivatives in theta; otherwise 0."""

    loss: float
    gradient: Any
    curvature: Any  # Approximate, and of the loss on the scale of log(error).


class Tangents(NamedTuple):
    """Derivatives of Y and the noise in r further parameters, (n, n_targets, r)."""

    Y: Array
    noise: Array


def negative_log_likelihood(factor: Factor, W: Array) -> float:
    """Return the loss per value, given whitened Y; restricted, if there is a trend."""
    constant = (len(W) - len(factor.R)) * _LOG_2PI + factor.log_determinant()
    return float(_linalg.inner(W, W) / W.size + constant / len(W)) / 2


def _loss_of_matrix(
    K: Array,
    Y: Array,
    F: Array,
    plan: Plan,
    rule: ScoringRule | None,
    G: Array,
    read: Callable[[Factor], None] | None = None,
) -> tuple[float, Callable[[], Array]]:
    """Return the loss, and a way to get dloss/dK: in G or, with no rule, over K."""
    if rule is None:
        factor = Factor.of(K, F)
        W = factor.whiten(Y)
        if read:
            read(factor)

        def from_factor() -> Array:  # Rasmussen and Williams (2006), equation 5.9
            a, B = _linalg.solve_lower(factor.L, W, True), factor.into_precision()
            _linalg.add_gram(B, a, -0.5 / Y.size, keep=0.5 / len(Y))
            return B

        return negative_log_likelihood(factor, W), from_factor
    residual, variance, adjoint = predict_held_out(K, Y, F, plan, read)
    y = Y[plan.rows]
    loss, d_mean, d_variance = _mean_loss(rule, y, y - residual, variance[:, None])

    def fill() -> Array:
        G.fill(0.0)
        adjoint(G, -d_mean, d_variance.sum(axis=1))
        return G

    return loss, fill


def average_information(
    factor: Factor, a: Array, jacobian: Jacobian, tangents: Tangents | None
) -> Array:
    """Approximate the Hessian of the negative log likelihood per value, in O(q n^2).

    With a = B y and V = [dK/dtheta_j a], it is V' B V / 2 (Gilmour et al., 1995).
    """
    chosen = slice(None, None, -(-a.shape[1] // _MOST_TARGETS))
    V = jacobian.apply(a[:, chosen])
    if tangents:  # Stretching y acts as shrinking K twice as fast.
        own = tangents.noise * a[..., None] - 2 * tangents.Y
        V = np.concatenate([V, own[:, chosen]], axis=2)
    W = factor.whiten(V.reshape(len(a), -1)).reshape(-1, V.shape[2])
    return _linalg.matmul(W.T, W) / (2 * len(W))


def workspace_doubles(n: int) -> int:
    """Return the room for K, dloss/dK and, while it pays, the kernel's tiles."""
    return 2 * n * n + min(max(3 * n * n // 2, 2**17), 2**21)


def target_groups(noise: Array) -> list[slice]:
    """List the columns of Y that share a column of `noise`, and hence one K."""
    count = noise.shape[1]
    return [slice(None)] if count == 1 else [slice(j, j + 1) for j in range(count)]


@dataclass(frozen=True)
class Objective:
    """A loss as a function of the kernel's log hyperparameters.

    Calls raise LinAlgError where K cannot be factorised.
    """

    kernel: Kernel
    X: Array
    Y: Array  # (n, n_targets)
    noise: Array  # Known variances, (n, 1) or (n, n_targets).
    F: Array  # Orthonormal trend matrix, (n, p).
    plan: Plan
    rule: ScoringRule | None  # None: the likelihood.
    closed_form: bool = True
    jitter: float = 0.0  # Relative to the mean of the kernel's diagonal.
    pool: Pool = field(default_factory=Pool)
    tangents: Tangents | None = None  # Appended to the likelihood's derivatives.

    def _covariance(
        self,
        theta: Array | None,
        targets: slice,
        eval_gradient: bool = False,
        workspace: Workspace | None = None,
    ) -> tuple[Array, Jacobian]:
        K, jacobian = covariance(
            self.kernel, theta, self.X, self.closed_form, eval_gradient, workspace
        )
        diagonal = _linalg.diagonal(K)
        if self.jitter:
            diagonal += self.jitter * diagonal.mean()
        diagonal += self.noise[:, targets.start or 0]
        return K, jacobian

    def __call__(self, theta: Array | None, order: int = 1) -> Evaluation:
        """Return the loss; from order 1 its gradient, and at 2 its curvature."""
        groups = target_groups(self.noise)
        if len(groups) == 1:
            return self._evaluate(theta, groups[0], order)
        parts = [self._evaluate(theta, targets, order) for targets in groups]
        return Evaluation(*(sum(values) / len(parts) for values in zip(*parts)))

    def _evaluate(self, theta: Array | None, targets: slice, order: int) -> Evaluation:
        n, Y = len(self.X), self.Y[:, targets]
        gradient: Any = 0.0
        curvature: Any = 0.0

        tangents = self.tangents and Tangents(*(A[:, targets] for A in self.tangents))
        a = Y

        def read(factor: Factor) -> None:
            nonlocal a, curvature
            a = factor.solve(Y)
            if order < 2:
                return
            curvature = average_information(factor, a, jacobian, tangents)
            misfit = abs(_linalg.inner(a, Y)) / Y.size
            if self.rule:  # Unlike the likelihood, log(error) ignores the scale of y.
                curvature *= RULE_CURVATURE / (misfit or 1.0)
            elif misfit > math.e:
                # The loss is then exponential in theta, and a plain Newton step would
                # divide it by only e. This one aims to remove the whole misfit.
                curvature /= math.log(misfit)

        with self.pool.borrow(workspace_doubles(n)) as room:
            G = room.empty((n if self.rule else 0,) * 2).T
            K, jacobian = self._covariance(theta, targets, order > 0, room)
            reader = read if order > 1 or tangents else None
            loss, adjoint = _loss_of_matrix(
                K, Y, self.F, self.plan, self.rule, G, reader
            )
            if order > 0:
                G = adjoint()
                if tangents:
                    further = np.einsum("it,itr->r", a, tangents.Y) / Y.size
                    further += np.einsum("ii,ir->r", G, tangents.noise[:, 0])
                if self.jitter:
                    _linalg.diagonal(G)[:] += self.jitter * G.trace() / n
                gradient = jacobian.contract(G)
                gradient = np.append(gradient, further) if tangents else gradient
        return Evaluation(loss, gradient, curvature)

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return X and B Y, which is each row's held-out residual over its variance."""
        parts = []
        for targets in target_groups(self.noise):
            with self.pool.borrow(workspace_doubles(len(self.X))) as room:
                K = self._covariance(theta, targets, False, room)[0]
                parts.append(Factor.of(K, self.F).solve(self.Y[:, targets]))
        return self.X, np.hstack(parts)

    def solve(self) -> tuple[HeldOut, list[Factor]]:
        """Return, at the kernel's own theta, the held-out values and each factor."""
        residual, variance = np.empty((2, len(self.plan.rows), self.Y.shape[1]))
        factors: list[Factor] = []

        def keep(factor: Factor) -> None:
            factors.append(factor._replace(L=_linalg.lower_copy(factor.L)))

        for targets in target_groups(self.noise):
            K, Y = self._covariance(None, targets)[0], self.Y[:, targets]
            found = predict_held_out(K, Y, self.F, self.plan, keep)
            residual[:, targets], variance.T[targets] = found[:2]
            del K, found  # Before the next one is allocated.
        return HeldOut(self.plan.rows, residual, variance), factors

    def subset(self, rows: Array) -> "Objective | None":
        """Return the same loss on some rows, unless it depends on splits."""
        if self.rule and not self.plan.leave_one_out:
            return None
        X, Y, noise, F = (A[rows] for A in (self.X, self.Y, self.noise, self.F))
        return replace(self, X=X, Y=Y, noise=noise, F=F, plan=Plan(None, len(rows)))

    def likelihood(self, rows: Array | None = None) -> "Objective":
        """Return the likelihood of the same model, on all rows or on some."""
        whole = replace(self, rule=None)
        if rows is None or len(rows) == len(self.X):
            return whole
        return whole.subset(rows) or whole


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
    loss: Callable[..., Any], theta: Array, eval_gradient: bool, factor: float = 1.0
) -> Any:
    """Return a multiple of a loss, which is infinite where it cannot be computed."""
    try:
        with np.errstate(all="ignore"):
            value, gradient, _ = loss(theta, int(eval_gradient))
            usable = math.isfinite(value + gradient.sum() if eval_gradient else value)
    except UNUSABLE:
        usable = False
    if not usable:
        value, gradient = np.inf, np.zeros(len(theta))
    value = np.float64(value)
    return (factor * value, factor * gradient) if eval_gradient else factor * value


def cv_loss_and_adjoint(
    K: ArrayLike, y: ArrayLike, criterion: str | ScoringRule = "crps"
) -> tuple[float, Array]:
    """Compute the leave-one-out loss of a covariance matrix, and its derivative.

    This is Algorithm 1 of Petit et al. (2020). For any parameter t of K, the
    derivative of the loss is ``(adjoint * dK_dt).sum()``.

    Parameters
    ----------
    K : array-like of shape (n_samples, n_samples)
        Symmetric positive definite covariance of the observations, noise included.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Observations, with prior mean zero.
    criterion : str or ScoringRule, default="crps"
        A scoring rule, or "likelihood" for the negative log likelihood per value.

    Returns
    -------
    loss : float
        Mean loss of the held-out values.
    adjoint : ndarray of shape (n_samples, n_samples)
        The symmetric matrix dloss/dK.

    Examples
    --------
    >>> from sklearn_gpcv import cv_loss_and_adjoint
    >>> loss, adjoint = cv_loss_and_adjoint([[2, 1], [1, 2]], [1, 2], "press")
    >>> round(loss, 3), adjoint.shape
    (1.125, (2, 2))
    """
    refuse_masked(K=K, y=y)
    rule = None if criterion == "likelihood" else _get_rule(criterion)
    C = check_array(K, dtype=np.float64, order="F", copy=True, input_name="K")
    Y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
    n = len(Y)
    if C.shape != (n, n):
        raise ValueError(
            f"K must be square, with a row for each of the {n} rows of y. Got shape "
            f"{C.shape}."
        )
    if np.abs(C - C.T).max() > 1e-8 * np.abs(C.diagonal()).max():
        raise ValueError("K must be symmetric. Pass (K + K.T) / 2.")
    Y, F = Y.reshape(n, -1), np.empty((n, 0))
    try:
        loss, adjoint = _loss_of_matrix(C, Y, F, Plan(None, n), rule, np.empty_like(C))
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(
            "K is not positive definite. Add the noise variance, or a small jitter, "
            "to its diagonal."
        ) from error
    return loss, _linalg.symmetrize(adjoint())
