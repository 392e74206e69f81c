"""What a fitted model found, in the user's own names and units."""

from html import escape
from typing import Any

import numpy as np
from scipy.special import ndtri

from ._arrays import is_numeric_table
from ._covariance.structure import length_scales, noise_variance, prior_variance
from ._inputs.encoding import DAY
from ._inputs.schema import Encoded
from ._inputs.warp import Log
from ._typing import Array
from .kernels import AutoKernel
from .metrics import distribution_loss

#: Pairs of rows on which each column's importance is measured.
_PAIRS = 1000
#: Rows on which sizes and held-out scores are measured, at most.
_MOST_ROWS = 5000
_MOST_OUTLIERS_NAMED = 10

#: A title, the headings, and the rows.
Table = tuple[str, list[str], list[list[str]]]


def importances(model: Any) -> Array:
    """Return each column's share of the prediction's change, when it is redrawn."""
    X = model.X_train_
    rng = np.random.RandomState(0)
    if not is_numeric_table(X):
        raise AttributeError("feature_importances_ needs X to be a table of columns.")
    # Each row comes up equally often on both sides, which steadies the estimate.
    rows, others = (
        X[rng.permutation(np.resize(rng.permutation(len(X)), _PAIRS))] for _ in range(2)
    )
    (base,) = model._moments(Encoded(rows), False)
    changes = []
    for marked in np.eye(X.shape[1], dtype=bool):
        (mean,) = model._moments(Encoded(np.where(marked, others, rows)), False)
        changes.append(np.mean((mean - base) ** 2, axis=0))
    shares = np.mean(changes / (np.sum(changes, axis=0) + 1e-300), axis=1)
    return shares / (shares.sum() or 1.0)


def _number(value: Any) -> str:
    """Show three digits, with no exponent where a person would use none."""
    if np.ndim(value):
        return ", ".join(map(_number, value))
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def _parts(model: Any) -> tuple[list[Any], Array]:
    """Return the models that have a kernel, and their weights."""
    return getattr(model, "estimators_", [model]), getattr(
        model, "weights_", np.ones(1)
    )


def _columns(model: Any) -> Table:
    d = model.X_train_.shape[1]
    members, weights = _parts(model)
    names = getattr(model, "feature_names_in_", [f"x{i}" for i in range(d)])
    shares = importances(model)
    lengths = length_scales(members[weights.argmax()].kernel_, d)
    rows = []
    for c in np.argsort(-shares, kind="stable"):
        encoding = model._schema.types[c]
        kind = encoding.kind
        length = _number(lengths[c])
        if encoding.unit:
            length = f"{_number(lengths[c] * encoding.unit / DAY)} days"
        elif encoding.levels:
            kind += f", {len(encoding.levels)} levels"
        constant = not np.ptp(model.X_train_[:, c].astype(float))
        rows.append(
            [str(names[c]), kind, f"{shares[c]:.3f}", "-" if constant else length]
        )
    whose = " (heaviest member)" * (len(members) > 1)
    return "Columns", ["Column", "Type", "Importance", f"Length scale{whose}"], rows


def _sizes(model: Any) -> Array:
    """Return the variances of signal and noise in y's units, (2, n_rows, n_targets)."""
    step = 1 + len(model.X_train_) // _MOST_ROWS
    X = model.X_train_[::step]
    target = model._target
    scale = model.variance_scale_
    noise = noise_variance(model.kernel_, X)[:, None]
    signal = prior_variance(model.kernel_, X)[:, None] - noise
    noise = scale * noise + np.median(model._noise, axis=0)
    slope = target.slope(np.median(model._Y, axis=0))  # Under a warp, near the median.
    return np.array([scale * signal / slope**2, noise / slope**2])


def _warp(model: Any) -> str:
    warp = model._target.warp
    if warp is None or isinstance(warp, Log):
        return "log" if warp else "none"
    shift = warp.shift - warp.low
    sign = "-" if shift < 0 else "+"
    return f"power {_number(warp.power)} of (y {sign} {_number(abs(shift))})"


