"""Warnings for fits that should not be trusted. A healthy fit gets none."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from .._arrays import mean_variance, spread_of
from .._covariance.structure import has_noise
from .._held_out import HeldOut
from .._inputs.copies import row_labels
from .._inputs.training import TrainingData
from .._search.space import UserSpace
from .._typing import Array
from .._warn import warn
from .bounds import blocking_bounds
from .calibration import Calibration
from .fitter import Fit

#: Errors this many times larger or smaller than claimed contradict the error bars.
_GROSS = 5.0
#: Errors below this share of y's spread are as good as none.
_EXACT = 1e-3
#: The median of |N(0, 1)|.
_MEDIAN_ERROR = 0.674
#: Copies flatter a fit if its squared errors grow by this factor without their help.
_FLATTERED = 1.2
_MOST_ROWS_NAMED = 20
_RESCALE = (
    "If the kernel is in normalised units, as a kernel_ from a default fit is, set "
    "normalize_y=True. Set calibrate=True to scale the bars to the errors, and add a "
    "WhiteKernel if y is noisy."
)


def warn_about_fit(fit: Fit, calibration: Calibration, spoiling: Array | None) -> None:
    """Give every warning that the fitted kernel and its held-out errors call for."""
    held_out = fit.checked().scaled(calibration.scale)
    data = fit.data.only_trusted()
    space = fit.space
    descent = fit.descent
    causes = [
        _spoiled(spoiling),
        _repeats_without_noise(space.kernel, data),
        _alpha_units(space.kernel, data, held_out.residual),
    ]
    for message in filter(None, causes):
        warn(message)

    blocked = None
    if isinstance(space, UserSpace) and descent and descent.converged:
        blocked = blocking_bounds(space, descent.best, data.Y, held_out)
    if blocked:
        warn(blocked, ConvergenceWarning)
    elif not any(causes):  # Those would be the reason, and name the remedy.
        warn_error_bars(data.Y, held_out, _RESCALE)

    if descent and not descent.converged:
        warn(
            f"The optimiser was still improving after {descent.n_iter} iterations. "
            "Increase max_iter, or tol.",
            ConvergenceWarning,
        )
    # With an AutoKernel, jitter only lifts the noise off its floor.
    if isinstance(space, UserSpace) and fit.needed_jitter:
        warn_jitter(fit.needed_jitter)


def _spoiled(rows: Array | None) -> str | None:
    if rows is None or not len(rows):
        return None
    named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED]))
    if len(rows) > _MOST_ROWS_NAMED:
        named += " and more"
    return (
        f"A few outlying rows have spoiled the fit: {named} (positions in y, from 0). "
        "Correct or drop them, or set robust=True. If y is skewed rather than wrong, "
        "set warp_y."
    )


def warn_jitter(jitter: float) -> None:
    """Say that jitter was added."""
    warn(
        f"The covariance matrix is singular up to rounding, so a jitter of "
        f"{jitter:.0e} times its mean diagonal was added (see jitter_). To avoid "
        "this, add a WhiteKernel to the kernel or increase alpha."
    )


def warn_error_bars(Y: Array, held_out: HeldOut, remedy: str) -> None:
    """Warn if the calibrated held-out values grossly contradict the error bars."""
    errors = np.abs(held_out.residual)
    stds = np.sqrt(held_out.variance)
    spread = spread_of(Y)
    # Medians, so that a few wild rows do not count.
    ratio, error, std = np.median([errors / stds / _MEDIAN_ERROR, errors, stds], axis=1)
    narrow = (ratio > _GROSS) & (error > _EXACT * spread)
    # Cautious bars are common on smooth data; they fail once they dwarf y itself.
    wide = (ratio < 1 / _GROSS) & (std > _GROSS * spread)
    faulty = (narrow | wide) & (spread > 0)
    if faulty.any():
        target = faulty.argmax()
        warn(
            f"The error bars are far too {'narrow' if narrow[target] else 'wide'}: "
            f"held-out errors are typically {ratio[target]:.2g} times the predicted "
            f"standard deviation. {remedy}"
        )


def _alpha_units(kernel: Kernel, data: TrainingData, residual: Array) -> str | None:
    """Say if alpha makes sense in y's units but not in the normalised ones."""
    alpha = data.given.alpha.mean()
    if alpha <= 1e-10:
        return None
    error = np.mean(residual**2, axis=0)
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
    gap = (data.Y - data.Y[first]) ** 2
    noise = data.noise + data.noise[first]
    negligible = noise < 1e-4 * mean_variance(data.Y)
    clashes = np.flatnonzero((negligible & (gap > 100 * noise)).any(axis=1))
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


def warn_copies(fit: Fit) -> None:
    """Warn if residuals grow when copies of a row are held out together."""
    labels = fit.data.given.copy_labels
    if labels is None:
        return
    alone = np.mean(fit.checked().residual ** 2)
    try:
        together = np.mean(fit.with_copies_together().residual ** 2)
    except np.linalg.LinAlgError:  # With so little noise, twins are singular.
        together = np.inf
    if together > _FLATTERED * alone:
        warn(
            f"{len(labels) - labels.max() - 1} rows are exact copies of others in X "
            "and y, up to rounding. Leave-one-out predicts each from its twin, and so "
            "learns too little noise. Drop the copies, or pass groups to hold them out "
            "together."
        )
