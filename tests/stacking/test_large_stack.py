"""The stack on more rows than exact members can take."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Ridge

from sklearn_gpcv import StackedGaussianProcessRegressor as Stack
from sklearn_gpcv._report import importance
from sklearn_gpcv.design import select_points


def rmse(predicted, y):
    return np.sqrt(np.mean((predicted - y) ** 2))


def covered(model, X, y, confidence):
    lower, upper = model.predict_interval(X, confidence).T
    return np.mean((lower <= y) & (y <= upper))


def ridge_on_levels(codes, numbers, y, train):
    indicators = [sparse.eye(each.max() + 1, format="csr")[each] for each in codes]
    design = sparse.hstack([*indicators, numbers], format="csr")
    return Ridge(0.25).fit(design[train], y[train]).predict(design[~train])


def test_crossed_text_columns_keep_their_effects(monkeypatch):
    rng = np.random.default_rng(0)
    n = 9000
    shop, item = rng.integers(300, size=(2, n))
    x = rng.random(n)
    f = rng.normal(size=300)[shop] + rng.normal(size=300)[item] + np.sin(6 * x)
    y = f + rng.normal(0, 0.5, n)
    X = pd.DataFrame({"shop": shop, "item": item}).astype(str).radd("k").assign(x=x)
    train = np.arange(n) < 6000
    stack = Stack().fit(X[train], y[train])
    assert {each.solver for each in stack.estimators_} == {"blocks"}
    peer = ridge_on_levels([shop, item], 10 * np.vander(2 * x - 1, 6), y, train)
    assert rmse(stack.predict(X[~train]), f[~train]) < 1.3 * rmse(peer, f[~train])
    for confidence in (0.5, 0.8, 0.95):
        assert abs(covered(stack, X[~train], y[~train], confidence) - confidence) < 0.05

    assert stack.sample_y(X[:5], n_samples=3).shape == (5, 3)
    assert len(set(select_points(stack, X[:60], 3))) == 3
    shares = stack.feature_importances_
    monkeypatch.setattr(importance, "changes", None)  # They are measured only once.
    assert_allclose(stack.feature_importances_, shares)
    assert "which the tuning never saw" in str(stack.summary())


@pytest.mark.long
def test_a_panel_keeps_the_effects_of_its_series_and_dates():
    rng = np.random.default_rng(0)
    ticker, week = np.divmod(np.arange(6000), 30)
    x = rng.normal(size=6000)
    market = np.cumsum(rng.normal(0, 0.25, 30))
    f = rng.normal(size=200)[ticker] + market[week] + np.tanh(x) / 2
    y = f + rng.normal(0, 0.5, 6000)
    dates = (np.datetime64("2021-01-04") + np.timedelta64(7, "D") * week).astype(str)
    X = pd.DataFrame({"ticker": [f"T{k}" for k in ticker], "date": dates, "x": x})
    train = rng.random(6000) > 0.1
    stack = Stack().fit(X[train], y[train])
    peer = ridge_on_levels([ticker, week], np.c_[x, np.tanh(x / 2)], y, train)
    assert rmse(stack.predict(X[~train]), f[~train]) < 1.3 * rmse(peer, f[~train])


def test_a_long_series_is_forecast_with_bands_that_widen():
    rng = np.random.default_rng(0)
    hours = np.arange(6600)
    X = pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")})
    cycle = np.sin(2 * np.pi * hours / 24) + (hours // 24 % 7 > 4)
    drift = np.convolve(rng.normal(size=6647), np.ones(48), "valid") / 24
    y = cycle + drift + hours / 3000 + 0.05 * rng.normal(size=6600)
    stack = Stack().fit(X[:6000], y[:6000])
    mean, std = stack.predict(X[5800:], return_std=True)
    assert rmse(mean[200:], y[6000:]) < 0.4
    assert covered(stack, X[6000:], y[6000:], 0.95) > 0.88
    assert std[-200:].mean() > 2 * std[:200].mean()
    assert "Backtest" in str(stack.summary())


@pytest.mark.long
def test_between_the_sizes_both_kinds_of_member_serve():
    rng = np.random.default_rng(0)
    X = rng.random((2100, 3))
    y = np.sin(3 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2
    stack = Stack().fit(X[:1600], y[:1600])
    metrics = {each.kernel.metric for each in stack.estimators_}
    assert {"learned", "columns"} <= metrics
    assert rmse(stack.predict(X[1600:]), y[1600:]) < 1e-4
    for member in stack.estimators_[0], stack.estimators_[-1]:
        again = clone(member).fit(X[:1600], y[:1600])
        assert_allclose(again.predict(X[1600:]), member.predict(X[1600:]), atol=1e-5)


@pytest.mark.parametrize(
    "parameters",
    [{"cv": 3}, {"monotonic_cst": [1]}, {"kernels": [None]}, {"solver": "exact"}],
)
def test_an_option_that_blocks_lack_keeps_the_members_exact(parameters):
    X = np.zeros((10**6, 1))
    with pytest.raises(MemoryError, match='solver="blocks"'):
        Stack(**parameters).fit(X, X[:, 0])