def _model(model: Any) -> Table:
    members, weights = _parts(model)
    signal, noise = np.tensordot(weights, [_sizes(member) for member in members], 1)
    low, high = np.sqrt(np.quantile(noise, [0.05, 0.95], axis=0))
    varying = f" (from {_number(low)} to {_number(high)})" * bool(
        (high > 1.1 * low).any()
    )
    flagged = [getattr(member, "outliers_", [False]) for member in members]
    outliers = np.flatnonzero(np.any(flagged, axis=0))
    named = ", ".join(map(str, outliers[:_MOST_OUTLIERS_NAMED]))
    named += ", ..." * (len(outliers) > _MOST_OUTLIERS_NAMED)
    trend = getattr(model, "trend", None)
    if trend is not None:
        kind = trend if isinstance(trend, str) else "callable"
        trend = f"{kind}; coefficients {_number(model.trend_coef_.T)}"
    sought = any(getattr(member, "robust", False) for member in members)
    rows = [
        ["Signal sd", _number(np.sqrt(signal.mean(axis=0)))],
        ["Noise sd", _number(np.sqrt(noise.mean(axis=0))) + varying],
        ["Trend", trend or "none"],
        ["Warp of y", _warp(members[weights.argmax()])],
        ["Outliers", f"rows {named}" if named else "none" if sought else "not sought"],
    ]
    if hasattr(model, "_low_rank"):
        size = model._low_rank and f"{len(model._low_rank['rows']):,} inducing rows"
        rows.append(["Global part", size or "none"])
    return "Model, in y's units", [], rows


def _members(model: Any) -> Table:
    rows = [
        [
            " ".join(repr(member.kernel or AutoKernel()).split()),
            f"{weight:.3f}",
        ]
        for member, weight in zip(model.estimators_, model.weights_)
    ]
    return "Members", ["Kernel", "Weight"], rows


def _scores(model: Any) -> Table:
    tested, residual, variance = model._held_out_values(_MOST_ROWS)
    Y = model._target.inverse(model._Y[tested])
    reach = ndtri(0.975)
    means, stds = model._in_y_units(model._Y[tested] - residual, variance)
    inside = np.abs(residual) <= reach * np.sqrt(model.variance_scale_ * variance)
    rows = []
    for j, y in enumerate(Y.T):
        flat = (
            0 * y + y.mean(),
            0 * y + y.std(),
            np.abs(y - y.mean()) <= reach * y.std(),
        )
        for name, (mean, std, covered) in (
            ("This model", (means[:, j], stds[:, j], inside[:, j])),
            ("The mean of y", flat),
        ):
            error = np.mean((y - mean) ** 2)
            r2 = f"{1 - error / y.var():.3f}" if y.var() else "-"
            scores = map(_number, (error**0.5, distribution_loss(y, mean, std)))
            label = f"{name}, target {j}" if Y.shape[1] > 1 else name
            rows.append([label, r2, *scores, f"{covered.mean():.1%}"])
    return "Held-out predictions", ["", "R^2", "RMSE", "CRPS", "95% band covers"], rows


class Summary:
    """Tables that show as text in a terminal, and as HTML in a notebook."""

    def __init__(self, model: Any) -> None:
        X = model.X_train_
        self._title = f"{type(model).__name__}, fitted on {len(X):,} rows"
        self._tables = [_model(model), _scores(model)]
        if hasattr(model, "estimators_"):
            self._tables.insert(1, _members(model))
        if is_numeric_table(X):
            self._tables.insert(0, _columns(model))

    def __repr__(self) -> str:
        lines = [self._title]
        for title, headings, rows in self._tables:
            # A name may hold line breaks, or codes that would steer the terminal.
            cells = [
                [text if text.isprintable() else repr(text) for text in row]
                for row in [headings] * bool(headings) + rows
            ]
            widths = [max(map(len, column)) for column in zip(*cells)]
            lines += ["", title]
            lines += [
                "  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            start = f"<{tag} style='text-align:left;padding:0.15em 0.8em'>"
            return f"<tr>{''.join(f'{start}{escape(c)}</{tag}>' for c in row)}</tr>"

        tables = (
            f"<p><b>{escape(title)}</b></p><table style='margin-left:0'>"
            f"<thead>{line('th', headings) if headings else ''}</thead>"
            f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
            for title, headings, rows in self._tables
        )
        # The classes keep a notebook from typesetting names that hold dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{escape(self._title)}</p>{''.join(tables)}</div>"
        )
