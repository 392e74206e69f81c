"""Typed records that an estimator keeps as its attributes."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

Self = TypeVar("Self", bound="Record")


class _Layout(NamedTuple):
    """Where an estimator keeps each field of a record."""

    attributes: dict[str, str]
    get_attributes: Callable[[object], tuple[Any, ...]]
    records: dict[str, type["Record"]]


@dataclass(frozen=True, kw_only=True)
class Record:
    """Each field is an attribute of the estimator, or is a record of further ones.

    A field such as `kernel_` is the public attribute of that name. One such as `schema`
    is kept as `_schema`. The attributes are the only copy, since programs may set them.
    """

    @classmethod
    def attribute_for(cls, name: str) -> str:
        """Return the name under which the estimator keeps a field."""
        return name if name.endswith("_") else f"_{name}"

    def attributes(self) -> dict[str, Any]:
        """Return what to set on the estimator, by name."""
        layout = self._layout()
        found = {
            attribute: getattr(self, name)
            for name, attribute in layout.attributes.items()
        }
        for name in layout.records:
            found |= getattr(self, name).attributes()
        return found

    @classmethod
    def read(cls: type[Self], estimator: object) -> Self:
        """Return the record that an estimator holds."""
        record = object.__new__(cls)  # A frozen __init__ would slow every prediction.
        layout = cls._layout()
        values = record.__dict__
        values.update(zip(layout.attributes, layout.get_attributes(estimator)))
        for name, kind in layout.records.items():
            values[name] = kind.read(estimator)
        return record

    @classmethod
    @cache
    def _layout(cls) -> _Layout:
        attributes = {}
        records = {}
        for each in fields(cls):
            if type(each.type) is type and issubclass(each.type, Record):
                records[each.name] = each.type
            else:
                attributes[each.name] = cls.attribute_for(each.name)
        assert len(attributes) > 1  # Or else the getter would return no tuple.
        return _Layout(attributes, attrgetter(*attributes.values()), records)
