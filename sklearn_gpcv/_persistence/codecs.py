"""The record of a fit as built-in values, for pickles.

A pickle holds no private class, so that private classes can move and change. Each
becomes a dictionary of its fields, with its name here under the key "class".
"""

from dataclasses import fields, is_dataclass
from typing import Any

from .._core.criteria import HeldOutScore, Likelihood
from .._core.held_out import HeldOut
from .._distribution.observation_model import GroupMargin, ObservationModel, Widening
from .._distribution.shape import ErrorShape
from .._distribution.support import Staircase, Support
from .._distribution.transformed import SoftClip
from .._model.model import KernelModel
from .._model.stack import MixtureModel, MomentsModel
from .._solvers.blocks.process import BlockProcess
from .._solvers.blocks.trees import Tree
from .._solvers.correlated import CorrelatedProcess
from .._solvers.coupled import CoupledProcess
from .._solvers.dense.process import DenseProcess, Shift
from .._solvers.neighbors.low_rank import LowRank
from .._solvers.neighbors.process import NeighborProcess
from .._solvers.rare import Discrepancy
from .._solvers.slopes import SlopeProcess
from .._table.column_types import ColumnType
from .._table.data import TrainingData
from .._table.missing import Imputer
from .._table.schema import Schema
from .._table.target import BoxCox, Log, Logit, TargetTransform
from .._table.texts import Format
from .._table.timeline import Period, Timeline
from .._table.trend import Trend

#: The names and the fields are part of the format. To change one takes an upgrade.
_CLASSES: dict[str, Any] = {
    "blocks": BlockProcess,
    "box-cox": BoxCox,
    "column": ColumnType,
    "correlated": CorrelatedProcess,
    "coupled": CoupledProcess,
    "data": TrainingData,
    "dense": DenseProcess,
    "discrepancy": Discrepancy,
    "format": Format,
    "group margin": GroupMargin,
    "held out": HeldOut,
    "imputer": Imputer,
    "likelihood": Likelihood,
    "log": Log,
    "logit": Logit,
    "low rank": LowRank,
    "mixture": MixtureModel,
    "model": KernelModel,
    "moments": MomentsModel,
    "neighbors": NeighborProcess,
    "observation": ObservationModel,
    "period": Period,
    "schema": Schema,
    "score": HeldOutScore,
    "shape": ErrorShape,
    "shift": Shift,
    "slopes": SlopeProcess,
    "soft clip": SoftClip,
    "staircase": Staircase,
    "support": Support,
    "target": TargetTransform,
    "timeline": Timeline,
    "tree": Tree,
    "trend": Trend,
    "widening": Widening,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def _fields_of(value: Any) -> list[str]:
    if is_dataclass(value):
        return [
            each.name for each in fields(value) if each.metadata.get("pickled", True)
        ]
    return list(value._fields)


def to_builtins(value: Any) -> Any:
    """Return a record, or a part of one, with no private class in it."""
    if name := _NAMES.get(type(value)):
        stored = {each: to_builtins(getattr(value, each)) for each in _fields_of(value)}
        return {"class": name} | stored
    if type(value) in (list, tuple):
        return type(value)(map(to_builtins, value))
    return value


def from_builtins(stored: Any) -> Any:
    """Undo `to_builtins`."""
    if type(stored) is dict and "class" in stored:
        values = {name: from_builtins(each) for name, each in stored.items()}
        return _CLASSES[values.pop("class")](**values)
    if type(stored) in (list, tuple):
        return type(stored)(map(from_builtins, stored))
    return stored
