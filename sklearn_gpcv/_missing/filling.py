"""From rows with missing values to the filled rows that a kernel sees, and back."""

import numpy as np

from .._inputs.schema import Schema
from .._utils.types import Array
from .imputer import Imputer


def needs_filling(schema: Schema, rows: Array) -> bool:
    """Tell whether a kernel cannot take some rows as they are."""
    return bool(schema.incomplete or (schema.for_recipe and np.isnan(rows).any()))


def fill(schema: Schema, imputer: Imputer, rows: Array) -> Array:
    """Return rows as the kernel sees them. `Schema` describes their columns."""
    missing = np.isnan(rows)
    values = rows.copy()
    variances = np.zeros(rows.shape)
    incomplete = missing.any(axis=1)
    if incomplete.any():
        values[incomplete], variances[incomplete] = imputer.guess(rows[incomplete])
    for c in np.flatnonzero(schema.categorical):
        values[missing[:, c], c] = schema.types[c].missing_code
        variances[:, c] = missing[:, c]
    marks = missing[:, schema.marked]
    return np.hstack([values, marks, variances[:, list(schema.incomplete)]])


def unfill(schema: Schema, filled: Array) -> Array:
    """Undo `fill`, in the columns that were incomplete in `fit`."""
    if not schema.incomplete:
        return filled
    rows = schema.values_of(filled).copy()
    is_guess = filled[:, schema.role == "variance"] > 0
    rows[:, schema.incomplete] = np.where(is_guess, np.nan, rows[:, schema.incomplete])
    return rows
