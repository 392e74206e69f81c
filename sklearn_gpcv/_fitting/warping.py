"""Learn the warp of y, together with the kernel.

Losses on differently warped y cannot be compared. The likelihood can, once it includes
the warp's Jacobian. So it chooses the warp, which is then held for any other criterion.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import LIKELIHOOD
from .._core.kriging import with_least_jitter
from .._core.objective import Evaluation, Need, Objective, Tangents
from .._model.model import KernelModel
from .._model.settings import Settings
from .._optimize.search import SIDE_OPTIMIZER, Search, WarmStart
from .._solvers.base import Solver
from .._solvers.dense.solver import likelihood_of
from .._table.data import TrainingData
from .._table.order import with_ranks
from .._table.target import BoxCox, box_cox_range
from .._utils.arrays import count_distinct, count_known, is_float_table
from .._utils.distances import RowDistances
from .._utils.linalg import blocks
from .._utils.progress import Report
from .._utils.types import Array
from .candidates import fit_candidate

#: The prior's width for the power, and for the log of the shift over its usual size.
_POWER_WIDTH = 1.0
_SHIFT_WIDTH = 1.5
#: With a time column, a positive y is expected to need this power, within this width.
_POWER_IN_TIME = 0.75
_WIDTH_IN_TIME = 0.33
#: Their bounds. The data set the shift's lower one.
_LOWEST_POWER = -1.0
_HIGHEST_POWER = 4.0
_LONGEST_SHIFT = 1e3
#: The warp's O(n) derivatives are central differences with this step.
_STEP = 1e-5
#: A shape shows only if y has this many different values.
_FEWEST_VALUES = 5
#: A cluster has more sites than this within the mean distance to a nearest site.
_CROWD = 6
#: One search learns the warps of at most this many targets, as its cost is cubic.
_MOST_TARGETS = 24


class _Warped(NamedTuple):
    """What a warp decides, each (n, n_targets); or its derivatives, on a last axis."""

    Y: Array
    noise: Array
    log_jacobian: Array


def _warp_with(straight: BoxCox, parameters: Array) -> BoxCox:
    """Return the warp with some powers and log shifts."""
    power, log_shift = parameters
    return straight._replace(power=power, shift=straight.shift * np.exp(log_shift))


@dataclass(frozen=True)
class WarpedLikelihood:
    """A loss in the kernel's theta, then each target's power, then each log shift."""

    objective: Objective
    data: TrainingData
    straight: BoxCox
    criterion = LIKELIHOOD

    @property
    def Y(self) -> Array:
        """The values before any warp."""
        return self.data.Y

    def split(self, theta: Array) -> tuple[Array, Array]:
        """Return the kernel's part of theta, and the warp's as (2, n_targets)."""
        n_own = 2 * self.Y.shape[1]
        return theta[:-n_own], theta[-n_own:].reshape(2, -1)

    def _warped(self, parameters: Array) -> _Warped:
        """Warp copies of the targets side by side, one for each set of parameters."""
        n_targets = self.Y.shape[1]
        targets = np.arange(parameters.shape[1]) % n_targets
        straight = BoxCox._make(np.array(self.straight)[:, targets])
        warp = _warp_with(straight, parameters)
        data = self.data.of_targets(targets, warp)
        stretch = data.target.slope_at(data.observed) * self.data.target.scale[targets]
        varies = (straight.high > straight.low) & ~np.isnan(data.Y)
        return _Warped(
            Y=data.Y,
            noise=np.broadcast_to(data.noise, data.Y.shape),
            log_jacobian=np.where(varies, np.log(stretch), 0.0),
        )

    def _with_slopes(self, parameters: Array) -> tuple[_Warped, _Warped]:
        """Also differentiate it. Targets are independent, so all move at once."""
        power, shift = _STEP * np.eye(2)[:, :, None]
        steps = [0 * power, power, -power, shift, -shift]
        copies = np.array(self._warped(np.hstack([parameters + s for s in steps])))
        at, *ends = np.split(copies, len(steps), axis=-1)
        changes = np.nan_to_num([ends[0] - ends[1], ends[2] - ends[3]]) / (2 * _STEP)
        own_target = np.eye(self.Y.shape[1])
        slopes = np.concatenate(changes[..., None] * own_target, axis=-1)
        return _Warped._make(at), _Warped._make(slopes)

    def _objective(self, warped: _Warped) -> Objective:
        data = self.data
        differs_by_target = data.noise_variance.any() or np.isnan(data.observed).any()
        noise = warped.noise if differs_by_target else warped.noise[:, :1]
        return replace(self.objective, Y=warped.Y, noise=noise)

    def __call__(self, theta: Array, need: Need = Need.GRADIENT) -> Evaluation:
        """Return the loss, and the derivatives that are needed."""
        kernel_theta, parameters = self.split(theta)
        warped, slopes = self._with_slopes(parameters)
        objective = self._objective(warped)
        count = count_known(self.Y).sum()
        log_jacobian = warped.log_jacobian.sum() / count
        if need == Need.LOSS:
            return Evaluation(objective(kernel_theta, need).loss - log_jacobian)
        objective = replace(objective, tangents=Tangents(slopes.Y, slopes.noise))
        loss, gradient, curvature = objective(kernel_theta, need)
        gradient[len(kernel_theta) :] -= slopes.log_jacobian.sum(axis=(0, 1)) / count
        return Evaluation(loss - log_jacobian, gradient, curvature)

    def coarse(self) -> "WarpedLikelihood":
        """Return the same loss in single precision, where that pays."""
        objective = self.objective.coarse()
        return replace(self, objective=objective) if objective.single else self

    def subset(self, rows: Array) -> "WarpedLikelihood":
        """Return the same loss on some rows."""
        return replace(
            self, objective=self.objective.likelihood(rows), data=self.data.subset(rows)
        )

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return X, and what the other rows leave unexplained of each."""
        kernel_theta, parameters = self.split(theta)
        return self._objective(self._warped(parameters)).residuals(kernel_theta)


