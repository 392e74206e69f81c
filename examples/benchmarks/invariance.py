"""How far predictions move, under changes to a table that should not matter.

    python invariance.py [--models default stack] [--tables DAAG::edcT]

Each table of the corpus is fitted as it is, with its rows shuffled, with its columns
reversed, and with y in other units. A move is the largest change of a test row's mean,
in standard deviations of that row's prediction.
"""

import argparse
import warnings

import numpy as np
from corpus_fits import Name
from corpus_tables import entries
from joblib import Parallel, delayed

CHANGES = ("rows", "columns", "units")
#: The other unit of y. A power of two would leave the rounding as it is.
UNIT = 1000.0


def moves(name, entry):
    """Return the move under each of the changes, or None if no column is usable."""
    split = entry.load()
    if split is None:
        return None
    X, y, X_test, _ = split

    def predict(X, y):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = Name.parse(name).build().fit(X, y)
            return np.array(model.predict(X_test[X.columns], return_std=True))

    mean, std = predict(X, y)
    shuffled = np.random.default_rng(1).permutation(len(y))
    changed = [
        predict(X.iloc[shuffled], y[shuffled]),
        predict(X[X.columns[::-1]], y),
        predict(X, UNIT * y) / UNIT,
    ]
    # Where y is an exact formula, the std is rounding too.
    return [
        np.max(
            np.abs(other - mean) / np.hypot(np.maximum(std, its_std), 1e-4 * y.std())
        )
        for other, its_std in changed
    ]


def report(name, tables):
    found = Parallel(-1, batch_size=1)(delayed(moves)(name, t) for t in tables)
    names = np.array([t.name for t, each in zip(tables, found) if each])
    found = np.array([each for each in found if each])
    print(f"\n{name}: {len(names)} tables")
    for change, sizes in zip(CHANGES, found.T):
        print(
            f"  {change}: median {np.median(sizes):.2g}, {sum(sizes > 0.3)} above 0.3"
        )
        worst = np.argsort(-sizes)[:5]
        print("    worst:", ", ".join(f"{names[i]} {sizes[i]:.2g}" for i in worst))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", default=["default", "stack"])
    parser.add_argument("--tables", nargs="+", help="names of the tables to run")
    args = parser.parse_args()
    tables = [t for t in entries() if not args.tables or t.name in args.tables]
    if not tables:
        parser.error("no table was chosen")
    for name in args.models:
        report(name, tables)


if __name__ == "__main__":
    main()
