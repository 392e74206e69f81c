"""Warnings for fits that should not be trusted. A healthy fit gets none."""

from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from ._covariance.structure import has_noise, theta_names
from ._held_out import HeldOut
from ._inputs.arrays import centre_and_spread, target_variance
from ._inputs.copies import row_labels
from ._inputs.training import TrainingData
from ._search.problem import Descent
from ._search.space import Space
from ._typing import Array
from ._warn import warn

#: Errors this many times larger or smaller than claimed contradict the error bars.
_GROSS = 5.0
#: Errors below this share of y's spread are as good as none.
_EXACT = 1e-3
_RESCALE = (
    "If the kernel is in normalised units, as a kernel_ from a default fit is, set "
    "normalize_y=True. Set calibrate=True to scale the bars to the errors, and add a "
    "WhiteKernel if y is noisy."
)


def warn_about_fit(
    space: Space,
    data: TrainingData,
    held_out: HeldOut,
    scale: Array,
    descent: Descent | None,
    jitter: float,
    spoiling: Array | None,
) -> None:
    """Give every warning that the fitted kernel and its held-out errors call for."""
    residual, variance = held_out.residual, scale * held_out.variance
    data = data.subset(np.flatnonzero(data.trusted))
    causes = (
        _spoiled(spoiling),
        _repeats_without_noise(space.kernel, data),
        _alpha_units(space.kernel, data, residual),
    )
    bounds = None
    if descent and descent.converged and space.scales:
        bounds = _bounds(space, descent, data, residual, variance)
    for message in filter(None, causes):
        warn(message)
    if bounds:
        warn(bounds, ConvergenceWarning)
    if not (bounds or any(causes)):  # Those would be the reason, and name the remedy.
        warn_error_bars(data, residual, variance, _RESCALE)
    if descent and not descent.converged:
        warn(
            f"The optimiser was still improving after {descent.n_iter} iterations. "
            "Increase max_iter, or tol.",
            ConvergenceWarning,
        )
    if space.scales:  # With an AutoKernel, jitter only lifts the noise off its floor.
        warn_jitter(jitter)


def _spoiled(rows: Array | None) -> str | None:
    if rows is None or not len(rows):
        return None
    return (
        f"A few outlying rows have spoiled the fit: {', '.join(map(str, rows[:20]))}"
        f"{' and more' * (len(rows) > 20)} (positions in y, from 0). Correct or drop "
        "them, or set robust=True. If y is skewed rather than wrong, set warp_y."
    )


def warn_jitter(jitter: float) -> None:
    """Warn if jitter was added."""
    if jitter:
        warn(
            f"The covariance matrix is singular up to rounding, so a jitter of "
            f"{jitter:.0e} times its mean diagonal was added (see jitter_). To avoid "
            "this, add a WhiteKernel to the kernel or increase alpha."
        )


def warn_error_bars(
    data: TrainingData, residual: Array, variance: Array, remedy: str
) -> None:
    """Warn if the held-out errors grossly contradict the error bars."""
    error, std = np.abs(residual), np.sqrt(variance)
    spread = centre_and_spread(data.Y)[1]
    # Medians, so that a few wild rows do not count. That of |N(0, 1)| is 0.674.
    ratio, error, std = np.median([error / std / 0.674, error, std], axis=1)
    narrow = (ratio > _GROSS) & (error > _EXACT * spread)
    # Cautious bars are common on smooth data; they fail once they dwarf y itself.
    wide = (ratio < 1 / _GROSS) & (std > _GROSS * spread)
    for j in np.flatnonzero((narrow | wide) & (spread > 0))[:1]:
        warn(
            f"The error bars are far too {'narrow' if narrow[j] else 'wide'}: held-out "
            f"errors are typically {ratio[j]:.2g} times the predicted standard "
            f"deviation. {remedy}"
        )


