"""An estimator's parameters, resolved once, as far as that needs no data."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import LIKELIHOOD, Criterion, criterion_of
from .._core.objective import Objective
from .._core.splits import Plan, Splits
from .._joint.extension import extended
from .._joint.slopes import with_slope_noise
from .._optimize.search import Optimizer, rough_tolerance
from .._optimize.space import Space
from .._optimize.user_space import UserSpace
from .._recipes.recipe import Recipe
from .._recipes.space import RecipeSpace
from .._recipes.time_terms import TermsOfTime
from .._table.data import Observations, TrainingData
from .._table.parameters import (
    checked_copy,
    incomplete_columns,
    knows_tables,
    suit_to_table,
)
from .._table.schema import Schema
from .._table.target import NAMED_WARPS
from .._table.timeline import Timeline
from .._table.trend import Trend, TrendSpec
from .._utils.arrays import is_all_zero, mean_square
from .._utils.types import Array
from ..kernels import AutoKernel, Coupling
from ..scoring_rules import ScoringRule

#: The built-in optimiser, for fits on the side.
SIDE_OPTIMIZER = Optimizer("fmin_l_bfgs_b", max_iter=100, tol=1e-6)
#: `shrinkage="auto"` with an AutoKernel.
_SHRINKAGE = 4.0
#: With groups it is weak: the likelihood's optimum suits known groups, not new ones.
_SHRINKAGE_WITH_GROUPS = 0.1
_PARENTS_OPTIMIZER = GaussianProcessRegressor._constrained_optimization


def resolve_kernel(kernel: Kernel | AutoKernel | None) -> Kernel | AutoKernel:
    """Return a checked copy of what a `kernel` parameter stands for."""
    return AutoKernel() if kernel is None else checked_copy(kernel)


def is_recipe(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter asks for a model that suits raw data."""
    return kernel is None or isinstance(kernel, AutoKernel)


