"""Find how far the rows' weights may be trusted while a recipe learns.

A weight may say how much a row matters, and a copy may be an accident. Heavy rows are
then noisier than their weights claim. A search would explain that by a rough kernel,
and ruin the mean. So it takes the weights to the **power**, from 0 to 1, that makes y
most likely. The final model takes them as they were given.
"""

from dataclasses import replace

import numpy as np

from .._core.criteria import LIKELIHOOD
from .._model.settings import Settings
from .._optimize.search import SIDE_OPTIMIZER, rough_tolerance
from .._solvers.dense.solver import DenseSolver
from .._table.data import TrainingData
from .._table.parameters import is_recipe
from ..kernels import AutoKernel

#: Weights are as good as even if their logarithms have less than this deviation.
_EVEN = 0.25
#: Each of these powers gets a rough fit, on at most so many rows.
_POWERS = (1.0, 2 / 3, 1 / 3, 0.0)
_MOST_ROWS = 400
#: A lower power than 1 must raise the log likelihood by this much.
_CLEAR_GAIN = 2.0


def _most_likely_power(sample: TrainingData, settings: Settings) -> float:
    plain = replace(
        settings.without_options(),
        kernel=AutoKernel(),
        criterion=LIKELIHOOD,
        optimizer=SIDE_OPTIMIZER.loosened(10 * rough_tolerance(len(sample))),
        n_restarts=0,
        trend=None,
        timeline=None,
    )
    solver = DenseSolver()
    found = []
    for power in _POWERS:
        tempered = replace(sample, weight_power=power).for_learning()
        kernel = solver.learn(plain, tempered, start=None).kernel
        found.append(solver.condition(plain, tempered, kernel).log_marginal_likelihood)
    found[0] += _CLEAR_GAIN
    return _POWERS[np.argmax(found)]


def with_weight_power(data: TrainingData, settings: Settings) -> TrainingData:
    """Give rows in the model's units their power, unless they have it or need none."""
    is_even = data.weights is None and data.copies is None
    is_learned = settings.optimizer and is_recipe(settings.kernel)
    if is_even or not is_learned or data.weight_power is not None:
        return data
    teaching = data.for_learning().teaching()
    rows = teaching.sample(_MOST_ROWS)
    rows = rows[~np.isnan(teaching.Y[rows]).all(axis=1)]  # Some may have only slopes.
    sample = replace(
        teaching.subset(rows), groups=None, group_labels=None, gradients=None
    )
    has_targets = not np.isnan(sample.Y).all(axis=0).any()
    if not has_targets or np.log(sample.all_weights).std() < _EVEN:
        return replace(data, weight_power=1.0)
    return replace(data, weight_power=_most_likely_power(sample, settings))
