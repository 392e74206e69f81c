"""Test CRPS and coverage on real tables, against scikit-learn set up by an expert.

    python examples/benchmarks/accuracy.py FOLDER [--splits 5] [--models default stack]

FOLDER holds CSV files: a header, numeric features, and the target last. Each split is
shuffled, with 80% of the rows, at most 500, for training and up to 1000 for testing.
The CRPS is that of a Gaussian with the predicted mean and standard deviation.
"""

import argparse
from functools import partial

import numpy as np
from common import (
    expert,
    geometric_mean,
    print_row,
    released,
    shuffled_split,
    tables_in,
    timed_fit,
)
from joblib import Memory, Parallel, delayed
from peers import BoTorch, GaussianCatBoost

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_loss, interval_coverage

#: No design choice was made on these tables.
UNSEEN = {"ais", "airquality", "college", "ethanol", "gag", "hitters", "prestige"}
UNSEEN |= {"quakes", "sacramento"}
RULES = ["crps", "log", "press", "interval", "quadratic", "spherical", "likelihood"]
OURS = {
    "default": CVGaussianProcessRegressor,
    "warps": lambda: CVGaussianProcessRegressor(
        AutoKernel(warp=True, noise="varying"), warp_y="auto"
    ),
    "robust": partial(CVGaussianProcessRegressor, robust=True),
    "stack": StackedGaussianProcessRegressor,
} | {
    rule: partial(CVGaussianProcessRegressor, criterion=rule, shrinkage=0)
    for rule in RULES
}
PEERS = {
    "old-default": lambda: released().CVGaussianProcessRegressor(),
    "old-stack": lambda: released().StackedGaussianProcessRegressor(),
    "BoTorch": BoTorch,
    "CatBoost": GaussianCatBoost,
}


USUAL = ["default", "robust", "warps", "stack", "likelihood", "crps", "log", "press"]
USUAL += ["BoTorch", "CatBoost"]


def evaluate(name, path, seed):
    X, y, X_test, y_test = shuffled_split(path, seed)
    model = expert(X.shape[1]) if name == "rival" else (OURS | PEERS)[name]()
    _, n_warnings = timed_fit(model, X, y)
    mean, std = model.predict(X_test, return_std=True)
    bounds = mean[:, None] + np.outer(std, [-1.96, 1.96])
    if name in OURS:
        bounds = model.predict_interval(X_test)
    jackknife = np.nan
    if name in OURS and name != "stack":
        plus = model.predict_interval(X_test, 0.9, method="jackknife+")
        jackknife = interval_coverage(y_test, plus)
    crps = distribution_loss(y_test, mean, std)
    rmse = np.sqrt(np.mean((y_test - mean) ** 2))
    return crps, rmse, interval_coverage(y_test, bounds), jackknife, n_warnings


def summarize(title, rows):
    ratio, rmse_ratio, covered, jackknife, warned = np.swapaxes(rows, 0, 1)
    print(f"\n{title} ({len(rows)})")
    for label, values in {
        "geometric mean": geometric_mean(ratio, axis=0),
        "median": np.median(ratio, axis=0),
        "worst": ratio.max(axis=0),
        "share better": (ratio < 1).mean(axis=0),
        "RMSE, geometric mean": geometric_mean(rmse_ratio, axis=0),
        "RMSE, worst": rmse_ratio.max(axis=0),
        "95% coverage": covered.mean(axis=0),
        "90% jackknife+": jackknife.mean(axis=0),
        "warnings per fit": warned.mean(axis=0),
    }.items():
        print_row(label, *(f"{v:.3f}" for v in values))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--models", nargs="+", default=USUAL, choices=OURS | PEERS)
    parser.add_argument("--cache", help="folder that keeps the peers' results")
    args = parser.parse_args()
    names = ["rival", *args.models]
    cached = Memory(args.cache, verbose=0).cache(evaluate)

    print("Test CRPS over the rival's. Criteria by name are without shrinkage.")
    print_row("", *names)
    results = {}
    for path in tables_in(args.folder):
        runs = Parallel(-1)(
            delayed(evaluate if name in OURS else cached)(name, path, seed)
            for name in names
            for seed in range(args.splits)
        )
        means = np.reshape(runs, (len(names), args.splits, -1)).mean(axis=1)
        crps, rmse, *others = means.T
        results[path.stem] = crps / crps[0], rmse / rmse[0], *others
        print_row(path.stem, *(f"{r:.3f}" for r in crps / crps[0]))

    results.pop("co2", None)  # The rival misses its cycle, which would sway any mean.
    for title, chosen in {
        "All but co2": set(results),
        "Design tables": set(results) - UNSEEN,
        "Unseen tables": set(results) & UNSEEN,
    }.items():
        if chosen:
            summarize(title, [results[name] for name in chosen])


if __name__ == "__main__":
    main()
