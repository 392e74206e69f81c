"""The parts of a fitted model that every estimator has."""

from dataclasses import dataclass, field
from typing import Any

from sklearn.gaussian_process.kernels import Kernel

from .._table.data import TrainingData
from .._table.missing import Imputer
from .._table.schema import Schema
from .._table.timeline import Timeline
from .._utils.record import Record
from .._utils.types import Array
from ..kernels import AutoKernel


@dataclass(frozen=True, kw_only=True)
class TrainingRows(Record):
    """The training rows, which `partial_fit` adds to."""

    X_train_: Array
    y_train_: Array
    outliers_: Array
    schema: Schema
    observed: Array  # y in its own units, (n, n_targets).
    Y: Array  # What the process is conditioned on, as in `TrainingData`.
    informative: Array  # False where so much noise is known that a row says nothing.
    order: Array  # Of the rows, whatever the one in which they were given.
    imputer: Imputer | None  # None if X had no missing value.
    noise: Array  # Known, in the units of `y_train_`.
    outlier_variance: Array  # The outliers' part of it.
    gradients: Array | None  # As given to `fit`.

    @classmethod
    def of(cls, data: TrainingData, *, copy: bool = True) -> "TrainingRows":
        """Record the rows of a fit."""
        return cls(
            X_train_=data.X.copy() if copy else data.X,
            y_train_=data.uncapped.reshape(data.given.y.shape),
            outliers_=data.outliers,
            schema=data.schema,
            observed=data.given.Y.copy(),
            Y=data.Y,
            informative=data.given.informative,
            order=data.given.order,
            imputer=data.given.imputer,
            noise=data.noise,
            outlier_variance=data.outlier_variance,
            gradients=data.given.gradients,
        )


@dataclass(frozen=True, kw_only=True)
class Time(Record):
    """What a model knows of a time column; by default, that it has none."""

    seasons_: list[Any] = field(default_factory=list)
    timeline: Timeline | None = None

    @classmethod
    def of(cls, timeline: Timeline | None) -> "Time":
        """Record a timeline."""
        if timeline is None:
            return cls()
        return cls(seasons_=timeline.seasons(), timeline=timeline)


@dataclass(frozen=True, kw_only=True)
class Parameters(Record):
    """The parameters that still matter after `fit`, which never sets them."""

    kernel: Kernel | AutoKernel | None
    kernel_gradient: str
    n_jobs: int | None
    robust: bool

    @classmethod
    def attribute_for(cls, name: str) -> str:
        return name

    def attributes(self) -> dict[str, Any]:
        return {}

    @property
    def closed_form(self) -> bool:
        """Whether kernels are evaluated in closed form, where they have one."""
        return self.kernel_gradient == "auto"
