"""
A cheap and a dear simulator
============================

The dear simulator was run six times, and a cheap one sixteen times. The cheap one is
wrong, but it has the same waves. As two correlated targets, it fills in the dear one.
The band stays wide, since fits that lack one of the six runs cannot all predict it.
The pair of functions is that of Forrester, Sóbester and Keane (2007).
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel


def dear(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


x = np.linspace(0, 1, 16)
Y = np.column_stack([dear(x), dear(x) / 2 + 10 * x - 10])
Y[np.arange(16) % 3 > 0, 0] = np.nan
grid = np.linspace(0, 1, 200)

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, targets in zip(axes, ("independent", "correlated")):
    model = CVGaussianProcessRegressor(AutoKernel(targets=targets)).fit(x[:, None], Y)
    lower, upper = model.predict_interval(grid[:, None])[..., 0].T
    ax.fill_between(grid, lower, upper, alpha=0.2, label="95% band")
    ax.plot(grid, model.predict(grid[:, None])[:, 0], label="Prediction")
    ax.plot(grid, dear(grid), "k:", label="Truth")
    ax.plot(x, Y[:, 0], "ko", label="Dear runs")
    ax.plot(x, Y[:, 1], "C1.", label="Cheap runs")
    ax.set(title=f"targets={targets!r}", xlabel="Input")
axes[0].set_ylabel("Output")
axes[1].legend()
plt.show()
