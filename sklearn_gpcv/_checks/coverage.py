"""Tell whether the bands fail on one level, on the latest rows, or on all."""

import numpy as np
from scipy.special import bdtrc, chdtr, fdtrc, ndtri

from .._core.held_out import HeldOut
from .._distribution.base import Distribution
from .._model.base import FittedModel
from .._model.model import KernelModel
from .._table.parameters import is_recipe
from .._table.schema import Schema
from .._utils.arrays import count_known, mean_of, quantile_of, spread_of
from .._utils.types import Array

#: The band that is checked.
_BAND = 0.95
#: It fails on some rows if it covers less than this share of them.
_POOR = 0.8
#: A sound band must do so badly with no more than this chance.
_FALSE_ALARM = 1e-3
#: A miss by less than this share of y's spread does no harm.
_HARMLESS = 1e-3
#: The latest rows are looked at in windows of these sizes, after each `partial_fit`.
_WINDOWS = (10, 30, 100, 300)
#: That is many looks, so each gets this share of the chance of a false alarm.
_PER_LOOK = 1e-3
#: Errors this many times larger or smaller than claimed contradict the error bars.
_GROSS = 5.0
#: Errors below this share of y's spread are as good as none.
_EXACT = 1e-3
#: The median of |N(0, 1)|.
_MEDIAN_ERROR = 0.674
#: Known noise is overstated if the squared errors are surely below this share of it.
_OVERSTATED = 0.6
#: Weights are overstated if heavy rows have this many times the squared scores.
_UNEVEN = 2.5

_RESCALE = (
    "If the kernel is in normalised units, as a kernel_ from a default fit is, set "
    "normalize_y=True. Set calibrate=True to scale the bars to the errors, and add a "
    "WhiteKernel if y is noisy."
)
_REFIT = "partial_fit keeps the kernel and the scaling of y: call fit again."


def _misses_of(Y: Array, predicted: Distribution, spread: Array) -> Array:
    """Return 1 for a value outside its band, 0 for one inside, and NaN for none.

    `spread` is that of all y.
    """
    outside = np.abs(predicted.normal_scores(Y)) > ndtri((1 + _BAND) / 2)
    # Whether the median is that far away, without the search for a mixture's.
    slack = _HARMLESS * spread
    harmful = (predicted.cdf(Y - slack) > 0.5) | (predicted.cdf(Y + slack) < 0.5)
    return np.where(np.isnan(Y), np.nan, outside & harmful)


def _chance(n_misses: Array, n_rows: Array | int) -> Array:
    """Return the chance that a sound band misses so often; 1 if that is not poor."""
    chance = bdtrc(np.maximum(n_misses - 1, 0), n_rows, 1 - _BAND)
    return np.where(n_misses > (1 - _POOR) * n_rows, chance, 1.0)


def _worst_target(misses: Array) -> tuple[float, float]:
    """Return the least `_chance` of any target, and the share that its bands cover."""
    n_misses = np.count_nonzero(misses == 1, axis=0)
    n_rows = count_known(misses)
    chances = _chance(n_misses, n_rows)
    worst = chances.argmin()
    return chances[worst], 1 - n_misses[worst] / max(n_rows[worst], 1)


def _failing_overall(misses: Array, remedy: str) -> str | None:
    """Say if the bands fail on the rows as a whole."""
    chance, covered = _worst_target(misses)
    if chance >= _FALSE_ALARM / misses.shape[1]:
        return None
    return (
        f"The 95% bands cover only {covered:.0%} of the held-out "
        "rows. Check for rows with extreme values in X, which can mislead the "
        f"calibration{remedy}."
    )


def _failing_level(schema: Schema, X: Array, misses: Array, remedy: str) -> str | None:
    """Name the level of a category on which the bands fail most surely, if any."""
    findings = []
    n_tests = 0
    for column in np.flatnonzero(schema.categorical):
        column_type = schema.types[column]
        codes = X[:, column].astype(int)
        for of_target in misses.T:
            n_rows = np.bincount(codes[~np.isnan(of_target)], minlength=1)
            n_misses = np.bincount(codes[of_target == 1], minlength=len(n_rows))
            chances = _chance(n_misses, n_rows)
            worst = chances.argmin()
            covered = 1 - n_misses[worst] / max(n_rows[worst], 1)
            level = column_type.levels[worst]
            text = (
                f"The 95% bands cover only {covered:.0%} of the {n_rows[worst]} "
                f"held-out rows whose {column_type.name!r} is "
                f"{repr(level) if level else 'missing'}. {remedy}"
            )
            findings.append((chances[worst], text))
            n_tests += int(np.count_nonzero(n_rows))
    if not findings:
        return None
    chance, text = min(findings)
    return text if chance < _FALSE_ALARM / n_tests else None


