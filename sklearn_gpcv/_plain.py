"""Fitted attributes as plain values, for pickles.

A pickle holds no private class, so that private classes can move and change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._criteria import Criterion, criterion_of
from ._distribution import ErrorShape, Reach, Widening
from ._held_out import HeldOut
from ._inputs.column_types import ColumnType
from ._inputs.guessing import Guesser
from ._inputs.schema import Schema
from ._inputs.target import TargetTransform
from ._inputs.timeline import Period, Timeline
from ._inputs.warp import BoxCox, Log, Logit
from ._trend import Trend

State = dict[str, Any]


class _Codec(NamedTuple):
    """Turns one attribute into plain values, and back."""

    to_plain: Callable[[Any], Any]
    from_plain: Callable[[Any], Any]


def _by_fields(kind: Any) -> _Codec:
    return _Codec(kind._asdict, lambda fields: kind(**fields))


def _schema_to_plain(schema: Schema) -> State:
    return {
        "vector": schema.vector,
        "types": [each._asdict() for each in schema.types],
        "for_recipe": schema.for_recipe,
        "gapped": schema.gapped,
        "target_names": schema.target_names,
        "guesser": schema.guesser._asdict() if schema.guesser else None,
    }


def _schema_from_plain(plain: State) -> Schema:
    types = tuple(ColumnType(**fields) for fields in plain["types"])
    guesser = Guesser(**plain["guesser"]) if plain.get("guesser") else None
    return Schema(
        vector=plain["vector"],
        types=types,
        for_recipe=plain["for_recipe"],
        gapped=plain.get("gapped", ()),
        guesser=guesser,
        target_names=plain.get("target_names", ()),
    )


def _target_to_plain(target: TargetTransform) -> State:
    warp = target.warp._asdict() if target.warp else None
    return target._asdict() | {"warp": warp}


def _target_from_plain(plain: State) -> TargetTransform:
    warp = plain["warp"]
    if warp:
        kinds = {kind._fields: kind for kind in (BoxCox, Log, Logit)}
        warp = kinds[tuple(warp)](**warp)
    return TargetTransform(**plain)._replace(warp=warp)


def _timeline_to_plain(timeline: Timeline) -> State:
    periods = [period._asdict() for period in timeline.periods or ()]
    return timeline._asdict() | {"periods": periods}


def _timeline_from_plain(plain: State) -> Timeline:
    periods = tuple(Period(**fields) for fields in plain["periods"])
    return Timeline(**plain)._replace(periods=periods)


def _criterion_to_plain(criterion: Criterion) -> Any:
    return criterion.rule if criterion.holds_out else "likelihood"


_CODECS = {
    "_criterion": _Codec(_criterion_to_plain, criterion_of),
    "_held_out": _by_fields(HeldOut),
    "_reach": _by_fields(Reach),
    "_shape": _by_fields(ErrorShape),
    "_schema": _Codec(_schema_to_plain, _schema_from_plain),
    "_target": _Codec(_target_to_plain, _target_from_plain),
    "_timeline": _Codec(_timeline_to_plain, _timeline_from_plain),
    "_trend": _by_fields(Trend),
    "_widening": _by_fields(Widening),
}


def _names_in(state: State) -> list[str]:
    return [name for name in _CODECS if state.get(name) is not None]


def to_plain(state: State) -> State:
    """Return an estimator's attributes with no private class among them."""
    return state | {k: _CODECS[k].to_plain(state[k]) for k in _names_in(state)}


def from_plain(state: State) -> State:
    """Undo `to_plain`."""
    return state | {k: _CODECS[k].from_plain(state[k]) for k in _names_in(state)}
