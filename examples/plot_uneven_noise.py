"""
Noise that changes with the columns
===================================

Interest rates move more when they are high. These are quarterly changes in the rate on
United States Treasury bills (public domain, from statsmodels). Constant noise makes the
band too wide at low rates and too narrow at high ones. ``AutoKernel(noise="varying")``
learns the difference.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.model_selection import KFold, cross_val_score
from statsmodels.datasets import macrodata

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer
from sklearn_gpcv.plotting import SliceDisplay

rate = macrodata.load_pandas().data["tbilrate"].rename("Rate (%)")
X, y = rate[:-1].to_frame(), rate.diff()[1:].rename("Change in the next quarter")
cv = KFold(5, shuffle=True, random_state=0)

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, noise in zip(axes, ("constant", "varying")):
    model = CVGaussianProcessRegressor(AutoKernel(noise=noise))
    crps = -cross_val_score(model, X, y, cv=cv, scoring=distribution_scorer()).mean()
    SliceDisplay.from_estimator(model.fit(X, y), X, "Rate (%)", y=y, ax=ax)
    ax.set_title(f"noise={noise!r}: test CRPS {crps:.3f}", pad=28)
plt.show()
