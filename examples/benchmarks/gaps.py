"""Accuracy with a fifth of all entries removed at random.

    python gaps.py --data FOLDER [--models default+marked default]

The models are named as in corpus.py, and the first is the baseline.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import geometric_mean, print_row, shuffled_split
from corpus_fits import BANDS, evaluate_on
from corpus_tables import Split
from joblib import Parallel, delayed

TABLES = [
    "airfoil", "autompg", "college", "concrete", "energy",
    "fish", "kin8nm", "power", "realestate", "wine_red",
]  # fmt: skip
REMOVED = 0.2


def with_gaps(X, rng):
    return pd.DataFrame(np.where(rng.random(X.shape) < REMOVED, np.nan, X)).add_prefix(
        "x"
    )


def splits(path, seed, *, gaps_in_training):
    """Return the split with all its test rows, and with those that have a gap."""
    X_train, y_train, X_test, y_test = shuffled_split(path, seed, max_train=300)
    rng = np.random.default_rng(seed)
    X_test = with_gaps(X_test, rng)
    if gaps_in_training:
        X_train = with_gaps(X_train, rng)
    X_train = pd.DataFrame(X_train, columns=X_test.columns)
    gapped = X_test.isna().any(axis=1)
    whole = Split(X_train, y_train, X_test, y_test)
    return whole, whole._replace(X_test=X_test[gapped], y_test=y_test[gapped])


def measure(name, path, seed, gaps_in_training):
    """Return the CRPS, the 95% band's coverage on rows with a gap, and the seconds."""
    results = [
        evaluate_on(name, split)
        for split in splits(path, seed, gaps_in_training=gaps_in_training)
    ]
    whole, gapped = results
    if whole.failure:
        raise SystemExit(f"{name} failed on {path.stem}: {whole.failure}")
    return whole.crps, gapped.covered[BANDS.index(0.95)], whole.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", required=True, help="folder of CSV files")
    parser.add_argument("--tables", nargs="+", default=TABLES)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument(
        "--models",
        nargs="+",
        default=["default+marked", "default", "default+imputed", "boosting"],
    )
    args = parser.parse_args()
    for gaps_in_training in (True, False):
        print("\nGaps in", "all rows" if gaps_in_training else "the test rows only")
        print_row("", "CRPS", "worst", "95% covers", "least", "seconds")
        baseline = None
        for name in args.models:
            calls = (
                delayed(measure)(
                    name, Path(args.data, f"{table}.csv"), seed, gaps_in_training
                )
                for table in args.tables
                for seed in range(args.seeds)
            )
            by_seed = np.reshape(Parallel(-1)(calls), (len(args.tables), -1, 3))
            results = by_seed.mean(axis=1).T
            if baseline is None:
                baseline = results
            crps, _, seconds = results / baseline
            covered = results[1]
            figures = [geometric_mean(crps), crps.max(), covered.mean(), covered.min()]
            figures.append(geometric_mean(seconds))
            print_row(name, *(f"{figure:.3f}" for figure in figures))


if __name__ == "__main__":
    main()
