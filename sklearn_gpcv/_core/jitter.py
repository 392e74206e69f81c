"""The least jitter that makes a covariance matrix usable."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import EPS

#: Rounding alone never calls for more than this share of the diagonal.
_LARGEST_EXPONENT = -8

T = TypeVar("T")


def with_least_jitter(
    attempt: Callable[[float], T], kernel: Kernel, n: int
) -> tuple[float, T]:
    """Return the first relative jitter for which `attempt` succeeds, and its result."""
    # Less than n eps would drown in the factorisation's own rounding.
    smallest = int(np.ceil(np.log10(n * EPS)))
    jitters = [0.0] + [10.0**k for k in range(smallest, _LARGEST_EXPONENT + 1)]
    for jitter in jitters:
        try:
            return jitter, attempt(jitter)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError(
        f"The kernel {kernel} is not positive definite on these data, by more than "
        "rounding can explain, so it is no valid covariance for them. Choose another "
        "kernel. (ExpSineSquared, for one, is valid only for a single column.)"
    )
