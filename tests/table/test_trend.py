import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import frozen, krige, table, trend_matrix, usual_kernel
from sklearn.model_selection import TimeSeriesSplit

from sklearn_gpcv import CVGaussianProcessRegressor

X, Y = table(n_targets=2)
X = X + np.array([5, -3])
X_NEW = 1.5 * X[:6]


def with_late_intercept(X):
    return np.column_stack([np.sin(X[:, 0]), np.full(len(X), -3.0), X[:, 1]])


def one_hot(X):
    return np.column_stack([X[:, 0] > 5, X[:, 0] <= 5]).astype(float)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "trend", ["constant", "linear", "quadratic", with_late_intercept, one_hot]
)
@pytest.mark.filterwarnings("ignore:The error bars are far too narrow")
def test_prediction_and_coefficients_equal_universal_kriging(trend, normalize):
    y = 40 + Y * [3, 100]
    model = frozen(trend=trend, normalize_y=normalize, alpha=0).fit(X, y)
    kernel, F, f = usual_kernel(), trend_matrix(trend, X), trend_matrix(trend, X_NEW)
    mean, covariance = krige(kernel(X), kernel(X_NEW, X), kernel(X_NEW), F, f, y)
    covariance = covariance[..., None] * (y.var(axis=0) if normalize else [1, 1])
    found_mean, found_covariance = model.predict(X_NEW, return_cov=True)
    assert_allclose(found_mean, mean, rtol=1e-8)
    assert_allclose(found_covariance, covariance, rtol=1e-7)
    assert_allclose(model.predict(X_NEW, True)[1] ** 2, covariance.diagonal().T, 1e-7)
    weighted = np.linalg.solve(kernel(X), F).T
    assert_allclose(
        model.trend_coef_, np.linalg.solve(weighted @ F, weighted @ y), 1e-7
    )


@pytest.mark.parametrize(
    "awkward",
    [
        lambda X: np.column_stack([np.ones(len(X)), X, X.sum(axis=1), 0 * X]),
        lambda X: np.column_stack([np.ones(len(X)), X * [1e-12, 1e12]]),
        lambda X: np.column_stack([X + 1e7, np.ones(len(X))]),
    ],
)
def test_only_the_span_matters(awkward):
    model, linear = (frozen(trend=t).fit(X, Y[:, 0]) for t in (awkward, "linear"))
    assert_allclose(model.predict(X_NEW, True), linear.predict(X_NEW, True), rtol=1e-6)
    expected = trend_matrix("linear", X) @ linear.trend_coef_
    assert_allclose(awkward(X) @ model.trend_coef_, expected, atol=1e-6)


def test_slope_on_timestamps_with_constant_and_repeated_columns():
    t = 1.7e9 + 60 * np.arange(40.0)
    y = 0.01 * (t - t[0]) + 0.1 * np.random.default_rng(0).normal(size=40)
    model = CVGaussianProcessRegressor(trend="linear")
    model.fit(np.column_stack([t, t, np.full(40, 0.1)]), y)
    assert_allclose(model.trend_coef_[1:], [0.005, 0.005, 0], atol=1e-4)


def test_split_too_small_for_the_trend():
    with pytest.raises(ValueError, match=r"too small for the trend.*simpler trend"):
        frozen(trend="quadratic", cv=TimeSeriesSplit(6, test_size=4, gap=2)).fit(X, Y)
    lone = np.column_stack([X[:, 0], np.arange(len(X)) == 7])
    with pytest.raises(ValueError, match="too small for the trend: without row 7"):
        frozen(trend="linear").fit(lone, Y)


@pytest.mark.parametrize("trend", [lambda X: X[:3], lambda X: X * np.nan])
def test_bad_callable(trend):
    with pytest.raises(ValueError, match="trend callable must return finite"):
        frozen(trend=trend).fit(X, Y)
