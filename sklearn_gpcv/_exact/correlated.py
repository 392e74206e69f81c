"""Learn how the targets are correlated, once they have been fitted independently."""

import math
from dataclasses import replace

import numpy as np

from .._core.covariance import cross_covariance
from .._core.splits import Plan
from .._families.structure import noise_variance
from .._fitting.candidate import Candidate
from .._fitting.comparison import Comparison
from .._fitting.fitter import Fitter
from .._joint.cells import CellObjective
from .._joint.correlation import as_correlation, correlations_of
from .._utils.arrays import mean_of
from .._utils.types import Array
from .fitting import ExactFit

#: Coupled targets have more hyperparameters, so they must gain this share of the error.
_MARGIN = 0.02


def _log_error(candidate: Candidate[ExactFit]) -> float:
    """Judge a model on both of its tasks: a new row, and a cell that a row lacks."""
    fit = candidate.fit
    of_rows = fit.checked()
    of_cells = of_rows
    objective = fit.solution.objective
    if isinstance(objective, CellObjective) and fit.data.given.groups is None:
        alone, _ = replace(objective, plan=Plan(None, len(objective.Y))).solve()
        of_cells = objective.cells.held_out_by_row(alone).of(fit.data.trusted)
    errors = [mean_of(np.abs(each.residual)) for each in (of_rows, of_cells)]
    return float(np.nanmean(np.log(np.array(errors) + 1e-300)))


def couple_targets(
    fitter: Fitter[ExactFit], independent: Candidate[ExactFit]
) -> Candidate[ExactFit]:
    """Fit the targets as one vector of cells, unless that predicts no better.

    Where they share one factor, every row has them all, and there is little to gain.
    """
    if len(independent.fit.solution.factors) == 1:
        return independent
    settings = replace(independent.settings, coupled=True)
    if independent.fit.data.given.groups is None:
        # Rows that are held out whole cannot show what their cells tell of each other.
        settings = replace(settings, shrinkage=math.inf)
    coupler = fitter.with_settings(settings)
    coupled = Candidate(coupler, coupler.fit(independent.fit.data, warm_start=None))

    def gain(challenger: Candidate[ExactFit], incumbent: Candidate[ExactFit]) -> float:
        return _log_error(incumbent) - _log_error(challenger)

    return Comparison(gain, _MARGIN).choose([independent, coupled])


def target_correlations(fit: ExactFit) -> Array | None:
    """Return those of the signals and of the noise, unless the targets are apart."""
    data = fit.data
    objective = fit.solution.objective
    if isinstance(objective, CellObjective):
        matrices, _ = fit.kernel.k2._matrices()
        return np.array([as_correlation(matrices[0]), as_correlation(matrices[2])])
    if len(fit.solution.factors) > 1 or data.Y.shape[1] == 1:
        return None
    K = cross_covariance(fit.kernel, data.X, data.X, closed_form=objective.closed_form)
    noise = noise_variance(fit.kernel, data.X) + data.noise[:, 0]
    return correlations_of(K, noise, data.Y - objective.F @ fit.solution.beta)
