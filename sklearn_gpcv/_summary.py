"""What a fitted model found, in the user's own names and units."""

from typing import Any

import numpy as np

from ._arrays import count_known, is_numeric_table, mean_of, quantile_of, spread_of
from ._backtest import backtest_table
from ._calendar import in_words
from ._covariance.structure import length_scales, noise_variance, prior_variance
from ._distribution import Distribution, Gaussian, mean_losses
from ._importance import importances
from ._inputs.levels import GAP
from ._inputs.warp import BoxCox, Log
from ._tables import TextTable, as_html, as_text, number
from ._typing import Array
from .kernels import AutoKernel
from .scoring_rules import CRPS

#: Rows on which sizes and held-out scores are measured, at most.
_MOST_ROWS = 5000
_MOST_OUTLIERS_NAMED = 10

_ON_LEVELS = (
    "Any two levels of a category are 1 apart, and its length scale is in that unit.",
    "The shorter it is, the less the rows of one level tell about another level.",
)


def _target_names(model: Any) -> list[str]:
    n_targets = model._Y.shape[1]
    if model._schema.target_names:
        return list(model._schema.target_names)
    return ["y"] if n_targets == 1 else [f"target {j}" for j in range(n_targets)]


def _y_name(model: Any) -> str:
    """Name all targets together."""
    names = _target_names(model)
    return names[0] if len(names) == 1 else "y"


def _members(model: Any) -> list[Any]:
    """Return the models that have a kernel."""
    return getattr(model, "estimators_", [model])


def _weights(model: Any) -> Array:
    return getattr(model, "weights_", np.ones(1))


def _heaviest(model: Any) -> Any:
    return _members(model)[_weights(model).argmax()]


def _columns(model: Any) -> TextTable:
    types = model._schema.types
    d = len(types)
    has_gaps = any(each.gaps for each in types)
    names = getattr(model, "feature_names_in_", [f"x{i}" for i in range(d)])
    shares = importances(model)
    lengths = length_scales(_heaviest(model).kernel_, model.X_train_.shape[1])
    rows = []
    for c in np.argsort(-shares, kind="stable"):
        column_type = types[c]
        kind = column_type.kind
        if column_type.levels:
            kind += f", {len(set(column_type.levels) - {GAP})} levels"
        length = number(lengths[c])
        if column_type.unit:
            length = in_words(lengths[c], column_type.unit)
        timeline = _heaviest(model)._timeline
        if timeline and timeline.column == c:
            length = "-"
        if model._timeline and model._timeline.column == c:
            kind += ", time"
        if not np.ptp(model.X_train_[:, c].astype(float)):
            length = "-"
        gaps = [f"{column_type.gaps:,}"] if has_gaps else []
        rows.append([str(names[c]), kind, *gaps, f"{shares[c]:.3f}", length])
    headings = ["Column", "Type", "Importance", "Length scale"]
    if has_gaps:
        headings.insert(2, "Gaps")
    if len(_members(model)) > 1:
        headings[-1] += " (heaviest member)"
    notes = _ON_LEVELS if model._schema.categorical.any() else ()
    return TextTable("Columns", headings, rows, notes)


