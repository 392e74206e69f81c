"""Read y with its missing targets, known slopes, and monotone constraints."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.arrays import in_memory
from .._utils.types import Array
from .checks import refuse_empty_frame, refuse_masked, refuse_text_in_y
from .columns import Column, as_table, columns_of, is_frame, names_of
from .parsing import reading_of
from .schema import Schema, Table


def _floats(column: Column) -> Array:
    values = reading_of(column).values
    return np.where(column.missing, 0.0, values.astype(np.float64))


def without_missing(y: Any, *, has_slopes: bool = False) -> tuple[Any, Array | None]:
    """Return y with 0 for missing values, for scikit-learn to check, and their mask."""
    table = as_table(y)
    if is_frame(table):
        y = table
    else:
        table = np.asanyarray(table)
        if table.ndim not in (1, 2) or not table.size:
            return y, None
        is_numeric = type(table) is np.ndarray and table.dtype.kind in "biuf"
        if is_numeric and not np.isnan(table).any():
            return y, None
        table = table.reshape(len(table), -1)
    columns = columns_of(table)
    for column in columns:
        refuse_text_in_y(column)
    absent = np.array([column.missing for column in columns]).T
    if not absent.any():
        is_text = getattr(table, "dtype", np.dtype(float)).kind == "U"
        return np.asarray(y).astype(object) if is_text else y, None
    empty = absent.all(axis=1)
    if empty.any() and not has_slopes:
        if len(columns) == 1:
            refuse_masked(y=y)
        raise ValueError(
            "Input y contains NaN, NaT, null or masked values, and row "
            f"{empty.argmax()} has no target at all. Drop the {empty.sum()} rows that "
            "have none."
        )
    filled = np.column_stack(list(map(_floats, columns)))
    return (filled[:, 0], absent[:, 0]) if len(columns) == 1 else (filled, absent)


def restored(y: Array, absent: Array | None) -> Array:
    """Put the missing values back into the checked y, as NaN."""
    return in_memory(y) if absent is None else np.where(absent, np.nan, y)


def read_first(
    schema: Schema,
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    numbered: Sequence[int] = (),
    *,
    has_slopes: bool = False,
) -> tuple[Table, Array]:
    """Return the table of `fit`, with its columns learned, and y."""
    refuse_empty_frame(X)
    if is_frame(y):
        y = as_table(y)  # A lazy frame is run only once.
    schema = replace(schema, target_names=names_of(y))
    y, absent = without_missing(y, has_slopes=has_slopes)
    table, y = schema.read_first(estimator, X, y, numbered)
    return table, restored(y, absent)


def read_more(
    schema: Schema, estimator: BaseEstimator, X: Any, y: Any
) -> tuple[Table, Array]:
    """Return the table of `partial_fit`, and y."""
    y, absent = without_missing(y)
    table, y = schema.read_more(estimator, X, y)
    return table, restored(y, absent)


def _as_floats(values: Any) -> Array:
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan).copy()
    except (TypeError, ValueError):
        raise ValueError(
            "gradients must hold numbers, with NaN where a slope is unknown."
        ) from None


def _by_name(frame: Any, schema: Schema) -> Array:
    """Place a frame's columns by their names, if they have any of X's."""
    columns = {
        str(each.name): _as_floats(np.where(each.missing, np.nan, each.values))
        for each in columns_of(as_table(frame))
    }
    unknown = [name for name in columns if name not in schema.names]
    if len(unknown) == len(columns):
        return np.transpose(list(columns.values()))
    if unknown:
        raise ValueError(
            f"gradients has the columns {unknown}, which X lacks. Name each of its "
            "columns after the one of X along which it is the slope."
        )
    nothing = np.full(len(next(iter(columns.values()))), np.nan)
    return np.transpose([columns.get(name, nothing) for name in schema.names])


def _refuse_slopes(schema: Schema, marked: Array, reason: str) -> None:
    if marked.any():
        name = schema.name_of(int(marked.argmax()))
        raise ValueError(f"gradients has slopes along column {name!r}, {reason}")


def check_gradients(gradients: Any, schema: Schema, X: Array, Y: Array) -> Array | None:
    """Return a slope or NaN for each entry of X, or None if none is known."""
    if gradients is None:
        return None
    has_value = ~np.isnan(Y[:, 0])
    if Y.shape[1] > 1 or has_value.sum() < 2 or not schema.vector:
        raise ValueError(
            "gradients needs a single target, two rows or more that have it, and a "
            "table of numbers for X. Fit several targets one by one."
        )
    G = _by_name(gradients, schema) if is_frame(gradients) else _as_floats(gradients)
    if G.ndim == 1 and X.shape[1] == 1:
        G = G[:, None]
    if G.shape != X.shape:
        raise ValueError(
            f"gradients must have X's shape, {X.shape}, with NaN where a slope is "
            f"unknown. Got {G.shape}."
        )
    if np.isinf(G).any():
        raise ValueError("gradients contains infinity. Put NaN in its place.")
    is_known = ~np.isnan(G)
    if (is_empty := ~has_value & ~is_known.any(axis=1)).any():
        raise ValueError(
            f"Input y contains NaN, and row {is_empty.argmax()} has no gradients "
            f"either. Drop the {is_empty.sum()} rows that have neither."
        )
    has_levels = np.array(
        [bool(each.levels) or each.kind == "ignored" for each in schema.types]
    )
    _refuse_slopes(
        schema,
        is_known.any(axis=0) & has_levels,
        "which is a category and so has none. Put NaN there.",
    )
    _refuse_slopes(
        schema,
        is_known[np.isnan(X).any(axis=1)].sum(axis=0) > 0,
        "in a row of X that has missing values. Put NaN there, or complete the row.",
    )
    return G if is_known.any() else None


def _by_label(monotonic_cst: Any) -> Any:
    """Turn a pandas Series into a dict, if its labels are names."""
    labels = list(monotonic_cst.keys()) if hasattr(monotonic_cst, "keys") else [0]
    return (
        dict(monotonic_cst)
        if all(isinstance(k, str) for k in labels)
        else monotonic_cst
    )


def check_constraints(monotonic_cst: Any, schema: Schema) -> Array:
    """Return 1 for a column along which y never falls, -1 if it never rises, or 0."""
    d = len(schema.types)
    monotonic_cst = _by_label(monotonic_cst)
    signs = [0] * d if monotonic_cst is None else monotonic_cst
    if isinstance(monotonic_cst, dict):
        if unknown := [name for name in monotonic_cst if name not in schema.names]:
            raise ValueError(
                f"monotonic_cst names {unknown}, but X has no such columns. Pass a "
                "data frame that has them, or a list with an entry for each column."
            )
        signs = [monotonic_cst.get(name, 0) for name in schema.names] or [0] * d
    if np.shape(signs) != (d,) or not all(sign in (-1, 0, 1) for sign in signs):
        raise ValueError(
            f"monotonic_cst must hold -1, 0 or 1 for each of the {d} columns of X. Got "
            f"{monotonic_cst!r}."
        )
    signs = np.array(signs, dtype=int)
    for column in np.flatnonzero(signs).tolist():
        if schema.types[column].kind in ("category", "ignored"):
            raise ValueError(
                f"monotonic_cst constrains column {schema.name_of(column)!r}, which is "
                "a category and so has no order. Give it 0, or an ordered type."
            )
    return signs
