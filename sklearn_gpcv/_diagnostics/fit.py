"""Warnings for fits that should not be trusted. A healthy fit gets none."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from .._core.held_out import HeldOut
from .._families.structure import has_noise
from .._fitting.candidate import Candidate
from .._fitting.fitter import Fit, Fitter
from .._optimize.user_space import UserSpace
from .._table.data import TrainingData
from .._table.order import row_labels
from .._utils.arrays import mean_of, mean_variance, quantile_of, spread_of
from .._utils.types import Array
from .bounds import blocking_bounds
from .coverage import FIT_APART, failing_level, failing_overall, misses_of
from .numerics import warn_jitter
from .outliers import influential_outliers
from .warn import warn

#: Errors this many times larger or smaller than claimed contradict the error bars.
_GROSS = 5.0
#: Errors below this share of y's spread are as good as none.
_EXACT = 1e-3
#: The median of |N(0, 1)|.
_MEDIAN_ERROR = 0.674
#: Copies flatter a fit if its squared errors grow by this factor without their help.
_FLATTERED = 1.2
_IN_STACK = (
    "The stack weighs that member by its held-out errors, so the predictions stay "
    "sound. Such slow progress often means that y is a formula of some columns: check "
    "feature_importances_ for one that gives y away."
)
_RESCALE = (
    "If the kernel is in normalised units, as a kernel_ from a default fit is, set "
    "normalize_y=True. Set calibrate=True to scale the bars to the errors, and add a "
    "WhiteKernel if y is noisy."
)


def warn_about_fit(fitter: Fitter, candidate: Candidate) -> None:
    """Give every warning that the fitted kernel and its held-out errors call for."""
    fit = candidate.fit
    settings = fitter.settings
    held_out = fit.checked().scaled(candidate.calibration.scale)
    data = fit.data.subset(np.flatnonzero(fit.data.trusted))  # As given, to name rows.
    space = fit.space
    descent = fit.descent
    causes = [
        _repeats_without_noise(space.kernel, data),
        _alpha_units(space.kernel, data, held_out.residual),
    ]
    if not settings.in_stack:  # The other members make up for these.
        causes.append(_unsuited_rows(fitter, candidate))
    for message in filter(None, causes):
        warn(message)

    blocked = None
    if isinstance(space, UserSpace) and descent and descent.converged:
        blocked = blocking_bounds(space, descent.best, data.Y, held_out)
    if blocked:
        warn(blocked, ConvergenceWarning)
    explained = blocked or any(causes)  # Those are the reason, and name the remedy.
    if not explained and (symptom := failing_error_bars(data.Y, held_out, _RESCALE)):
        warn(symptom)

    if descent and not descent.converged:
        remedy = _IN_STACK if settings.in_stack else "Increase max_iter, or tol."
        warn(
            f"The optimiser was still improving after {descent.n_iter} iterations. "
            + remedy,
            ConvergenceWarning,
        )
    # With an AutoKernel, jitter only lifts the noise off its floor.
    if isinstance(space, UserSpace) and fit.needed_jitter:
        warn_jitter(fit.needed_jitter)
    if descent and fitter.holds_rows_out_alone(fit.data):
        _warn_copies(fit)


def _unsuited_rows(fitter: Fitter, candidate: Candidate) -> str | None:
    """Name rows that the model does not suit: all, those of a level, or outliers."""
    settings = fitter.settings
    fit = candidate.fit
    judged = fit.checked()
    if settings.calibrate and len(judged.rows):
        Y = fit.data.given.Y[judged.rows]
        predicted = candidate.observation.held_out(fit.data.Y, judged)
        misses = misses_of(Y, predicted, spread_of(Y))
        remedy = 'Set kernel=AutoKernel(noise="varying"), or use the stack.'
        if getattr(settings.kernel, "noise", None) == "varying":
            remedy = FIT_APART
        X = fit.data.X[judged.rows]
        of_all = failing_overall(misses)
        if message := of_all or failing_level(fit.data.schema, X, misses, remedy):
            return message
    if fit.descent and not settings.robust:
        return influential_outliers(fitter, candidate)
    return None


def failing_error_bars(Y: Array, held_out: HeldOut, remedy: str) -> str | None:
    """Say if the calibrated held-out values grossly contradict the error bars."""
    errors = np.abs(held_out.residual)
    stds = np.sqrt(held_out.variance)
    spread = spread_of(Y)
    # Medians, so that a few wild rows do not count.
    ratio = quantile_of(errors / stds / _MEDIAN_ERROR, 0.5)
    error = quantile_of(errors, 0.5)
    std = quantile_of(stds, 0.5)
    narrow = (ratio > _GROSS) & (error > _EXACT * spread)
    # Cautious bars are common on smooth data; they fail once they dwarf y itself.
    wide = (ratio < 1 / _GROSS) & (std > _GROSS * spread)
    faulty = (narrow | wide) & (spread > 0)
    if not faulty.any():
        return None
    target = faulty.argmax()
    return (
        f"The error bars are far too {'narrow' if narrow[target] else 'wide'}: "
        f"held-out errors are typically {ratio[target]:.2g} times the predicted "
        f"standard deviation. {remedy}"
    )


def _alpha_units(kernel: Kernel, data: TrainingData, residual: Array) -> str | None:
    """Say if alpha makes sense in y's units but not in the normalised ones."""
    alpha = data.given.alpha.mean()
    if alpha <= 1e-10:
        return None
    error = mean_of(residual**2)
    intended = data.target.scale_variance(alpha)
    # Held-out errors contain the noise, so they cannot be much smaller than it.
    too_large = (alpha > np.maximum(3 * error, 0.01)) & (intended < alpha / 3)
    too_small = (alpha < error / 30) & (np.abs(np.log(intended / (error + alpha))) < 1)
    if too_large.any() or (too_small.any() and not has_noise(kernel)):
        return (
            f"With normalize_y, alpha={alpha:.3g} is in normalised units, where y has "
            f"variance 1; in y's own units it is "
            f"{alpha**2 / intended.min():.3g}. "
            "For a noise variance in y's units, pass noise_variance to fit instead."
        )
    return None


