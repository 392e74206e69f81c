"""Means of cells, weighted by their counts, beside a fit that is told their noise.

    python weights.py

Each cell is the mean of 1 to 200 observations of Friedman's first function.
"""

import numpy as np
from common import geometric_mean, print_row
from sklearn.datasets import make_friedman1

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
    StackedGaussianProcessRegressor,
)
from sklearn_gpcv.metrics import interval_coverage

NOISE = 5.0
#: Each model, with its number of training rows.
MODELS = {
    "exact": (CVGaussianProcessRegressor(), 400),
    "stack": (StackedGaussianProcessRegressor(), 400),
    "blocks": (CVGaussianProcessRegressor(solver="blocks"), 6000),
    "large stack": (StackedGaussianProcessRegressor(), 6000),
    "neighbours": (NearestNeighborGaussianProcessRegressor(random_state=0), 3000),
}


def cells(n, seed):
    """Return X, the means, their counts, and the true means."""
    X, truth = make_friedman1(n, n_features=6, random_state=seed)
    rng = np.random.default_rng(seed)
    counts = np.exp(rng.uniform(0, np.log(200), n)).round()
    return X, truth + NOISE * rng.normal(size=n) / np.sqrt(counts), counts, truth


def evaluate(model, n, seed):
    X, y, counts, _ = cells(n, seed)
    X_new, y_new, new_counts, truth = cells(3000, seed + 100)
    errors = []
    for told in {"noise_variance": NOISE**2 / counts}, {}, {"sample_weight": counts}:
        predicted = model.fit(X, y, **told).predict(X_new)
        errors.append(np.sqrt(np.mean((predicted - truth) ** 2)))
    bands = model.predict_interval(X_new, sample_weight=new_counts)
    light, _, heavy = np.split(np.argsort(new_counts), 3)
    covered = [interval_coverage(y_new[rows], bands[rows]) for rows in (light, heavy)]
    return errors[2] / errors[0], errors[1] / errors[0], *covered


if __name__ == "__main__":
    print_row("", "RMSE", "unweighted", "light third", "heavy third")
    for name, (model, n) in MODELS.items():
        found = np.array([evaluate(model, n, seed) for seed in range(5)])
        figures = *geometric_mean(found[:, :2], axis=0), *found[:, 2:].mean(axis=0)
        print_row(name, *(f"{figure:.3f}" for figure in figures))
