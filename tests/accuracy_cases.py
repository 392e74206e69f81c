"""Small problems, each as X, y and the test X, y."""

import numpy as np
import pandas as pd
from functions import FUNCTIONS

from sklearn_gpcv.metrics import distribution_scorer


def crps(model, X, y):
    return -distribution_scorer()(model, X, y)


def _problem(function, n, d, noise, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n + 300, d))
    y = function(X.T) + noise * rng.normal(size=len(X))
    return X[:n], y[:n], X[n:], y[n:]


def ripple(seed):
    return _problem(lambda x: np.sin(90 * x[0]) + 3 * x[0], 150, 1, 0.2, seed)


def chessboard(seed):
    return _problem(lambda x: np.sin(12 * x[0]) * np.sin(12 * x[1]), 120, 4, 0.1, seed)


def two_of_thirty(seed):
    return _problem(lambda x: np.sin(6 * x[0]) + 4 * x[1] ** 2, 60, 30, 0.05, seed)


def few_rows(seed):
    return _problem(lambda x: np.sin(3 * x[0]) + x[1] - x[2], 20, 6, 0.3, seed)


def few_skewed_rows(seed):
    X, y, X_new, y_new = _problem(lambda x: 2 * x[0] + x[1], 20, 2, 0.4, seed)
    return X, np.exp(y), X_new, np.exp(y_new)


def mistakes(seed):
    X, y, X_new, y_new = _problem(lambda x: np.sin(5 * x[0]) + x[1], 80, 2, 0.1, seed)
    y[:3] += 3
    return X, y, X_new, y_new


def levels(seed):
    """Many levels, which have the same noise."""
    X, y, X_new, y_new = _problem(lambda x: np.sin(3 * x[0]), 70, 2, 0.2, seed)
    frame = pd.DataFrame(np.vstack([X, X_new]), columns=["x", "level"])
    frame["level"] = pd.Categorical((10 * frame["level"]).astype(int))
    return frame[:70], y, frame[70:], y_new


def formula(seed):
    return _problem(lambda x: x[0] - 2 * x[1], 80, 6, 0.0, seed)


def _simulator(name, n):
    function, d = FUNCTIONS[name]
    return lambda seed: _problem(lambda x: function(x.T), n, d, 0.0, seed)


SIMULATORS = {name: _simulator(name, 60) for name in FUNCTIONS}


def of_corpus(name, *, raw=False):
    """Return the split of a table of the corpus."""
    from corpus_tables import entries, load, with_gaps_filled

    (entry,) = (each for each in entries() if each.name == name)
    return load(entry) if raw else with_gaps_filled(load(entry))
