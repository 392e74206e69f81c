"""The one sequence that fits a model, on any solver.

A learned warp of y and varying noise are **options**, which have to earn their place.
They are held against the **baseline**: the default kernel with no options. A kernel of
two scales starts from the **smooth model**: its options on a smooth kernel.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.criteria import LIKELIHOOD
from .._model.model import KernelModel, Trace
from .._model.settings import Settings
from .._optimize.search import WarmStart, rough_tolerance
from .._recipes.geometry import Geometry, profiled_columns
from .._recipes.space import RecipeSpace
from .._solvers.base import Solver
from .._table.data import TrainingData
from .._table.parameters import is_recipe
from .._utils.progress import silent
from .._utils.threads import thread_pool
from ..kernels import AutoKernel
from .calibration import with_widening
from .candidates import candidate_of, fit_candidate, is_clearly_better
from .monotone import constrained
from .outliers import around_outliers
from .seasons import Seasons, choose_seasons
from .support import is_warped_onto_floor, with_support
from .tempering import with_weight_power
from .warping import fit_warped

#: y is nearly a formula if the usual held-out error is below this share of its spread.
_FORMULA = 1e-4
#: On fewer rows, models that each learn their own warp make up for each other's errors.
_SURE_OF_WARP = 500


class Baseline(NamedTuple):
    """The model with no options, and what its errors show."""

    model: KernelModel
    profiled: tuple[int, ...]  # The columns along which varying noise needs a profile.


def fit_model(
    data: TrainingData,
    settings: Settings,
    solver: Solver,
    *,
    start: WarmStart | None = None,
    seasons: Seasons | None = None,
    baseline: Baseline | None = None,
    smooth: KernelModel | None = None,
    most_likely: KernelModel | None = None,
) -> KernelModel:
    """Fit one model. `start` is where an earlier fit of it has ended.

    A stack passes the results of the stages that its members have in common.
    `most_likely` is this very kernel, fitted by likelihood.
    """
    data = settings.transform(data)
    solver.check(settings, data)
    with thread_pool():
        data = with_weight_power(data, settings)
        seasons = seasons or choose_seasons(data, settings, solver.report)
        settings = replace(settings, timeline=seasons.timeline)

        if settings.has_options:
            from_smooth = settings.has_detail and start is None
            baseline = baseline or fit_baseline(
                data, settings, solver, seasons, from_smooth=from_smooth
            )
            settings = replace(settings, profiled=baseline.profiled)
            if from_smooth:
                smooth = smooth or fit_smooth(data, settings, solver, baseline)
                model = _from_smooth(settings, baseline, smooth, most_likely)
            else:
                model = _with_options(data, settings, solver, baseline, start)
        elif most_likely:
            model = _from_most_likely(settings, solver, most_likely)
        else:
            model = _warped_and_robust(data, settings, solver, start or seasons.start)

        if refined := solver.refine(model.settings, model.learned, model.process):
            assert refined.process
            model = candidate_of(
                refined.process, Trace(model.settings, solver, refined)
            )
        if settings.learns_shape or is_warped_onto_floor(model.data):
            model = with_support(model)
        if settings.calibrate:
            model = with_widening(model)
        if settings.signs:
            model = constrained(model, settings.signs)

    timeline = settings.timeline
    return replace(
        model,
        timeline=timeline.as_fitted(model.process.kernel) if timeline else None,
        asked=settings.asked,
        robust=settings.robust,
        trace=Trace(settings, replace(solver, report=silent), model.learned),
    )


def fit_baseline(
    data: TrainingData,
    settings: Settings,
    solver: Solver,
    seasons: Seasons,
    *,
    from_smooth: bool = False,
) -> Baseline:
    """Fit the simplest model that can stand in for one with options."""
    simplest = replace(settings.without_options(), timeline=seasons.timeline)
    if is_recipe(settings.kernel):
        simplest = replace(simplest, kernel=AutoKernel())
        is_by_likelihood = not (settings.criterion.holds_out or settings.timeline)
        if settings.optimizer and (from_smooth or is_by_likelihood):
            # The same search begins every fit of the default kernel with shrinkage.
            tol = rough_tolerance(len(data))
            rough = replace(settings.optimizer, tol=tol, ends_precisely=False)
            simplest = replace(simplest, criterion=LIKELIHOOD, optimizer=rough)
    model = fit_candidate(data, simplest, solver, seasons.start)

    profiled: tuple[int, ...] = ()
    if settings.noise_varies and model.learned.descent:
        errors = model.sampled(data.teaches)
        profiled = profiled_columns(Geometry.of(data), data.observed, errors)
    return Baseline(model, profiled)


def _smooth_settings(settings: Settings) -> Settings:
    noise = settings.kernel.noise
    kernel = AutoKernel(nu=math.inf, warp=True, noise=noise, detail_nu=1.5)
    return replace(settings, kernel=kernel, criterion=LIKELIHOOD)


def fit_smooth(
    data: TrainingData, settings: Settings, solver: Solver, baseline: Baseline
) -> KernelModel:
    """Find the warp and the outliers for every kernel of two scales, by likelihood."""
    smooth = replace(_smooth_settings(settings), profiled=baseline.profiled)
    return _with_options(data, smooth, solver, baseline, start=None)


def fit_detail(
    settings: Settings, baseline: Baseline, smooth: KernelModel
) -> KernelModel:
    """Fit a kernel of two scales by likelihood, from where the smooth model ended."""
    settings = replace(settings, criterion=LIKELIHOOD, profiled=baseline.profiled)
    data = smooth.data
    start = _start_near(settings, smooth)
    if start:
        start = start._replace(warp=data.target.warp, is_distant=True)
    # The comparison may have refused the warp, and many rows leave no doubt about it.
    if data.target.warp is None or len(data) >= _SURE_OF_WARP:
        return fit_candidate(data, settings, smooth.solver, start)
    return fit_warped(data, settings, smooth.solver, start)


def _warped_and_robust(
    data: TrainingData, settings: Settings, solver: Solver, start: WarmStart | None
) -> KernelModel:
    """Learn any warp and the kernel, and set any outliers aside."""
    model = fit_warped(data, settings, solver, start)
    return around_outliers(model) if settings.robust else model


def _with_options(
    data: TrainingData,
    settings: Settings,
    solver: Solver,
    baseline: Baseline,
    start: WarmStart | None,
) -> KernelModel:
    if start is None and (settings.timeline or _is_formula(baseline.model)):
        start = _start_near(settings, baseline.model)
    model = _warped_and_robust(data, settings, solver, start)
    return _unless_options_harm(model, baseline.model)


def _from_smooth(
    settings: Settings,
    baseline: Baseline,
    smooth: KernelModel,
    most_likely: KernelModel | None,
) -> KernelModel:
    if settings == _smooth_settings(settings):
        return smooth
    model = most_likely or fit_detail(settings, baseline, smooth)
    if settings.criterion.holds_out:
        model = _from_most_likely(settings, smooth.solver, model)
    return _unless_options_harm(model, baseline.model)


def _from_most_likely(
    settings: Settings, solver: Solver, most_likely: KernelModel
) -> KernelModel:
    """Go on from the likelihood's optimum, by the model's own criterion."""
    start = most_likely.as_warm_start()._replace(
        most_likely=most_likely.learned.descent
    )
    return fit_candidate(most_likely.data, settings, solver, start)


def _unless_options_harm(model: KernelModel, baseline: KernelModel) -> KernelModel:
    """If a model loses to the baseline, let it compete with itself without options."""
    settings = model.settings
    if not is_clearly_better(baseline, model):
        return model

    robust = bool(model.data.outliers.any())
    simpler = replace(settings.without_options(), robust=robust)
    rival = baseline
    if simpler != replace(baseline.settings, robust=False, profiled=simpler.profiled):
        start = _start_near(settings, baseline)
        rival = _warped_and_robust(baseline.data, simpler, model.solver, start)
    return rival if is_clearly_better(rival, model) else model


def _is_formula(model: KernelModel) -> bool:
    """Tell whether y is so exact that a flexible kernel would creep to its optimum."""
    errors = model.process.held_out(model.sample).residual
    return np.nanmedian(np.abs(errors)) < _FORMULA * np.nanstd(model.data.Y)


def _start_near(settings: Settings, simpler: KernelModel) -> WarmStart | None:
    """Return the start of a recipe that is nearest to a simpler one's fit."""
    its_space = simpler.learned.space
    descent = simpler.learned.descent
    if not (descent and isinstance(its_space, RecipeSpace)):
        return None
    space = settings.space(simpler.data.teaching())
    assert isinstance(space, RecipeSpace)
    point = space.start_from(its_space, descent.best.point)
    return WarmStart(space.kernel_at(point), settled=True)