def _parameters_of(warp: object, straight: BoxCox) -> Array:
    """Return an earlier warp's powers and log shifts, or else the straight one's."""
    if not isinstance(warp, BoxCox) or len(warp.low) != len(straight.low):
        warp = straight
    shift = np.maximum(warp.shift + (straight.low - warp.low), 1e-300)
    return np.append(warp.power, np.log(shift / straight.shift))


class _WarpPrior(NamedTuple):
    """What is expected of each target's power, and then of each log shift."""

    mean: Array
    widths: Array

    @classmethod
    def of(cls, straight: BoxCox, *, forecasts: bool) -> "_WarpPrior":
        """A forecast leaves the range of y, where only a mild warp can be trusted."""
        n_targets = len(straight.low)
        mean = _parameters_of(straight, straight)
        widths = np.repeat([_POWER_WIDTH, _SHIFT_WIDTH], n_targets)
        if not forecasts:
            return cls(mean, widths)
        positive = straight.low > 0
        power_of_y = straight._replace(
            power=np.where(straight.low >= 0, _POWER_IN_TIME, 1.0),
            shift=np.where(positive, straight.low, straight.shift),
        )
        widths[:n_targets] = _WIDTH_IN_TIME
        widths[n_targets:][positive] = _WIDTH_IN_TIME
        return cls(_parameters_of(power_of_y, straight), widths)


def _most_likely_warp(
    search: Search, loss: WarpedLikelihood, least_shift: Array, prior: _WarpPrior
) -> WarmStart:
    """Return the most likely warp, with its kernel."""
    straight = loss.straight
    n_targets = len(least_shift)
    lower = np.append([_LOWEST_POWER] * n_targets, np.log(least_shift / straight.shift))
    upper = np.repeat([_HIGHEST_POWER, np.log(_LONGEST_SHIFT)], n_targets)
    start = prior.mean.clip(lower, upper)
    space = search.space.extended(
        start=start,
        bounds=np.column_stack([lower, upper]),
        widths=prior.widths,
    )
    resumed = None
    warm_start = search.warm_start
    point = warm_start.point_in(search.space) if warm_start else None
    if warm_start and point is not None:
        parameters = start
        if warm_start.warp:
            parameters = _parameters_of(warm_start.warp, straight).clip(lower, upper)
        resumed = warm_start._replace(where=np.append(point, parameters))

    found = (
        replace(search, space=space, warm_start=resumed).preliminary().minimize(loss)
    )
    kernel_theta, parameters = loss.split(space.theta(found.best.point))
    return WarmStart(
        where=space.kernel.clone_with_theta(kernel_theta),
        prior=found.prior,
        warp=_warp_with(straight, parameters).widened(),
        settled=True,
    )


