"""Slopes, monotone fits, correlated targets and the next runs, beside their peers.

    python surrogates.py gradients speed fidelities design
    python surrogates.py monotone targets --data DATA

Each RMSE is a geometric mean over the seeds. Beside ours stands the share of test rows
inside the 95% bands. Needs the `benchmark` extra.
"""

import time
import warnings
from functools import partial
from pathlib import Path

import functions
import numpy as np
import pandas as pd
import surrogate_peers as peers
from common import geometric_mean, print_row, run_sections, shuffled_split
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import StackedGaussianProcessRegressor as Stack
from sklearn_gpcv.design import select_points
from sklearn_gpcv.kernels import AutoKernel

SEEDS = 10
CORRELATED = AutoKernel(targets="correlated")


def hypercube(n, d, seed):
    return qmc.LatinHypercube(d, seed=seed, optimization="random-cd").random(n)


def new_rows(function, d, seed):
    X = np.random.default_rng(100 + seed).random((500, d))
    return X, function(X)


def of_peer(predict, X, y):
    return np.sqrt(np.mean((predict(X) - y) ** 2)), np.nan


def of_ours(model, X, y, target=0):
    """Return the RMSE, and the coverage."""
    mean = model.predict(X).reshape(len(X), -1)[:, target]
    lower, upper = model.predict_interval(X).reshape(len(X), 2, -1)[..., target].T
    return np.sqrt(np.mean((mean - y) ** 2)), np.mean((lower <= y) & (y <= upper))


