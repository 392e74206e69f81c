"""The prediction along one or two columns."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import BaseRegressor, fitted_model
from .._table.columns import as_table
from .._unwrap import transformed, unwrap
from .._utils.types import Array
from ._axes import date_ticks, label, panels, pyplot, target_name
from ._grid import AtLevels, Axis, Slicer

#: More rows than this would hide the curve, and more levels than this their labels.
_MOST_POINTS = 2000
_MOST_LABELS = 30
_LONGEST_LEGEND = 26


def _training_y(estimator: BaseRegressor, X: Any) -> Array | None:
    """Return the training values in y's units, if X is the training table."""
    model = fitted_model(estimator)
    rows = model.schema.read_query(estimator, X).X
    training = model.schema.values_of(model.data.X)
    if rows.shape == training.shape and ((rows == training) | np.isnan(rows)).all():
        return model.data.observed
    return None


class SliceDisplay:
    """The prediction along one column with its band, or over two columns as maps.

    The other columns are held at fixed values. The data vary in those columns too, so
    they may scatter more widely than the band. Rows with the levels at which text is
    held stand out from the rest. Create it with :meth:`from_estimator`.

    Attributes
    ----------
    grids : list of ndarray
        The values of each column that varies. Levels are numbered from 0.
    mean, std : ndarray
        The prediction, with an axis for each of those columns.
    bounds : ndarray of shape (n_points, 2) or None
        The band along one column.
    ax_ : ndarray of matplotlib Axes
        One panel, or two for maps of the mean and the standard deviation.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        *,
        axes: list[Axis],
        mean: Array,
        std: Array,
        bounds: Array | None,
        confidence: float,
        y: Array | None,
        name: str,
        at_levels: AtLevels | None = None,
        include_noise: bool = True,
    ) -> None:
        self._axes = axes
        self._confidence = confidence
        self._include_noise = include_noise
        self._y = y
        self._name = name
        self._at_levels = at_levels
        self.grids = [axis.grid for axis in axes]
        self.mean = mean
        self.std = std
        self.bounds = bounds

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        features: Any,
        *,
        y: ArrayLike | None = None,
        at: dict[Any, Any] | None = None,
        confidence: float = 0.95,
        include_noise: bool = True,
        target: int = 0,
        n_points: int | None = None,
        ax: Any = None,
    ) -> "SliceDisplay":
        """Predict on a grid that spans X, and plot the result.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator of this package, or a Pipeline or search ending in one.
        X : data frame or array-like of shape (n_samples, n_features)
            Rows as the estimator takes them. They give the range and typical values.
        features : str or int, or a pair of them
            The one or two columns that vary, by name or by position.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Values to draw at the rows of X. If X is the training table, None draws the
            training values.
        at : dict, default=None
            Values for the other columns, by name or by position. Those not given are
            held at their median, or at their commonest level.
        confidence : float, default=0.95
            Probability that the band holds a new observation.
        include_noise : bool, default=True
            False shows the function beneath the noise, and a band for that.
        target : int, default=0
            Which target to show, if there are several.
        n_points : int, default=None
            Size of the grid along a column. None is 200 for a curve and 50 for a map.
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : SliceDisplay
        """
        pyplot()
        transformers, final = unwrap(estimator)
        if not isinstance(final, BaseRegressor):
            raise TypeError(
                f"{type(final).__name__} has no predict_interval. Use an estimator of "
                "sklearn_gpcv, or scikit-learn's PartialDependenceDisplay."
            )
        model = fitted_model(final)
        X = as_table(X)
        y_train = _training_y(final, transformed(transformers, X))  # This checks X too.
        slicer = Slicer(X, schema=None if transformers else model.schema)
        wanted = features if isinstance(features, list | tuple) else [features]
        chosen = [slicer.position(feature) for feature in wanted]
        if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
            raise ValueError(f"features must be one column or two. Got {features!r}.")
        size = n_points or (200 if len(chosen) == 1 else 50)
        axes = []
        grids = {}
        for c in chosen:
            axis, grids[c] = slicer.axis(c, size)
            axes.append(axis)
        shape = [len(axis.grid) for axis in axes]
        held = {slicer.position(name): value for name, value in (at or {}).items()}
        table = transformed(transformers, slicer.table(grids, shape, held))

        mean, std = final.predict(table, return_std=True, include_noise=include_noise)
        mean = mean.reshape([*shape, -1])
        std = std.reshape(mean.shape)
        if target not in range(mean.shape[-1]):
            raise ValueError(
                f"target must be 0 to {mean.shape[-1] - 1}. Got {target!r}."
            )
        bounds = None
        if len(axes) == 1:
            bounds = final.predict_interval(
                table, confidence, include_noise=include_noise
            )
            bounds = bounds.reshape(len(mean), 2, -1)[..., target]
        values = y_train if y is None else np.asarray(y, dtype=float)
        if values is not None and len(values) != len(axes[0].data):
            raise ValueError(
                f"y has {len(values)} rows, but X has {len(axes[0].data)}."
            )
        return cls(
            axes=axes,
            mean=mean[..., target],
            std=std[..., target],
            bounds=bounds,
            confidence=confidence,
            y=None if values is None else values.reshape(len(values), -1)[:, target],
            name=target_name(model, target, y),
            at_levels=slicer.at_levels(chosen, held),
            include_noise=include_noise,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "SliceDisplay":
        """Draw the curve or the maps.

        Parameters
        ----------
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : SliceDisplay
        """
        width = 5.0 if self.bounds is None else 6.0
        self.ax_ = panels(ax, len(self._axes), size=(width, 4.0))
        self.figure_ = self.ax_[0].figure
        rng = np.random.default_rng(0)
        shown = rng.permutation(len(self._axes[0].data))[:_MOST_POINTS]
        # Rows of one level are spread a little, so that they do not hide each other.
        places = []
        for axis in self._axes:
            place = axis.data[shown]
            if axis.levels:
                place = place + rng.uniform(-0.2, 0.2, len(shown))
            places.append(place)
        if self.bounds is not None:
            self._curve(self.ax_[0], places[0], shown)
        else:
            self._maps(places, shown)
        for panel in self.ax_:
            for side, axis in zip((panel.xaxis, panel.yaxis), self._axes):
                _decorate(side, axis)
        return self

    def _curve(self, panel: Any, place: Array, shown: Array) -> None:
        assert self.bounds is not None
        grid = self.grids[0]
        lower, upper = self.bounds.T
        band = f"{100 * self._confidence:g}% band"
        if not self._include_noise:
            band += ", without noise"
        if self._y is not None:
            self._points(panel, place, shown)
        if self._axes[0].levels:
            panel.vlines(grid, lower, upper, "C0", lw=6, alpha=0.4, label=band)
            panel.plot(grid, self.mean, "o", color="C0", label="Prediction")
        else:
            panel.fill_between(
                grid, lower, upper, color="C0", alpha=0.25, lw=0, label=band
            )
            panel.plot(grid, self.mean, color="C0", label="Prediction")
        label(panel.yaxis, self._name)
        legend = panel.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
            columnspacing=1.0,
            handletextpad=0.4,
        )
        if self._y is not None and self._at_levels:  # A level stays text.
            name = self._at_levels.label
            if len(name) > _LONGEST_LEGEND:
                name = f"{name[:_LONGEST_LEGEND]}..."
            legend.get_texts()[0].set(text=name, parse_math=False)

    def _points(self, panel: Any, place: Array, shown: Array) -> None:
        assert self._y is not None
        y = self._y[shown]
        if self._at_levels is None:
            panel.plot(place, y, ".", color="0.55", ms=4, label="Data", zorder=1)
            return
        own = self._at_levels.rows[shown]
        panel.plot(place[own], y[own], ".", color="C1", label="Data", zorder=1.5)
        panel.plot(
            place[~own], y[~own], ".", color="0.8", ms=4, label="Other rows", zorder=0.5
        )

    def _maps(self, places: list[Array], shown: Array) -> None:
        opacity: Any = 1.0
        if self._at_levels:
            opacity = np.where(self._at_levels.rows[shown], 1.0, 0.2)
        maps = ("Mean", self.mean, "viridis"), ("Standard deviation", self.std, "magma")
        for panel, (title, values, colours) in zip(self.ax_, maps):
            mesh = panel.pcolormesh(
                self.grids[0], self.grids[1], values.T, cmap=colours, shading="nearest"
            )
            self.figure_.colorbar(mesh, ax=panel)
            panel.scatter(
                places[0],
                places[1],
                s=7,
                c="white",
                alpha=opacity,
                edgecolors="black",
                linewidths=0.3,
            )
            panel.set_title(title)


def _decorate(side: Any, axis: Axis) -> None:
    """Label one side of a panel."""
    label(side, axis.label)
    if axis.levels:
        step = math.ceil(len(axis.levels) / _MOST_LABELS)
        crowded = side.axis_name == "x" and sum(map(len, axis.levels[::step])) > 30
        slant = {}
        if crowded:
            slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        side.set_ticks(
            axis.grid[::step], axis.levels[::step], parse_math=False, **slant
        )
    elif axis.grid.dtype.kind == "M":
        date_ticks(side)
