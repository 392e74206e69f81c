"""What a fitted model found, in the user's own names and units."""

import numpy as np

from .._families.structure import length_scales
from .._model.base import FittedModel
from .._model.model import KernelModel
from .._table.column_types import ColumnType
from .._table.data import TrainingData
from .._table.parsing import MISSING
from .._table.target import BoxCox, Log
from .._utils.arrays import as_correlation, count_known, is_numeric_table, quantile_of
from .._utils.calendar import in_words
from .._utils.types import Array
from .importance import importances
from .scores import Refits, backtest_table, scores_table, y_name
from .tables import TextTable, as_html, as_text, number

_MOST_PAIRS = 15
_MOST_OUTLIERS_NAMED = 10

_ON_LEVELS = (
    "Any two levels of a category are 1 apart, and its length scale is in that unit.",
    "The shorter it is, the less the rows of one level tell about another level.",
)


def _read_as(column_type: ColumnType) -> list[str]:
    """Say what was made of a column, where its type does not."""
    said = []
    if column_type.formats:
        first = column_type.formats[0]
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
    lengths = length_scales(model.heaviest.process.kernel, model.data.X.shape[1])
    rows = []
    for c in np.argsort(-shares, kind="stable"):
        column_type = types[c]
        kind = column_type.kind
        if column_type.levels:
            kind += f", {len(set(column_type.levels) - {MISSING})} levels"
        length = number(lengths[c])
        if column_type.unit and not np.isnan(lengths[c]):
            length = in_words(lengths[c], column_type.unit)
        timeline = model.heaviest.timeline
        if timeline and timeline.column == c:
            length = "-"
        if model.timeline and model.timeline.column == c:
            kind += ", time"
        if not np.ptp(model.data.X[:, c].astype(float)):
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
    X = model.data.X[model.sample]
    scale = model.observation.variance_scale
    signal, learned = model.process.signal_and_noise(X)
    signal = scale * signal
    data = model.data
    noise = scale * learned + np.median(data.noise, axis=0)
    if data.is_weighted:
        known = np.median(data.known_noise, axis=0)
        noise = data.weight_unit * (scale * learned + np.median(data.alpha)) + known
    # Under a warp, near the median.
    slope = model.target.slope(quantile_of(model.data.Y, 0.5))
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


def _weights(data: TrainingData) -> str:
    weights = data.weight_unit * data.all_weights
    text = (
        f"from {number(weights.min())} to {number(weights.max())}, "
        f"with a mean of {number(weights.mean())}"
    )
    if n_left_out := np.count_nonzero(~data.is_kept):
        text += f"; rows left out at 0: {n_left_out:,}"
    return text


def _trend(model: FittedModel) -> str:
    found = model.heaviest.process.trend_found
    if found is None:
        return "follows time" if model.timeline else "none"
    trend, coefficients = found
    kind = trend if isinstance(trend, str) else "callable"
    return f"{kind}; coefficients {number(coefficients.T)}"


def _outliers(model: FittedModel) -> str:
    rows = model.data.positions(model.data.outliers)
    if not len(rows):
        sought = any(member.robust for member in model.members)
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
        [
            "Noise sd, at weight 1" if model.data.is_weighted else "Noise sd",
            _noise(noise),
        ],
        ["Trend", _trend(model)],
        [f"Warp of {y_name(model)}", _warp(model.heaviest)],
        [
            "Error shape",
            "learned" if model.heaviest.observation.shape else "Gaussian",
        ],
        ["Outliers", _outliers(model)],
    ]
    if model.data.is_weighted or model.data.kept is not None:
        rows.append(["Weights", _weights(model.data)])
    if timeline := model.timeline:
        seasons = map(timeline.describe, timeline.periods or ())
        rows.append(["Seasons", ", ".join(seasons) or "none"])
    rows += map(list, model.heaviest.process.facts().items())
    n_missing = len(model.data.Y) - count_known(model.data.Y)
    if n_missing.any():
        rows.append(["Gaps in y", ", ".join(map(str, n_missing))])
    return TextTable(f"Model, in the units of {y_name(model)}", [], rows)


def _stack(model: FittedModel) -> TextTable:
    rows = []
    for member, weight in zip(model.members, model.weights):
        on_one_line = " ".join(repr(member.asked).split())
        rows.append([on_one_line, member.process.criterion.name, f"{weight:.3f}"])
    headings = ["Kernel", "Fitted by", "Weight"]
    if model.weights_in_forecasts is not None:
        headings.append("In forecasts")
        for row, weight in zip(rows, model.weights_in_forecasts):
            row.append(f"{weight:.3f}")
    return TextTable("Members", headings, rows)


def _correlations(model: KernelModel) -> TextTable | None:
    """List the most correlated pairs of targets, if the model knows of any."""
    correlations = model.process.target_correlations
    if correlations is None:
        return None
    X = model.data.X[model.sample]
    signals = model.process.mean(X)
    signals = signals - signals.mean(axis=0)
    of_signal = as_correlation(signals.T @ signals)
    _, of_noise = correlations
    names = model.schema.target_names or [f"y{j}" for j in range(len(of_noise))]
    first, second = np.triu_indices(len(names), 1)
    strongest = np.argsort(-np.abs(of_signal[first, second]), kind="stable")[
        :_MOST_PAIRS
    ]
    rows = [
        [
            f"{names[s]} and {names[t]}",
            f"{of_signal[s, t]:.2f}",
            f"{of_noise[s, t]:.2f}",
        ]
        for s, t in zip(first[strongest], second[strongest])
    ]
    notes = ["A signal is the fitted function over the training rows."]
    if len(first) > _MOST_PAIRS:
        notes.append(f"These are the {_MOST_PAIRS} strongest of {len(first):,} pairs.")
    return TextTable("Correlations", ["Targets", "Signal", "Noise"], rows, tuple(notes))


class Summary:
    """Tables that show as text in a terminal, and as HTML in a notebook."""

    def __init__(self, name: str, model: FittedModel, refits: Refits | None) -> None:
        X = model.data.X
        self._title = f"{name}, fitted on {len(X):,} rows"
        if model.schema.target_names:
            self._title += f" to predict {', '.join(model.schema.target_names)}"
        self._tables = []
        if is_numeric_table(X):
            self._tables.append(_columns(model))
        self._tables.append(_model(model))
        if correlations := _correlations(model.heaviest):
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
