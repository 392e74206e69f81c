"""Warnings that a computation could not be done as it was asked."""

from sklearn.exceptions import ConvergenceWarning

from .warn import warn


def warn_jitter(jitter: float) -> None:
    """Say that jitter was added."""
    warn(
        f"The covariance matrix is singular up to rounding, so a jitter of "
        f"{jitter:.0e} times its mean diagonal was added (see jitter_). To avoid "
        "this, add a WhiteKernel to the kernel or increase alpha."
    )


def warn_no_global_part() -> None:
    """Say that the nearest-neighbour estimator had to do without one."""
    warn(
        "The kernel is positive definite on small sets of these rows only, so "
        "the model has no global part, and may predict poorly. Choose another "
        "kernel, or set n_inducing=0 to accept this."
    )


def warn_weights_unsettled() -> None:
    """Say that the search for a stack's weights did not converge."""
    warn(
        "The stack's weights were still improving when their search ended. Use "
        "fewer kernels, or a smoother criterion.",
        ConvergenceWarning,
    )
