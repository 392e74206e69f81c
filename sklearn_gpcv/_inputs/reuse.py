"""A recipe's fitted kernel, given as the user's own, takes the table that it suits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.structure import walk, walk_with_columns
from ..kernels import GapNoise, MixedMatern, MixedNoise
from .schema import Schema

_REMEDY = "Give it the columns that it was fitted on, or leave kernel=None."


def _parts(kernel: Any, kind: Any) -> list[Any]:
    if not isinstance(kernel, Kernel):
        return []
    return [part for part in walk(kernel) if isinstance(part, kind)]


def knows_tables(kernel: Any) -> bool:
    """Tell whether a kernel was fitted to a table with text or missing values."""
    return bool(_parts(kernel, MixedMatern | GapNoise))


def incomplete_columns(kernel: Any) -> tuple[int, ...]:
    """Return the columns that had missing values when a kernel was fitted."""
    parts = _parts(kernel, GapNoise)
    return tuple(parts[0].gapped.tolist()) if parts else ()


def _level_columns(kernel: Kernel, d: int) -> Iterator[int]:
    """Yield those of d columns that a kernel takes for codes of levels."""
    for part, columns in walk_with_columns(kernel, np.arange(d)):
        if isinstance(part, MixedMatern) and len(part.categorical) == len(columns):
            yield from columns[part.categorical].tolist()


def suit_to_table(kernel: Kernel, schema: Schema) -> None:
    """Refuse a table that the kernel would misread, and give it the table's codes."""
    if unknown := set(schema.incomplete) - set(incomplete_columns(kernel)):
        raise ValueError(
            f"Columns {sorted(unknown)} of X have missing values, which they lacked "
            f"when your kernel was fitted. {_REMEDY}"
        )
    has_levels = set(np.flatnonzero(schema.categorical).tolist())
    expected = set(_level_columns(kernel, len(schema.role)))
    if unknown := has_levels - expected:
        raise ValueError(
            f"Columns {sorted(unknown)} of X hold text or categories, but your kernel "
            f"was not fitted on such columns there. {_REMEDY}"
        )
    for noise in _parts(kernel, MixedNoise):
        noise.levels = noise.levels.copy()
        for level, name in zip(noise.levels, noise.names):
            if level[0] in has_levels:
                names = schema.types[level[0]].levels
                level[1] = names.index(name) if name in names else -1