def _failing_lately(misses: Array) -> str | None:
    """Say if the bands fail on the last of the rows that `partial_fit` has added."""
    for window in _WINDOWS:
        latest = misses[-window:]
        chance, covered = _worst_target(latest)
        if chance < _PER_LOOK * _FALSE_ALARM:
            return (
                f"The 95% bands cover only {covered:.0%} of the "
                f"latest {len(latest)} rows. The data may have changed, and "
                "partial_fit keeps the kernel and the noise: call fit again, perhaps "
                "on the recent rows alone."
            )
    return None


def _failing_error_bars(Y: Array, held_out: HeldOut, remedy: str) -> str | None:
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


def failing_bands(model: FittedModel) -> str | None:
    """Say if calibrated bands fail on all the rows, or on those of a level."""
    members = model.members
    if not any(member.settings.calibrate for member in members):
        return None
    data = model.data
    rows, Y, predicted = model.held_out(model.sample).of(data.teaches)
    if not len(rows):
        return None
    misses = _misses_of(Y, predicted, spread_of(Y))
    for_all = ", or use StackedGaussianProcessRegressor" if len(members) == 1 else ""
    for_level = 'Set kernel=AutoKernel(noise="varying"), or use the stack.'
    if any(member.settings.noise_varies for member in members):
        for_level = "Check those rows, or fit them with a model of their own."
    of_all = _failing_overall(misses, for_all)
    return of_all or _failing_level(data.schema, data.X[rows], misses, for_level)


def overstated_noise(model: FittedModel) -> str | None:
    """Say if the held-out errors are clearly smaller than their known noise."""
    data = model.data
    if not data.noise_variance.any():
        return None
    member = model.heaviest
    rows, residual, variance = member.sampled(data.teaches)
    known = np.broadcast_to(member.data.known_noise, data.Y.shape)[rows]
    # Over the variance, so that each row counts as far as that noise is its error.
    seen = np.nansum(residual**2 / variance)
    claimed = np.nansum(known / variance)
    if not (seen < _OVERSTATED * claimed and chdtr(claimed, seen) < _FALSE_ALARM):
        return None
    share = seen / claimed
    return (
        "noise_variance is too large: the squared held-out errors, which include the "
        f"noise, are only {share:.2g} times as large. Bands that include it "
        "will be too wide. It must be a variance in y's units. If it only weighs the "
        "rows, pass its inverse as sample_weight instead."
    )


def overstated_weights(model: FittedModel) -> str | None:
    """Say if heavy rows are far noisier than their weights claim.

    A kernel then turns rough, to pass through them, and the mean suffers too.
    """
    data = model.data
    if data.weights is None:
        return None
    rows, residual, variance = model.heaviest.sampled(data.teaches)
    squares = mean_of(residual**2 / variance, axis=1)
    third = len(rows) // 3
    if not third:
        return None
    by_weight = squares[np.lexsort([data.rank[rows], data.weights[rows]])]
    light, heavy = by_weight[:third], by_weight[-third:]
    ratio = heavy.mean() / (light.mean() + 1e-300)
    if ratio < _UNEVEN or fdtrc(third, third, ratio) > _FALSE_ALARM**2:
        return None
    return (
        "The noise does not fall as 1 / sample_weight: for their error bars, the heavy "
        f"rows' held-out errors are {ratio**0.5:.2g} times the light rows'. The bands, "
        "and often the mean, suffer from that. If the weights say how much a row "
        "matters, rather than how precise it is, pass their square roots, or none."
    )


def grossly_wrong_bars(model: KernelModel) -> str | None:
    """Say if the error bars are of quite another size than the errors."""
    data = model.data
    held_out = model.sampled(data.teaches).scaled(model.observation.variance_scale)
    return _failing_error_bars(data.Y[data.teaches], held_out, _RESCALE)


def _ignored_column(model: KernelModel) -> str | None:
    """Name a column that has begun to vary, after a recipe saw it as constant."""
    if not is_recipe(model.asked):
        return None
    values = model.schema.values_of(model.data.X)
    varied = spread_of(values[: model.n_fitted]) > 0
    ignored = ~varied & (spread_of(values) > 0)
    if not (varied.any() and ignored.any()):  # A recipe on one point ignores nothing.
        return None
    name = model.schema.name_of(int(ignored.argmax()))
    return (
        f"Column {name!r} of X had a single value in fit, so the kernel ignores it, "
        f"but the new rows have others. {_REFIT}"
    )


def outgrown(before: KernelModel, grown: KernelModel) -> str | None:
    """Advise a new fit, if the rows of `partial_fit` no longer suit the kernel."""
    data = grown.data
    values = grown.process.held_out(data.order)
    calibrated = values.scaled(grown.observation.variance_scale)
    message = _ignored_column(grown) or _failing_error_bars(data.Y, calibrated, _REFIT)
    added = values.of(np.arange(len(data)) >= grown.n_fitted).by_row()
    if message or not len(added.rows):
        return message
    # A shape that is learned anew would hide the change, so the earlier one judges.
    predicted = before.observation.held_out(data, added)
    spread = spread_of(data.observed[data.teaches])
    return _failing_lately(_misses_of(data.observed[added.rows], predicted, spread))
