"""Users' kernels, checked and copied."""

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import CompoundKernel, Kernel

from .._families.structure import log_parameters, walk
from ..kernels import AutoKernel
from .parameters import check_parameters


def checked_copy(kernel: Kernel | AutoKernel) -> Kernel | AutoKernel:
    """Clone a kernel or a recipe, refusing one that is not a single covariance."""
    if isinstance(kernel, AutoKernel):
        check_parameters(kernel)
        if kernel.time is None and isinstance(kernel.seasons, list | tuple):
            raise ValueError("seasons needs a time column. Name it by time=.")
        return clone(kernel)
    for part in walk(kernel):
        if isinstance(part, CompoundKernel):
            raise ValueError(
                "CompoundKernel is not supported: it is a list of kernels for "
                "multi-class classification, not one covariance. Combine kernels with "
                "+ or *, or pass the list to StackedGaussianProcessRegressor."
            )
        for value in vars(part).values():
            if isinstance(value, AutoKernel):  # From kernel + AutoKernel().
                value._refuse()
    theta, bounds = log_parameters(kernel)
    ordered = (bounds[:, 0] <= bounds[:, 1]) & (bounds[:, 1] > -np.inf)
    if np.isnan(theta).any() or not ordered.all():
        raise ValueError(
            f"The kernel {type(kernel).__name__} has a negative or NaN hyperparameter "
            "or upper bound, or bounds in the wrong order. Use positive values, and "
            'bounds of the form (lower, upper) or "fixed".'
        )
    return clone(kernel)
