"""The held-out loss with a global part, and its gradient, as a function of theta.

As in `sets`, a prediction has dloss/dK = M b', but now M and b reach every
row. Outside the set they are -D^-1 Phi p and -D^-1 (Phi z + Y g_e), for two vectors p
and z of length m. So the sets only sum p z' and g_e p', one more pass applies these
sums to all rows, and each set corrects the result on its own rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.covariance import contract_cross, stacked_covariance
from ..._core.criteria import Criterion
from ..._core.objective import Evaluation, Need, target_groups
from ..._utils.arrays import of_rows
from ..._utils.linalg import blocks, diagonal, whiten
from ..._utils.stacks import solve_lower_stack
from ..._utils.threads import thread_pool
from ..._utils.types import Array
from ...scoring_rules import _mean_loss
from .full import FullBatch, FullModel, Task
from .low_rank import BATCH, NUGGET, Inducing, LowRank


class _Gradient:
    """Carries derivatives in the loadings and in D back to theta."""

    def __init__(self, model: FullModel, theta: Array) -> None:
        self.local = model.local
        self.low_rank = model.low_rank
        self.theta = theta
        self.basis = model.low_rank.basis(model.local)
        self.total = np.zeros(len(theta))
        self.turn = np.zeros(self.basis.L.shape)

    def zero_sums(self) -> tuple[Array, Array]:
        """Return room for the sums of p z', for each column of D, and of g_e p'."""
        m, n_targets = self.low_rank.mean.shape
        return np.zeros((len(self.low_rank.factors), m, m)), np.zeros((n_targets, m))

    def _cross(self, X: Array, G: Array) -> Array:
        kernel, Z, _ = self.basis
        return contract_cross(kernel, self.theta, X, Z, G=G)

    def of_rows(self, rows: Array, Phi: Array, *, G: Array, g: Array) -> None:
        """Add the effect of G = dloss/dPhi and g = dloss/dD."""
        X = self.local.X[rows]
        crowd = self.low_rank.crowd[rows]
        G = G - 2 * (crowd * g)[:, None] * Phi
        self.turn += Phi.T @ G
        self.total += self._cross(X, whiten(self.basis.L, G, transpose=True))
        # Between a row and its copy there is no noise, which the diagonal has.
        twins = np.stack([X, X], axis=1)
        pairs = np.zeros((len(X), 2, 2))
        pairs[:, 0, 0] = g
        pairs[:, 0, 1] = (crowd - 1) * g
        _, jacobian = stacked_covariance(
            self.local.kernel,
            self.theta,
            twins,
            eval_gradient=True,
            weights=of_rows(self.local.weights, np.column_stack([rows, rows])),
        )
        self.total += jacobian.contract(pairs)

    def of_far_rows(self, rows: Array, pz: Array, ep: Array) -> None:
        """Add the effect of rows, as if they lay outside every set in the sums."""
        for part in blocks(len(rows), BATCH):
            I = rows[part]
            Phi = self.basis(self.local.X[I])
            G = np.zeros(Phi.shape)
            g = np.zeros(len(I))
            for j, targets in enumerate(target_groups(self.local.noise)):
                D = self.low_rank.scatter[I, j]
                both = Phi @ (pz[j] + pz[j].T)
                own = np.nan_to_num(self.local.Y[I, targets]) @ ep[targets]
                G -= (both + own) / D[:, None]
                g += np.einsum("im,im->i", both / 2 + own, Phi) / D**2
            self.of_rows(I, Phi, G=G, g=g)

    def finish(self) -> Array:
        """Add the effect of the inducing rows' own covariance, and return the sum."""
        half = whiten(self.basis.L, (self.turn + self.turn.T) / -4, transpose=True)
        G = whiten(self.basis.L, half.T.copy(), transpose=True)
        diagonal(G)[:] *= 1 + NUGGET
        return self.total + self._cross(self.basis.Z, G)


