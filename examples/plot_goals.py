"""
Runs for a goal
===============

:func:`~sklearn_gpcv.design.select_points` can seek the lowest value, or the places
where the output crosses a threshold. Both campaigns here start from the same ten runs,
and add five batches of four. Darker points came later.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.design import select_points


def simulate(X):
    return np.sin(6 * X[:, 0]) + np.cos(4 * X[:, 1]) * X[:, 0]


mesh = np.meshgrid(*[np.linspace(0, 1, 60)] * 2)
candidates = np.column_stack([each.ravel() for each in mesh])
truth = simulate(candidates).reshape(60, 60)
goals = {
    "The lowest value": {"goal": "minimize"},
    "Where the output crosses 0.8": {"goal": "threshold", "threshold": 0.8},
}

figure, axes = plt.subplots(ncols=2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (title, goal) in zip(axes, goals.items()):
    X = qmc.LatinHypercube(2, seed=0).random(10)
    for _ in range(5):
        model = CVGaussianProcessRegressor().fit(X, simulate(X))
        X = np.vstack([X, candidates[select_points(model, candidates, 4, **goal)]])
    ax.contour(*mesh, truth, levels=12, colors="0.85", linestyles="solid", zorder=0)
    ax.plot(*X[:10].T, "k+", clip_on=False)
    ax.scatter(*X[10:].T, c=range(20), cmap="Oranges", vmin=-8, clip_on=False, zorder=3)
    ax.set(title=title, xlabel="First input")
axes[0].set_ylabel("Second input")
axes[1].contour(*mesh, truth, levels=[0.8], colors="C0")
plt.show()
