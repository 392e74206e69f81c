"""
An output that never falls
==========================

A response rises with the dose, but thirty noisy measurements suggest a dip or two.
``monotonic_cst`` keeps the mean from falling within the range of the doses, and the
band moves with it.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_gpcv import CVGaussianProcessRegressor


def response(dose):
    return 1 / (1 + np.exp(4 * (5 - dose)))


rng = np.random.default_rng(0)
X = pd.DataFrame({"dose": rng.uniform(0, 10, 30)})
y = response(X["dose"]) + rng.normal(0, 0.12, 30)
grid = pd.DataFrame({"dose": np.linspace(X["dose"].min(), X["dose"].max(), 200)})

_, axes = plt.subplots(ncols=2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, constraints in zip(axes, (None, {"dose": 1})):
    model = CVGaussianProcessRegressor(monotonic_cst=constraints).fit(X, y)
    lower, upper = model.predict_interval(grid).T
    ax.fill_between(grid["dose"], lower, upper, alpha=0.2, label="95% band")
    ax.plot(grid["dose"], model.predict(grid), label="Prediction")
    ax.plot(grid["dose"], response(grid["dose"]), "k:", label="Truth")
    ax.plot(X["dose"], y, "k.")
    ax.set(title=f"monotonic_cst={constraints}", xlabel="Dose")
axes[0].set_ylabel("Response")
axes[1].legend()
plt.show()
