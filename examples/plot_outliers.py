"""
Outliers
========

These are two years of weekly CO2 readings from Mauna Loa (Keeling and Whorf; public
domain, from statsmodels). We have spoiled three of them, as a slip of the hand might.
A plain fit is pulled towards them, and warns. ``robust=True`` finds them, and
fits around them.
"""

# %%
import warnings

import matplotlib.pyplot as plt
from statsmodels.datasets import co2

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.plotting import SliceDisplay

data = co2.load_pandas().data.loc["1990":"1991"].reset_index(names="Week")
X, y = data[["Week"]], data["co2"].copy()
y.iloc[[20, 55, 81]] += [10, -10, 20]

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    plain = CVGaussianProcessRegressor().fit(X, y)
print(caught[0].message)
robust = CVGaussianProcessRegressor(robust=True).fit(X, y)

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, model in zip(axes, (plain, robust)):
    SliceDisplay.from_estimator(model, X, "Week", y=y, ax=ax)
    ax.plot(X["Week"][model.outliers_], y[model.outliers_], "ro", fillstyle="none")
    ax.set_title(f"robust={model.robust}", pad=28)
plt.show()
