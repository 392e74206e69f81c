"""A kernel that does not suit the rows, or a search that did not end well."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.objective import UNUSABLE, Objective
from .._families.structure import (
    has_noise,
    log_parameters,
    theta_names,
    with_noise_times,
)
from .._fitting.candidates import fit_candidate
from .._model.base import FittedModel
from .._model.model import KernelModel
from .._model.stack import MixtureModel
from .._optimize.search import SIDE_OPTIMIZER, Search
from .._optimize.user_space import UserSpace
from .._solvers.dense.solver import likelihood_of
from .._table.data import TrainingData
from .._table.order import row_labels
from .._table.parameters import is_recipe
from .._utils.arrays import count_known, mean_of, mean_variance, spread_of
from .._utils.types import Array

#: A fit is exact, or poor, if it leaves less or more than these shares of the variance.
_EXACT = 1e-4
_POOR = 0.8
#: It is also poor if its errors are this many times as large as it claims.
_OVERCONFIDENT = 3.0
#: A log hyperparameter this close to a bound rests on it.
_RESTING = 1e-3
#: The slope of log(error) at which a bound holds a hyperparameter back.
_STEEP = 0.1
#: The data want a value beyond, or far beyond, a bound if by these factors.
_BEYOND = 5.0
_FAR_BEYOND = 100.0
#: Copies flatter a fit if its squared errors grow by this factor without their help.
_FLATTERED = 1.2
#: A curve has at least so many settings. Its band balloons at this share of y's sd.
_FEWEST_SETTINGS = 4
_BALLOON = 0.5
#: Targets are fitted alone on this many rows. Fewer would overfit, and more be slow.
_LEAST_ROWS = 20
_MOST_ROWS = 200
#: Only the targets with the largest errors are tried, and to this tolerance.
_MOST_TARGETS = 6
_ROUGH = 3e-3
#: Sharing a kernel is costly if it multiplies a target's error by this.
_COSTLY = 2.0
#: It is not if that error stays below this share of the target's standard deviation.
_ACCURATE = 0.02

#: An `alpha` up to the default, and its rounding, is no noise.
_JITTER = 1.001e-10

_IN_STACK = (
    "The stack weighs that member by its held-out errors, so the predictions stay "
    "sound. Such slow progress often means that y is a formula of some columns: check "
    "feature_importances_ for one that gives y away."
)


def repeats_without_noise(model: KernelModel) -> str | None:
    """Say if a point has two different values that the model cannot tell apart."""
    kernel = model.learned.space.kernel
    if has_noise(kernel):
        return None
    rows = np.flatnonzero(model.data.teaches)
    data = model.data.subset(rows)
    labels = row_labels(data.X)
    _, first_of_label = np.unique(labels, return_index=True)
    first = first_of_label[labels]
    squares = (data.Y - data.Y[first]) ** 2
    noise = data.noise + data.noise[first]
    negligible = noise < 1e-4 * mean_variance(data.Y)
    clashes = np.flatnonzero((negligible & (squares > 100 * noise)).any(axis=1))
    if not len(clashes):
        return None
    pair = [first[clashes[0]], clashes[0]]
    K = kernel(data.X[pair])
    if K[0, 0] - K[0, 1] > 1e-12 * K[0, 0]:  # It has a noise term of its own.
        return None
    first_row, second_row = model.data.positions(rows[pair])
    return (
        f"X has repeated rows with different y (rows {first_row} and {second_row}, "
        "for one), but the kernel has no noise term to explain the repeats. Add a "
        "WhiteKernel, pass noise_variance to fit, or leave kernel=None."
    )


def weights_without_noise(model: KernelModel) -> str | None:
    """Say if the rows differ in weight, but have no noise for that to divide."""
    data = model.data
    has_alpha = data.alpha.max() * data.weight_unit > _JITTER
    if data.weights is None or has_alpha or has_noise(model.process.kernel):
        return None
    return (
        "sample_weight has next to no effect: a weight divides the noise of its row, "
        "and this kernel has no noise term. Add a WhiteKernel, or leave kernel=None."
    )


def alpha_in_wrong_units(model: KernelModel) -> str | None:
    """Say if alpha makes sense in y's units but not in the normalised ones."""
    data = model.data
    alpha = data.alpha.mean()
    if min(alpha, alpha * data.weight_unit) <= _JITTER:
        return None
    error = mean_of(model.sampled(data.teaches).residual ** 2)
    intended = data.target.scale_variance(alpha)
    # Held-out errors contain the noise, so they cannot be much smaller than it.
    too_large = (alpha > np.maximum(3 * error, 0.01)) & (intended < alpha / 3)
    too_small = (alpha < error / 30) & (np.abs(np.log(intended / (error + alpha))) < 1)
    if too_large.any() or (too_small.any() and not has_noise(model.process.kernel)):
        return (
            f"With normalize_y, alpha={alpha:.3g} is in normalised units, where y has "
            f"variance 1; in y's own units it is "
            f"{alpha**2 / intended.min():.3g}. "
            "For a noise variance in y's units, pass noise_variance to fit instead."
        )
    return None


