"""The steps of a fit, in order."""

from .._inputs.training import TrainingData
from .._search.search import Earlier
from .calibration import Calibration, calibrate
from .diagnostics import warn_about_fit, warn_copies
from .fitter import AnyFit, Fitter
from .outliers import fit_around_outliers, spoiling_rows
from .warping import fit_warped


def run(
    fitter: Fitter[AnyFit], data: TrainingData, earlier: Earlier | None = None
) -> tuple[AnyFit, Calibration]:
    """Learn the warp and the kernel, set outliers aside, calibrate, and warn."""
    settings = fitter.settings
    fit = fit_warped(fitter, data, earlier)
    spoiling = None
    if settings.robust:
        fit = fit_around_outliers(fitter.after(fit), fit)
    elif fit.descent:
        spoiling = spoiling_rows(fitter.after(fit), fit)

    calibration = calibrate(settings, fit)

    warn_about_fit(fit, calibration, spoiling)
    if fit.descent and fitter.holds_rows_out_alone(data):
        warn_copies(fit)
    return fit, calibration
