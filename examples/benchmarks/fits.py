"""Time whole fits, and the calls of an optimisation loop, against peers.

    python examples/benchmarks/fits.py [section ...] [--data FOLDER]

Every figure is a ratio of median times, with the contenders taking turns in one run.
Sections on tables need --data, and `tables` and `gpflash` the `benchmark` extra.
"""

import warnings
from copy import copy
from functools import partial
from unittest import mock

import numpy as np
from common import (
    compare,
    expert,
    geometric_mean,
    print_row,
    read_table,
    released,
    run_sections,
    shuffled_split,
    tables_in,
    take_turns,
    timed_fit,
)
from functions import branin
from peers import BoTorch, GpFlash
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from speed import peak_doubles, problem, product

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv._core.objective import Objective


def count_evaluations(X, y):
    """Count a default fit's evaluations, apart from those on a third of the rows."""
    with mock.patch.object(
        Objective, "__call__", autospec=True, side_effect=Objective.__call__
    ) as spy:
        CVGaussianProcessRegressor().fit(X, y)
    return sum(len(call.args[0].X) > len(X) / 2 for call in spy.call_args_list)


def default_fits(paths, n, peers, rounds):
    """Print how many times slower than the default fit each peer is."""
    print_row("", "seconds", "evaluations", *peers)
    rows = []
    for path in paths:
        X, y, _, _ = shuffled_split(path, 0, max_train=n, share=1.0)
        models = {"ours": CVGaussianProcessRegressor()}
        models |= {name: make(X.shape[1]) for name, make in peers.items()}
        fits = {name: partial(timed_fit, m, X, y) for name, m in models.items()}
        ours, *others = take_turns(fits, rounds, at_least=0.1).values()
        rows.append([ours, count_evaluations(X, y), *np.divide(others, ours)])
        print_row(path.stem, *(f"{v:.3g}" for v in rows[-1]))
    for summary in (geometric_mean, np.median, np.min, np.max):
        print_row(summary.__name__, *(f"{v:.3g}" for v in summary(rows, axis=0)))


def large_tables(folder):
    return [path for path in tables_in(folder) if len(read_table(path)[1]) >= 700]


def run_released(folder):
    peers = {"release": lambda d: released().CVGaussianProcessRegressor()}
    default_fits(large_tables(folder), 1000, peers, 2)


def run_tables(folder):
    peers = {"rival": expert, "BoTorch": lambda d: BoTorch()}
    default_fits(large_tables(folder), 1000, peers, 1)


def run_small(folder):
    default_fits(tables_in(folder), 50, {"rival": expert}, 1)


def run_gpflash(folder):
    print_row("GpFlash over ours", "time", "RMSE")
    rows = []
    for path in tables_in(folder):
        X, y, X_test, y_test = shuffled_split(path, 0, max_train=200)
        if len(y) < 200:
            continue
        models = {"ours": CVGaussianProcessRegressor(), "GpFlash": GpFlash()}
        fits = {name: partial(timed_fit, m, X, y) for name, m in models.items()}
        seconds = list(take_turns(fits, rounds=3, at_least=0.1).values())
        errors = [np.linalg.norm(m.predict(X_test) - y_test) for m in models.values()]
        rows.append([seconds[1] / seconds[0], errors[1] / errors[0]])
        print_row(path.stem, *(f"{v:.3g}" for v in rows[-1]))
    for summary in (geometric_mean, np.median, np.min, np.max):
        print_row(summary.__name__, *(f"{v:.3g}" for v in summary(rows, axis=0)))


def run_stack(folder):
    for path in large_tables(folder):
        X, y, _, _ = shuffled_split(path, 0, max_train=1000, share=1.0)
        if X.shape == (1000, 8):
            rival = {"rival": partial(timed_fit, expert(8), X, y)}
            stack = partial(timed_fit, StackedGaussianProcessRegressor(), X, y)
            compare(rival, {f"stack on {path.stem}": stack}, 2)


def run_wide():
    print_row("60 rows", "ours (s)", "rival (s)", "our R^2", "rival's R^2")
    for d in (125, 250, 500, 1000):
        rng = np.random.default_rng(0)
        X = rng.uniform(size=(560, d))
        y = np.sin(6 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=560)
        models = {"ours": CVGaussianProcessRegressor(), "rival": expert(d)}
        fits = {k: partial(timed_fit, m, X[:60], y[:60]) for k, m in models.items()}
        seconds = list(take_turns(fits, rounds=3).values())
        scores = [model.score(X[60:], y[60:]) for model in models.values()]
        print_row(f"d={d}", *(f"{value:.2f}" for value in seconds + scores))


def run_dgemm():
    X, y, _ = problem(4000, 8)
    fit = partial(CVGaussianProcessRegressor().fit, X, y)
    compare({"dgemm": product(4000)}, {"default fit, n=4000, d=8": fit}, 2)


def run_large():
    X, y, _ = problem(10_000, 4)
    fit = partial(timed_fit, CVGaussianProcessRegressor(), X, y)
    peak, (seconds, _) = peak_doubles(fit)
    print(f"default fit, n=10,000, d=4: {seconds:.0f} s, {peak / 1e8:.2f} n^2 doubles")


def run_loop():
    def fits(estimator, **params):  # The model of the bayesian-optimization package.
        params |= {"alpha": 1e-6, "normalize_y": True, "n_restarts_optimizer": 5}
        for n in range(5, 36):
            U = np.random.default_rng(n).random((n, 2))
            estimator(Matern(nu=2.5), random_state=n, **params).fit(15 * U, branin(U))

    ours = partial(fits, CVGaussianProcessRegressor, criterion="likelihood")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = {"scikit-learn": partial(fits, GaussianProcessRegressor)}
        compare({"fits with restarts, n=5 to 35": ours}, theirs, 7)

    X, y, kernel = problem(100, 8)
    ours, theirs = (
        partial(kind(kernel, optimizer=None).fit(X, y).predict, X[:1] + 0.1, True)
        for kind in (CVGaussianProcessRegressor, GaussianProcessRegressor)
    )
    compare({"predict one row, n=100": ours}, {"scikit-learn": theirs}, 7)

    X, y, kernel = problem(2001, 8)
    model = CVGaussianProcessRegressor(kernel, optimizer=None).fit(X[:-1], y[:-1])
    compare(
        {"partial_fit, n=2000": lambda: copy(model).partial_fit(X[-1:], y[-1:])},
        {"fit": lambda: copy(model).fit(X, y)},
        7,
    )
    smooth = partial(model.sample_y, X[:2000] + 0.01, 10, include_noise=False)
    noisy = partial(smooth, include_noise=True)
    compare({"smooth draws at 2000 points": smooth}, {"default draws": noisy}, 2)


if __name__ == "__main__":
    run_sections(globals(), ["dgemm", "loop"])
