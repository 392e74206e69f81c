"""The nearest-neighbour estimator on large data, and its growth with the rows.

    python examples/benchmarks/large_data.py [FILE.csv | lines | sites | dense ...]
    python examples/benchmarks/large_data.py --growth

Tables are split 90/10, and scored against the test rows' y. The three fields are drawn
anew for each split, and scored against the truth. GPBoost is in the `benchmark` extra.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import print_row, shuffled_split, timed_fit
from fields import NOISE, sampled_field
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
)


class GPBoost:
    """Matern 3/2 with a length scale per column, on standardised data."""

    def __init__(self, approximation):
        self.approximation = approximation

    def fit(self, X, y):
        from gpboost import GPModel

        self.scaler, self.centre, self.unit = StandardScaler().fit(X), y.mean(), y.std()
        self.model = GPModel(
            gp_coords=self.scaler.transform(X),
            cov_function="matern_ard",
            cov_fct_shape=1.5,
            gp_approx=self.approximation,
            # Its default, unless there are too few sites for that.
            num_ind_points=min(200, len(np.unique(X, axis=0)) - 1),
        )
        self.model.fit(y=(y - self.centre) / self.unit)

    def predict(self, X, return_std):
        rows = self.scaler.transform(X)
        found = self.model.predict(gp_coords_pred=rows, predict_var=True)
        return self.centre + self.unit * found["mu"], self.unit * found["var"] ** 0.5


class OnSample(CVGaussianProcessRegressor):
    """The exact estimator on 1,000 of the rows."""

    def fit(self, X, y):
        rows = np.random.default_rng(self.random_state).permutation(len(y))[:1000]
        return super().fit(X[rows], y[rows])


CONTENDERS = {
    "ours": lambda: NearestNeighborGaussianProcessRegressor(random_state=0),
    "local": lambda: NearestNeighborGaussianProcessRegressor(
        n_inducing=0, random_state=0
    ),
    "exact": lambda: OnSample(random_state=0),
    "boosting": lambda: HistGradientBoostingRegressor(random_state=0),
    "vecchia": lambda: GPBoost("vecchia"),
    "full-scale": lambda: GPBoost("full_scale_vecchia"),
}


def score(contender, source, seed):
    """Return the seconds of a fit, the RMSE, and the coverage of the 95% bands."""
    if source in NOISE:
        X, y, X_test, y_test, truth = sampled_field(source, seed)
    else:
        X, y, X_test, y_test = shuffled_split(source, seed, 10**9, 10**9, share=0.9)
        truth = y_test
    model, covered = CONTENDERS[contender](), np.nan
    seconds, _ = timed_fit(model, X, y)
    if contender == "boosting":
        mean = model.predict(X_test)
    else:
        mean, std = model.predict(X_test, return_std=True)
        covered = np.mean(np.abs(y_test - mean) <= 1.96 * std)
    return seconds, np.sqrt(np.mean((mean - truth) ** 2)), covered


def compare(sources, contenders, n_splits):
    print_row("", "fit (s)", "RMSE", "95% cover", "each RMSE")
    for source in sources:
        for name in contenders:
            scores = np.array([score(name, source, seed) for seed in range(n_splits)])
            seconds, rmse, covered = scores.mean(axis=0)
            cells = f"{seconds:.1f}", f"{rmse:.4g}", f"{covered:.3f}"
            each = "".join(f"  {value:.4g}" for value in scores[:, 1])
            print_row(f"{Path(source).stem}, {name}", *cells, each)


def grow(contender, n):
    """Fit n rows and predict 10,000; return the seconds, the peak GB and the RMSE."""
    X = np.random.default_rng(0).uniform(size=(10_000 + n, 4))
    truth = np.sin(12 * X[:, 0]) * np.cos(7 * X[:, 1]) + X[:, 2] * X[:, 3]
    y = truth + 0.1 * np.random.default_rng(1).normal(size=len(X))
    model = CONTENDERS[contender]()
    fitting, _ = timed_fit(model, X[-n:], y[-n:])
    start = time.perf_counter()
    mean, _ = model.predict(X[:-n], return_std=True)
    predicting = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e9 if sys.platform == "darwin" else 1e9 / 1024
    return fitting, predicting, peak, np.sqrt(np.mean((mean - truth[:-n]) ** 2))


def growth():
    print_row("rows", "fit (s)", "predict (s)", "peak (GB)", "RMSE")
    for n in (100_000, 1_000_000):
        for name in ("ours", "local"):
            # A process each, so that peaks are separate.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                figures = pool.submit(grow, name, n).result()
            print_row(f"{n:,}, {name}", *(f"{value:.3g}" for value in figures))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", nargs="*", help=f"CSV files, or {', '.join(NOISE)}")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--growth", action="store_true")
    args = parser.parse_args()
    if not (args.sources or args.growth):
        parser.error("give CSV files, fields, or --growth")
    if args.growth:
        growth()
    if args.sources:
        compare(args.sources, args.only, args.splits)


if __name__ == "__main__":
    main()
