"""
Compare criteria in a grid search
=================================

The criterion is a parameter like any other, and ``"likelihood"`` is one of its values.
:func:`~sklearn_gpcv.metrics.distribution_scorer` ranks the candidates by their whole
predictive distribution, on folds that the inner fit has not seen.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.metrics import distribution_scorer

X, y = load_diabetes(return_X_y=True, scaled=False)
criteria = ["likelihood", "crps", "log", "press"]
kernels = {
    "default kernel (with shrinkage)": None,
    "RBF, one length scale": ConstantKernel() * RBF() + WhiteKernel(),
    "RBF, ten length scales": ConstantKernel() * RBF(np.ones(10)) + WhiteKernel(),
}
model = CVGaussianProcessRegressor(normalize_y=True, tol=1e-4)
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("gp", model)]),
    {"gp__criterion": criteria, "gp__kernel": list(kernels.values())},
    scoring=distribution_scorer("crps"),
    cv=KFold(5, shuffle=True, random_state=0),
)
search.fit(X, y)

# %%
# On a noisy table the criteria nearly tie, until there are enough hyperparameters for
# cross-validation without shrinkage to overfit.
losses = -search.cv_results_["mean_test_score"].reshape(len(criteria), len(kernels))
_, ax = plt.subplots(layout="constrained")
for name, column, marker in zip(kernels, losses.T, "osD"):
    ax.plot(criteria, column, marker, label=name)
ax.set(xlabel="Criterion", ylabel="Test CRPS (lower is better)")
ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
plt.show()
