"""The mean of a model with a time column, taken apart along its kernel's terms."""

from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process.kernels import Kernel, Sum

from .._families.structure import has_noise, walk
from .._table.timeline import Timeline
from .._utils.types import Array
from ..kernels import Drift, Memory, Season


def _summands(kernel: Kernel) -> Iterator[Kernel]:
    if isinstance(kernel, Sum):
        yield from _summands(kernel.k1)
        yield from _summands(kernel.k2)
    elif not has_noise(kernel):
        yield kernel


def components_of(
    kernel: Kernel, timeline: Timeline, *, rows: Array, training: Array, weights: Array
) -> dict[str, Array]:
    """Split kernel(rows, training) @ weights: the trend, each season, and the rest."""
    periods = iter(timeline.periods or ())
    found = {"Trend": np.zeros(len(rows))}
    for term in _summands(kernel):
        kinds = set(map(type, walk(term)))
        name = "Trend" if kinds & {Drift, Memory} else "Other columns"
        if Season in kinds:
            name = f"Season: {timeline.describe(next(periods))}"
        found[name] = found.get(name, 0.0) + term(rows, training) @ weights
    return found
