"""The criterion around the fitted hyperparameters."""

from collections.abc import Sequence
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Kernel

from .._families.structure import theta_names
from .._unwrap import unwrap
from .._utils.types import Array
from ._axes import label, panels, pyplot

Choice = int | str
#: Characters in a line of a label, so that it stays under its own panel.
_LABEL_WIDTH = 24


def _feature_names(transformers: list[Any], final: BaseEstimator) -> Any:
    """Return the names of the columns that the model sees, if they are known."""
    if hasattr(final, "feature_names_in_") or not transformers:
        return getattr(final, "feature_names_in_", None)
    names = getattr(transformers[0], "feature_names_in_", None)
    for step in transformers:
        if names is None or not hasattr(step, "get_feature_names_out"):
            return None
        names = step.get_feature_names_out(names)
    return names


def _labels(kernel: Kernel, features: Any) -> list[str]:
    """Label each entry of theta, with its path in the kernel only if need be."""
    entries = theta_names(kernel)
    paths = {path for path, _ in entries}
    leaves = [path.split("__")[-1] for path in paths]
    labels = []
    for path, position in entries:
        leaf = path.split("__")[-1]
        name = leaf if leaves.count(leaf) == 1 else path
        if features is not None and sum(p == path for p, _ in entries) == len(features):
            per_column = position is not None or leaf == "length_scale"
            position = features[position or 0] if per_column else None
        labels.append(name if position is None else f"{name}[{position}]")
    return labels


def _find(choice: Choice, labels: list[str]) -> int:
    """Return the place in theta of an index, a label or a feature's name."""
    if isinstance(choice, Integral):
        found = [i for i in range(len(labels)) if i == choice]
    else:
        ending = f"[{choice}]"
        found = [i for i, s in enumerate(labels) if s == choice or s.endswith(ending)]
    if len(found) != 1:
        raise ValueError(
            f"{choice!r} is not one hyperparameter. Use one of {labels}, or its index."
        )
    return found[0]


def _panels_for(hyperparameters: Any, labels: list[str]) -> list[list[int]]:
    """Return the places in theta that each panel shows."""
    if hyperparameters is None:
        return [[i] for i in range(len(labels))]
    if isinstance(hyperparameters, str | int):
        hyperparameters = [hyperparameters]
    places = []
    for item in hyperparameters:
        choices = item if isinstance(item, tuple | list) else [item]
        places.append([_find(choice, labels) for choice in choices])
    return places


