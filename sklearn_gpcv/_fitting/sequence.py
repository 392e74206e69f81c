"""The steps of a fit, in order."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs.training import TrainingData
from .._search.recipe import RecipeSpace
from .._search.search import Earlier
from .diagnostics import warn_about_fit
from .fitter import AnyFit, Fit, Fitter
from .outcome import Outcome, has_many_outliers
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
        timeline, of_plain = fitter.once(("seasons", plain.settings), choose)
        fitter = fitter.with_settings(replace(fitter.settings, timeline=timeline))
    if fitter.settings.has_options:
        outcome = _fit_with_options(fitter, data, earlier, of_plain)
    else:
        outcome = _fit(fitter, data, earlier or of_plain)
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


def _fit_with_options(
    fitter: Fitter[AnyFit],
    data: TrainingData,
    earlier: Earlier | None,
    of_plain: Earlier | None,
) -> Outcome[AnyFit]:
    """Keep a learned warp and varying noise, unless they do clear harm."""
    settings = fitter.settings
    plain_fitter = fitter.with_settings(settings.plain())
    fit_plain = partial(plain_fitter.fit, data, earlier=of_plain)
    plain = Outcome(plain_fitter, fitter.once(plain_fitter.settings, fit_plain))
    near_plain = _start_near(settings, plain.fit)
    if earlier is None and (settings.timeline or _is_formula(plain.fit)):
        earlier = near_plain
    outcome = _fit(fitter, data, earlier)
    is_worse = is_clearly_worse(outcome, plain)
    # A warp that was learned without a whole tail of y knows nothing of that tail.
    is_blind = settings.warp == "auto" and has_many_outliers(outcome.fit.data)
    if not (is_worse or is_blind):
        return outcome

    # What takes its place must have the kernel that was asked for, and be as robust.
    robust = bool(outcome.fit.data.outliers.any())
    rival = plain
    if robust or plain_fitter.settings.kernel != settings.kernel:
        simpler = replace(settings.without_options(), robust=robust)
        rival = _fit(fitter.with_settings(simpler), data, near_plain)
    if is_clearly_worse(outcome, rival):
        return rival
    # If the rival is as poor, then the options were not to blame.
    standard = outcome if is_blind else plain
    return outcome if is_clearly_worse(rival, standard) else rival


def _is_formula(fit: Fit) -> bool:
    """Tell whether y is so exact that a flexible kernel would creep to its optimum."""
    usual = np.nanmedian(np.abs(fit.held_out.residual))
    return usual < _FORMULA * np.nanstd(fit.data.Y)


def _start_near(settings: Settings, plain: Fit) -> Earlier | None:
    """Return the start of a recipe that is nearest to the plain fit."""
    if not (plain.descent and isinstance(plain.space, RecipeSpace)):
        return None
    space = settings.space(plain.data.only_trusted())
    assert isinstance(space, RecipeSpace)
    point = space.start_from(plain.space, plain.descent.best.point)
    return Earlier(space.kernel_at(point), settled=True)