def _repeats_without_noise(kernel: Kernel, data: TrainingData) -> str | None:
    """Say if a point has two different values that the model cannot tell apart."""
    if has_noise(kernel):
        return None
    labels = row_labels(data.X)
    _, first_of_label = np.unique(labels, return_index=True)
    first = first_of_label[labels]
    squares = (data.Y - data.Y[first]) ** 2
    noise = data.noise + data.noise[first]
    negligible = noise < 1e-4 * mean_variance(data.Y)
    clashes = np.flatnonzero((negligible & (squares > 100 * noise)).any(axis=1))
    if not len(clashes):
        return None
    pair = [first[clashes[0]], clashes[0]]
    K = kernel(data.X[pair])
    if K[0, 0] - K[0, 1] > 1e-12 * K[0, 0]:  # It has a noise term of its own.
        return None
    return (
        f"X has repeated rows with different y (rows {pair[0]} and {pair[1]}, for "
        "one), but the kernel has no noise term to explain the repeats. Add a "
        "WhiteKernel, pass noise_variance to fit, or leave kernel=None."
    )


def _warn_copies(fit: Fit) -> None:
    """Warn if residuals grow when copies of a row are held out together."""
    labels = fit.data.given.copy_labels
    if labels is None:
        return
    alone = np.nanmean(fit.checked().residual ** 2)
    try:
        together = np.nanmean(fit.with_copies_together().residual ** 2)
    except np.linalg.LinAlgError:  # With so little noise, twins are singular.
        together = np.inf
    if together > _FLATTERED * alone:
        warn(
            f"{len(labels) - labels.max() - 1} rows are exact copies of others in X "
            "and y, up to rounding. Leave-one-out predicts each from its twin, and so "
            "learns too little noise. Drop the copies, or pass groups to hold them out "
            "together."
        )
