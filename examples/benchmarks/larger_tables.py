"""Accuracy on a folder of larger tables, of the kind on which trees are judged.

    python larger_tables.py FOLDER [--models stack@2e6f31e stack CatBoost-default]

Each CSV file has shuffled rows, and the target in its last column. Models are named,
scored and reported as in corpus.py.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from common import tables_in
from corpus_report import compare_models, make_parser
from corpus_tables import Split

MOST_TRAIN = 1000
MOST_TEST = 1000
#: A fit that takes longer has failed.
MOST_SECONDS = 600


class Entry(NamedTuple):
    """One file of the folder."""

    path: Path
    for_design: bool  # False for every third table, which serves only to report.

    @property
    def name(self):
        return self.path.stem

    def load(self):
        X = pd.read_csv(self.path)
        y = X.pop(X.columns[-1]).to_numpy(dtype=float)
        n_train = min(MOST_TRAIN, 2 * len(y) // 3)
        test = slice(n_train, n_train + MOST_TEST)
        return Split(
            X_train=X[:n_train], y_train=y[:n_train], X_test=X[test], y_test=y[test]
        )


def entries(folder):
    paths = tables_in(folder)
    return [Entry(path, for_design=i % 3 != 2) for i, path in enumerate(paths)]


def main():
    parser = make_parser(__doc__)
    parser.add_argument("folder", help="folder of CSV files")
    args = parser.parse_args()
    compare_models(parser, args, entries(args.folder), MOST_SECONDS)


if __name__ == "__main__":
    main()
