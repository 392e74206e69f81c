"""
From a data frame to an explanation
===================================

Grunfeld's table (public domain, from statsmodels) holds the yearly investment of eleven
firms. It has a text column and a date beside its numbers, and goes in as it is.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import grunfeld

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.plotting import SliceDisplay

data = grunfeld.load_pandas().data
data["year"] = pd.to_datetime(data["year"].astype(int), format="%Y")
X, y = data.drop(columns="invest"), data["invest"]
model = CVGaussianProcessRegressor(warp_y="log").fit(X, y)
model.summary()

# %%
# A slice varies one column and holds the others. With typical values for those, the
# firms still differ. The data points are each at their own firm's size.
SliceDisplay.from_estimator(model, X, "firm", y=y).ax_[0].set_yscale("log")

# %%
# Two columns give maps. ``at`` sets the value of a column that is held.
SliceDisplay.from_estimator(model, X, ["year", "value"], at={"firm": "Chrysler"})
plt.show()