class CriterionProfileDisplay:
    """The loss along each hyperparameter, or over a pair, around the fitted values.

    A flat profile marks a hyperparameter that the data do not determine. With
    shrinkage, the fitted value lies near the minimum rather than on it. Create it with
    :meth:`from_estimator`.

    Parameters
    ----------
    labels : list of tuple of str
        For each panel, the names of its one or two hyperparameters.
    grids : list of tuple of ndarray
        Their values, whose middle ones are the fitted ones.
    losses : list of ndarray
        The loss on each panel's grid, with one axis for each hyperparameter.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        *,
        labels: list[tuple[str, ...]],
        grids: list[tuple[Array, ...]],
        losses: list[Array],
    ) -> None:
        self.labels = labels
        self.grids = grids
        self.losses = losses

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        hyperparameters: Sequence[Choice | tuple[Choice, Choice]] | None = None,
        *,
        feature_names: Sequence[str] | None = None,
        factor: float = 10.0,
        n_steps: int = 8,
        ax: Any = None,
    ) -> "CriterionProfileDisplay":
        """Evaluate `cv_loss` around `kernel_`, and plot it.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with `cv_loss`, or a Pipeline or search that ends in one.
        hyperparameters : list, default=None
            One item a panel: an index into ``kernel_.theta``, a label as on the axes, a
            feature's name for its length scale, or a tuple of two of these for a
            contour plot. None shows each hyperparameter.
        feature_names : list of str, default=None
            Names of the columns that the model sees. None looks for them in the model
            and its Pipeline.
        factor : float, default=10.0
            The grid runs from the fitted value over `factor` to it times `factor`.
        n_steps : int, default=8
            Grid points on each side of the fitted value.
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : CriterionProfileDisplay
        """
        pyplot()
        transformers, final = unwrap(estimator)
        if not hasattr(final, "cv_loss"):
            raise TypeError(
                f"{type(final).__name__} has no cv_loss to plot. Pass a "
                "CVGaussianProcessRegressor, such as one of a stack's estimators_."
            )
        final.cv_loss()  # Raises if it is not fitted.
        if not (factor > 1 and n_steps >= 1):
            raise ValueError("factor must be above 1, and n_steps at least 1.")
        if feature_names is None:
            feature_names = _feature_names(transformers, final)
        names = _labels(final.kernel_, feature_names)
        chosen = _panels_for(hyperparameters, names)
        if not chosen or any(len(set(at)) != len(at) or len(at) > 2 for at in chosen):
            raise ValueError(
                "Each panel needs one free hyperparameter, or two different ones. The "
                f"kernel has {names}."
            )
        theta = final.kernel_.theta
        steps = np.log(factor) * np.linspace(-1, 1, 2 * n_steps + 1)

        def profile(at: list[int]) -> Array:
            moves = np.array(list(product(steps, repeat=len(at))))
            thetas = theta + moves @ np.eye(len(theta))[at]
            losses = [final.cv_loss(each) for each in thetas]
            return np.reshape(losses, [len(steps)] * len(at))

        return cls(
            labels=[tuple(names[i] for i in at) for at in chosen],
            grids=[tuple(np.exp(theta[i] + steps) for i in at) for at in chosen],
            losses=[profile(at) for at in chosen],
        ).plot(ax)

    def plot(self, ax: Any = None) -> "CriterionProfileDisplay":
        """Draw the panels. Curves share a vertical scale, so they can be compared.

        Parameters
        ----------
        ax : Axes, or one for each panel, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        display : CriterionProfileDisplay
        """
        has_pair = any(loss.ndim == 2 for loss in self.losses)
        self.ax_ = panels(ax, len(self.losses), (4.6, 3.7) if has_pair else (2.8, 2.4))
        self.figure_ = self.ax_[0].figure
        curves = []
        lows = []
        highs = []
        for panel, labels, grid, loss in zip(
            self.ax_, self.labels, self.grids, self.losses
        ):
            middle = len(loss) // 2
            loss = np.ma.masked_invalid(loss)  # Where K cannot be factorised.
            panel.set_xscale("log")
            label(panel.xaxis, labels[0], _LABEL_WIDTH)
            if loss.ndim == 1:
                panel.plot(grid[0], loss)
                panel.set_ylabel("Loss")
                height = loss[middle]
                curves.append(panel)
                lows.append(loss.min())
                highs.append(loss.max())
            else:
                # Levels at quantiles resolve the valley, where even steps would not.
                shares = np.linspace(0, 1, 12) ** 2
                levels: Any = np.unique(np.quantile(loss.compressed(), shares))
                if len(levels) == 1:
                    levels = None
                filled = panel.contourf(grid[0], grid[1], loss.T, levels=levels)
                self.figure_.colorbar(filled, ax=panel, label="Loss", format="%.4g")
                panel.set_yscale("log")
                label(panel.yaxis, labels[1], _LABEL_WIDTH)
                height = grid[1][middle]
            panel.plot(grid[0][middle], height, "o", color="C1", label="Fitted")
        if curves:
            # One steep curve may run off the top, rather than flatten all the others.
            low = min(lows)
            high = sorted(highs)[-2 if len(highs) > 2 else -1]
            margin = 0.1 * (high - low) or 1.0
            for panel in curves:
                panel.set_ylim(low - margin, high + margin)
        self.ax_[0].legend()
        return self
