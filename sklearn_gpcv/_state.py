"""What a fit leaves on an estimator, as one record that is published at once."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from ._distribution import ErrorShape, Reach, Readout
from ._fitting.calibration import Calibration
from ._inputs.schema import Schema
from ._inputs.target import TargetTransform
from ._inputs.training import TrainingData
from ._typing import Array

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
        for field in fields(cls):
            if isinstance(field.type, type) and issubclass(field.type, Record):
                values[field.name] = field.type.read(model)
            else:
                values[field.name] = getattr(model, field.name)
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
class State(Record):
    """What every estimator has."""

    rows: Rows
    units: Units
