"""Late import of matplotlib, and panels to draw on."""

import math
import textwrap
from typing import Any

import numpy as np

from .._model.base import FittedModel
from .._table.columns import names_of
from .._utils.types import Array


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return plt


def label(side: Any, text: str, width: int = 45) -> None:
    """Label an axis with a user's text: on several lines if long, and never as math."""
    if len(text) > width:
        text = text.replace("[", " [")  # A place to break the line.
    lines = textwrap.wrap(text, width)
    side.set_label_text("\n".join(lines), parse_math=False)


def panels(ax: Any, count: int, size: tuple[float, float]) -> Array:
    """Return `count` axes: new ones, those given, or a given one subdivided."""
    plt = pyplot()
    if ax is not None and np.size(ax) == count:
        return np.ravel(ax)
    n_rows = math.ceil(count / 4)
    n_cols = math.ceil(count / n_rows)
    if ax is None:
        figsize = (size[0] * n_cols, size[1] * n_rows)
        figure = plt.figure(figsize=figsize, layout="constrained")
        grid = figure.add_gridspec(n_rows, n_cols)
    elif isinstance(ax, plt.Axes):
        figure = ax.figure
        grid = ax.get_subplotspec().subgridspec(n_rows, n_cols)
        ax.set_axis_off()
    else:
        raise ValueError(f"ax must be None, one Axes or {count}. Got {np.size(ax)}.")
    return np.array([figure.add_subplot(grid[i]) for i in range(count)])


def stacked_panels(ax: Any, count: int) -> Array:
    """Return `panels`, one above the other if they are new."""
    if ax is not None:
        return panels(ax, count, size=(0.0, 0.0))
    size = (8.0, 1.6 + 1.8 * count)
    figure = pyplot().figure(figsize=size, layout="constrained")
    return figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def date_ticks(side: Any) -> None:
    """Give an axis of dates short labels."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    side.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
    side.set_major_formatter(ConciseDateFormatter(side.get_major_locator()))


def target_name(model: FittedModel, target: int, y: Any = None) -> str:
    """Return the name of a target: in a y that was passed, or else in that of `fit`."""
    names = names_of(y) or model.schema.target_names
    return names[target] if target < len(names) else "y"
