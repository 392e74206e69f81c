"""The steps of a fit, in order."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._criteria import LIKELIHOOD
from .._inputs.codes import coded_as_missing
from .._inputs.training import TrainingData
from .._search.recipe import RecipeSpace
from .._search.search import Earlier
from .diagnostics import warn_about_fit
from .fitter import AnyFit, Fit, Fitter
from .outcome import Outcome, are_many
from .outliers import around_outliers
from .referee import is_clearly_worse
from .seasons import choose_seasons
from .settings import Settings
from .warping import fit_warped

#: y is nearly a formula if the usual held-out error is below this share of its spread.
_FORMULA = 1e-4


def run(
    fitter: Fitter[AnyFit], data: TrainingData, earlier: Earlier | None = None
) -> Outcome[AnyFit]:
    """Fit the model that was asked for, let the referee judge its options, and warn."""
    of_plain = None
    if fitter.settings.timeline:
        plain = fitter.with_settings(fitter.settings.plain())
        choose = partial(choose_seasons, plain, data)
        timeline, of_plain = fitter.once(("seasons", plain.settings.core()), choose)
        fitter = fitter.with_settings(replace(fitter.settings, timeline=timeline))

    settings = fitter.settings
    if not settings.has_options:
        outcome = _fit(fitter, data, earlier or of_plain)
    elif settings.has_foundation and earlier is None:
        outcome = _fit_on_foundation(fitter, data, of_plain)
    else:
        plain_outcome = _fit_plain(fitter, settings.plain(), data, of_plain)
        outcome = _fit_with_options(fitter, data, plain_outcome, earlier)
    warn_about_fit(fitter, outcome)
    return outcome


def _fit(
    fitter: Fitter[AnyFit], data: TrainingData, earlier: Earlier | None
) -> Outcome[AnyFit]:
    """Learn the warp and the kernel, calibrate, and set any outliers aside."""
    outcome = Outcome(fitter, fit_warped(fitter, data, earlier))
    if fitter.settings.robust:
        outcome = around_outliers(fitter, outcome)
    return outcome


def _fit_plain(
    fitter: Fitter[AnyFit],
    plain: Settings,
    data: TrainingData,
    earlier: Earlier | None,
) -> Outcome[AnyFit]:
    fitter = fitter.with_settings(plain)
    fit = partial(fitter.fit, data, earlier)
    return Outcome(fitter, fitter.once(plain.core(), fit))


def _fit_with_options(
    fitter: Fitter[AnyFit],
    data: TrainingData,
    plain: Outcome[AnyFit],
    earlier: Earlier | None,
) -> Outcome[AnyFit]:
    """Keep a learned warp and varying noise, unless they do clear harm."""
    settings = fitter.settings
    if earlier is None and (settings.timeline or _is_formula(plain.fit)):
        earlier = _start_near(settings, plain.fit)
    outcome = _fit(fitter, data, earlier)
    if settings.warp == "auto" and _lacks_a_tail(outcome.fit.data):
        return _without_options(fitter, data, outcome, plain)
    return _refereed(fitter, data, outcome, plain)


def _lacks_a_tail(data: TrainingData) -> bool:
    """Tell whether a warp of the trusted rows would know nothing of many true ones."""
    return are_many(data.outliers & ~coded_as_missing(data.given))


def _without_options(
    fitter: Fitter[AnyFit],
    data: TrainingData,
    outcome: Outcome[AnyFit],
    plain: Outcome[AnyFit],
) -> Outcome[AnyFit]:
    """Return a model of the kernel that was asked for, as robust as an outcome."""
    robust = bool(outcome.fit.data.outliers.any())
    simpler = replace(fitter.settings.without_options(), robust=robust)
    if not robust and plain.settings.core() == simpler.core():
        return plain
    start = _start_near(fitter.settings, plain.fit)
    return _fit(fitter.with_settings(simpler), data, start)


def _refereed(
    fitter: Fitter[AnyFit],
    data: TrainingData,
    outcome: Outcome[AnyFit],
    plain: Outcome[AnyFit],
) -> Outcome[AnyFit]:
    """Return an outcome, or else the same model without its options."""
    if not is_clearly_worse(outcome, plain):
        return outcome
    rival = _without_options(fitter, data, outcome, plain)
    if is_clearly_worse(outcome, rival):
        return rival
    # If the rival is as poor, then the options were not to blame.
    return outcome if is_clearly_worse(rival, plain) else rival


def _fit_on_foundation(
    fitter: Fitter[AnyFit], data: TrainingData, of_plain: Earlier | None
) -> Outcome[AnyFit]:
    """Let the foundation find the outliers, and begin where it ends.

    Every model of two scales has the same one, so a stack fits it only once.
    """
    settings = fitter.settings
    plain = _fit_plain(fitter, settings.reference(len(data)), data, of_plain)
    first = fitter.with_settings(settings.foundation())
    lay = partial(_fit_with_options, first, data, plain, earlier=None)
    foundation = fitter.once(("foundation", first.settings), lay)
    if first.settings == settings:
        return foundation

    by_likelihood = fitter.with_settings(replace(settings, criterion=LIKELIHOOD))
    build = partial(_build_on, by_likelihood, foundation)
    fit = fitter.once(("built", by_likelihood.settings), build)
    if settings.criterion.holds_out:
        fit = fitter.fit(fit.data, fit.as_earlier())
    return _refereed(fitter, data, Outcome(fitter, fit), plain)


def _build_on(fitter: Fitter[AnyFit], foundation: Outcome[AnyFit]) -> AnyFit:
    data = foundation.fit.data
    start = _start_near(fitter.settings, foundation.fit)
    if start:
        start = start._replace(warp=data.target.warp, is_distant=True)
    if data.target.warp is None:  # The referee has refused it, or y has no shape.
        return fitter.fit(data, start)
    return fit_warped(fitter, data, start)


def _is_formula(fit: Fit) -> bool:
    """Tell whether y is so exact that a flexible kernel would creep to its optimum."""
    usual = np.nanmedian(np.abs(fit.held_out.residual))
    return usual < _FORMULA * np.nanstd(fit.data.Y)


def _start_near(settings: Settings, simpler: Fit) -> Earlier | None:
    """Return the start of a recipe that is nearest to a simpler one's fit."""
    if not (simpler.descent and isinstance(simpler.space, RecipeSpace)):
        return None
    space = settings.space(simpler.data.only_trusted())
    assert isinstance(space, RecipeSpace)
    point = space.start_from(simpler.space, simpler.descent.best.point)
    return Earlier(space.kernel_at(point), settled=True)
