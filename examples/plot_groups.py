"""
Grouped data: predict a new firm
================================

Grunfeld's investment data (public domain, from statsmodels) follow 11 firms for
20 years. Leave-one-out predicts a row from the same firm's other years, so it learns
a kernel that suits a *known* firm. ``groups`` holds out whole firms instead.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import LeaveOneGroupOut
from statsmodels.datasets import grunfeld

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.metrics import distribution_loss
from sklearn_gpcv.plotting import CrossValidationDisplay

data = grunfeld.load_pandas().data
X = np.log(data[["value", "capital"]]).assign(year=data["year"])
y, firms = np.log(data["invest"]), data["firm"]
setups = {
    "Without groups": (X, False),
    "With groups": (X, True),
    "With groups, and the firm's name as a column": (X.assign(firm=firms), True),
}

# %%
# Each firm in turn is left out of the fit altogether, and then predicted. Groups make
# the predictions much better. A firm's twenty rows err alike, so each firm that a band
# misses costs nine points of coverage. With the name as a column, the model can give
# each firm a level of its own, and knows that a new firm's is unknown.
figure = plt.figure(figsize=(11, 11), layout="constrained")
for row, (name, (table, use_groups)) in zip(figure.subfigures(3), setups.items()):
    mean, std = np.empty((2, len(y)))
    for train, test in LeaveOneGroupOut().split(table, y, firms):
        groups = firms.iloc[train] if use_groups else None
        model = CVGaussianProcessRegressor()
        model.fit(table.iloc[train], y.iloc[train], groups)
        mean[test], std[test] = model.predict(table.iloc[test], return_std=True)
    row.suptitle(f"{name}: CRPS {distribution_loss(y, mean, std):.2f}", weight="bold")
    CrossValidationDisplay.from_predictions(y, mean, std, ax=row.subplots(ncols=3))
plt.show()
