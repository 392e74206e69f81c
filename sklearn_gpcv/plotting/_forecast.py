"""The history and the forecast of a model with a time column."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import BaseRegressor, fitted_model, read_query
from .._model.base import FittedModel
from .._table.column_types import ColumnType
from .._table.timeline import Timeline
from .._unwrap import transformed, unwrap
from .._utils.calendar import as_dates
from .._utils.types import Array
from ..scoring_rules import _check_confidence
from ._axes import date_ticks, label, pyplot, stacked_panels, target_name

#: More series than this would leave each too little room.
_MOST_SERIES = 8
#: This share of the spacings between times are usual ones, so weekends are too.
_USUAL_SPACING = 0.9


class Series(NamedTuple):
    """The rows of one combination of levels, each in time order."""

    name: str
    asked: Array  # Among the rows of X.
    known: Array  # Among the training rows.


def _split(model: FittedModel, timeline: Timeline, filled: Array) -> list[Series]:
    """Split the rows among the series, which the rows to forecast may add to."""
    schema = model.schema
    rows = np.vstack([model.data.X, filled])
    timeline = timeline.with_series(schema, rows)
    columns = timeline.series
    labels = timeline.series_of(rows)
    times = rows[:, timeline.column]
    n = len(model.data.X)
    by_time = np.argsort(times, kind="stable")
    series = []
    for each in list(dict.fromkeys(labels[n:]))[:_MOST_SERIES]:
        own = by_time[labels[by_time] == each]
        levels = [_level(schema.types[c], rows[own[0], c]) for c in columns]
        series.append(
            Series(", ".join(levels), asked=own[own >= n] - n, known=own[own < n])
        )
    return series


def _level(column_type: ColumnType, code: float) -> str:
    if code == column_type.missing_code:
        return "missing"
    return column_type.levels[int(code)] if code < len(column_type.levels) else "unseen"


def _with_holes(times: Array, values: Array) -> tuple[Array, Array]:
    """Break a line wherever it would cross a stretch with no rows."""
    spacings = np.diff(times).astype(float)
    if not spacings.any():
        return times, values
    usual = np.quantile(spacings[spacings > 0], _USUAL_SPACING, method="lower")
    holes = 1 + np.flatnonzero(spacings > 1.5 * usual)
    return np.insert(times, holes, times[holes]), np.insert(values, holes, np.nan)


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
        transformers, final = unwrap(estimator)
        model = fitted_model(final) if isinstance(final, BaseRegressor) else None
        if model is None or model.timeline is None:
            raise ValueError(
                f"This {type(final).__name__} has no time column. Fit it with "
                "AutoKernel(time=...), or use SliceDisplay."
            )
        timeline = model.timeline
        if target not in range(model.data.Y.shape[1]):
            raise ValueError(
                f"target must be 0 to {model.data.Y.shape[1] - 1}. Got {target!r}."
            )
        rows = read_query(final, model, transformed(transformers, X))
        filled = model.filled(rows)
        if y is not None and len(y) != len(rows):
            raise ValueError(f"y has {len(y)} rows, but X has {len(rows)}.")

        known = model.observation.known_noise(None, len(rows))
        predicted = model.of_weight().predictive(rows, known_noise=known)
        bounds = {}
        for level in sorted(np.ravel(confidence).tolist(), reverse=True):
            _check_confidence(level)
            bounds[level] = predicted.interval(level)[..., target].T

        every_row = np.vstack([model.data.X, filled])
        times = every_row[:, timeline.column]
        if timeline.kind == "date" and timeline.unit:
            times = as_dates(times, timeline.unit)
        n = len(model.data.X)
        components = None
        y_name = target_name(model, target, y)
        if kind == "components":
            member = model.forecaster
            assert member
            components = member.components(every_row, target)
            if member.target.warp:
                y_name = f"warped {y_name}"
        if y is not None:
            y = np.asarray(y, dtype=float).reshape(len(rows), -1)[:, target]
        names = model.schema.names
        return cls(
            times=times[n:],
            mean=model.mean(rows)[:, target],
            bounds=bounds,
            components=components,
            history=(times[:n], model.data.observed[:, target]),
            series=_split(model, timeline, filled),
            y=y,
            names=(names[timeline.column] if names else "time", y_name),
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
        past_times, past_y = _with_holes(past_times[known], past_y[known])
        panel.plot(past_times, past_y, "0.3", lw=0.9, label="History")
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
