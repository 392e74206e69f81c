"""Find how far the rows' weights may be trusted while a recipe learns.

A weight may say how much a row matters, and a copy may be an accident. Heavy rows then
keep some noise that no weight removes. A search that knows nothing of that explains it
by a rough kernel, and ruins the mean. So the search takes a row's noise to be in
proportion to ``floor + (1 - floor) / weight``. The final model takes weights as given.
"""

from dataclasses import replace

import numpy as np

from .._core.criteria import LIKELIHOOD
from .._model.settings import Settings
from .._optimize.search import SIDE_OPTIMIZER, rough_tolerance
from .._solvers.dense.solver import DenseSolver
from .._table.data import TrainingData
from .._table.parameters import is_recipe
from .._utils.types import Array
from ..kernels import AutoKernel

#: Weights are as good as even if their logarithms have less than this deviation.
_EVEN = 0.25
#: The fit that shows the errors has at most this many rows, and this floor.
_MOST_ROWS = 400
_FIRST_FLOOR = 0.5
#: The floors that are tried, each with all these multiples of that fit's noise.
_FLOORS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95, 0.99])
_MULTIPLES = np.geomspace(1e-3, 10, 80)
#: The errors are taken for Student's, with these degrees of freedom.
_FREEDOM = 8.0
#: A floor must raise their log likelihood by this much.
_WORTH_A_FLOOR = 2.0


def _loss(squares: Array, variances: Array) -> Array:
    """Return the errors' negative log likelihood, for variances on a first axis."""
    of_tails = (_FREEDOM + 1) * np.log1p(squares / variances / _FREEDOM)
    return np.nansum(np.log(variances) + of_tails, axis=(1, 2)) / 2


def _floor_of(sample: TrainingData, settings: Settings) -> float:
    """Fit the default kernel roughly, and see how its errors follow the weights."""
    plain = replace(
        settings.without_options(),
        kernel=AutoKernel(),
        criterion=LIKELIHOOD,
        optimizer=SIDE_OPTIMIZER.loosened(10 * rough_tolerance(len(sample))),
        n_restarts=0,
        trend=None,
        timeline=None,
    )
    tempered = replace(sample, noise_floor=_FIRST_FLOOR).for_learning()
    solver = DenseSolver()
    kernel = solver.learn(plain, tempered, start=None).kernel
    process = solver.condition(plain, tempered, kernel)
    rows, residual, variance = process.held_out(tempered.order)
    _, noise = process.signal_and_noise(sample.X[rows])
    rest = np.maximum(variance - noise / tempered.all_weights[rows, None], 1e-300)
    losses = []
    for floor in _FLOORS:
        shape = floor + (1 - floor) / sample.all_weights[rows, None]
        variances = rest + _MULTIPLES[:, None, None] * noise * shape
        losses.append(_loss(residual**2, variances).min())
    best = np.argmin(losses)
    return _FLOORS[best] if losses[best] < losses[0] - _WORTH_A_FLOOR else 0.0


def with_noise_floor(data: TrainingData, settings: Settings) -> TrainingData:
    """Give rows in the model's units their floor, unless they have it or need none."""
    is_even = data.weights is None and data.copies is None
    is_learned = settings.optimizer and is_recipe(settings.kernel)
    if is_even or not is_learned or data.noise_floor is not None:
        return data
    teaching = data.for_learning().teaching()
    rows = teaching.sample(_MOST_ROWS)
    rows = rows[~np.isnan(teaching.Y[rows]).all(axis=1)]  # Some may have only slopes.
    # Held-out groups would hide the noise behind what they differ by.
    sample = replace(
        teaching.subset(rows), groups=None, group_labels=None, gradients=None
    )
    has_targets = not np.isnan(sample.Y).all(axis=0).any()
    if not has_targets or np.log(sample.all_weights).std() < _EVEN:
        return replace(data, noise_floor=0.0)
    return replace(data, noise_floor=_floor_of(sample, settings))
