"""Find outlying rows, and fit around them.

An outlier is a row whose held-out error the scatter of the other rows cannot explain.
Such rows are set aside, the model is fitted again, and all rows are judged anew, after
relevance pursuit (Ament et al., 2024). A true peak or jump has large errors too. The
comparison tells the two apart, since a model that gives up on a peak predicts it worse.
"""

import numpy as np
from scipy.special import ndtri, stdtrit
from sklearn.gaussian_process.kernels import Kernel

from .._core.held_out import HeldOut
from .._families.structure import noise_variance
from .._table.data import TrainingData
from .._utils.arrays import at_rank, count_known, extremes_of, in_lump, quantile_of
from .._utils.types import Array
from .candidate import Candidate
from .fitter import AnyFit, Fit, Fitter
from .held_out_error import by_held_out_error
from .warping import fit_warped

#: The chance that Gaussian errors yield any suspect.
_FALSE_ALARM = 1e-3
#: There is no noise if it makes up less than this share of the held-out variances.
_NO_NOISE = 0.1
#: An error below this share of the range of y may be rounding.
_ROUNDING = 3e-4
_MOST_REFITS = 6


def _least_error(data: TrainingData, kernel: Kernel, values: HeldOut) -> Array:
    """Return the error below which no row is an outlier, given the usual rows' values.

    Scatter is a yardstick only if there is noise. With none, the errors are the
    function's own detail, and only one beyond the whole range of y is a mistake.
    """
    rows, _, variance = values
    noise = noise_variance(kernel, data.X[rows])[:, None] + data.noise[rows]
    low, high = extremes_of(data.Y[rows])
    extent = high - low
    rounding = _ROUNDING * extent
    has_noise = quantile_of(noise / (variance + rounding**2), 0.5) > _NO_NOISE
    return np.where(has_noise, rounding, extent)


def suspects_of(fit: Fit) -> Array:
    """Mark the rows whose held-out errors are too large for the others' scatter."""
    return suspects_under(fit.kernel, fit.data, fit.held_out)


def suspects_under(kernel: Kernel, data: TrainingData, held_out: HeldOut) -> Array:
    """Do the same, for the held-out values of any kernel."""
    values = held_out.of(data.given.informative)
    # Errors on a lump are no yardstick for the others, which would all be outliers.
    values = values.without(in_lump(data.given.Y[values.rows]))
    errors = np.abs(values.residual)
    marked = np.zeros(len(data), dtype=bool)
    if len(errors) > 4:
        z = errors / np.sqrt(values.variance)
        counts = np.maximum(count_known(z), 1)
        scatter = at_rank(np.sort(z, axis=0), 3 * counts // 4) / ndtri(7 / 8)
        limit = -stdtrit(counts, _FALSE_ALARM / (2 * counts.sum()))
        outlying = z > limit * scatter
        usual = data.trusted
        usual[values.rows[outlying.any(axis=1)]] = False
        if outlying.any() and usual[values.rows].any():
            outlying &= errors > _least_error(data, kernel, values.of(usual))
            marked[values.rows[outlying.any(axis=1)]] = True
    return marked | data.given.coded_as_missing


def dominate(fit: Fit, suspects: Array) -> bool:
    """Tell whether suspects that a fit trusts hold most of its squared errors."""
    data = fit.data
    if (data.given.coded_as_missing & data.trusted).any():
        return True
    rows, residual, _ = fit.held_out.of(data.trusted)
    squares = np.nan_to_num(residual) ** 2
    theirs = suspects[rows]
    return bool((squares[theirs].sum(axis=0) > squares[~theirs].sum(axis=0)).any())


def _by_pilot(fitter: Fitter, first: Fit) -> Array | None:
    """Return the suspects of a stiff pilot model, if they dominate it.

    A flexible fit can hide them, by passing through them or by its warp or its noise.
    """
    given = first.data.given
    if not given.schema.vector:
        return None
    stiff = fitter.with_settings(fitter.settings.pilot())

    def find() -> Array | None:
        pilot = stiff.fit(stiff.settings.transform(given), warm_start=None)
        suspects = suspects_of(pilot)
        return suspects if dominate(pilot, suspects) else None

    return fitter.once(("pilot", stiff.settings.core()), find)


def around_outliers(
    fitter: Fitter[AnyFit], first: Candidate[AnyFit]
) -> Candidate[AnyFit]:
    """Return the model with its outliers set aside; or `first`, if that is better."""
    fitter = fitter.after(first.fit)
    given = first.fit.data.given
    comparison = by_held_out_error(ignored=given.coded_as_missing)
    candidate = first
    suspects = _by_pilot(fitter, first.fit)
    misled = suspects is not None
    if suspects is None:
        suspects = suspects_of(first.fit)
        misled = dominate(first.fit, suspects)

    for n_earlier in range(_MOST_REFITS):
        if not suspects.any():
            return first
        data = fitter.settings.transform(given, outliers=suspects)
        fit = fit_warped(fitter, data, None if misled else fitter.resume(candidate.fit))
        candidate = Candidate(fitter, fit)
        if comparison.prefers(first, candidate):
            return first
        suspects = suspects_of(fit)
        misled = dominate(fit, suspects)
        only_borderline_left = n_earlier > 0 and suspects.any() and not misled
        if only_borderline_left or np.array_equal(suspects, data.outliers):
            return candidate
    return first  # Errors of every size are no outliers, but the shape of the noise.
