"""
Choosing the next runs
======================

:func:`~sklearn_gpcv.design.select_points` picks the runs that most lower the model's
uncertainty. Each pick counts the earlier ones, so they fill different holes. The
numbers give their order.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.design import select_points


def simulate(X):
    return np.sin(6 * X[:, 0]) + np.cos(4 * X[:, 1]) * X[:, 0]


X = np.random.default_rng(0).random((15, 2))
mesh = np.meshgrid(*[np.linspace(0, 1, 40)] * 2)
candidates = np.column_stack([each.ravel() for each in mesh])
before = CVGaussianProcessRegressor().fit(X, simulate(X))
chosen = candidates[select_points(before, candidates, 6)]
all_runs = np.vstack([X, chosen])
after = CVGaussianProcessRegressor().fit(all_runs, simulate(all_runs))

stds = [model.predict(candidates, return_std=True)[1] for model in (before, after)]
levels = np.linspace(0, np.max(stds), 12)
figure, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, std, title in zip(axes, stds, ("Before", "After six more runs")):
    shades = ax.contourf(*mesh, std.reshape(40, 40), levels=levels, cmap="Blues")
    ax.plot(*X.T, "k.", clip_on=False)
    ax.plot(*chosen.T, "C1o", clip_on=False)
    ax.set(title=title, xlabel="First input")
for number, point in enumerate(chosen, start=1):
    axes[0].annotate(number, point, xytext=(5, 5), textcoords="offset points")
axes[0].set_ylabel("Second input")
figure.colorbar(shades, label="Standard deviation", format="%.2f")
plt.show()
