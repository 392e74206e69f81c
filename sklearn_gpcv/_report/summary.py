"""What a fitted model found, in the user's own names and units."""

import numpy as np

from .._families.structure import length_scales
from .._fitted.kernel_model import KernelModel
from .._fitted.model import FittedModel
from .._fitting.settings import has_correlated_targets
from .._table.column_types import ColumnType
from .._table.parsing import MISSING
from .._table.target import BoxCox, Log
from .._utils.arrays import count_known, is_numeric_table, quantile_of
from .._utils.calendar import in_words
from .._utils.types import Array
from ..kernels import AutoKernel
from .backtest import backtest_table
from .correlations import correlations_table
from .importance import importances
from .names import y_name
from .scores import Refits, scores_table
from .tables import TextTable, as_html, as_text, number

#: Rows on which sizes are measured, at most.
_MOST_ROWS = 5000
_MOST_OUTLIERS_NAMED = 10

_ON_LEVELS = (
    "Any two levels of a category are 1 apart, and its length scale is in that unit.",
    "The shorter it is, the less the rows of one level tell about another level.",
)


def _heaviest(model: FittedModel) -> KernelModel:
    return model.members[int(model.weights.argmax())]


def _read_as(column_type: ColumnType) -> list[str]:
    """Say what was made of a column, where its type does not."""
    said = []
    if column_type.spellings:
        first = column_type.spellings[0]
        unit = f", and its unit {first.unit!r} is dropped" if first.unit else ""
        said.append(f"is read from text with the {first.name}{unit}")
    if column_type.remark == "series":
        said.append("holds integers that name the series, and so are levels")
    if column_type.zone:
        said.append(f"follows the clock of {column_type.zone}")
    return said


def _columns(model: FittedModel) -> TextTable:
    types = model.schema.types
    d = len(types)
    has_missing = any(each.n_missing for each in types)
    names = model.schema.names or [f"x{i}" for i in range(d)]
    shares = importances(model)
    lengths = length_scales(_heaviest(model).kernel_, model.X.shape[1])
    rows = []
    for c in np.argsort(-shares, kind="stable"):
        column_type = types[c]
        kind = column_type.kind
        if column_type.levels:
            kind += f", {len(set(column_type.levels) - {MISSING})} levels"
        length = number(lengths[c])
        if column_type.unit:
            length = in_words(lengths[c], column_type.unit)
        timeline = _heaviest(model).timeline
        if timeline and timeline.column == c:
            length = "-"
        if model.timeline and model.timeline.column == c:
            kind += ", time"
        if not np.ptp(model.X[:, c].astype(float)):
            length = "-"
        n_missing = [f"{column_type.n_missing:,}"] if has_missing else []
        rows.append([str(names[c]), kind, *n_missing, f"{shares[c]:.3f}", length])
    headings = ["Column", "Type", "Importance", "Length scale"]
    if has_missing:
        headings.insert(2, "Gaps")
    if len(model.members) > 1:
        headings[-1] += " (heaviest member)"
    notes = [
        f"{names[c]} {how}." for c, each in enumerate(types) for how in _read_as(each)
    ]
    if model.schema.categorical.any():
        notes += _ON_LEVELS
    return TextTable("Columns", headings, rows, tuple(notes))


