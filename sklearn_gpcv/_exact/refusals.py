"""What does not combine with known slopes or with correlated targets."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import cross_covariance
from .._fitting.settings import Settings, has_correlated_targets
from .._joint.slopes import STEP, spreads_of
from .._table.data import Observations
from .._utils.arrays import count_known
from .._utils.linalg import EPS
from .._utils.memory import Purpose, require_memory
from ..kernels import AutoKernel
from .model import ExactModel

#: A joint fit holds about this many matrices at once.
_MATRICES = 7


def _rough_option(settings: Settings) -> str | None:
    kernel = settings.kernel
    options = {
        f"nu={kernel.nu}": kernel.nu <= 1,
        f"detail_nu={kernel.detail_nu}": (kernel.detail_nu or 2) <= 1,
        'warp="ranks"': kernel.warp == "ranks",
        "date_parts=True": kernel.date_parts,
        "time=": settings.timeline is not None,
    }
    return next((name for name, is_set in options.items() if is_set), None)


def _is_rough(kernel: Kernel, given: Observations) -> bool:
    """Over twice the step, a smooth function's change has four times the variance."""
    assert given.gradients is not None
    steps = STEP * spreads_of(given.X)
    for column in np.flatnonzero(~np.isnan(given.gradients).all(axis=0)):
        rows = np.tile(given.X[0], (3, 1))
        rows[:, column] += steps[column] * np.arange(3)
        K = cross_covariance(kernel, rows, rows, closed_form=False)
        near, far = K[0, 0] + K.diagonal()[1:] - 2 * K[0, 1:]
        is_measurable = 1e4 * EPS * K[0, 0] < near < K[0, 0] / 2
        if is_measurable and far < 3 * near:
            return True
    return False


def refuse_combinations(
    settings: Settings, given: Observations, *, trend: Any, is_constrained: bool
) -> None:
    """Refuse, by name, what a fit cannot do at once."""
    kernel = settings.kernel
    if given.gradients is not None:
        if isinstance(kernel, AutoKernel):
            rough = _rough_option(settings)
        else:
            rough = f"Your kernel, {kernel}," if _is_rough(kernel, given) else None
        if rough:
            raise ValueError(
                f"{rough} gives a rough function, which has no slopes, so it cannot "
                "take gradients. Use a smooth kernel, such as the default."
            )
    others = {
        "time=": settings.timeline is not None,
        "trend": trend is not None,
        "monotonic_cst": is_constrained,
    }
    for name, is_set in others.items():
        if is_set and has_correlated_targets(kernel):
            raise ValueError(
                f'targets="correlated" does not combine with {name}. Drop one of them.'
            )


def require_joint_memory(settings: Settings, given: Observations) -> None:
    """Raise MemoryError for too many slopes, or cells of correlated targets."""
    n = len(given.y)
    if given.gradients is not None:
        count = count_known(given.gradients).sum().item()
        purpose = Purpose(
            what=f"A fit on {n:,} rows and {count:,} slopes",
            remedy="Put NaN in gradients for some of the rows or columns.",
        )
        require_memory(purpose, _MATRICES * (n + 2 * count) ** 2)
    is_uneven = np.isnan(given.Y).any() or given.noise_variance.shape[1] > 1
    if is_uneven and has_correlated_targets(settings.kernel):
        count = count_known(given.Y).sum().item()
        purpose = Purpose(
            what=f"A fit on {count:,} values of correlated targets",
            remedy='Use fewer rows or targets, or else targets="independent".',
        )
        require_memory(purpose, _MATRICES * count**2)


def refuse_joint(model: ExactModel, method: str, remedy: str) -> None:
    """Refuse a method that needs one observation for each row and target."""
    if model.training.gradients is not None:
        raise ValueError(f"{method} does not combine with gradients. {remedy}")
    if has_correlated_targets(model.parameters.kernel):
        raise ValueError(
            f'{method} does not combine with targets="correlated". {remedy}'
        )
