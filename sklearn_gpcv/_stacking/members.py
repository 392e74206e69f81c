"""The members of a stack."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._table.data import TrainingData
from .._table.order import row_labels
from .._table.timeline import Timeline
from ..kernels import AutoKernel

Arguments = dict[str, Any]

#: Up to this many rows, the members are exact.
_MOST_EXACT = 1500
#: Up to this many, the same kernels join the learned metric in blocks.
_MOST_FOR_BOTH = 5000
#: A table is a series, or several, if this share of its rows have a time of their own.
_KEY = 0.9
#: Mixing blurs the last digits of any one member's optimum.
_TOL = 5e-4
#: A rotation takes a hyperparameter for each pair of columns, so only this many.
_MOST_ROTATED = 12
#: A column can be time if it has this many different dates.
_FEWEST_DATES = 6
#: Of those, only this many are tried, which have the most.
_MOST_COLUMNS = 4


def _flexible(kernel: AutoKernel) -> Arguments:
    return {
        "kernel": kernel,
        "warp_y": "auto",
        "robust": True,
        "error_shape": "learned",
        "tol": _TOL,
    }


def baseline_in_time(time: str | int) -> Arguments:
    """Return the parameters of the simplest member that follows time."""
    return {"kernel": AutoKernel(time=time), "criterion": "likelihood", "tol": _TOL}


def _in_time(time: str | int) -> list[Arguments]:
    baseline = baseline_in_time(time)
    varying = AutoKernel(noise="varying", time=time)
    warped = {"warp_y": "auto", "robust": True}
    return [baseline | warped, baseline | _flexible(varying)]


def default_members(d: int, time: str | int | None) -> list[Arguments]:
    """List the flexible members for d columns, any in time, and the baseline."""
    metric = "rotated" if d <= _MOST_ROTATED else "columns"
    oblique = AutoKernel(metric=metric, noise="varying", detail_nu=0.5)
    rough = AutoKernel(warp=True, noise="varying", detail_nu=0.5)
    smooth = AutoKernel(nu=float("inf"), warp=True, noise="varying", detail_nu=1.5)
    like_trees = AutoKernel(nu=0.5, metric="separable", warp="ranks", date_parts=True)
    baseline = {"kernel": AutoKernel(), "error_shape": "learned"}
    by_likelihood = {"criterion": "likelihood"}
    return [
        _flexible(oblique) | by_likelihood,
        _flexible(rough) | by_likelihood,
        # Where no kernel suits the data, the criterion finds better predictions.
        _flexible(clone(rough)),
        _flexible(smooth) | by_likelihood,
        _flexible(like_trees) | by_likelihood,
        *([] if time is None else _in_time(time)),
        # On the smoothest data, every further hyperparameter costs digits.
        baseline | by_likelihood | {"kernel": AutoKernel(nu=float("inf")), "tol": _TOL},
        baseline,
    ]


def smooth_members(d: int, time: str | int | None) -> list[Arguments]:
    """List those that can take slopes, and whose means are easily kept monotone."""
    infinite = float("inf")
    kernels = [
        AutoKernel(metric="rotated" if d <= _MOST_ROTATED else "columns"),
        AutoKernel(nu=infinite),
        AutoKernel(nu=infinite, warp=True),
        AutoKernel(warp=True, noise="varying"),
        AutoKernel(nu=1.5),
    ]
    *_, baseline = default_members(d, time=None)
    return [
        *(_flexible(kernel) | {"criterion": "likelihood"} for kernel in kernels),
        *([] if time is None else _in_time(time)),
        baseline,
    ]


def block_members(n: int, d: int, time: str | int | None) -> list[Arguments]:
    """List those for n rows in blocks. Few rows also need kernels that learn less."""
    recipes = [AutoKernel(nu, metric="learned") for nu in (1.5, 0.5)]
    if time is not None:
        recipes.append(AutoKernel(1.5, metric="learned", time=time))
    members = [
        {"kernel": recipe, "robust": True, "error_shape": "learned"}
        for recipe in recipes
    ]
    if n <= _MOST_FOR_BOTH:
        usual = default_members(d, time=None)
        del usual[2]  # It would differ from its twin only by a fit on a sample.
        members += usual
    return [each | {"solver": "blocks"} for each in members]


def takes_blocks(solver: str, data: TrainingData, time: str | int | None) -> bool:
    """Tell whether the members are solved in blocks. "auto" goes by the rows."""
    if solver != "auto" or len(data) <= _MOST_EXACT:
        return solver == "blocks"
    if time is not None and len(data) <= _MOST_FOR_BOTH:
        # Only exact members have a trend and seasons, which a series is made of.
        timeline = Timeline.of(time, None, data)
        keys = row_labels(data.X[:, [timeline.column, *timeline.series]])
        return bool(keys.max() + 1 < _KEY * len(data))
    return True


def possible_times(data: TrainingData) -> list[str | int]:
    """List the columns of dates that could be time, by their names if they have any."""
    counts = {c: len(np.unique(data.X[:, c])) for c in data.schema.dates}
    columns = [c for c, count in counts.items() if count >= _FEWEST_DATES]
    columns = sorted(columns, key=counts.__getitem__, reverse=True)[:_MOST_COLUMNS]
    return [data.schema.name_of(c) for c in columns]