def quietly(trial, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return trial(seed)


def report(label, trial):
    """Print what a trial returns: for each model, its error and a second figure."""
    runs = np.array(Parallel(-1)(delayed(quietly)(trial, s) for s in range(SEEDS)))
    errors = geometric_mean(runs[..., 0], axis=0)
    cells = [
        f"{error:.3g}" + ("" if np.isnan(share) else f", {share:.2f}")
        for error, share in zip(errors, runs[..., 1].mean(axis=0))
    ]
    print_row(label, *cells, width=16)
    return errors


def with_gradients(function, d, n, seed):
    X = hypercube(n, d, seed)
    y = function(X)
    G = functions.slopes_of(function, X)
    test = new_rows(function, d, seed)
    return [
        of_ours(Exact().fit(X, y), *test),
        of_ours(Exact().fit(X, y, gradients=G), *test),
        of_ours(Stack().fit(X, y, gradients=G), *test),
        of_peer(peers.gekpls(X, y, G), *test),
        of_peer(peers.gpytorch_with_gradients(X, y, G), *test),
    ]


def run_gradients():
    print_row(
        "RMSE", "values alone", "default", "stack", "GEKPLS", "GPyTorch", width=16
    )
    errors = [
        report(
            f"{name}, {n} runs", partial(with_gradients, *functions.FUNCTIONS[name], n)
        )
        for name, n in [("Branin", 10), ("Borehole", 16), ("Borehole", 40)]
    ]
    print_row("all", *(f"{v:.3g}" for v in geometric_mean(errors, axis=0)), width=16)


def run_speed():
    X = hypercube(100, 8, seed=0)
    y = functions.borehole(X)
    G = functions.slopes_of(functions.borehole, X)
    fits = {
        "default": lambda: Exact().fit(X, y, gradients=G).predict,
        "GPyTorch": lambda: peers.gpytorch_with_gradients(X, y, G),
    }
    print_row("Borehole, 100 runs", "seconds", "RMSE")
    for name, fit in fits.items():
        start = time.perf_counter()
        predict = fit()
        seconds = time.perf_counter() - start
        error, _ = of_peer(predict, *new_rows(functions.borehole, 8, seed=0))
        print_row(name, f"{seconds:.1f}", f"{error:.3g}")


def with_two_fidelities(dear, cheap, d, n_dear, n_cheap, seed):
    X = hypercube(n_cheap, d, seed)
    # The dear runs repeat the cheap ones that are nearest to a smaller hypercube.
    _, both = linear_sum_assignment(cdist(hypercube(n_dear, d, seed), X))
    Y = np.column_stack([np.full(n_cheap, np.nan), cheap(X)])
    Y[both, 0] = dear(X[both])
    test = new_rows(dear, d, seed)
    return [
        of_ours(Exact().fit(X[both], Y[both, 0]), *test),
        of_ours(Exact(CORRELATED).fit(X, Y), *test),
        of_peer(peers.multi_fidelity_kriging(X, Y[:, 1], X[both], Y[both, 0]), *test),
    ]


def run_fidelities():
    problems = {
        "Forrester": (functions.forrester, functions.cheap_forrester, 1, 5, 15),
        "Branin": (functions.branin, functions.cheap_branin, 2, 10, 40),
        "Borehole": (functions.borehole, functions.cheap_borehole, 8, 15, 80),
    }
    print_row("RMSE", "dear runs alone", "correlated", "SMT's MFK", width=16)
    errors = [report(k, partial(with_two_fidelities, *v)) for k, v in problems.items()]
    print_row("all", *(f"{v:.3g}" for v in geometric_mean(errors, axis=0)), width=16)


def with_several_targets(relation, missing, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((600, 3))
    shared = np.sin(5 * X[:, 0]) + X[:, 1] ** 2
    own = np.sin(4 * X @ rng.normal(size=(3, 3)) / 2 + rng.normal(size=3))
    Y = relation * shared[:, None] + own + 0.2 * rng.normal(size=(600, 3))
    is_hidden = rng.random((100, 3)) < missing
    is_hidden[is_hidden.all(axis=1), 0] = False
    seen = np.where(is_hidden, np.nan, Y[:100])
    models = [Exact(kernel).fit(X[:100], seen) for kernel in (None, CORRELATED)]
    return [
        np.mean([of_ours(model, X[100:], Y[100:, j], j) for j in range(3)], axis=0)
        for model in models
    ]


def run_targets(data):
    print_row("RMSE", "independent", "correlated", width=16)
    report("all measured", partial(with_several_targets, 2.0, 0.0))
    report("unrelated, with gaps", partial(with_several_targets, 0.0, 0.3))
    report("related, with gaps", partial(with_several_targets, 2.0, 0.3))

    jura = pd.read_csv(Path(data) / "other" / "jura_metals.csv")
    X, Y = jura[["Xloc", "Yloc"]], jura[["Cd", "Ni", "Zn"]].copy()
    truth = Y["Cd"].to_numpy()[259:].copy()
    Y.loc[259:, "Cd"] = np.nan
    cells = []
    medians = []
    for kernel in (None, CORRELATED):
        mean, std = Exact(kernel).fit(X, Y).cv_predict(return_std=True)
        errors = np.abs(mean[259:, 0] - truth)
        covered = np.mean(errors < 1.96 * std[259:, 0])
        cells.append(f"{errors.mean():.3f}, {covered:.2f}")
        warped = Exact(kernel, warp_y="log").fit(X, Y)
        median = warped.predict_quantiles(X[259:], 0.5)[:, 0, 0]
        medians.append(f"{np.abs(median - truth).mean():.3f}")
    print_row("Jura, MAE", *cells, width=16)
    print_row("its log's median", *medians, width=16)


def worst_fall(model, X, X_test, signs, y):
    """Run each constrained column through its range, on test rows; in sd of y."""
    worst = 0.0
    for column in np.flatnonzero(signs):
        grid = np.linspace(X[:, column].min(), X[:, column].max(), 60)
        rows = np.repeat(X_test[:50, None], len(grid), axis=1)
        rows[:, :, column] = grid
        means = signs[column] * model.predict(rows.reshape(-1, X.shape[1])).reshape(
            len(rows), -1
        )
        worst = max(worst, (np.maximum.accumulate(means, axis=1) - means).max())
    return worst / y.std()


def with_constraints(split, signs, estimator, seed):
    X, y, *test = split(seed, [30, 100, 300][seed % 3])
    model = estimator(monotonic_cst=signs).fit(X, y)
    return [
        of_ours(estimator().fit(X, y), *test),
        of_ours(model, *test),
        of_peer(peers.monotone_boosting(X, y, signs), *test),
        (1.0, worst_fall(model, X, test[0], signs, y)),
    ]


def noisy_split(function, d, seed, n):
    rng = np.random.default_rng(seed)
    X = rng.random((n + 500, d))
    y = function(X)
    y += 0.2 * y.std() * rng.normal(size=len(y))
    return X[:n], y[:n], X[n:], y[n:]


def run_monotone(data, estimator=Exact):
    tables = {
        "concrete": [1, 1, 0, -1, 0, 0, 0, 1],
        "autompg": [0, 0, -1, -1, 0, 1, 0],
        "power": [-1, -1, 0, 0],
        "realestate": [0, 0, -1, 1, 0, 0],
        "sacramento": [0, 0, 1, 0, 0],
    }
    problems = {
        name: (partial(shuffled_split, Path(data) / f"{name}.csv"), signs)
        for name, signs in tables.items()
    }
    problems["Borehole"] = (
        partial(noisy_split, functions.borehole, 8),
        [1, 0, 0, 1, 0, -1, -1, 1],
    )
    problems["wing weight"] = (
        partial(noisy_split, functions.wing_weight, 10),
        [1, 0, 1, 0, 0, 0, -1, 1, 1, 0],
    )
    print_row("RMSE", "free", "monotone", "boosting", "worst fall", width=16)
    for name, (split, signs) in problems.items():
        trial = partial(with_constraints, split, signs, estimator)
        runs = np.array(Parallel(-1)(delayed(quietly)(trial, s) for s in range(SEEDS)))
        free, monotone, boosting, _ = geometric_mean(runs[..., 0], axis=0)
        ours = f"{monotone:.4g}, {runs[:, 1, 1].mean():.2f}"
        fall = f"{runs[:, 3, 1].max():.3f}"
        print_row(name, f"{free:.4g}", ours, f"{boosting:.4g}", fall, width=16)


def run_monotone_stack(data):
    run_monotone(data, Stack)


def with_chosen_runs(function, d, n_first, n, seed):
    candidates = qmc.Sobol(d, seed=seed).random(2048)
    X = hypercube(n_first, d, seed)
    while len(X) < n:
        model = Exact().fit(X, function(X))
        X = np.vstack([X, candidates[select_points(model, candidates, 5)]])
    test = new_rows(function, d, seed)
    designs = hypercube(n, d, seed), X
    return [of_ours(Exact().fit(each, function(each)), *test) for each in designs]


def run_design():
    print_row("RMSE", "hypercube", "select_points", width=16)
    errors = [
        report(
            f"{name}, {n} runs",
            partial(with_chosen_runs, *functions.FUNCTIONS[name], first, n),
        )
        for name, first, n in [
            ("Branin", 10, 30),
            ("Borehole", 20, 60),
            ("Ishigami", 20, 100),
        ]
    ]
    print_row("all", *(f"{v:.3g}" for v in geometric_mean(errors, axis=0)), width=16)


if __name__ == "__main__":
    run_sections(globals(), default=["gradients", "speed", "fidelities", "design"])
