"""Read X and y together. The schema checks y, but knows nothing of missing targets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator

from .._inputs.checks import refuse_empty_frame
from .._inputs.schema import Schema, Table
from .._inputs.tables import as_table, is_frame, names_of
from .._missing.targets import restored, without_missing
from .._utils.types import Array


def read_first(
    schema: Schema,
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    numbered: Sequence[int] = (),
) -> tuple[Table, Array]:
    """Return the table of `fit`, with its columns learned, and y."""
    refuse_empty_frame(X)
    if is_frame(y):
        y = as_table(y)  # A lazy frame is run only once.
    schema = replace(schema, target_names=names_of(y))
    y, absent = without_missing(y)
    table, y = schema.read_first(estimator, X, y, numbered)
    return table, restored(y, absent)


def read_more(
    schema: Schema, estimator: BaseEstimator, X: Any, y: Any
) -> tuple[Table, Array]:
    """Return the table of `partial_fit`, and y."""
    y, absent = without_missing(y)
    table, y = schema.read_more(estimator, X, y)
    return table, restored(y, absent)
