"""What the steps of a fit need of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

from sklearn.gaussian_process.kernels import Kernel

from .._core.held_out import HeldOut
from .._optimize.problem import Descent
from .._optimize.search import WarmStart
from .._optimize.space import Space
from .._table.data import TrainingData
from .._table.trend import TrendSpec
from .._utils.progress import Report
from .._utils.types import Array
from .cache import Cache
from .settings import Settings


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """A kernel that was learned from the trusted rows, and conditioned on all."""

    data: TrainingData  # Under the final transform of y.
    kernel: Kernel
    space: Space
    descent: Descent | None  # None if there was no search.
    held_out: HeldOut  # Of every row that was tested.
    needed_jitter: float

    def checked(self) -> HeldOut:
        """Return the held-out values that calibrate the error bars."""
        return self.held_out.of(self.data.trusted)

    def representative(self) -> HeldOut:
        """Return the held-out values of a fair sample of rows, outliers included."""
        return self.held_out.of(self.data.given.informative)

    @property
    def shows_tails(self) -> bool:
        """Whether the checked rows are many, and far more than the search saw."""
        return False

    @abstractmethod
    def with_copies_together(self) -> HeldOut:
        """Return the `checked` values, had copies been held out together."""

    def as_warm_start(self) -> WarmStart:
        """Return where it ended, for a fit on the same rows to begin at."""
        prior = self.descent.prior if self.descent else None
        return WarmStart(self.kernel, prior, self.data.target.warp, settled=True)


AnyFit = TypeVar("AnyFit", bound=Fit)
Result = TypeVar("Result")
AnyFitter = TypeVar("AnyFitter", bound="Fitter")


@dataclass(frozen=True, kw_only=True)
class Fitter(ABC, Generic[AnyFit]):
    """Fits the same rows, however they are transformed or set aside."""

    settings: Settings
    n_jobs: int | None
    report: Report
    trend: TrendSpec = None
    cache: Cache | None = None  # Shared with other models of the same rows and splits.

    #: Whether a further fit is quick enough to be made only to decide on a warning.
    refits_cheaply: ClassVar[bool] = True

    @abstractmethod
    def fit(self, data: TrainingData, warm_start: WarmStart | None) -> AnyFit:
        """Learn the kernel from the trusted rows, and condition on all."""

    @abstractmethod
    def rows_for_warp(self, data: TrainingData) -> Array:
        """Choose, among the trusted rows, those of the exact fit that learns a warp."""

    @abstractmethod
    def after(self: AnyFitter, first: AnyFit) -> AnyFitter:
        """Return the fitter for further fits, which are to be compared with a first."""

    @abstractmethod
    def resume(self, last: AnyFit) -> WarmStart | None:
        """Return where a further fit should begin, or None for the start."""

    @abstractmethod
    def holds_rows_out_alone(self, data: TrainingData) -> bool:
        """Tell whether, by default, a row can be predicted from its own copy."""

    def once(self, key: Any, compute: Callable[[], Result]) -> Result:
        """Take a step, unless another model has taken the one that the key names."""
        return self.cache.once(key, compute) if self.cache else compute()

    def with_settings(self: AnyFitter, settings: Settings) -> AnyFitter:
        """Return the fitter of another model, on the same splits."""
        return replace(self, settings=settings)
