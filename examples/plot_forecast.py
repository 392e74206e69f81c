"""
Forecast one series
===================

These are monthly means of CO2 at Mauna Loa (Keeling and Whorf; public domain, from
statsmodels). The model gets only the dates, and is told that they are time. It finds
the trend and the yearly season by itself, and forecasts the last five years.
"""

# %%
import matplotlib.pyplot as plt
from statsmodels.datasets import co2

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.plotting import ForecastDisplay

monthly = co2.load_pandas().data.resample("MS").mean().dropna()
table = monthly.loc["1980":].reset_index(names="month")
X = table[["month"]]
y = table["co2"].rename("CO2 (ppm)")
past = table["month"] < "1997"

model = CVGaussianProcessRegressor(AutoKernel(time="month")).fit(X[past], y[past])
_ = ForecastDisplay.from_estimator(model, X[~past], y=y[~past])

# %%
# The summary ends with a backtest: forecasts of the training rows from earlier ones.
model.summary()

# %%
# The mean is a sum of parts, which can be drawn apart.
ForecastDisplay.from_estimator(model, X[~past], kind="components")
plt.show()
