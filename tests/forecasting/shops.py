"""Daily sales with a trend and a week, as in case 59."""

import numpy as np
import pandas as pd

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel

BY_WEEKDAY = np.array([0, 2, 3, 2, 8, 20, 15])


def sales(n=228, seed=0):
    """Return a frame of dates, y, and the noise-free y."""
    t = np.arange(n)
    truth = 0.1 * t + BY_WEEKDAY[t % 7]
    X = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=n)})
    return X, truth + np.random.default_rng(seed).normal(size=n), truth


def two_shops(n=84, seed=0):
    """Two series in one table, with a price, in no order of time."""
    rng = np.random.default_rng(seed)
    X, _, truth = sales(n)
    X = pd.concat([X.assign(shop="Ely"), X.assign(shop="$Rye$")], ignore_index=True)
    X["price"] = rng.uniform(1, 3, 2 * n)
    truth = np.append(truth, 40 + truth - 0.3 * np.arange(n)) - 4 * X["price"]
    order = rng.permutation(2 * n)
    truth = 20 + truth.to_numpy()[order]
    return X.iloc[order], truth + rng.normal(size=2 * n), truth


def in_time(seasons="auto", time="date", **params):
    return CVGaussianProcessRegressor(AutoKernel(time=time, seasons=seasons), **params)
