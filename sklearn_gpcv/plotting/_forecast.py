"""The history and the forecast of a model with a time column."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel, Sum

from .._base import BaseRegressor
from .._calendar import as_dates, in_words
from .._covariance.structure import has_noise, walk
from .._inputs.copies import row_labels
from .._inputs.unwrap import unwrap
from .._typing import Array
from ..kernels import Drift, Memory, Season
from ..scoring_rules import _check_confidence
from ._axes import date_ticks, label, pyplot, stacked_panels, target_name

#: More series than this would leave each too little room.
_MOST_SERIES = 8


class Series(NamedTuple):
    """The rows of one combination of levels, each in time order."""

    name: str
    asked: Array  # Among the rows of X.
    known: Array  # Among the training rows.


def _split(model: Any, filled: Array) -> list[Series]:
    """Split the rows by their levels, unless each time has only one."""
    schema = model._schema
    rows = np.vstack([model.X_train_, filled])
    times = rows[:, model._timeline.column]
    n = len(model.X_train_)
    # A column such as the weekday never has two levels at one time.
    n_times = len(np.unique(times))
    columns = [
        column
        for column in np.flatnonzero(schema.categorical)
        if row_labels(times, rows[:, column]).max() >= n_times
    ]
    labels = row_labels(rows[:, columns]) if columns else np.zeros(len(rows), dtype=int)
    by_time = np.argsort(times, kind="stable")
    series = []
    for each in list(dict.fromkeys(labels[n:]))[:_MOST_SERIES]:
        own = by_time[labels[by_time] == each]
        levels = [_level(schema.types[c].levels, rows[own[0], c]) for c in columns]
        series.append(
            Series(", ".join(levels), asked=own[own >= n] - n, known=own[own < n])
        )
    return series


def _level(levels: tuple[str, ...], code: float) -> str:
    return (levels[int(code)] or "missing") if code < len(levels) else "unseen"


def _summands(kernel: Kernel) -> Iterator[Kernel]:
    if isinstance(kernel, Sum):
        yield from _summands(kernel.k1)
        yield from _summands(kernel.k2)
    elif not has_noise(kernel):
        yield kernel


def _components(model: Any, filled: Array, target: int) -> dict[str, Array]:
    """Split the mean, before any warp is undone, among the terms of the kernel."""
    timeline = model._timeline
    periods = iter(timeline.periods)
    weights = model.alpha_.reshape(model._Y.shape)[:, target]
    of_trend = model._trend.matrix(filled) @ model._trend_beta[:, target]
    scale = model._target.scale[target]
    found = {"Trend": model._target.centre[target] + scale * of_trend}
    for term in _summands(model.kernel_):
        kinds = set(map(type, walk(term)))
        name = "Trend" if kinds & {Drift, Memory} else "Other columns"
        if Season in kinds:
            period = next(periods)
            name = f"Season: {period.name or in_words(period.length, timeline.unit)}"
        part = scale * (term(filled, model.X_train_) @ weights)
        found[name] = found.get(name, 0.0) + part
    return found


def _member_in_time(model: Any) -> Any:
    """Return a stack's heaviest member that follows time, or the model itself."""
    if not hasattr(model, "estimators_"):
        return model
    weights = model._forecast_weights
    if weights is None:
        weights = model.weights_
    members = [model.estimators_[k] for k in np.argsort(-weights)]
    return next(member for member in members if member._timeline)


