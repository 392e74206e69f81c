"""The second map and its adjoint: equation 2 and Algorithm 1 of Petit et al. (2020).

The names are the paper's. B is the precision, alpha = B Z, and kappa is B's diagonal.
Here Z has a column for each target, and the results are summed over them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils import linalg
from .._utils.types import Array

#: Adds some splits' share to the lower triangle of dloss/dK, which it is given first.
#: Then come the loss's derivatives in their held-out means, and in their variances.
Accumulate = Callable[[Array, Array, Array], None]


class Route(NamedTuple):
    """The held-out values of some splits, and their adjoint."""

    residual: Array  # (n_tested, n_targets)
    variance: Array  # (n_tested,)
    accumulate: Accumulate


def leave_one_out(B: Array, alpha: Array) -> Route:
    """Predict each row from the others, by equation 2, given B, (n, n), and alpha."""
    kappa_inv = 1 / B.diagonal().astype(np.float64)  # The variances, sigma^2.
    chi = alpha * kappa_inv[:, None]  # The residuals, Z - mu.
    accumulate = partial(adjoint, B=B, alpha=alpha, kappa_inv=kappa_inv, chi=chi)
    return Route(residual=chi, variance=kappa_inv, accumulate=accumulate)


def adjoint(
    delta_K: Array,
    delta_mu: Array,
    delta_sigma2: Array,
    *,
    B: Array,
    alpha: Array,
    kappa_inv: Array,
    chi: Array,
) -> None:
    """Algorithm 1. Add its result, made symmetric, to the lower triangle of delta_K.

    delta_K and B are (n, n). delta_mu, alpha and chi are (n, n_targets). delta_sigma2
    and kappa_inv are (n,).
    """
    # Line 1
    kappa_inv2 = kappa_inv**2
    # Line 2
    delta_chi = -delta_mu
    # Line 3
    delta_alpha = delta_chi * kappa_inv[:, None]
    # Line 4, in which delta_chi * alpha * kappa^-2 is delta_alpha * chi.
    delta_kappa = -(delta_alpha * chi).sum(axis=1) - delta_sigma2 * kappa_inv2
    # Line 5 is delta_B = delta_alpha Z' + diag(delta_kappa), and is never written out.
    # Line 6 is delta_K = -B delta_B B, for each of those two terms. Z' B is alpha'.
    linalg.symmetrize(B)
    B_delta_alpha = linalg.symmetric_times(B, delta_alpha)
    linalg.add_symmetric_product(delta_K, B_delta_alpha, alpha, weight=-1.0)
    linalg.add_weighted_gram(delta_K, [(B.T, -delta_kappa)])
