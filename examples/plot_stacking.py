"""
Stack several kernels
=====================

:class:`~sklearn_gpcv.StackedGaussianProcessRegressor` mixes several models, and finds
skew, uneven noise and outliers with no settings. Engel's household budgets (public
domain, from statsmodels) need that: richer households differ more.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from statsmodels.datasets import engel

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv.metrics import distribution_scorer

data = engel.load_pandas().data
X, y = data[["income"]].to_numpy(), data["foodexp"].to_numpy()
grid = np.linspace(X.min(), 2000, 300)[:, None]
cv = KFold(5, shuffle=True, random_state=0)

models = {
    "One kernel": CVGaussianProcessRegressor(),
    "Stack": StackedGaussianProcessRegressor(),
}
_, axes = plt.subplots(ncols=2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items()):
    crps = -cross_val_score(model, X, y, cv=cv, scoring=distribution_scorer()).mean()
    model.fit(X, y)
    ax.fill_between(grid[:, 0], *model.predict_interval(grid).T, alpha=0.25)
    ax.plot(grid, model.predict(grid), X, y, "k.", markersize=3)
    ax.set(title=f"{name}: test CRPS {crps:.1f}", xlabel="Income (francs)")
    ax.set(xlim=(300, 2000), ylim=(0, 1600))
axes[0].set_ylabel("Spent on food, with 95% band")
plt.show()

# %%
models["Stack"].summary()