class ForecastDisplay:
    """The history with a fan of forecasts, or the trend and each season apart.

    Each series of the table gets a panel, or a line in each panel, up to eight. Create
    it with :meth:`from_estimator`.

    Attributes
    ----------
    times : ndarray of shape (n_samples,)
        The time of each row of X.
    mean : ndarray of shape (n_samples,)
        The prediction of each.
    bounds : dict
        For each confidence, the band, of shape (n_samples, 2).
    components : dict or None
        For ``kind="components"``, each part of the mean by name, at the training rows
        and then at those of X. Under `warp_y`, they add up to the warped y.
    ax_ : ndarray of matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        *,
        times: Array,
        mean: Array,
        bounds: dict[float, Array],
        components: dict[str, Array] | None,
        history: tuple[Array, Array],
        series: list[Series],
        y: Array | None,
        names: tuple[str, str],
    ) -> None:
        self.times = times
        self.mean = mean
        self.bounds = bounds
        self.components = components
        self._history = history
        self._series = series
        self._y = y
        self._names = names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        kind: str = "forecast",
        y: Any = None,
        confidence: float | Sequence[float] = (0.5, 0.8, 0.95),
        target: int = 0,
        ax: Any = None,
    ) -> "ForecastDisplay":
        """Predict the rows of X, and plot them after the training rows.

        Parameters
        ----------
        estimator : estimator
            A fitted model with ``AutoKernel(time=...)``, a default stack that was
            fitted on a date column, or a Pipeline or search ending in one.
        X : data frame or array-like of shape (n_samples, n_features)
            The rows to forecast.
        kind : {"forecast", "components"}, default="forecast"
            "components" draws the trend, each season and the other columns' part. For a
            stack, they are those of its heaviest member that follows time.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            What really happened at the rows of X, to draw over the fan.
        confidence : float or list of float, default=(0.5, 0.8, 0.95)
            The probability of each band.
        target : int, default=0
            Which target to show, if there are several.
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : ForecastDisplay
        """
        pyplot()
        if kind not in ("forecast", "components"):
            raise ValueError(f'kind must be "forecast" or "components". Got {kind!r}.')
        transformers, model = unwrap(estimator)
        if isinstance(model, BaseRegressor):
            model._check_fitted()
        timeline = getattr(model, "_timeline", None)
        if timeline is None:
            raise ValueError(
                f"This {type(model).__name__} has no time column. Fit it with "
                "AutoKernel(time=...), or use SliceDisplay."
            )
        if target not in range(model._Y.shape[1]):
            raise ValueError(
                f"target must be 0 to {model._Y.shape[1] - 1}. Got {target!r}."
            )
        for transformer in transformers:
            X = transformer.transform(X)
        rows = model._rows(X)
        filled = model._filled(rows)
        if y is not None and len(y) != len(rows):
            raise ValueError(f"y has {len(y)} rows, but X has {len(rows)}.")

        predicted = model._observation(rows, noise_variance=None)
        bounds = {}
        for level in sorted(np.ravel(confidence).tolist(), reverse=True):
            _check_confidence(level)
            bounds[level] = predicted.interval(level)[..., target].T

        every_row = np.vstack([model.X_train_, filled])
        times = every_row[:, timeline.column]
        if timeline.kind == "date":
            times = as_dates(times, timeline.unit)
        n = len(model.X_train_)
        components = None
        y_name = target_name(model, target, y)
        if kind == "components":
            member = _member_in_time(model)
            components = _components(member, every_row, target)
            if member._target.warp:
                y_name = f"warped {y_name}"
        if y is not None:
            y = np.asarray(y, dtype=float).reshape(len(rows), -1)[:, target]
        names = getattr(model, "feature_names_in_", None)
        return cls(
            times=times[n:],
            mean=model._mean(rows)[:, target],
            bounds=bounds,
            components=components,
            history=(times[:n], model._target.inverse(model._Y)[:, target]),
            series=_split(model, filled),
            y=y,
            names=("time" if names is None else str(names[timeline.column]), y_name),
        ).plot(ax)

    def plot(self, ax: Any = None) -> "ForecastDisplay":
        """Draw the fans or the components.

        Parameters
        ----------
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : ForecastDisplay
        """
        time_name, y_name = self._names
        self.ax_ = stacked_panels(ax, len(self.components or self._series))
        self.figure_ = self.ax_[0].figure
        if self.components:
            for panel, (name, values) in zip(self.ax_, self.components.items()):
                self._component(panel, values)
                panel.set_title(name, loc="left")
        else:
            for panel, series in zip(self.ax_, self._series):
                self._fan(panel, series)
                panel.set_title(series.name, loc="left", parse_math=False)
        for panel in self.ax_:
            label(panel.yaxis, y_name, width=25)
            if self.times.dtype.kind == "M":
                date_ticks(panel.xaxis)
        label(self.ax_[-1].xaxis, time_name)
        self._legend(self.ax_[0])
        return self

    def _legend(self, panel: Any) -> None:
        handles = [*panel.lines, *panel.collections]
        names = [handle.get_label() for handle in handles]
        if self.components:
            if len(self._series) == 1:
                return
            handles = handles[: len(self._series)]
            names = [series.name for series in self._series]
        legend = panel.legend(
            handles,
            [""] * len(handles),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(handles),
            frameon=False,
            fontsize="small",
            columnspacing=1.0,
        )
        for text, name in zip(legend.get_texts(), names):  # A level stays text.
            text.set(text=name, parse_math=False)

    def _fan(self, panel: Any, series: Series) -> None:
        past_times, past_y = self._history
        asked = series.asked
        times = self.times[asked]
        known = series.known
        panel.plot(past_times[known], past_y[known], "0.3", lw=0.9, label="History")
        marker = "o" if len(asked) == 1 else ""
        panel.plot(times, self.mean[asked], "C0", marker=marker, label="Forecast")
        if self._y is not None:
            panel.plot(times, self._y[asked], "k.", ms=3, label="Observed")
        for i, (level, bounds) in enumerate(self.bounds.items()):
            lower, upper = bounds[asked].T
            shade = 0.15 + 0.2 * i / len(self.bounds)
            band = f"{100 * level:g}%"
            panel.fill_between(
                times, lower, upper, color="C0", alpha=shade, lw=0, label=band
            )

    def _component(self, panel: Any, values: Array) -> None:
        past_times, _ = self._history
        times = np.concatenate([past_times, self.times])
        for series in self._series:
            rows = np.append(series.known, len(past_times) + series.asked)
            rows = rows[np.argsort(times[rows], kind="stable")]
            panel.plot(times[rows], values[rows], lw=1)
        panel.axvline(past_times.max(), color="0.5", ls=":")