def _sizes(model: KernelModel) -> Array:
    """Return the variances of signal and noise in y's units, (2, n_rows, n_targets)."""
    X = model.X[model.training.order[:: 1 + len(model.X) // _MOST_ROWS]]
    scale = model.observation.variance_scale_
    signal, learned = model.signal_and_noise(X)
    signal = scale * signal
    noise = scale * learned + np.median(model.training.noise, axis=0)
    # Under a warp, near the median.
    slope = model.target.slope(quantile_of(model.Y, 0.5))
    return np.array([signal / slope**2, noise / slope**2])


def _warp(model: FittedModel) -> str:
    warp = model.target.warp
    if warp is None:
        return "none"
    if not isinstance(warp, BoxCox):
        return "log" if isinstance(warp, Log) else "logit"
    of_targets = []
    for power, shift in zip(warp.power, warp.shift - warp.low):
        sign = "-" if shift < 0 else "+"
        of_targets.append(f"power {number(power)} of (y {sign} {number(abs(shift))})")
    return ", ".join(of_targets)


def _noise(variances: Array) -> str:
    text = number(np.sqrt(variances.mean(axis=0)))
    low, high = np.sqrt(np.quantile(variances, [0.05, 0.95], axis=0))
    if (high > 1.1 * low).any():
        text += f" (from {number(low)} to {number(high)})"
    return text


def _trend(model: FittedModel) -> str:
    found = model.trend_found if isinstance(model, KernelModel) else None
    if found is None:
        return "follows time" if model.timeline else "none"
    trend, coefficients = found
    kind = trend if isinstance(trend, str) else "callable"
    return f"{kind}; coefficients {number(coefficients.T)}"


def _outliers(model: FittedModel) -> str:
    rows = np.flatnonzero(model.training.outliers_)
    if not len(rows):
        sought = any(member.parameters.robust for member in model.members)
        return "none" if sought else "not sought"
    text = "rows " + ", ".join(map(str, rows[:_MOST_OUTLIERS_NAMED]))
    if len(rows) > _MOST_OUTLIERS_NAMED:
        text += ", ..."
    return text


def _model(model: FittedModel) -> TextTable:
    sizes = [_sizes(member) for member in model.members]
    signal, noise = np.tensordot(model.weights, sizes, axes=1)
    rows = [
        ["Signal sd", number(np.sqrt(signal.mean(axis=0)))],
        ["Noise sd", _noise(noise)],
        ["Trend", _trend(model)],
        [f"Warp of {y_name(model)}", _warp(_heaviest(model))],
        [
            "Error shape",
            "learned" if _heaviest(model).observation.shape else "Gaussian",
        ],
        ["Outliers", _outliers(model)],
    ]
    if timeline := model.timeline:
        seasons = map(timeline.describe, timeline.periods or ())
        rows.append(["Seasons", ", ".join(seasons) or "none"])
    if (gradients := model.training.gradients) is not None:
        rows.append(["Known slopes", f"{count_known(gradients).sum():,}"])
    if has_correlated_targets(_heaviest(model).parameters.kernel):
        is_apart = _heaviest(model).target_correlations is None
        rows.append(["Targets", "independent" if is_apart else "correlated"])
    n_missing = len(model.Y) - count_known(model.Y)
    if n_missing.any():
        rows.append(["Gaps in y", ", ".join(map(str, n_missing))])
    if isinstance(model, KernelModel) and model.n_inducing is not None:
        size = f"{model.n_inducing:,} inducing rows" if model.n_inducing else "none"
        rows.append(["Global part", size])
    return TextTable(f"Model, in the units of {y_name(model)}", [], rows)


def _stack(model: FittedModel) -> TextTable:
    rows = []
    for member, weight in zip(model.members, model.weights):
        on_one_line = " ".join(repr(member.parameters.kernel or AutoKernel()).split())
        rows.append([on_one_line, member.criterion.name, f"{weight:.3f}"])
    headings = ["Kernel", "Fitted by", "Weight"]
    if model.weights_in_forecasts is not None:
        headings.append("In forecasts")
        for row, weight in zip(rows, model.weights_in_forecasts):
            row.append(f"{weight:.3f}")
    return TextTable("Members", headings, rows)


class Summary:
    """Tables that show as text in a terminal, and as HTML in a notebook."""

    def __init__(self, name: str, model: FittedModel, refits: Refits | None) -> None:
        X = model.X
        self._title = f"{name}, fitted on {len(X):,} rows"
        if model.schema.target_names:
            self._title += f" to predict {', '.join(model.schema.target_names)}"
        self._tables = []
        if is_numeric_table(X):
            self._tables.append(_columns(model))
        self._tables.append(_model(model))
        if correlations := correlations_table(_heaviest(model)):
            self._tables.append(correlations)
        if not isinstance(model, KernelModel):
            self._tables.append(_stack(model))
        self._tables.append(scores_table(model, refits))
        if backtest := backtest_table(model):
            self._tables.append(backtest)

    def __repr__(self) -> str:
        return as_text(self._title, self._tables)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._tables)
