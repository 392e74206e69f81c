"""
Known slopes
============

Many solvers give derivatives at little extra cost. Five runs of this function show
little of its shape, but the same runs with their slopes show most of it.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_gpcv import CVGaussianProcessRegressor

x = np.array([0.3, 2.4, 4.6, 7.1, 9.5])
y = x * np.sin(x)
slopes = np.sin(x) + x * np.cos(x)
grid = np.linspace(0, 10, 200)
setups = {"Values alone": None, "Values and slopes": slopes[:, None]}

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (title, gradients) in zip(axes, setups.items()):
    model = CVGaussianProcessRegressor().fit(x[:, None], y, gradients=gradients)
    lower, upper = model.predict_interval(grid[:, None]).T
    ax.fill_between(grid, lower, upper, alpha=0.2, label="95% band")
    ax.plot(grid, model.predict(grid[:, None]), label="Prediction")
    ax.plot(grid, grid * np.sin(grid), "k:", label="Truth")
    ax.plot(x, y, "ko", label="Runs")
    ax.set(title=title, xlabel="Input")
reach = np.array([[-0.4], [0.4]])
axes[1].plot(x + reach, y + reach * slopes, "k")
axes[0].set_ylabel("Output")
axes[1].legend()
plt.show()
