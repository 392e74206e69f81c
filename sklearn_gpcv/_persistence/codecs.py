"""Fitted attributes as built-in values, for pickles.

A pickle holds no private class, so that private classes can move and change.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, NamedTuple

from .._core.criteria import Criterion, criterion_of
from .._core.held_out import HeldOut
from .._distribution.shape import ErrorShape
from .._distribution.support import Staircase, Support
from .._distribution.transformed import SoftClip
from .._forecasting.widening import Widening
from .._joint.shift import Shift
from .._table.column_types import ColumnType
from .._table.formats import Spelling
from .._table.missing import Imputer
from .._table.schema import Schema
from .._table.target import BoxCox, Log, Logit, TargetTransform
from .._table.timeline import Period, Timeline
from .._table.trend import Trend

State = dict[str, Any]


class _Codec(NamedTuple):
    """Turns one attribute into built-in values, and back."""

    to_builtins: Callable[[Any], Any]
    from_builtins: Callable[[Any], Any]


def _by_fields(kind: Any) -> _Codec:
    return _Codec(kind._asdict, lambda stored: kind(**stored))


def _type_to_builtins(column_type: ColumnType) -> State:
    spellings = [each._asdict() for each in column_type.spellings]
    return column_type._asdict() | {"spellings": spellings}


def _type_from_builtins(stored: State) -> ColumnType:
    spellings = tuple(Spelling(**each) for each in stored.get("spellings", ()))
    return ColumnType(**stored)._replace(spellings=spellings)


def _schema_to_builtins(schema: Schema) -> State:
    stored = {each.name: getattr(schema, each.name) for each in fields(schema)}
    return stored | {"types": list(map(_type_to_builtins, schema.types))}


def _schema_from_builtins(stored: State) -> Schema:
    types = tuple(map(_type_from_builtins, stored["types"]))
    return replace(Schema(**stored), types=types)


def _target_to_builtins(target: TargetTransform) -> State:
    warp = target.warp._asdict() if target.warp else None
    return target._asdict() | {"warp": warp}


def target_from_builtins(stored: State) -> TargetTransform:
    warp = stored["warp"]
    if warp:
        kinds = {kind._fields: kind for kind in (BoxCox, Log, Logit)}
        warp = kinds[tuple(warp)](**warp)
    return TargetTransform(**stored)._replace(warp=warp)


def _timeline_to_builtins(timeline: Timeline) -> State:
    periods = [period._asdict() for period in timeline.periods or ()]
    return timeline._asdict() | {"periods": periods}


def _timeline_from_builtins(stored: State) -> Timeline:
    periods = tuple(Period(**each) for each in stored["periods"])
    return Timeline(**stored)._replace(periods=periods)


def _support_to_builtins(support: Support) -> list[State]:
    return [staircase._asdict() for staircase in support.staircases]


def _support_from_builtins(stored: list[State]) -> Support:
    return Support(tuple(Staircase(**each) for each in stored))


def _criterion_to_builtins(criterion: Criterion) -> Any:
    return criterion.rule if criterion.holds_out else "likelihood"


_CODECS = {
    "_criterion": _Codec(_criterion_to_builtins, criterion_of),
    "_held_out": _by_fields(HeldOut),
    "_soft_clip": _by_fields(SoftClip),
    "_imputer": _by_fields(Imputer),
    "_shape": _by_fields(ErrorShape),
    "_shift": _by_fields(Shift),
    "_schema": _Codec(_schema_to_builtins, _schema_from_builtins),
    "_support": _Codec(_support_to_builtins, _support_from_builtins),
    "_target": _Codec(_target_to_builtins, target_from_builtins),
    "_timeline": _Codec(_timeline_to_builtins, _timeline_from_builtins),
    "_trend": _by_fields(Trend),
    "_widening": _by_fields(Widening),
}


def _names_in(state: State) -> list[str]:
    return [name for name in _CODECS if state.get(name) is not None]


def to_builtins(state: State) -> State:
    """Return an estimator's attributes with no private class among them."""
    return state | {k: _CODECS[k].to_builtins(state[k]) for k in _names_in(state)}


def from_builtins(state: State) -> State:
    """Undo `to_builtins`."""
    return state | {k: _CODECS[k].from_builtins(state[k]) for k in _names_in(state)}
