"""Fit one model on one table, and score it."""

import signal
import time
import warnings
from contextlib import contextmanager
from importlib import import_module
from typing import NamedTuple

import numpy as np
from common import package_at
from corpus_tables import (
    with_gaps_filled,
    with_gaps_imputed,
    with_gaps_marked,
)
from peers import (
    BoostingWithErrors,
    CatBoostWithErrors,
    DefaultCatBoost,
    QuantileForest,
)

#: A fit that takes longer has failed.
MOST_SECONDS = 60
#: The CRPS is taken from the quantiles at the midpoints of twenty equal steps.
LEVELS = (np.arange(20) + 0.5) / 20
BANDS = (0.5, 0.8, 0.95)
#: Their ends are among the levels that cut 0 to 1 into this many steps.
_STEPS = 40
#: This share of y's deviation is added to each error, so that exact formulas do not
#: rule the ratios.
FLOOR = 0.003

#: Each takes the package, at any commit, to an estimator.
MODELS = {
    "default": lambda p: p.CVGaussianProcessRegressor(),
    "stack": lambda p: p.StackedGaussianProcessRegressor(),
    "neighbours": lambda p: p.NearestNeighborGaussianProcessRegressor(random_state=0),
    "learned": lambda p: p.CVGaussianProcessRegressor(error_shape="learned"),
    "warped": lambda p: p.CVGaussianProcessRegressor(warp_y="auto"),
    "robust": lambda p: p.CVGaussianProcessRegressor(robust=True),
    "varying": lambda p: p.CVGaussianProcessRegressor(
        p.kernels.AutoKernel(noise="varying")
    ),
    "CatBoost": lambda p: CatBoostWithErrors(),
    "CatBoost-default": lambda p: DefaultCatBoost(),
    "forest": lambda p: QuantileForest(),
    "boosting": lambda p: BoostingWithErrors(),
}
#: What "+" and one of these, after a model's name, does to the table first.
PREPARATIONS = {
    "filled": with_gaps_filled,
    "marked": with_gaps_marked,
    "imputed": with_gaps_imputed,
}


class Result(NamedTuple):
    """How one model did on one table."""

    crps: float = np.nan
    rmse: float = np.nan
    covered: tuple = (np.nan,) * len(BANDS)
    seconds: float = np.nan
    warned: tuple = ()
    failure: str | None = None


@contextmanager
def time_limit(seconds):
    def give_up(signal_number, frame):
        raise TimeoutError(f"The fit took more than {seconds} s.")

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


class Name(NamedTuple):
    """The parts of model[+preparation][@commit]."""

    model: str
    preparation: str
    commit: str

    @classmethod
    def parse(cls, text):
        rest, _, commit = text.partition("@")
        model, _, preparation = rest.partition("+")
        return cls(model, preparation, commit)

    def build(self):
        if self.commit:
            return MODELS[self.model](package_at(self.commit))
        return MODELS[self.model](import_module("sklearn_gpcv"))


def quantiles(model, X, levels):
    """Return the quantiles at symmetric levels, from any commit."""
    if hasattr(model, "predict_quantiles"):
        return model.predict_quantiles(X, levels)
    lower_levels = levels[: len(levels) // 2]
    bands = [model.predict_interval(X, 1 - 2 * level) for level in lower_levels]
    return np.sort(np.hstack(bands), axis=1)


def coverage(model, X, y):
    """Return the share of y inside each of the bands, with a point mass counted fairly.

    A y that several quantiles equal could lie at any of their levels. It counts by the
    share of those that are inside the band.
    """
    levels = np.arange(1, _STEPS) / _STEPS
    found = quantiles(model, X, levels)
    n_below = (found < y[:, None]).sum(axis=1, keepdims=True)
    n_equal = (found == y[:, None]).sum(axis=1, keepdims=True)
    stretches = np.arange(_STEPS)  # Each lies between two levels.
    possible = (n_below <= stretches) & (stretches <= n_below + n_equal)
    chances = np.mean(possible / (n_equal + 1), axis=0)
    from_middle = np.abs(2 * (stretches + 0.5) / _STEPS - 1)
    return tuple(chances[from_middle < band].sum() for band in BANDS)


def score(name, split, most_seconds):
    model = name.build()
    start = time.perf_counter()
    if name.preparation:
        split = PREPARATIONS[name.preparation](split)
    if name.preparation != "imputed":  # Only that one learns anything.
        start = time.perf_counter()
    with time_limit(most_seconds):
        model.fit(split.X_train, split.y_train)
    seconds = time.perf_counter() - start

    X, y = split.X_test, split.y_test
    mean = model.predict(X)
    gaps = y[:, None] - quantiles(model, X, LEVELS)
    if not (np.isfinite(mean).all() and np.isfinite(gaps).all()):
        raise FloatingPointError("A prediction is not finite.")
    pinball = np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps)
    floor = FLOOR * split.y_train.std()
    return Result(
        crps=2 * pinball.mean() + floor,
        rmse=np.sqrt(np.mean((y - mean) ** 2)) + floor,
        covered=coverage(model, X, y),
        seconds=seconds,
    )


def evaluate_on(name, split, most_seconds=MOST_SECONDS):
    """Return a model's result, with its warnings or its failure."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)  # NumPy's category.
        try:
            result = score(Name.parse(name), split, most_seconds)
        except Exception as error:
            return Result(failure=f"{type(error).__name__}: {error}")
    return result._replace(warned=tuple({str(w.message): None for w in caught}))


def evaluate(name, entry, most_seconds):
    """Return a model's result on a table, or None if the table has no usable column."""
    split = entry.load()
    return None if split is None else evaluate_on(name, split, most_seconds)
