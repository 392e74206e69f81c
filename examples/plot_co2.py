"""
Mauna Loa CO2, with a composite kernel
======================================

The kernel is the classic one of Rasmussen and Williams (2006): a smooth rise, a
seasonal cycle that may drift, medium-term wiggles, and noise. The data are Keeling and
Whorf's (public domain, from statsmodels).

The aim is to forecast, so the splits are forecasts too: each predicts three years from
all that came before. Leave-one-out would reward filling in single months.

A stationary kernel falls back towards the mean of the past, so its forecast would sag.
A quadratic trend carries the rise on instead. The measurements still end above the
forecast, though inside its band, because CO2 rose faster from 1998 than it had before.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.gaussian_process.kernels import (
    RBF,
    ExpSineSquared,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.datasets import co2

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.metrics import interval_coverage

monthly = co2.load_pandas().data["co2"].resample("MS").mean().dropna()
year = (monthly.index.year + (monthly.index.month - 0.5) / 12).to_numpy()
X, y, past = year[:, None], monthly.to_numpy(), year < 1995

kernel = (
    10.0**2 * RBF(50.0)
    + 2.0**2 * RBF(100.0) * ExpSineSquared(1.0, 1.0, periodicity_bounds="fixed")
    + 0.5**2 * RationalQuadratic()
    + WhiteKernel(0.05)
)
model = CVGaussianProcessRegressor(
    kernel, cv=TimeSeriesSplit(8, test_size=36), trend="quadratic", shrinkage=4
).fit(X[past], y[past])
print(str(model.kernel_).replace(" + ", "\n+ "))

# %%
bounds = model.predict_interval(X[~past])
print(f"The 95% band holds {interval_coverage(y[~past], bounds):.0%} of the future.")

_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(year[year > 1985], y[year > 1985], "k.", markersize=3, label="measured")
ax.plot(year[~past], model.predict(X[~past]), label="forecast from 1995")
ax.fill_between(year[~past], *bounds.T, alpha=0.25, label="95% interval")
ax.set(xticks=range(1985, 2003, 4), xlabel="Year", ylabel="CO$_2$ (ppm)")
ax.legend()
plt.show()
