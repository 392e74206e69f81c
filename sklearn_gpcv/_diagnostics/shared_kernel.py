"""Check that several targets do not lose much by sharing one kernel."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.objective import UNUSABLE, Objective
from .._fitting.fitter import Fit, Fitter
from .._fitting.settings import SIDE_OPTIMIZER
from .._optimize.search import Search
from .._utils.arrays import count_known, mean_of, spread_of
from .._utils.types import Array
from .warn import warn

#: Targets are fitted alone on this many rows. Fewer would overfit, and more be slow.
_LEAST_ROWS = 20
_MOST_ROWS = 200
#: Only the targets with the largest errors are tried, and to this tolerance.
_MOST_TARGETS = 6
_ROUGH = 3e-3
#: Sharing is costly if it multiplies a target's error by this...
_COSTLY = 2.0
#: ...unless that error stays below this share of the target's standard deviation.
_ACCURATE = 0.02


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
    honesty = 1 - found.n_effective() / count_known(alone.Y)[0]
    if honesty <= 0:
        return np.inf
    kernel = search.space.kernel_at(found.best.point)
    return _errors(replace(alone, kernel=kernel))[0] / honesty


def warn_if_sharing_costs(fitter: Fitter, fit: Fit) -> None:
    """Warn if a target is predicted far better with hyperparameters of its own."""
    if fit.data.Y.shape[1] == 1 or fit.descent is None:
        return
    if fitter.settings.in_stack and fitter.settings.has_options:
        return  # The baseline member speaks for the others.
    data = fit.data.only_trusted()
    data = data.subset(data.given.distinct_rows(copies_together=True, most=_MOST_ROWS))
    if len(data) < _LEAST_ROWS:
        return
    search = Search(
        space=fitter.settings.space(data),
        optimizer=SIDE_OPTIMIZER.loosened(_ROUGH),
        n=len(data),
    )
    objective, _ = fitter.settings.objective(fit.kernel, data, fitter.trend)
    together = objective.likelihood()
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
        warn(
            "All targets share one kernel, which gives those in columns "
            f"{costly} of y up to {max(costs.values()):.0f} times the "
            "held-out error of a fit of their own. Fit them apart, with "
            "sklearn.multioutput.MultiOutputRegressor or one estimator each."
        )