def _bounds(
    space: Space, descent: Descent, data: TrainingData, residual: Array, variance: Array
) -> str | None:
    """Say if a user's bounds stand in the way of a fit.

    Resting on a bound is often right: a column is irrelevant, or there is no noise.
    It matters if the loss still falls steeply there, or the scale of the data calls for
    values far beyond it.
    """
    unexplained = np.mean(residual**2) / target_variance(data.Y, centred=True)
    if unexplained < 1e-4:
        return None
    theta, gradient = descent.best.point, descent.best.gradient
    kernel, (lower, upper), wanted = space.kernel, space.bounds.T, space.suited
    below, above = lower - wanted.max(axis=0), wanted.min(axis=0) - upper
    at_lower, at_upper = theta < lower + 1e-3, theta > upper - 1e-3
    poor = unexplained > 0.8 or np.mean(residual**2 / variance) > 9
    suspect = poor | (
        (wanted[0] != wanted[-1]) & (np.maximum(below, above) > np.log(100))
    )
    too_high = (at_lower & (gradient > 0.1)) | (
        (at_lower | suspect) & (below > np.log(5))
    )
    too_low = (at_upper & (gradient < -0.1)) | (
        (at_upper | suspect) & (above > np.log(5))
    )
    faults = [
        f"the {'lower' if too_high[i] else 'upper'} bound "
        f"{np.exp(lower[i] if too_high[i] else upper[i]):.3g} of {name}"
        + ("" if position is None else f"[{position}]")
        for i in np.flatnonzero((too_high | too_low) & (lower < upper))  # Not pinned.
        for name, position in [theta_names(kernel)[i]]
    ]
    if faults:
        return (
            f"The kernel's bounds prevent a good fit: {', '.join(faults)}. Widen the "
            "bounds, rescale X, set normalize_y=True, or leave kernel=None to have "
            "them set from the data."
        )
    return None


def _alpha_units(kernel: Kernel, data: TrainingData, residual: Array) -> str | None:
    """Say if alpha makes sense in y's units but not in the normalised ones."""
    alpha, error = data.alpha.mean(), np.mean(residual**2, axis=0)
    if alpha <= 1e-10:
        return None
    intended = data.target.scale_variance(alpha)
    # Held-out errors contain the noise, so they cannot be much smaller than it.
    too_large = (alpha > np.maximum(3 * error, 0.01)) & (intended < alpha / 3)
    too_small = (alpha < error / 30) & (np.abs(np.log(intended / (error + alpha))) < 1)
    if (too_large | (too_small & (not has_noise(kernel)))).any():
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
    first = np.unique(labels, return_index=True)[1][labels]
    gap = (data.Y - data.Y[first]) ** 2
    noise = data.noise + data.noise[first]
    negligible = noise < 1e-4 * target_variance(data.Y, centred=True)
    clashes = np.flatnonzero((negligible & (gap > 100 * noise)).any(axis=1))
    if not len(clashes):
        return None
    pair = [first[clashes[0]], clashes[0]]
    K = kernel(data.X[pair])
    if K[0, 0] - K[0, 1] <= 1e-12 * K[0, 0]:  # Else it has a noise term of its own.
        return (
            f"X has repeated rows with different y (rows {pair[0]} and {pair[1]}, for "
            "one), but the kernel has no noise term to explain the repeats. Add a "
            "WhiteKernel, pass noise_variance to fit, or leave kernel=None."
        )
    return None


def warn_copies(
    data: TrainingData, residual: Array, together: Callable[[], HeldOut]
) -> None:
    """Warn if residuals grow when copies of a row are held out `together`."""
    labels = data.copy_labels
    if labels is None:
        return
    try:
        flattered = np.mean(together().residual ** 2) > 1.2 * np.mean(residual**2)
    except np.linalg.LinAlgError:  # With so little noise, twins are singular.
        flattered = True
    if flattered:
        warn(
            f"{len(labels) - labels.max() - 1} rows are exact copies of others in X "
            "and y, up to rounding. Leave-one-out predicts each from its twin, and so "
            "learns too little noise. Drop the copies, or pass groups to hold them out "
            "together."
        )
