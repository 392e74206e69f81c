"""Held-out predictions against observations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._base import BaseRegressor, fitted_model
from .._distribution.base import Distribution, Gaussian
from .._table.columns import names_of
from .._unwrap import unwrap
from .._utils.arrays import fair_sample
from .._utils.types import Array
from ..metrics import _check_predictions
from ._axes import label, panels, pyplot, target_name

_Z95 = ndtri(0.975)
_GUIDE = {"color": "black", "linestyle": "--", "linewidth": 1}


class CrossValidationDisplay:
    """Check a model's predictions and error bars on held-out rows.

    Three panels show prediction against observation, standardised residuals, and how
    often intervals hold the observation. Where a prediction is not Gaussian, its
    standardised residual is the Gaussian one that would be as extreme. Create it with
    :meth:`from_estimator` or :meth:`from_predictions`.

    Parameters
    ----------
    y_true, y_pred, y_std : ndarray of shape (n_samples,)
        Observations, and their held-out means and standard deviations.

    Attributes
    ----------
    ax_ : ndarray of three matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    #: All of y, its distribution, and the target to show. None stands for a Gaussian.
    _whole: tuple[Array, Distribution, int] | None = None
    _name = "y"

    def __init__(self, *, y_true: Array, y_pred: Array, y_std: Array) -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.y_std = y_std

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, target: int = 0, ax: Any = None, **kwargs: Any
    ) -> "CrossValidationDisplay":
        """Plot a fitted model's own held-out predictions, with no refit.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator of this package, or a Pipeline or search ending in one.
        target : int, default=0
            Which target to show, if there are several.
        ax : Axes or three Axes, default=None
            Where to draw; None makes a figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : CrossValidationDisplay
        """
        pyplot()
        _, final = unwrap(estimator)
        if not isinstance(final, BaseRegressor):
            raise TypeError(
                f"{type(final).__name__} keeps no held-out predictions. Use an "
                "estimator of sklearn_gpcv, or from_predictions."
            )
        model = fitted_model(final)
        _, Y, predicted = model.held_out(model.data.order).of(model.data.scored)
        mean, std = predicted.moments()
        display = cls._of_target(Y, mean, std, target)
        known = ~np.isnan(Y[:, target])
        display._whole = (Y[known], predicted.take(known), target)
        display._name = target_name(model, target)
        return display.plot(ax, **kwargs)

    @classmethod
    def from_predictions(
        cls,
        y_true: ArrayLike,
        y_pred: ArrayLike,
        y_std: ArrayLike,
        *,
        target: int = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> "CrossValidationDisplay":
        """Plot any Gaussian predictions, such as those of a test set.

        Parameters
        ----------
        y_true, y_pred, y_std : array-like of shape (n_samples[, n_targets])
            Observations, predictive means and standard deviations.
        target : int, default=0
            Which target to show, if there are several.
        ax : Axes or three Axes, default=None
            Where to draw; None makes a figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : CrossValidationDisplay
        """
        display = cls._of_target(y_true, y_pred, y_std, target)
        if names := names_of(y_true):
            display._name = names[target]
        return display.plot(ax, **kwargs)

    @classmethod
    def _of_target(
        cls, y_true: ArrayLike, y_pred: ArrayLike, y_std: ArrayLike, target: int
    ) -> "CrossValidationDisplay":
        Y, M, S = _check_predictions(y_true, y_pred, y_std)
        if target not in range(Y.shape[1]):
            raise ValueError(f"target must be 0 to {Y.shape[1] - 1}. Got {target!r}.")
        at = ~np.isnan(Y[:, target]), target
        return cls(y_true=Y[at], y_pred=M[at], y_std=S[at])

    def _scores_and_bars(self, shown: Array) -> tuple[Array, Array]:
        """Return each row's standardised residual, and the 95% bars of some rows."""
        if self._whole is None:
            Y = np.reshape(self.y_true, (-1, 1))
            mean = np.reshape(self.y_pred, Y.shape)
            predicted: Distribution = Gaussian(mean, np.reshape(self.y_std, Y.shape))
            target = 0
        else:
            Y, predicted, target = self._whole
        # A value in a point mass of probability, as at 0, may be the median itself.
        at_median = predicted.covers(Y, confidence=0.0)
        scores = np.where(at_median, 0.0, predicted.normal_scores(Y))
        return scores[:, target], predicted.take(shown).interval(0.95)[:, :, target]

    def plot(
        self, ax: Any = None, *, subsample: int | None = 1000, color: Any = "C0"
    ) -> "CrossValidationDisplay":
        """Draw the panels.

        Parameters
        ----------
        ax : Axes or three Axes, default=None
            Where to draw; None makes a figure.
        subsample : int or None, default=1000
            Most points to scatter. The calibration curve uses them all.
        color : color, default="C0"
            Of the points and the curve.

        Returns
        -------
        display : CrossValidationDisplay
        """
        self.ax_ = panels(ax, 3, (3.7, 3.6))
        self.figure_ = self.ax_[0].figure
        fit, residuals, calibration = self.ax_
        shown = fair_sample(
            len(self.y_true), np.inf if subsample is None else subsample
        )
        z, (lower, upper) = self._scores_and_bars(shown)
        y = self.y_true[shown]
        mean = self.y_pred[shown]

        fit.vlines(y, lower, upper, color, alpha=0.15, lw=0.8)
        fit.scatter(y, mean, s=8, color=color)
        fit.plot([y.min(), y.max()], [y.min(), y.max()], **_GUIDE)
        fit.set_title("Held out, with 95% bars")
        label(fit.xaxis, f"Observed {self._name}")
        label(fit.yaxis, f"Predicted {self._name}")

        residuals.scatter(mean, z[shown], s=8, color=color)
        for height in (-_Z95, _Z95):
            residuals.axhline(height, **_GUIDE)
        label(residuals.xaxis, f"Predicted {self._name}")
        residuals.set(
            ylabel="Error, in standard deviations",
            title="Standardised residuals",
        )

        nominal = np.linspace(0, 1, 101)
        inside = np.searchsorted(np.sort(np.abs(z)), ndtri((1 + nominal) / 2), "right")
        calibration.plot(nominal, inside / len(z), color=color)
        calibration.plot([0, 1], [0, 1], **_GUIDE)
        calibration.set(
            xlabel="Confidence of the interval",
            ylabel="Share of observations inside",
            title=f"Calibration: 95% bars hold {inside[95] / len(z):.1%}",
        )
        return self
