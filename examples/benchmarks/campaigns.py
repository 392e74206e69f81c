"""Whole campaigns of runs that select_points chooses, each over twenty seeds.

    python campaigns.py [optimise] [rare] [failing] [--data FOLDER]

`optimise` needs the `benchmark` extra, and a folder with concrete.csv and airfoil.csv.
Each campaign runs on one thread.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_row, read_table, run_sections
from functions import branin, four_branches, hartmann6, oscillator
from joblib import Parallel, delayed, parallel_config
from scipy.stats import norm, qmc
from sklearn.ensemble import RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.preprocessing import minmax_scale

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.design import select_points

SEEDS = range(20)


class Problem(NamedTuple):
    """A function to minimise: on the unit cube, or on the rows of a pool."""

    function: Callable
    least: float
    d: int
    n_first: int
    n_guided: int
    pool: np.ndarray | None = None


def pool_of(path, sign):
    """Return a table of experiments. Those that were repeated count by their mean."""
    X, y, _ = read_table(path)
    X, labels = np.unique(minmax_scale(X), axis=0, return_inverse=True)
    y = sign * np.bincount(labels, y) / np.bincount(labels)

    def look_up(rows):
        return y[np.abs(rows[:, None] - X).sum(axis=2).argmin(axis=1)]

    return Problem(look_up, y.min(), X.shape[1], n_first=8, n_guided=24, pool=X)


def candidates_for(X, y, rng):
    """Fill the cube, and add points at all distances from the best runs."""
    spread = qmc.Sobol(X.shape[1], seed=rng).random(1024)
    centres = X[np.argsort(y)[rng.integers(3, size=1024)]]
    steps = 10 ** rng.uniform(-3, -0.5, (1024, 1)) * rng.normal(size=centres.shape)
    return np.vstack([spread, np.clip(centres + steps, 0, 1)])


def by_ours(X, y, count, pool, rng):
    candidates = candidates_for(X, y, rng) if pool is None else pool
    model = CVGaussianProcessRegressor().fit(X, y)
    return candidates[select_points(model, candidates, count, goal="minimize")]


def by_botorch(X, y, count, pool, rng):
    """Its default model and its recommended criterion, as its first tutorial has."""
    import torch
    from botorch.acquisition import LogExpectedImprovement, qLogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf, optimize_acqf_discrete
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(rng.integers(2**31))
    model = SingleTaskGP(torch.tensor(X), torch.tensor(-y[:, None]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    kind = LogExpectedImprovement if count == 1 else qLogExpectedImprovement
    criterion = kind(model, best_f=-y.min())
    if pool is not None:
        return optimize_acqf_discrete(criterion, count, torch.tensor(pool))[0].numpy()
    cube = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, X.shape[1])
    found, _ = optimize_acqf(criterion, cube, q=count, num_restarts=5, raw_samples=256)
    return found.numpy()


def by_skopt(X, y, count, pool, rng):
    """Its defaults. It takes no pool, so there its model ranks the rows, as it lies."""
    from skopt import Optimizer
    from skopt.acquisition import gaussian_ei
    from skopt.utils import cook_estimator

    cube = [(0.0, 1.0)] * X.shape[1]
    seed = int(rng.integers(2**31))
    if pool is None:
        search = Optimizer(cube, n_initial_points=1, random_state=seed)
        search.tell(X.tolist(), y.tolist())
        return np.array([search.ask()] if count == 1 else search.ask(count))
    for _ in range(count):
        model = cook_estimator("GP", space=cube, noise="gaussian", random_state=seed)
        pick = gaussian_ei(pool, model.fit(X, y), y.min()).argmax()
        X, y = np.vstack([X, pool[pick]]), np.append(y, y.min())
        pool = np.delete(pool, pick, axis=0)
    return X[-count:]


CHOOSERS = {"ours": by_ours, "BoTorch": by_botorch, "skopt": by_skopt}


def optimise(problem, choose, batch, seed):
    """Return the regret, and the seconds that the choices took."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    pool = problem.pool
    X = qmc.LatinHypercube(problem.d, seed=seed).random(problem.n_first)
    if pool is not None:
        X = rng.choice(pool, problem.n_first, replace=False)
    y = problem.function(X)
    seconds = []
    for _ in range(problem.n_guided // batch):
        if pool is not None:
            pool = pool[~(pool[:, None] == X).all(axis=2).any(axis=1)]
        start = time.perf_counter()
        X = np.vstack([X, choose(X, y, batch, pool, rng)])
        seconds.append(time.perf_counter() - start)
        y = problem.function(X)
    return y.min() - problem.least, sum(seconds)


def over_seeds(campaign):
    with parallel_config("loky", inner_max_num_threads=1):
        return np.array(Parallel(-1)(delayed(campaign)(seed) for seed in SEEDS))


def problems_in(folder):
    return {
        "Branin": Problem(branin, 5 / (4 * np.pi), d=2, n_first=6, n_guided=24),
        "Hartmann 6": Problem(hartmann6, -3.32237, d=6, n_first=12, n_guided=40),
        "concrete": pool_of(Path(folder, "concrete.csv"), sign=-1),
        "airfoil": pool_of(Path(folder, "airfoil.csv"), sign=1),
    }


def run_optimise(folder):
    print_row("", "median", "worst", "seconds")
    for name, problem in problems_in(folder).items():
        for batch in (1, 4):
            for label, choose in CHOOSERS.items():
                regrets, seconds = over_seeds(
                    partial(optimise, problem, choose, batch)
                ).T
                cells = np.median(regrets), regrets.max(), np.median(seconds)
                print_row(f"{name}, {batch}, {label}", *(f"{c:.3g}" for c in cells))


def rare(margin, d, goal, seed):
    """Return the relative error of a probability of 0.001, from 40 and 20 runs."""
    warnings.simplefilter("ignore")
    population = np.random.default_rng(seed).normal(size=(100_000, d))
    threshold = np.quantile(margin(population), 0.001)
    # The first runs are twice as spread out as the inputs, to reach the tails.
    X = 2 * norm.ppf(qmc.LatinHypercube(d, seed=seed).random(40))
    options = {"goal": goal, "threshold": threshold} if goal == "threshold" else {}
    for _ in range(5):
        model = CVGaussianProcessRegressor().fit(X, margin(X))
        X = np.vstack([X, population[select_points(model, population, 4, **options)]])
    predicted = CVGaussianProcessRegressor().fit(X, margin(X)).predict(population)
    return abs(np.mean(predicted < threshold) / 0.001 - 1)


def run_rare():
    print_row("", "median", "worst")
    systems = {"branches": (four_branches, 2), "oscillator": (oscillator, 6)}
    for name, system in systems.items():
        for goal in ("threshold", "explore"):
            errors = over_seeds(partial(rare, *system, goal))
            print_row(
                f"{name}, {goal}", f"{np.median(errors):.0%}", f"{errors.max():.0%}"
            )


CLASSIFIERS = {
    "no classifier": None,
    "forest": RandomForestClassifier(50, random_state=0),
    "process": GaussianProcessClassifier(ConstantKernel(10) * RBF(0.3)),
}


def succeeds(X):
    """A disc of 28% of the square fails. One of Branin's three minima lies in it."""
    return np.hypot(*(X - [0.55, 0.32]).T) > 0.3


def failing(classifier, goal, seed):
    """Return the share of 30 picks that fail, and the regret."""
    warnings.simplefilter("ignore")
    X = qmc.LatinHypercube(2, seed=seed).random(12)
    pool = qmc.Sobol(2, seed=seed).random(1024)
    for _ in range(15):
        has_y = succeeds(X)
        model = CVGaussianProcessRegressor().fit(X[has_y], branin(X[has_y]))
        feasible = None
        if classifier is not None and not has_y.all():
            feasible = classifier.fit(X, has_y).predict_proba(pool)[:, 1]
        picks = select_points(model, pool, 2, goal=goal, feasible=feasible)
        X = np.vstack([X, pool[picks]])
        pool = np.delete(pool, picks, axis=0)
    regret = branin(X[succeeds(X)]).min() - 5 / (4 * np.pi)
    return 1 - succeeds(X[12:]).mean(), regret


def run_failing():
    print_row("", "mean share", "worst", "regret")
    for goal in ("explore", "minimize"):
        for name, classifier in CLASSIFIERS.items():
            shares, regrets = over_seeds(partial(failing, classifier, goal)).T
            cells = f"{shares.mean():.0%}", f"{shares.max():.0%}"
            print_row(f"{goal}, {name}", *cells, f"{np.median(regrets):.2g}")


if __name__ == "__main__":
    run_sections(globals(), default=["rare", "failing"])