def _set_vectors(
    task: Task, batch: FullBatch, g_e: Array, g_v: Array
) -> tuple[Array, ...]:
    """Return [M, b] on the sets, its excess over the outside formula, and [p, z]."""
    local = batch.local
    size = batch.at.shape[1]
    both = np.stack([local.M, local.right(g_e, g_v)], axis=2)
    solved = solve_lower_stack(batch.root, batch.half, transpose=True)
    excess = solved[:, :, :size] @ both
    excess[:, :, 1] += np.einsum("bit,bt->bi", solved[:, :, size:], g_e)
    excess = both + batch.weights[:, :, None] * excess
    low_rank = task.low_rank
    whitened = excess.swapaxes(1, 2) @ batch.Psi[batch.at]
    factor = low_rank.factors[batch.targets.start]
    pz = whiten(factor, whitened.reshape(2 * len(both), -1), transpose=True)
    pz = pz.reshape(whitened.shape)
    pz[:, 1] -= g_e @ low_rank.mean[:, batch.targets].T
    return both, excess, pz


@dataclass(frozen=True)
class FullObjective:
    """The mean held-out loss of some rows, with neighbours and inducing rows fixed."""

    model: FullModel
    sets: Array
    criterion: Criterion
    n_jobs: int | None

    @thread_pool()
    def __call__(self, theta: Array, need: Need = Need.GRADIENT) -> Evaluation:
        """Return the loss, and its gradient if that is needed."""
        eval_gradient = need > Need.LOSS
        local = self.model.local
        low_rank = self.model.low_rank
        local = replace(local, kernel=local.kernel.clone_with_theta(theta))
        inducing = Inducing(low_rank.rows, low_rank.crowd)
        model = FullModel(local, LowRank.fit(local, inducing, self.n_jobs))
        Y = local.Y[self.sets[:, -1]]
        shares = local.shares_of(self.sets)
        loss = 0.0
        gradient = _Gradient(model, theta)
        all_pz, all_ep = gradient.zero_sums()

        for task in model.held_out_tasks(self.sets):
            rows, Phi, at = model.loadings(task)
            G = np.zeros(Phi.shape)
            g = np.zeros(len(Phi))
            sum_pz, sum_ep = gradient.zero_sums()
            for batch in model.batches(task, Phi, at, theta if eval_gradient else None):
                e = batch.local.residual
                v = batch.local.variance[:, None]
                places = task.where[batch.part]
                y = Y[places, batch.targets]
                share = shares[places, batch.targets].sum()
                weights = of_rows(local.votes, self.sets[places, -1])
                value, d_mean, d_variance = _mean_loss(
                    self.criterion.rule, y, y - e, v, weights
                )
                loss += share * value
                if not eval_gradient:
                    continue
                g_e = -share * d_mean
                g_v = share * d_variance.sum(axis=1)
                of_K = batch.local.adjoint(g_e, g_v)
                gradient.total += local.gradient(batch.jacobian, of_K)
                both, excess, pz = _set_vectors(task, batch, g_e, g_v)
                sum_pz[batch.targets.start] += pz[:, 0].T @ pz[:, 1]
                sum_ep[batch.targets] += g_e.T @ pz[:, 0]
                seen = both.swapaxes(1, 2) @ Phi[batch.at]
                np.add.at(G, batch.at, excess @ pz[:, ::-1] - both @ seen[:, ::-1])
                np.subtract.at(g, batch.at, (both - excess).prod(axis=2))
            if eval_gradient:
                gradient.of_rows(rows, Phi, G=G, g=g)
                all_pz += sum_pz
                all_ep += sum_ep
                if len(task.absent):
                    gradient.of_far_rows(task.absent, -sum_pz, -sum_ep)
        if not eval_gradient:
            return Evaluation(loss)
        gradient.of_far_rows(np.arange(len(local.X)), all_pz, all_ep)
        return Evaluation(loss, gradient.finish())
