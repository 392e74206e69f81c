"""
Quantiles and lopsided errors
=============================

How many doctor's visits will a person make in a year? Most make a few, and some make
dozens. These are 600 people of the RAND Health Insurance Experiment (public domain,
from statsmodels), with their number of chronic diseases.

A Gaussian spreads its quantiles evenly about the mean, so its lowest ones are far too
low and its median is too high. ``error_shape="learned"`` takes the shape of the errors
from the held-out rows. It also finds that visits are whole numbers from 0 up, so its
quantiles are too.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import LeaveOneOut
from statsmodels.datasets import randhie

from sklearn_gpcv import CVGaussianProcessRegressor

people = randhie.load_pandas().data.sample(3600, random_state=0)
X, y = people[["disea"]], people["mdvis"]
grid = pd.DataFrame({"disea": np.linspace(0, 35, 100)})
levels = [0.1, 0.25, 0.5, 0.75, 0.9]

shares = {}
_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, shape in zip(axes, ("gaussian", "learned")):
    # Different people have equal rows here, so each is held out alone.
    model = CVGaussianProcessRegressor(error_shape=shape, cv=LeaveOneOut())
    model.fit(X[:600], y[:600])
    quantiles = model.predict_quantiles(X[600:], levels)
    others = y.to_numpy()[600:, None]
    shares[shape, "below"] = (others < quantiles).mean(axis=0)
    shares[shape, "at or below"] = (others <= quantiles).mean(axis=0)

    ax.plot(X[:600], y[:600], ".", color="0.6", markersize=3)
    curves = ax.plot(grid, model.predict_quantiles(grid, levels))
    ax.set(title=f"error_shape={shape!r}", xlabel="Chronic diseases")
    ax.set(xlim=(-1, 35), ylim=(-5, 20))
axes[0].set_ylabel("Visits in a year")
axes[1].legend(curves[::-1], [f"{level:.0%}" for level in levels[::-1]])
plt.show()

# %%
# Each level should lie between the share of 3,000 other people who are below its
# quantile, and the share who are at or below it.
pd.DataFrame(shares, index=pd.Index(levels, name="level")).round(2)
