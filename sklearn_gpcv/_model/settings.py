"""An estimator's parameters, resolved once on a table."""

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import criterion_of
from .._families.structure import hides_noise, with_noise_times
from .._optimize.search import Optimizer
from .._solvers.base import KernelSettings
from .._table.arguments import check_constraints
from .._table.data import TrainingData
from .._table.parameters import (
    asks_for_correlations,
    asks_to_learn_metric,
    default_recipe,
    is_recipe,
    knows_tables,
    suit_to_table,
    time_of,
)
from .._table.target import NAMED_WARPS
from .._table.timeline import Timeline
from ..kernels import AutoKernel, LearnedMetric

#: `shrinkage="auto"` with an AutoKernel.
_SHRINKAGE = 4.0
#: With groups it is weak: the likelihood's optimum suits known groups, not new ones.
_SHRINKAGE_WITH_GROUPS = 0.1
_PARENTS_OPTIMIZER = GaussianProcessRegressor._constrained_optimization


def _by_position(optimizer: Any, function: Any, start: Any, bounds: Any) -> Any:
    return optimizer(function, start, bounds)


def _optimizer_of(estimator: Any) -> Optimizer | None:
    method = estimator.optimizer
    if method is None:
        return None
    # Subclasses of scikit-learn's regressor bring their optimiser this way.
    own = getattr(estimator, "_constrained_optimization", None)
    if own and getattr(own, "__func__", own) is not _PARENTS_OPTIMIZER:
        method = partial(_by_position, own)
    return Optimizer(method, max_iter=estimator.max_iter, tol=estimator.tol)


def _unless_auto(value: Any, auto: Any) -> Any:
    return auto if isinstance(value, str) else value


def check_noise_is_known(
    kernel: Kernel, data: TrainingData, solver: str | None
) -> None:
    """Refuse weights, if they cannot reach the kernel's noise."""
    is_own = solver == "blocks" and type(kernel) is LearnedMetric
    if data.is_weighted and hides_noise(kernel) and not is_own:
        raise ValueError(
            "sample_weight divides the kernel's noise, but yours is computed by a "
            "class of another kind. Add a plain WhiteKernel in its place, or pass "
            "noise_variance instead of sample_weight."
        )


@dataclass(frozen=True, kw_only=True)
class Settings(KernelSettings):
    """What a fit with one kernel does, before and after its solver."""

    asked: Kernel | AutoKernel = field(compare=False)  # The `kernel` parameter.
    merges_copies: bool
    normalize: bool
    warp: str | None
    robust: bool
    calibrate: bool | None  # None: only if the optimised rule ignores the variance.
    calibrates_tails: bool  # Whether many rows set the scale by what a band covers.
    learns_shape: bool

    @classmethod
    def of(cls, estimator: Any, data: TrainingData) -> "Settings":
        """Resolve the parameters of the exact or the nearest-neighbour estimator."""
        solver = getattr(estimator, "solver", None)
        asked = default_recipe(solver)
        if estimator.kernel is not None:
            asked = clone(estimator.kernel)
        if asks_to_learn_metric(asked) and solver != "blocks":
            raise ValueError(
                'metric="learned" has thousands of hyperparameters, which only '
                'solver="blocks" can tune. Set that in CVGaussianProcessRegressor, or '
                "in the stack."
            )
        if knows_tables(asked):
            suit_to_table(asked, data.schema)
        kernel = asked
        if not is_recipe(asked):
            check_noise_is_known(asked, data, solver)
            kernel = with_noise_times(asked, 1 / data.weight_unit)
        timeline = None
        if (time := time_of(asked)) is not None:
            kernel = clone(asked).set_params(time=None, seasons="auto")
            seasons = None if asks_to_learn_metric(asked) else asked.seasons
            timeline = Timeline.of(time, seasons, data)

        raw = is_recipe(kernel)
        shrinkage = _SHRINKAGE if data.groups is None else _SHRINKAGE_WITH_GROUPS
        if timeline and not data.has_cv:
            shrinkage = math.inf  # Leave-one-out only interpolates.
        signs = check_constraints(
            getattr(estimator, "monotonic_cst", None), data.schema
        )
        warp = estimator.warp_y
        if warp == "auto" and data.gradients is not None and np.isnan(data.y).any():
            warp = None  # A slope is warped at its value.
        # Weights divide neither known noise nor that of slopes, as copies would.
        has_only_weights = data.gradients is None and not data.noise_variance.any()
        is_plain = solver != "blocks" and not asks_for_correlations(kernel)
        return cls(
            asked=asked,
            kernel=kernel,
            criterion=deepcopy(criterion_of(estimator.criterion)),
            shrinkage=_unless_auto(
                getattr(estimator, "shrinkage", "auto"), shrinkage if raw else 0.0
            ),
            optimizer=_optimizer_of(estimator),
            n_restarts=getattr(estimator, "n_restarts_optimizer", 0),
            copies_together=raw,
            kernel_gradient=estimator.kernel_gradient,
            trend=getattr(estimator, "trend", None),
            signs=tuple(signs.tolist()) if signs.any() else (),
            timeline=timeline,
            merges_copies=raw and has_only_weights and is_plain,
            normalize=bool(_unless_auto(estimator.normalize_y, raw)),
            warp=warp,
            robust=estimator.robust,
            calibrate=_unless_auto(estimator.calibrate, True if raw else None),
            calibrates_tails=bool(getattr(estimator, "n_inducing", 0)),
            learns_shape=estimator.error_shape == "learned",
        )

    def transform(self, data: TrainingData) -> TrainingData:
        """Put y into the model's units, short of a warp that has to be learned."""
        if self.merges_copies:
            data = data.with_copies_found()
        warp = None
        if self.warp in NAMED_WARPS:
            warp = NAMED_WARPS[self.warp].of(data.observed[data.scored])
        return replace(data, normalize=self.normalize).warped(warp)

    @property
    def noise_varies(self) -> bool:
        """Whether a recipe's noise differs between the rows."""
        varying = isinstance(self.kernel, AutoKernel) and self.kernel.noise == "varying"
        return varying and self.noise_may_vary

    @property
    def has_options(self) -> bool:
        """Whether y has a learned warp, or the noise varies."""
        return self.warp == "auto" or self.noise_varies

    @property
    def has_detail(self) -> bool:
        """Whether the search is for a recipe of two scales."""
        if not (self.optimizer and isinstance(self.kernel, AutoKernel)):
            return False
        return self.kernel.detail_nu is not None

    def without_options(self) -> "Settings":
        """Return the same model with no learned warp, and with even noise."""
        warp = None if self.warp == "auto" else self.warp
        return replace(self, warp=warp, noise_may_vary=False)
