"""Tables with text columns: the raw frame against its one-hot encoding.

    python examples/benchmarks/frames.py FOLDER [--models default stack neighbours]

FOLDER holds CSV files with the target last. Splits are those of accuracy.py.
"""

import argparse

import numpy as np
import pandas as pd
from common import print_row, tables_in, timed_fit

import sklearn_gpcv
from sklearn_gpcv.metrics import distribution_scorer

MODELS = {
    "default": sklearn_gpcv.CVGaussianProcessRegressor,
    "stack": sklearn_gpcv.StackedGaussianProcessRegressor,
    "neighbours": sklearn_gpcv.NearestNeighborGaussianProcessRegressor,
}


def evaluate(model, X, y, seed):
    order = np.random.default_rng(seed).permutation(len(y))
    train, test, _ = np.split(order, np.array([0, 1000]) + min(500, int(0.8 * len(y))))
    seconds, _ = timed_fit(model, X.iloc[train], y.iloc[train])
    return -distribution_scorer()(model, X.iloc[test], y.iloc[test]), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    args = parser.parse_args()
    print_row("raw over one-hot", "CRPS", "time")
    for path in tables_in(args.folder):
        frame = pd.read_csv(path)
        X, y = frame.iloc[:, :-1], frame.iloc[:, -1]
        for name in args.models:
            runs = [
                [evaluate(MODELS[name](), A, y, seed) for A in (X, pd.get_dummies(X))]
                for seed in range(args.splits)
            ]
            ratios = np.divide(*np.sum(runs, axis=0))
            print_row(f"{path.stem}, {name}", *(f"{v:.3f}" for v in ratios))


if __name__ == "__main__":
    main()