def blocking_bounds(model: KernelModel) -> Warning | None:
    """Name the bounds of a user's kernel that prevent a good fit, if any do.

    Resting on a bound is often right: a column is irrelevant, or there is no noise. It
    matters if the loss still falls steeply there, or the scale of the data calls for
    values far beyond it.
    """
    space = model.learned.space
    descent = model.learned.descent
    if not (isinstance(space, UserSpace) and descent and descent.converged):
        return None
    end = descent.best
    data = model.data
    held_out = model.sampled(data.teaches).scaled(model.observation.variance_scale)
    squares = held_out.residual**2
    unexplained = np.nanmean(squares) / mean_variance(data.Y[data.teaches])
    if unexplained < _EXACT:
        return None
    overconfident = np.nanmean(squares / held_out.variance) > _OVERCONFIDENT**2
    poor = unexplained > _POOR or overconfident

    lower, upper = space.bounds.T
    wanted_below = lower - space.suited.max(axis=0)
    wanted_above = space.suited.min(axis=0) - upper
    far_beyond = np.maximum(wanted_below, wanted_above) > np.log(_FAR_BEYOND)
    suspect = poor | (space.is_length & far_beyond)

    def blocks(resting: Array, outward_slope: Array, wanted_beyond: Array) -> Array:
        held_back = resting & (outward_slope < -_STEEP)
        misplaced = (resting | suspect) & (wanted_beyond > np.log(_BEYOND))
        return (held_back | misplaced) & (lower < upper)  # Else it is pinned.

    lower_blocks = blocks(end.point < lower + _RESTING, -end.gradient, wanted_below)
    upper_blocks = blocks(end.point > upper - _RESTING, end.gradient, wanted_above)
    bounds = space.bounds
    if data.weight_unit != 1:  # The search had the noise of the mean weight.
        _, bounds = log_parameters(with_noise_times(space.kernel, data.weight_unit))
    faults = []
    for i in np.flatnonzero(lower_blocks | upper_blocks):
        name, position = theta_names(space.kernel)[i]
        if position is not None:
            name += f"[{position}]"
        if lower_blocks[i]:
            faults.append(f"the lower bound {np.exp(bounds[i, 0]):.3g} of {name}")
        else:
            faults.append(f"the upper bound {np.exp(bounds[i, 1]):.3g} of {name}")
    if not faults:
        return None
    return ConvergenceWarning(
        f"The kernel's bounds prevent a good fit: {', '.join(faults)}. Widen the "
        "bounds, rescale X, set normalize_y=True, or leave kernel=None to have "
        "them set from the data."
    )


def unconverged(model: FittedModel) -> Warning | None:
    """Say if a search was still improving when it had to end."""
    for member in model.members:
        descent = member.learned.descent
        if descent and not descent.converged:
            remedy = "Increase max_iter, or tol." if member is model else _IN_STACK
            return ConvergenceWarning(
                f"The optimiser was still improving after {descent.n_iter} iterations. "
                + remedy
            )
    if isinstance(model, MixtureModel) and not model.is_settled:
        return ConvergenceWarning(
            "The stack's weights were still improving when their search ended. Use "
            "fewer kernels, or a smoother criterion."
        )
    return None


def added_jitter(model: KernelModel) -> str | None:
    """Say that a user's kernel has jitter. In a recipe, that only lifts the noise."""
    if is_recipe(model.asked) or not model.process.jitter:
        return None
    return (
        "The covariance matrix is singular up to rounding, so a jitter of "
        f"{model.process.jitter:.0e} times its mean diagonal was added (see jitter_). "
        "To avoid this, add a WhiteKernel to the kernel or increase alpha."
    )


def needed_jitter(model: KernelModel) -> str | None:
    """Say that jitter was added, unless the search itself got by without."""
    return added_jitter(model) if model.learned.is_singular else None


def solver_compromised(model: KernelModel) -> str | None:
    """Pass on what a solver had to give up."""
    return model.learned.compromise


def flattering_copies(model: KernelModel) -> str | None:
    """Say if the errors grow when the copies of a row are held out together."""
    settings = model.settings
    data = model.data
    if settings.copies_together or data.has_cv or data.groups is not None:
        return None
    is_tuned_on_errors = model.learned.descent and settings.criterion.holds_out
    if not is_tuned_on_errors or (labels := data.copy_labels) is None:
        return None
    alone = np.nanmean(model.sampled(data.teaches).residual ** 2)
    together = np.inf
    with suppress(np.linalg.LinAlgError):  # With so little noise, twins are singular.
        process = model.solver.condition(
            replace(settings, copies_together=True), data, model.process.kernel
        )
        together = np.nanmean(
            process.held_out(model.sample).of(data.teaches).residual ** 2
        )
    if together <= _FLATTERED * alone:
        return None
    return (
        f"{len(labels) - labels.max() - 1} rows are exact copies of others in X and y, "
        "up to rounding. Leave-one-out predicts each from its twin, and so learns too "
        "little noise. Drop the copies, or pass groups to hold them out together."
    )