def _thinned(data: TrainingData, rows: Array) -> Array:
    """Keep one site of each tight cluster, such as an optimiser leaves at a minimum."""
    if not is_float_table(data.X):
        return rows
    X = with_ranks(data.X[rows], data.level_ranks)
    distances = RowDistances.standardized(X, data.schema.categorical)
    return rows[distances.thinned(_CROWD)]


def _learn(
    teaching: TrainingData,
    rows: Array,
    settings: Settings,
    report: Report,
    *,
    warm_start: WarmStart | None,
    held: Kernel | None = None,
) -> WarmStart:
    """Learn the warp on some teaching rows, and the kernel unless it is held."""
    straight, least_shift = box_cox_range(teaching.observed[rows], teaching.observed)
    sample = teaching.subset(rows)
    prior = _WarpPrior.of(straight, forecasts=settings.timeline is not None)
    space = settings.space(sample)
    optimizer = SIDE_OPTIMIZER
    if settings.optimizer:
        optimizer = optimizer.loosened(settings.optimizer.tol)
    if held or not settings.optimizer:
        point = space.point_of(held) if held else space.start
        assert point is not None
        space = replace(space, start=point, bounds=np.column_stack([point, point]))
    search = Search(
        space=space,
        optimizer=optimizer,
        n=len(sample),
        report=report,
        warm_start=warm_start,
    )
    objective = likelihood_of(settings, sample, space.kernel)

    def attempt(jitter: float) -> WarmStart:
        likelihood = replace(objective, jitter=jitter)
        loss = WarpedLikelihood(likelihood, sample, straight)
        return _most_likely_warp(search, loss, least_shift, prior)

    _, found = with_least_jitter(attempt, space.kernel, len(sample))
    return found


def _learn_in_batches(
    teaching: TrainingData, rows: Array, settings: Settings, report: Report
) -> WarmStart:
    """Learn the kernel from a few of many targets, and then all warps under it."""
    n_targets = teaching.Y.shape[1]
    few = np.linspace(0, n_targets - 1, _MOST_TARGETS).astype(int)
    first = _learn(teaching.of_targets(few), rows, settings, report, warm_start=None)
    warps = []
    for batch in blocks(n_targets, _MOST_TARGETS):
        found = _learn(
            teaching.of_targets(batch),
            rows,
            settings,
            report,
            warm_start=first._replace(warp=None),
            held=first.where,
        )
        warps.append(found.warp)
    return first._replace(warp=BoxCox._make(np.hstack(warps)))


def choose_warp(
    data: TrainingData, settings: Settings, solver: Solver, start: WarmStart | None
) -> WarmStart | None:
    """Return the most likely warp with its kernel, unless y has no shape."""
    # The values alone show the shape.
    teaching = replace(data.for_learning().teaching(), gradients=None).warped(None)
    # To ask for strict leave-one-out is to say that copies are true observations.
    is_strict = data.has_cv and data.cv_splits is None
    rows = teaching.varied_sample(
        solver.most_exact_rows,
        copies_together=settings.copies_together and not is_strict,
    )
    rows = _thinned(teaching, rows)
    if count_distinct(teaching.observed[rows]).max() < _FEWEST_VALUES:
        return None
    if data.Y.shape[1] > _MOST_TARGETS:
        return _learn_in_batches(teaching, rows, settings, solver.report)
    return _learn(teaching, rows, settings, solver.report, warm_start=start)


def fit_warped(
    data: TrainingData, settings: Settings, solver: Solver, start: WarmStart | None
) -> KernelModel:
    """Learn any warp, and then the kernel under it."""
    if settings.warp == "auto":
        start = choose_warp(data, settings, solver, start)
        data = data.warped(start.warp if start else None)
    return fit_candidate(data, settings, solver, start)
