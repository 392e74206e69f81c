"""Test RMSE on noise-free functions, beside scikit-learn and pylibkriging.

    python examples/benchmarks/simulators.py

Designs are Latin hypercubes; RMSE is relative to the function's standard deviation.
"separable" is this package with libKriging's kernel. Needs the `benchmark` extra.
"""

import numpy as np
from common import expert, geometric_mean, print_row, timed_fit
from functions import FUNCTIONS
from joblib import Parallel, delayed
from scipy.stats import qmc

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel


class LibKriging:
    def fit(self, X, y):
        from pylibkriging import Kriging

        self.model = Kriging(y, X, "matern5_2", "constant", False, "BFGS", "LOO")

    def predict(self, X, return_std):
        return [part.ravel() for part in self.model.predict(X, True, False, False)[:2]]


MODELS = {
    "rival": expert,
    "default": lambda d: CVGaussianProcessRegressor(),
    "libKriging": lambda d: LibKriging(),
    "stack": lambda d: StackedGaussianProcessRegressor(),
    "separable": lambda d: CVGaussianProcessRegressor(AutoKernel(metric="separable")),
}


def evaluate(make, function, d, n, seed):
    X = qmc.LatinHypercube(d, seed=seed).random(n)
    X_test = np.random.default_rng(seed).random((2000, d))
    model, y_test = make(d), function(X_test)
    _, n_warnings = timed_fit(model, X, function(X))
    mean, std = model.predict(X_test, return_std=True)
    error = np.abs(mean - y_test)
    rmse = np.sqrt(np.mean(error**2)) / y_test.std()
    return rmse, np.mean(error <= 1.96 * std), n_warnings > 0


def main():
    print_row("", *MODELS)
    results = {}
    for name, (function, d) in FUNCTIONS.items():
        results[name] = []
        for n in (40, 100, 200, 300):
            runs = Parallel(-1)(
                delayed(evaluate)(make, function, d, n, seed)
                for seed in range(10, 13)
                for make in MODELS.values()
            )
            runs = np.reshape(runs, (-1, len(MODELS), 3))
            results[name].extend(runs)
            print_row(
                f"{name}, n={n}", *(f"{v:.1e}" for v in geometric_mean(runs[..., 0], 0))
            )
    results["all"] = np.concatenate(list(results.values()))
    print("\nRMSE over the rival's, geometric mean")
    for name, runs in results.items():
        rmse = geometric_mean(np.array(runs)[..., 0], axis=0)
        print_row(name, *(f"{v:.2f}" for v in rmse / rmse[0]))
    _, covered, warned = results["all"].T
    print_row("95% coverage", *(f"{v:.2f}" for v in covered.mean(axis=1)))
    print_row(f"warned, of {warned.shape[1]} fits", *warned.sum(axis=1).astype(int))


if __name__ == "__main__":
    main()
