"""What the fitting sequence asks of a solver, and of the process that it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import Criterion
from .._core.held_out import HeldOut, without_variance
from .._core.objective import Evaluation, Need
from .._core.splits import Splits
from .._families.structure import (
    noise_variance,
    on_path,
    prior_variance,
    with_noise_times,
)
from .._optimize.problem import Descent
from .._optimize.search import Optimizer, WarmStart
from .._optimize.space import Space
from .._optimize.user_space import UserSpace
from .._recipes.recipe import Recipe
from .._recipes.space import RecipeSpace
from .._recipes.time_terms import TermsOfTime
from .._table.data import TrainingData
from .._table.parameters import asks_to_learn_metric
from .._table.timeline import Timeline
from .._table.trend import TrendSpec
from .._utils.arrays import is_all_zero
from .._utils.progress import Report, silent
from .._utils.spare import SpareMemory
from .._utils.types import Array
from ..kernels import AutoKernel
from .forecast import Origins

#: The rows whose held-out predictions steer a fit. More would change no verdict.
SAMPLE_SIZE = 10_000

AnyProcess = TypeVar("AnyProcess", bound="Process")


@dataclass(frozen=True, kw_only=True)
class KernelSettings:
    """Which kernel to learn, and how: all that a solver sees of the parameters."""

    kernel: Kernel | AutoKernel
    criterion: Criterion
    shrinkage: float
    optimizer: Optimizer | None
    n_restarts: int
    copies_together: bool
    kernel_gradient: str
    trend: TrendSpec
    signs: tuple[int, ...]  # Of `monotonic_cst`, if it constrains any column.
    timeline: Timeline | None  # It takes the place of a recipe's `time`.
    noise_may_vary: bool = True  # False holds a recipe's varying noise even.
    profiled: tuple[int, ...] = ()  # The columns along which noise has a profile.

    def space(
        self,
        data: TrainingData,
        *,
        matrix_size: int | None = None,
        coupled: bool = False,
    ) -> Space:
        """Return where to search. By default the matrices are of all the rows."""
        if not isinstance(self.kernel, AutoKernel):
            return UserSpace.of(self.kernel, data.X, data.Y)
        # An exact fit on the side, such as that of a warp, takes the default kernel.
        kernel = AutoKernel() if asks_to_learn_metric(self.kernel) else self.kernel
        recipe = Recipe(
            kernel,
            matrix_size=matrix_size or len(data),
            noise_may_vary=self.noise_may_vary,
            profiled=self.profiled,
            time=TermsOfTime(self.timeline) if self.timeline else None,
            coupled=coupled,
        )
        return RecipeSpace.of(recipe, data)

    def on_path(self, kernel: Kernel) -> Kernel:
        """Bind a kernel to the path of its gradient, for a search."""
        return on_path(kernel, self.kernel_gradient)

    def optimizer_for(self, space: Space, data: TrainingData) -> Optimizer | None:
        """Return the optimiser, unless there is nothing to optimise or to learn."""
        # Fitted to zeros, any kernel would shrink until it was sure of everything.
        if is_all_zero(data.Y) or not len(space.origin):
            return None
        if len(data) == 1 and self.criterion.holds_out:
            return None
        return self.optimizer


class Learned(NamedTuple):
    """A kernel, and how it was found."""

    kernel: Kernel
    space: Space
    descent: Descent | None  # None if there was no search.
    #: The kernel conditioned on the rows, if the search has done that anyway.
    process: "Process | None" = None
    #: False if the search got by with no jitter, so that any in the process is slight.
    is_singular: bool = True
    #: For each target, the mean count of values over its own, if they are pooled.
    scarcity: Array | float = 1.0
    #: What the solver had to give up, in words for the user.
    compromise: str | None = None


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """One kind of algebra."""

    n_jobs: int | None = None
    report: Report = silent

    #: Whether a refit is so dear that outliers are sought only if a sample shows harm.
    screens_outliers: ClassVar[bool] = False

    def matrix_size(self, n: int) -> int:
        """Return the size of the largest matrices in a fit on n rows."""
        return n

    @property
    def most_exact_rows(self) -> float:
        """How many rows an exact fit on the side may have, such as that of a warp."""
        return math.inf

    @property
    def sample_size(self) -> int:
        """How many rows it can afford to hold out, for each candidate."""
        return SAMPLE_SIZE

    @abstractmethod
    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        """Refuse, by name, what it cannot do or has no memory for."""

    @abstractmethod
    def learn(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        """Learn the kernel from the rows that teach."""

    @abstractmethod
    def condition(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel
    ) -> "Process":
        """Condition a kernel on all the rows, with the least jitter that works."""

    def refine(
        self, settings: KernelSettings, learned: Learned, process: "Process"
    ) -> Learned | None:
        """Improve on the chosen model, in a way too dear to try on each candidate."""
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Process(ABC):
    """A Gaussian process given its training rows, in the model's units.

    X is always (m, d), with rows as the kernel sees them. Variances have one column if
    all targets share them, and otherwise one each.
    """

    kernel: Kernel
    data: TrainingData
    criterion: Criterion
    loss: float  # The criterion's value.
    jitter: float
    n_jobs: int | None

    #: What a refusal calls it.
    name: ClassVar[str]
    #: What a refusal advises.
    remedy: ClassVar[str] = "Use CVGaussianProcessRegressor or the stack."
    #: Whether all targets have the same hyperparameters.
    shares_kernel: ClassVar[bool] = True
    #: Whether its `sample` had no part in learning the kernel.
    has_judges: ClassVar[bool] = False
    #: Whether even a mean takes a solve among nearby rows.
    solves_to_predict: ClassVar[bool] = False
    #: Whether a forecast can be split into `components`.
    has_components: ClassVar[bool] = True

    @abstractmethod
    def moments(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        """Return the means, (m, n_targets), and the variances."""

    def mean(self, X: Array) -> Array:
        """Return the means, (m, n_targets)."""
        mean, _ = self.moments(X, include_noise=True)
        return mean

    def sample(self, count: float) -> Array:
        """List at most `count` rows whose held-out errors are a fair guide."""
        return self.data.sample(count)

    @abstractmethod
    def held_out(self, rows: Array) -> HeldOut:
        """Return the held-out values of those of some distinct rows that are tested."""

    @abstractmethod
    def held_out_of_every_target(self) -> HeldOut:
        """Hold out all tested rows, with a y of 0 where a row lacks a target."""

    @abstractmethod
    def objective(
        self, spare: SpareMemory | None = None
    ) -> Callable[[Array, Need], Evaluation]:
        """Return the criterion as a function of theta."""

    def signal_and_noise(self, X: Array) -> tuple[Array, Array]:
        """Return the kernel's two variances, before any data."""
        noise = noise_variance(self.kernel, X)[:, None]
        return prior_variance(self.kernel, X)[:, None] - noise, noise

    def noise_in_K(self, rows: Array) -> Array:
        """Return all the noise that the covariance gives some training rows."""
        _, noise = self.signal_and_noise(self.data.X[rows])
        if (weights := self.data.weights_in_K) is not None:
            noise = noise / weights[rows, None]
        return noise + self.data.noise[rows]

    def further_noise(self, rows: Array) -> Array:
        """Return what those rows have in K beyond the noise of new ones like them."""
        if self.data.weights_in_K is None:
            return self.data.noise[rows]
        _, noise = self.signal_and_noise(self.data.X[rows])
        return self.noise_in_K(rows) - noise

    def uncrowded(self, values: HeldOut) -> HeldOut:
        """Take from held-out variances the noise that K has only for the copies."""
        data = self.data
        if data.crowding == 1:
            return values
        _, noise = self.signal_and_noise(data.X[values.rows])
        own = (noise + data.alpha) / data.all_weights[values.rows, None]
        surplus = (data.crowding - 1) * own
        return values._replace(variance=without_variance(values.variance, surplus))

    def in_users_weights(self: AnyProcess) -> AnyProcess:
        """Return the same process, with a kernel whose noise is that of weight 1."""
        unit = self.data.weight_unit
        if unit == 1:
            return self
        data = replace(self.data, weights=unit * self.data.all_weights, weight_unit=1.0)
        return replace(self, kernel=with_noise_times(self.kernel, unit), data=data)

    def facts(self) -> dict[str, str]:
        """Return any lines of its own for the summary, by their headings."""
        return {}

    @property
    def trend_found(self) -> tuple[TrendSpec, Array] | None:
        """The trend that was asked for, if any, and its coefficients."""
        return None

    @property
    def target_correlations(self) -> Array | None:
        """Those of the signals and of the noise, (2, n_targets, n_targets), if any."""
        return None

    def attributes(self) -> dict[str, Any]:
        """Return the estimator's public attributes that it supplies."""
        kernel = with_noise_times(self.kernel, self.data.weight_unit)
        return {"kernel_": kernel, "cv_loss_": self.loss, "jitter_": self.jitter}

    def with_attributes(self: AnyProcess, values: Mapping[str, Any]) -> AnyProcess:
        """Return the process that those attributes describe, as a program set them."""
        kernel = with_noise_times(values["kernel_"], 1 / self.data.weight_unit)
        return replace(self, kernel=kernel, jitter=values["jitter_"])

    # A process refuses each of the following, unless it has the algebra for it.

    def _refusal(self, what: str, remedy: str | None = None) -> ValueError:
        return ValueError(f"{what}, which {self.name} lacks. {remedy or self.remedy}")

    def covariance(self, X: Array, *, include_noise: bool) -> tuple[Array, Array]:
        """Return the means, and the covariances, (m, m, 1 or n_targets)."""
        raise self._refusal("That needs covariances between rows")

    def cross_covariance(self, X: Array, other: Array) -> Array:
        """Return the signal's covariances, (1 or n_targets, m, len(other))."""
        raise self._refusal("select_points needs covariances between rows")

    def joint_deviations(
        self, X: Array, count: int, rng: np.random.RandomState, *, include_noise: bool
    ) -> Array:
        """Draw from `target_correlations` about a mean of 0, (count, m, n_targets)."""
        raise self._refusal("That needs correlations between targets")

    def input_gradients(
        self, X: Array, *, with_variance: bool
    ) -> tuple[Array, ...] | None:
        """Differentiate in X, or return None if that has no closed form.

        The means' derivatives are (m, d, n_targets). `with_variance` goes on with the
        variances' derivatives, the means and the variances.
        """
        return None

    def log_likelihood(
        self, theta: Array, *, eval_gradient: bool, spare: SpareMemory
    ) -> Any:
        """Return the log marginal likelihood, and its gradient if that is asked for."""
        raise self._refusal("That needs a likelihood")

    def forecast(self, origins: Origins) -> HeldOut:
        """Return the errors of training rows, each given the rows up to an origin."""
        raise self._refusal("That needs a backtest")

    def components(self, X: Array, target: int, timeline: Timeline) -> dict[str, Array]:
        """Split a target's means among the trend, each season and the other columns."""
        raise self._refusal('kind="components" needs the terms of time')

    def jackknife(
        self,
        X: Array,
        confidence: float,
        *,
        gain: Array,
        offset: Array,
        inflation: Array,
    ) -> Array:
        """Return the jackknife+ bounds, (m, 2, n_targets).

        Each new row's variance is taken times `gain`, plus `offset`, and each squared
        held-out error times `inflation`.
        """
        raise self._refusal("jackknife+ needs the weight of each row")

    def extended(self, data: TrainingData, splits: Splits) -> "Process":
        """Condition on data that begin with its own rows, under new splits."""
        raise self._refusal("partial_fit needs a factor to extend")

    def rises(self, pairs: Array, target: int) -> tuple[Array, Array]:
        """Return the rise over (k, 2, d) pairs of points, and its (k, k) covariance."""
        raise self._refusal("monotonic_cst needs covariances between rows")

    def constrained(self, pairs: Sequence["Pairs"]) -> tuple["Process", list["Pairs"]]:
        """Make the mean obey each target's pairs, and also return those that bind.

        An empty list frees it.
        """
        raise self._refusal("monotonic_cst needs covariances between rows")


class Pairs(NamedTuple):
    """Pairs of points, and the least by which a mean must rise over each."""

    points: Array  # (n_pairs, 2, d)
    rises: Array