def _between_replicates(data: TrainingData, labels: Array) -> Array:
    """Return the points halfway between neighbouring settings of one numeric column."""
    _, firsts = np.unique(labels, return_index=True)
    settings = data.unfilled[firsts]
    found = [settings[:0]]
    for column in np.flatnonzero(~data.schema.categorical[: settings.shape[1]]):
        others = np.delete(settings, column, axis=1)
        ordered = settings[np.lexsort([settings[:, column], *others.T])]
        differs = ordered[1:] != ordered[:-1]
        if len(np.unique(settings[:, column])) >= _FEWEST_SETTINGS:
            is_pair = differs[:, column] & (differs.sum(axis=1) == 1)
            found.append((ordered[1:] + ordered[:-1])[is_pair] / 2)
    return np.concatenate(found)[:_MOST_ROWS]


def ballooning_bands(fitted: FittedModel) -> str | None:
    """Say if replicates have left the bands between them far wider than need be."""
    model = fitted.heaviest
    data = model.data
    is_free = data.groups is None and not (data.has_cv or model.timeline)
    if not (is_free and model.learned.descent and is_recipe(model.settings.kernel)):
        return None
    labels = row_labels(data.X)
    if not _FEWEST_SETTINGS <= labels.max() + 1 <= min(len(data) / 2, _MOST_ROWS):
        return None
    between = _between_replicates(data, labels)
    if not len(between):
        return None
    _, std = fitted.predictive(between, include_noise=False).moments()
    if not (std > _BALLOON * spread_of(data.observed[data.teaches])).any():
        return None
    grouped = replace(data, groups=labels, group_labels=labels)
    settings = replace(model.settings, shrinkage=0.0, n_restarts=0)
    rival = fit_candidate(grouped, settings, model.solver, start=None)
    _, its_std = rival.predictive(between, include_noise=False).moments()
    if not (std.max(axis=0) > _COSTLY**2 * its_std.max(axis=0)).any():
        return None
    return (
        f"The rows are replicates of only {labels.max() + 1} settings of X. Each is "
        "predicted from its replicates, so the fit has learned little of what lies "
        "between the settings, and its bands there are very wide. To predict there, "
        "pass groups with one label for each setting."
    )


def _errors(objective: Objective) -> Array:
    held_out, _ = objective.solve()
    return np.sqrt(mean_of(held_out.residual**2))


def _error_alone(search: Search, together: Objective, target: int) -> float:
    """Return a target's held-out error under hyperparameters of its own."""
    noise = np.broadcast_to(together.noise, together.Y.shape)
    alone = replace(
        together,
        kernel=search.space.kernel,
        Y=together.Y[:, [target]],
        noise=noise[:, [target]],
    )
    found = search.minimize(alone)
    # Its own hyperparameters flatter it more than the shared ones do.
    free_share = 1 - found.n_effective() / count_known(alone.Y)[0]
    if free_share <= 0:
        return np.inf
    kernel = search.space.kernel_at(found.best.point)
    return _errors(replace(alone, kernel=kernel))[0] / free_share


def costly_sharing(fitted: FittedModel) -> str | None:
    """Say if a target is predicted far better with hyperparameters of its own."""
    model = fitted.members[-1]  # Of the default members, the plain one.
    data = model.data
    if data.Y.shape[1] == 1 or not (
        model.learned.descent and model.process.shares_kernel
    ):
        return None
    if len(data) > model.solver.most_exact_rows:  # Its kernel is not one for a sample.
        return None
    data = data.for_learning().teaching()
    data = data.subset(data.distinct_rows(copies_together=True, most=_MOST_ROWS))
    if len(data) < _LEAST_ROWS:
        return None
    search = Search(
        space=model.settings.space(data),
        optimizer=SIDE_OPTIMIZER.loosened(_ROUGH),
        n=len(data),
    )
    together = likelihood_of(model.settings, data, model.process.kernel)
    spread = spread_of(data.Y)
    counts = count_known(data.Y)

    costs = {}
    with suppress(*UNUSABLE):
        shared = _errors(together)
        relative = shared / np.where(spread > 0, spread, np.inf)
        for target in np.argsort(-relative)[:_MOST_TARGETS].tolist():
            if relative[target] > _ACCURATE and counts[target] >= _LEAST_ROWS:
                costs[target] = shared[target] / _error_alone(search, together, target)
    costly = sorted(target for target, cost in costs.items() if cost > _COSTLY)
    if costly:
        return (
            "All targets share one kernel, which gives those in columns "
            f"{costly} of y up to {max(costs.values()):.0f} times the "
            "held-out error of a fit of their own. Fit them apart, with "
            "sklearn.multioutput.MultiOutputRegressor or one estimator each."
        )
    return None
