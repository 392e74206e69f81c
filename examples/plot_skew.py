"""
A skewed, positive target
=========================

Household spending on food (Engel's data, public domain, from statsmodels) is positive,
and varies more among richer households. A plain model gives every household the same
band. ``warp_y="auto"`` learns a transform of y under which the noise is even, so the
band is skewed and grows with the prediction.

The two households with an income above 2,600 francs are left out. They lie far from
the other 233, and would squeeze those into a corner of the picture.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.model_selection import KFold, cross_val_score
from statsmodels.datasets import engel

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.metrics import distribution_scorer
from sklearn_gpcv.plotting import SliceDisplay

data = engel.load_pandas().data.query("income < 2600")
X, y = data[["income"]], data["foodexp"]
cv = KFold(5, shuffle=True, random_state=0)

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, warp in zip(axes, (None, "auto")):
    model = CVGaussianProcessRegressor(warp_y=warp)
    crps = -cross_val_score(model, X, y, cv=cv, scoring=distribution_scorer()).mean()
    SliceDisplay.from_estimator(model.fit(X, y), X, "income", y=y, ax=ax)
    ax.set_title(f"warp_y={warp!r}: test CRPS {crps:.1f}", pad=28)
plt.show()
