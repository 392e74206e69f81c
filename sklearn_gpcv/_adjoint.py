"""The paper's adjoint, for a covariance matrix of the user's own."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from ._core.criteria import criterion_of
from ._core.splits import Plan
from ._table.checks import refuse_masked
from ._utils import linalg
from ._utils.types import Array
from .scoring_rules import ScoringRule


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
    chosen = criterion_of(criterion)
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
    no_trend = np.empty((n, 0))
    room = np.empty_like(C)
    try:
        loss, adjoint = chosen.of_matrix(
            C, Y.reshape(n, -1), no_trend, plan=Plan(None, n), room=room
        )
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(
            "K is not positive definite. Add the noise variance, or a small jitter, "
            "to its diagonal."
        ) from error
    return loss, linalg.symmetrize(adjoint())
