"""List the candidates of a fit, and choose one.

A learned warp of y and varying noise are **options**, which have to earn their place.
They are held against the **baseline**: the default kernel with no options.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.criteria import LIKELIHOOD
from .._optimize.search import WarmStart
from .._recipes.geometry import Geometry, profiled_columns
from .._recipes.space import RecipeSpace
from .._table.data import TrainingData
from .candidate import Candidate
from .fitter import AnyFit, Fit, Fitter
from .held_out_error import by_held_out_error
from .outliers import around_outliers
from .seasons import choose_seasons
from .settings import Settings
from .warping import fit_warped

#: y is nearly a formula if the usual held-out error is below this share of its spread.
_FORMULA = 1e-4
#: On fewer rows, models that each learn their own warp make up for each other's errors.
_SURE_OF_WARP = 500

_COMPARISON = by_held_out_error()


def select_model(
    fitter: Fitter[AnyFit], data: TrainingData, warm_start: WarmStart | None = None
) -> tuple[Fitter[AnyFit], Candidate[AnyFit]]:
    """Return the fitter with its seasons chosen, and the best model that it makes."""
    fitter, with_seasons = _with_seasons(fitter, data)
    settings = fitter.settings
    if not settings.has_options:
        return fitter, _fit_candidate(fitter, data, warm_start or with_seasons)

    has_foundation = settings.has_foundation and warm_start is None
    simplest = settings.baseline()
    if has_foundation or settings.is_rough(len(data)):
        simplest = settings.rough_baseline(len(data))
    baseline = _fit_baseline(fitter.with_settings(simplest), data, with_seasons)
    fitter = _with_profiles(fitter, baseline)
    if has_foundation:
        candidates = _from_foundation(fitter, baseline)
    else:
        candidates = _from_scratch(fitter, baseline, warm_start)
    return fitter, _COMPARISON.choose(candidates)


def _with_profiles(
    fitter: Fitter[AnyFit], baseline: Candidate[AnyFit]
) -> Fitter[AnyFit]:
    """The baseline's errors show where varying noise needs a profile."""
    settings = fitter.settings
    if not (settings.noise_varies and baseline.fit.descent):
        return fitter
    given = baseline.fit.data.given

    def find() -> tuple[int, ...]:
        return profiled_columns(Geometry.of(given), given.Y, baseline.fit.checked())

    profiled = fitter.once(("profiles", baseline.settings.core()), find)
    return fitter.with_settings(replace(settings, profiled=profiled))


def _with_seasons(
    fitter: Fitter[AnyFit], data: TrainingData
) -> tuple[Fitter[AnyFit], WarmStart | None]:
    """The baseline chooses them, for every candidate."""
    if fitter.settings.timeline is None:
        return fitter, None
    simplest = fitter.with_settings(fitter.settings.baseline())
    choose = partial(choose_seasons, simplest, data)
    timeline, found = fitter.once(("seasons", simplest.settings.core()), choose)
    return fitter.with_settings(replace(fitter.settings, timeline=timeline)), found


def _fit_candidate(
    fitter: Fitter[AnyFit], data: TrainingData, warm_start: WarmStart | None
) -> Candidate[AnyFit]:
    """Learn the warp and the kernel, calibrate, and set any outliers aside."""
    candidate = Candidate(fitter, fit_warped(fitter, data, warm_start))
    if fitter.settings.robust:
        candidate = around_outliers(fitter, candidate)
    return candidate


def _fit_baseline(
    fitter: Fitter[AnyFit], data: TrainingData, warm_start: WarmStart | None
) -> Candidate[AnyFit]:
    fit = partial(fitter.fit, data, warm_start)
    return Candidate(fitter, fitter.once(fitter.settings.core(), fit))


def _from_scratch(
    fitter: Fitter[AnyFit], baseline: Candidate[AnyFit], warm_start: WarmStart | None
) -> list[Candidate[AnyFit]]:
    """Fit the model that was asked for, and list it with any rival."""
    settings = fitter.settings
    if warm_start is None and (settings.timeline or _is_formula(baseline.fit)):
        warm_start = _start_near(settings, baseline.fit)
    asked = _fit_candidate(fitter, baseline.fit.data, warm_start)
    return _with_rival(fitter, asked, baseline)


def _from_foundation(
    fitter: Fitter[AnyFit], baseline: Candidate[AnyFit]
) -> list[Candidate[AnyFit]]:
    """Do the same for a kernel of two scales, which starts from its **foundation**.

    That is the same options on a smooth kernel, which also finds the outliers. Every
    model of two scales has the same one, so a stack fits it only once.
    """
    settings = fitter.settings
    smooth = fitter.with_settings(settings.foundation())

    def lay() -> Candidate[AnyFit]:
        return _COMPARISON.choose(_from_scratch(smooth, baseline, warm_start=None))

    foundation = fitter.once(("foundation", smooth.settings), lay)
    if smooth.settings == settings:
        return [foundation]

    by_likelihood = fitter.with_settings(replace(settings, criterion=LIKELIHOOD))
    build = partial(_build_on, by_likelihood, foundation)
    fit = fitter.once(("built", by_likelihood.settings), build)
    if settings.criterion.holds_out:
        start = fit.as_warm_start()._replace(most_likely=fit.descent)
        fit = fitter.fit(fit.data, start)
    return _with_rival(fitter, Candidate(fitter, fit), baseline)


def _build_on(fitter: Fitter[AnyFit], foundation: Candidate[AnyFit]) -> AnyFit:
    data = foundation.fit.data
    start = _start_near(fitter.settings, foundation.fit)
    if start:
        start = start._replace(warp=data.target.warp, is_distant=True)
    # The comparison may have refused the warp, and many rows leave no doubt about it.
    if data.target.warp is None or len(data) >= _SURE_OF_WARP:
        return fitter.fit(data, start)
    return fit_warped(fitter, data, start)


def _with_rival(
    fitter: Fitter[AnyFit], asked: Candidate[AnyFit], baseline: Candidate[AnyFit]
) -> list[Candidate[AnyFit]]:
    """If a model loses to the baseline, then also list it without its options."""
    if not _COMPARISON.prefers(baseline, asked):
        return [asked]
    return [asked, _without_options(fitter, asked, baseline)]


def _without_options(
    fitter: Fitter[AnyFit], asked: Candidate[AnyFit], baseline: Candidate[AnyFit]
) -> Candidate[AnyFit]:
    """Fit the kernel that was asked for, and seek outliers if that model found any."""
    robust = bool(asked.fit.data.outliers.any())
    simpler = replace(fitter.settings.without_options(), robust=robust)
    if not robust and baseline.settings.core() == simpler.core():
        return baseline
    start = _start_near(fitter.settings, baseline.fit)
    return _fit_candidate(fitter.with_settings(simpler), baseline.fit.data, start)


def _is_formula(fit: Fit) -> bool:
    """Tell whether y is so exact that a flexible kernel would creep to its optimum."""
    usual = np.nanmedian(np.abs(fit.held_out.residual))
    return usual < _FORMULA * np.nanstd(fit.data.Y)


def _start_near(settings: Settings, simpler: Fit) -> WarmStart | None:
    """Return the start of a recipe that is nearest to a simpler one's fit."""
    if not (simpler.descent and isinstance(simpler.space, RecipeSpace)):
        return None
    space = settings.space(simpler.data.only_trusted())
    assert isinstance(space, RecipeSpace)
    point = space.start_from(simpler.space, simpler.descent.best.point)
    return WarmStart(space.kernel_at(point), settled=True)
