"""What a fit leaves on an estimator, as one record that is published at once."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ._covariance.structure import walk
from ._distribution import ErrorShape, Reach, Readout, Widening
from ._fitting.calibration import Calibration
from ._inputs.schema import Schema
from ._inputs.target import TargetTransform
from ._inputs.timeline import Timeline
from ._inputs.training import TrainingData
from ._typing import Array
from .kernels import Season

AnyRecord = TypeVar("AnyRecord", bound="Record")


@dataclass(frozen=True, kw_only=True)
class Record:
    """Each field is the estimator's attribute of that name, or is a record of them."""

    def attributes(self) -> dict[str, Any]:
        """Return the attributes by name."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, Record):
                found |= value.attributes()
            else:
                found[name] = value
        return found

    @classmethod
    def read(cls: type[AnyRecord], model: Any) -> AnyRecord:
        """Return the record that a fitted model holds."""
        values = {}
        for each in fields(cls):
            if isinstance(each.type, type) and issubclass(each.type, Record):
                values[each.name] = each.type.read(model)
            else:
                values[each.name] = getattr(model, each.name)
        return cls(**values)


@dataclass(frozen=True, kw_only=True)
class Rows(Record):
    """The training rows, which `partial_fit` adds to."""

    X_train_: Array
    y_train_: Array
    outliers_: Array
    _schema: Schema
    _noise: Array  # Known, in the units of `y_train_`.
    _doubt: Array  # The outliers' part of it.

    @classmethod
    def of(cls, data: TrainingData, *, copy: bool = True) -> "Rows":
        """Record the rows of a fit."""
        return cls(
            X_train_=data.X.copy() if copy else data.X,
            y_train_=data.Y.reshape(data.given.y.shape),
            outliers_=data.outliers,
            _schema=data.schema,
            _noise=data.noise,
            _doubt=data.doubt,
        )


@dataclass(frozen=True, kw_only=True)
class Units(Record):
    """How a Gaussian in the units of `y_train_` becomes a prediction of y."""

    variance_scale_: float | Array
    _correction: Array
    _optimism: float
    _target: TargetTransform
    _shape: ErrorShape | None
    _reach: Reach | None
    _new_alpha: float  # The known noise of a new row...
    _new_noise_variance: Array  # ...and that in y's units.

    @classmethod
    def of(
        cls, data: TrainingData, calibration: Calibration, readout: Readout
    ) -> "Units":
        """Record the units of a fit."""
        scale = calibration.scale
        # Only noise that is the same for every row can be assumed of a new one.
        alpha = data.given.alpha
        known = data.given.noise_variance
        return cls(
            variance_scale_=scale.item() if scale.size == 1 else scale,
            _correction=calibration.correction,
            _optimism=calibration.optimism,
            _target=readout.target,
            _shape=readout.shape,
            _reach=readout.reach,
            _new_alpha=alpha.item() if len(alpha) == 1 else 0.0,
            _new_noise_variance=known.copy() if len(known) == 1 else np.zeros((1, 1)),
        )


@dataclass(frozen=True, kw_only=True)
class Time(Record):
    """What a model knows of a time column; by default, that it has none."""

    seasons_: list[Any] = field(default_factory=list)
    _timeline: Timeline | None = None
    _widening: Widening | None = None

    @classmethod
    def of(
        cls, timeline: Timeline | None, kernel: Kernel, widening: Widening | None
    ) -> "Time":
        """Record the seasons, with any period as the kernel has refined it."""
        if timeline is None:
            return cls()
        terms = [part for part in walk(kernel) if isinstance(part, Season)]
        periods = tuple(
            period._replace(length=float(term.period)) if period.found else period
            for period, term in zip(timeline.periods or (), terms)
        )
        timeline = timeline._replace(periods=periods)
        return cls(seasons_=timeline.seasons(), _timeline=timeline, _widening=widening)


@dataclass(frozen=True, kw_only=True)
class State(Record):
    """What every estimator has."""

    rows: Rows
    units: Units
    time: Time = field(default_factory=Time)
