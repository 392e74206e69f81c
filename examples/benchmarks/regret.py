"""How close the bayesian-optimization package gets to Branin's minimum, by model.

    python examples/benchmarks/regret.py

The regret is the best value found, less the true minimum, after 5 random and 30 guided
evaluations by expected improvement. Needs the `benchmark` extra.
"""

import numpy as np
from bayes_opt import BayesianOptimization, acquisition
from common import print_row
from functions import branin
from joblib import Parallel, delayed
from sklearn.gaussian_process.kernels import Matern

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel

MODELS = {
    "its own model": None,
    "its kernel, by CRPS": CVGaussianProcessRegressor(
        Matern(nu=2.5),
        alpha=1e-6,
        normalize_y=True,
        n_restarts_optimizer=5,
        random_state=0,
    ),
    "AutoKernel()": CVGaussianProcessRegressor(AutoKernel()),
    "and warm_start": CVGaussianProcessRegressor(AutoKernel(), warm_start=True),
}


def regret(model, seed):
    search = BayesianOptimization(
        lambda a, b: -branin(np.array([[(a + 5) / 15, b / 15]]))[0],
        {"a": (-5, 10), "b": (0, 15)},
        acquisition.ExpectedImprovement(xi=0.0),
        random_state=seed,
        verbose=0,
        allow_duplicate_points=True,
    )
    if model is not None:
        search._gp = model
    search.maximize(init_points=5, n_iter=30)
    return -search.max["target"] - 5 / (4 * np.pi)


if __name__ == "__main__":
    print_row("over 8 seeds", "median", "worst")
    for name, model in MODELS.items():
        found = Parallel(-1)(delayed(regret)(model, seed) for seed in range(8))
        print_row(name, f"{np.median(found):.1e}", f"{np.max(found):.1e}")