def _sizes(model: Any) -> Array:
    """Return the variances of signal and noise in y's units, (2, n_rows, n_targets)."""
    X = model.X_train_[:: 1 + len(model.X_train_) // _MOST_ROWS]
    scale = model.variance_scale_
    learned = noise_variance(model.kernel_, X)[:, None]
    signal = scale * (prior_variance(model.kernel_, X)[:, None] - learned)
    noise = scale * learned + np.median(model._noise, axis=0)
    # Under a warp, near the median.
    slope = model._target.slope(quantile_of(model._Y, 0.5))
    return np.array([signal / slope**2, noise / slope**2])


def _warp(model: Any) -> str:
    warp = model._target.warp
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


def _trend(model: Any) -> str:
    trend = getattr(model, "trend", None)
    if trend is None:
        return "follows time" if model._timeline else "none"
    kind = trend if isinstance(trend, str) else "callable"
    return f"{kind}; coefficients {number(model.trend_coef_.T)}"


def _outliers(model: Any) -> str:
    rows = np.flatnonzero(model.outliers_)
    if not len(rows):
        sought = any(member.robust for member in _members(model))
        return "none" if sought else "not sought"
    text = "rows " + ", ".join(map(str, rows[:_MOST_OUTLIERS_NAMED]))
    if len(rows) > _MOST_OUTLIERS_NAMED:
        text += ", ..."
    return text


def _model(model: Any) -> TextTable:
    sizes = [_sizes(member) for member in _members(model)]
    signal, noise = np.tensordot(_weights(model), sizes, axes=1)
    rows = [
        ["Signal sd", number(np.sqrt(signal.mean(axis=0)))],
        ["Noise sd", _noise(noise)],
        ["Trend", _trend(model)],
        [f"Warp of {_y_name(model)}", _warp(_heaviest(model))],
        ["Error shape", "learned" if _heaviest(model)._shape else "Gaussian"],
        ["Outliers", _outliers(model)],
    ]
    if timeline := model._timeline:
        seasons = [
            p.name or in_words(p.length, timeline.unit) for p in timeline.periods
        ]
        rows.append(["Seasons", ", ".join(seasons) or "none"])
    gaps = len(model._Y) - count_known(model._Y)
    if gaps.any():
        rows.append(["Gaps in y", ", ".join(map(str, gaps))])
    if hasattr(model, "_low_rank"):
        size = "none"
        if model._low_rank:
            size = f"{len(model._low_rank['rows']):,} inducing rows"
        rows.append(["Global part", size])
    return TextTable(f"Model, in the units of {_y_name(model)}", [], rows)


def _stack(model: Any) -> TextTable:
    rows = []
    for member, weight in zip(model.estimators_, model.weights_):
        on_one_line = " ".join(repr(member.kernel or AutoKernel()).split())
        rows.append([on_one_line, f"{weight:.3f}"])
    headings = ["Kernel", "Weight"]
    if model._forecast_weights is not None:
        headings.append("In forecasts")
        for row, weight in zip(rows, model._forecast_weights):
            row.append(f"{weight:.3f}")
    return TextTable("Members", headings, rows)


def _scores_of(predicted: Distribution, Y: Array) -> list[list[str]]:
    """Return, for each target, the cells of one row of scores."""
    mean, _ = predicted.moments()
    errors = mean_of((Y - mean) ** 2)
    crps = mean_losses(CRPS(), predicted, Y)
    covered = mean_of(np.where(np.isnan(Y), np.nan, predicted.covers(Y, 0.95)))
    rows = []
    for j, variance in enumerate(spread_of(Y) ** 2):
        r2 = "-"
        if variance:  # Adding 0 takes the sign off a negative zero.
            r2 = f"{round(1 - errors[j] / variance, 3) + 0.0:.3f}"
        rmse = np.sqrt(errors[j])
        rows.append([r2, number(rmse), number(crps[j]), f"{covered[j]:.1%}"])
    return rows


def _scores(model: Any) -> TextTable:
    _, Y, predicted = model._held_out_predictions(_MOST_ROWS)
    flat = Gaussian(
        mean=np.broadcast_to(np.nan_to_num(mean_of(Y)), Y.shape),
        std=np.broadcast_to(spread_of(Y), Y.shape),
    )
    scores = {
        "This model": _scores_of(predicted, Y),
        f"The mean of {_y_name(model)}": _scores_of(flat, Y),
    }
    rows = []
    for j, target in enumerate(_target_names(model)):
        for name, cells in scores.items():
            label = f"{name}, {target}" if Y.shape[1] > 1 else name
            rows.append([label, *cells[j]])
    headings = ["", "R^2", "RMSE", "CRPS", "95% band covers"]
    return TextTable("Held-out predictions", headings, rows)


class Summary:
    """Tables that show as text in a terminal, and as HTML in a notebook."""

    def __init__(self, model: Any) -> None:
        X = model.X_train_
        self._title = f"{type(model).__name__}, fitted on {len(X):,} rows"
        if model._schema.target_names:
            self._title += f" to predict {', '.join(model._schema.target_names)}"
        self._tables = []
        if is_numeric_table(X):
            self._tables.append(_columns(model))
        self._tables.append(_model(model))
        if hasattr(model, "estimators_"):
            self._tables.append(_stack(model))
        self._tables.append(_scores(model))
        if model._timeline and (backtest := backtest_table(model)):
            self._tables.append(backtest)

    def __repr__(self) -> str:
        return as_text(self._title, self._tables)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._tables)