def takes_tables(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether X may hold text and missing values."""
    return is_recipe(kernel) or knows_tables(kernel)


def time_of(kernel: Kernel | AutoKernel | None) -> str | int | None:
    """Return the column that a `kernel` parameter names as time, if any."""
    return kernel.time if isinstance(kernel, AutoKernel) else None


def has_correlated_targets(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter asks for correlated targets, or holds them."""
    if isinstance(kernel, AutoKernel):
        return kernel.targets == "correlated"
    return Coupling._ends(kernel)


def takes_vectors(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether X must be a table of numbers."""
    return getattr(kernel, "requires_vector_input", True)


class KernelEstimator(Protocol):
    """The parameters that the exact and the nearest-neighbour estimators share."""

    kernel: Kernel | AutoKernel | None
    criterion: str | ScoringRule
    normalize_y: bool | str
    calibrate: bool | str
    kernel_gradient: str
    optimizer: str | Callable[..., Any] | None
    max_iter: int
    tol: float
    warp_y: str | None
    robust: bool
    error_shape: str


def _by_position(optimizer: Any, function: Any, start: Any, bounds: Any) -> Any:
    return optimizer(function, start, bounds)


def _optimizer_of(estimator: KernelEstimator) -> Optimizer | None:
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


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a fit with one kernel does."""

    kernel: Kernel | AutoKernel
    criterion: Criterion
    normalize: bool
    calibrate: bool | None  # None: only if the optimised rule ignores the variance.
    shrinkage: float
    copies_together: bool
    closed_form: bool
    optimizer: Optimizer | None
    warp: str | None
    robust: bool
    learns_shape: bool
    noise_may_vary: bool = True  # False holds a recipe's varying noise even.
    profiled: tuple[int, ...] = ()  # The columns along which that has a profile.
    timeline: Timeline | None = None  # It takes the place of the recipe's `time`.
    coupled: bool = False  # Whether the targets are fitted as one vector of cells.
    in_stack: bool = False  # Whether other models make up for what this one lacks.

    @classmethod
    def of(
        cls,
        estimator: KernelEstimator,
        *,
        grouped: bool,
        cv: Any = None,
        shrinkage: float | str = "auto",
    ) -> "Settings":
        """Resolve an estimator's parameters. `grouped`: whether `fit` got groups."""
        kernel = resolve_kernel(estimator.kernel)
        raw = is_recipe(kernel)
        suited = _SHRINKAGE_WITH_GROUPS if grouped else _SHRINKAGE
        if time_of(kernel) is not None and cv is None:
            suited = math.inf  # Leave-one-out only interpolates.
        return cls(
            kernel=kernel,
            criterion=deepcopy(criterion_of(estimator.criterion)),
            normalize=bool(_unless_auto(estimator.normalize_y, raw)),
            calibrate=_unless_auto(estimator.calibrate, True if raw else None),
            shrinkage=_unless_auto(shrinkage, suited if raw else 0.0),
            copies_together=raw,
            closed_form=estimator.kernel_gradient == "auto",
            optimizer=_optimizer_of(estimator),
            warp=estimator.warp_y,
            robust=estimator.robust,
            learns_shape=estimator.error_shape == "learned",
        )

    def blank_schema(self) -> Schema:
        """Return what the kernel can take, for a table to fill in."""
        return Schema(
            vector=takes_vectors(self.kernel),
            for_recipe=takes_tables(self.kernel),
            incomplete=incomplete_columns(self.kernel),
        )

    def on_table(self, given: Observations) -> "Settings":
        """Suit a reused kernel to a table, or resolve a recipe's time column."""
        if knows_tables(self.kernel):
            suit_to_table(self.kernel, given.schema)  # It is our own copy.
        time = time_of(self.kernel)
        if time is None:
            return self
        return replace(
            self,
            kernel=clone(self.kernel).set_params(time=None, seasons="auto"),
            timeline=Timeline.of(time, self.kernel.seasons, given),
        )

    def transform(
        self, given: Observations, outliers: Array | None = None
    ) -> TrainingData:
        """Transform y, short of a warp that has to be learned."""
        warp = None
        if self.warp in NAMED_WARPS:
            warp = NAMED_WARPS[self.warp].of(given.Y[given.informative])
        return TrainingData.of(
            given, normalize=self.normalize, warp=warp, outliers=outliers
        )

    def without_options(self) -> "Settings":
        """Return the same model with no learned warp, and with even noise."""
        warp = None if self.warp == "auto" else self.warp
        return replace(self, warp=warp, noise_may_vary=False)

    def baseline(self) -> "Settings":
        """Return the simplest model that can stand in for this one."""
        kernel = AutoKernel() if is_recipe(self.kernel) else self.kernel
        return replace(self.without_options(), kernel=kernel)

    def is_rough(self, n: int) -> bool:
        """Tell whether its own baseline would be no better than `rough_baseline`."""
        if self.criterion.holds_out or self.timeline or not is_recipe(self.kernel):
            return False
        return self.optimizer is not None and self.optimizer.tol >= rough_tolerance(n)

    def rough_baseline(self, n: int) -> "Settings":
        """Return the baseline's likelihood fit, as shrinkage makes it."""
        assert self.optimizer
        optimizer = replace(
            self.optimizer, tol=rough_tolerance(n), ends_precisely=False
        )
        return replace(self.baseline(), criterion=LIKELIHOOD, optimizer=optimizer)

    def foundation(self) -> "Settings":
        """Return the same options on a smooth kernel, fitted by likelihood."""
        kernel = AutoKernel(
            nu=math.inf, warp=True, noise=self.kernel.noise, detail_nu=1.5
        )
        return replace(self, kernel=kernel, criterion=LIKELIHOOD)

    @property
    def has_foundation(self) -> bool:
        """Whether the model searches for a recipe of two scales."""
        if not (self.optimizer and isinstance(self.kernel, AutoKernel)):
            return False
        return self.kernel.detail_nu is not None

    def core(self) -> "Settings":
        """Keep only what decides a first fit, so that equal ones can be shared."""
        return replace(
            self,
            robust=False,
            learns_shape=False,
            noise_may_vary=self.noise_varies,
            profiled=self.profiled if self.noise_varies else (),
        )

    @property
    def noise_varies(self) -> bool:
        """Whether a recipe's noise differs between the rows."""
        varying = isinstance(self.kernel, AutoKernel) and self.kernel.noise == "varying"
        return varying and self.noise_may_vary

    @property
    def has_options(self) -> bool:
        """Whether `without_options` is another model."""
        return self.warp == "auto" or self.noise_varies

    def pilot(self) -> "Settings":
        """Return a smooth model with ample noise and no search, to show outliers."""
        return replace(
            self.without_options(),
            kernel=AutoKernel(),
            criterion=LIKELIHOOD,
            normalize=True,
            optimizer=None,
        )

    def space(self, data: TrainingData, matrix_size: int | None = None) -> Space:
        """Return where to search. By default the matrices are of all the rows."""
        if isinstance(self.kernel, AutoKernel):
            recipe = Recipe(
                self.kernel,
                matrix_size=matrix_size or len(data),
                noise_may_vary=self.noise_may_vary,
                profiled=self.profiled,
                time=TermsOfTime(self.timeline) if self.timeline else None,
                coupled=self.coupled,
            )
            return RecipeSpace.of(recipe, data)
        kernel = self.kernel
        if data.given.gradients is not None:
            values = data.schema.values_of(data.X)
            kernel = with_slope_noise(kernel, values, variance=mean_square(data.Y))
        return UserSpace.of(kernel, data.X, data.Y)

    def optimizer_for(self, space: Space, data: TrainingData) -> Optimizer | None:
        """Return the optimiser, unless there is nothing to optimise or to learn."""
        # Fitted to zeros, any kernel would shrink until it was sure of everything.
        if is_all_zero(data.Y) or not len(space.origin):
            return None
        if len(data) == 1 and self.criterion.holds_out:
            return None
        return self.optimizer

    def objective(
        self,
        kernel: Kernel,
        data: TrainingData,
        trend: TrendSpec,
        splits: Splits = None,
    ) -> tuple[Objective, Trend]:
        """Return the exact criterion on some data, and the basis of its trend."""
        basis = Trend.of(trend, data.X, data.schema)
        objective = Objective(
            kernel=kernel,
            X=data.X,
            Y=data.Y,
            noise=data.noise,
            F=basis.matrix(data.X),
            plan=Plan(splits, len(data)),
            criterion=self.criterion,
            outlier_variance=data.outlier_variance
            if data.outlier_variance.any()
            else None,
            closed_form=self.closed_form,
        )
        joint = extended(
            objective, gradients=data.gradients, trend=basis, splits=splits
        )
        return joint, basis
