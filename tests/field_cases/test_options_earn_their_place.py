"""Tables on which a flexible model can do far worse than the plain one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    ESTIMATORS,
    all_estimators,
    corpus_split,
    r_table,
    rmse,
    usual_kernel,
    waves,
    with_a_kernel,
)
from sklearn.gaussian_process.kernels import WhiteKernel

from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer, interval_coverage

Exact, Neighbors, Stack = ESTIMATORS
may_warn = pytest.mark.filterwarnings("ignore::UserWarning")


def crps(model, X, y):
    return -distribution_scorer()(model, X, y)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def test_costs_that_are_now_and_then_far_higher():
    """As in insurance: tight about a curve, with a tenth of the rows far above it."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(18, 64, 1300), rng.integers(0, 2, 1300)])
    y = 3 * X[:, 0] ** 2 + 20_000 * X[:, 1] + 200 * rng.normal(size=1300)
    y += (rng.random(1300) < 0.1) * rng.uniform(8000, 25_000, 1300)
    stack = Stack().fit(X[:300], y[:300])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        default = Exact().fit(X[:300], y[:300])
    errors = [rmse(model.predict(X[300:]), y[300:]) for model in (stack, default)]
    assert errors[0] < 1.03 * errors[1]
    assert crps(stack, X[300:], y[300:]) < 0.85 * crps(default, X[300:], y[300:])


@with_a_kernel
@may_warn
def test_log_warp_stays_near_the_data_when_it_extrapolates(estimator):
    table = r_table("ggplot2", "txhousing")
    table = table[table["city"].isin(["Austin", "Dallas", "Houston", "Waco"])]
    table = table.dropna(subset="sales")
    X, y, past = table[["city", "date", "month"]], table["sales"], table["year"] < 2013
    model = estimator(warp_y="log").fit(X[past], y[past])
    mean, bounds = model.predict(X[~past]), model.predict_interval(X[~past])
    assert mean.max() < 3 * y.max() and bounds.max() < 10 * y.max()
    assert (mean < bounds[:, 1]).all()


@with_a_kernel
@may_warn
@pytest.mark.parametrize("seed", range(2))
def test_learned_warp_is_never_much_worse_than_none(estimator, seed):
    X, t = np.random.default_rng(seed).uniform(size=(260, 2)), np.linspace(0, 1, 12)
    Y = (1 + X[:, :1]) * np.exp(-(((t - X[:, 1:]) / 0.12) ** 2))
    warped, plain = (
        rmse(estimator(warp_y=warp).fit(X[:60], Y[:60]).predict(X[60:]), Y[60:])
        for warp in ("auto", None)
    )
    assert warped < 1.5 * plain


def rain(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(2200, 2))
    front = 1.5 * np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) - 1.2
    y = 10 * np.maximum(front + 0.3 * rng.normal(size=len(X)), 0) ** 1.5
    return X[:200], y[:200], X[200:], y[200:]


@may_warn
@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_rain_is_not_explained_away_by_the_stack(seed):
    X, y, X_new, y_new = rain(seed)
    stack, default = (rmse(e().fit(X, y).predict(X_new), y_new) for e in (Stack, Exact))
    assert stack < 1.15 * default


@with_a_kernel
@may_warn
def test_rain_is_not_explained_away_as_noise(estimator):
    for seed in range(8) if estimator is Exact else [3]:
        X, y, X_new, y_new = rain(seed)
        total = estimator(AutoKernel(noise="varying")).fit(X, y).predict(X_new).sum()
        assert 0.4 < total / y_new.sum() < 2


@may_warn
def test_varying_noise_that_gives_way_keeps_the_form_of_its_kernel():
    X, y, *_ = rain(1)
    noise = Exact(AutoKernel(noise="varying")).fit(X, y).kernel_.k2
    assert_array_equal([noise.noise_slope, noise.noise_square], np.ones((2, 2)))


@all_estimators
def test_a_peak_with_a_large_known_noise_is_kept(estimator):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 200)
    y = np.exp(9 * np.exp(-((x - 5) ** 2) / 0.5)) * (1 + 0.05 * rng.normal(size=200))
    model = estimator().fit(x[:, None], y, noise_variance=(0.05 * y) ** 2)
    assert_allclose(model.predict([[5.0]]), np.exp(9), rtol=0.1)


def every_tenth_off(n, seed):
    X, y, _ = waves(n, seed=seed)
    y[::10] += np.resize([3, -3], len(y[::10]))
    return X, y


@with_a_kernel
def test_held_out_coverage_is_what_new_rows_get(estimator):
    model = estimator(robust=True).fit(*every_tenth_off(300, seed=0))
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(0, 300, 10))
    X_new, y_new = every_tenth_off(3000, seed=1)
    on_new_rows = interval_coverage(y_new, model.predict_interval(X_new))
    line = next(s for s in str(model.summary()).splitlines() if "This model" in s)
    assert_allclose(float(line.split()[-1][:-1]) / 100, on_new_rows, atol=0.03)
    assert on_new_rows < 0.9


def test_jackknife_and_a_learned_shape_cover_the_outliers_too():
    model = Exact(robust=True, error_shape="learned").fit(*every_tenth_off(300, seed=0))
    X_new, y_new = every_tenth_off(3000, seed=1)
    bounds = model.predict_interval(X_new, method="jackknife+")
    assert interval_coverage(y_new, bounds) > 0.93
    assert interval_coverage(y_new, model.predict_interval(X_new, 0.8)) > 0.77


@with_a_kernel
@pytest.mark.parametrize("groups", [None, np.arange(100) // 4])
def test_no_held_out_value_depends_on_its_own_y(estimator, groups):
    X, y = every_tenth_off(100, seed=0)
    kernel = usual_kernel().k1 + WhiteKernel(0.01)
    values = []
    for shift in (0, 4):
        y[10] -= shift
        model = estimator(kernel, optimizer=None, robust=True).fit(X, y, groups)
        assert model.outliers_[10]
        values.append(np.array(model.cv_predict(True))[:, 10])
    assert_allclose(*values, rtol=1e-6)
    assert values[0][1] < 0.5


def test_scorer_prefers_the_warp_that_is_right():
    X, _, truth = waves(3300)
    y = np.exp(truth + 2 * np.random.default_rng(1).normal(size=3300))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warped, plain = (Exact(warp_y=w).fit(X[:300], y[:300]) for w in ("log", None))
    assert crps(warped, X[300:], y[300:]) < 0.9 * crps(plain, X[300:], y[300:])
    line = next(s for s in str(warped.summary()).splitlines() if "This model" in s)
    assert_allclose(float(line.split()[-2]), crps(warped, X[:300], y[:300]), rtol=0.1)


@with_a_kernel
@pytest.mark.parametrize("digits", [15, 2])
def test_shares_get_bounds_from_0_to_1(estimator, digits):
    X, _, truth = waves(1300)
    noise = 0.5 * np.random.default_rng(1).normal(size=1300)
    y = np.round(1 / (1 + np.exp(-(2 + 3 * truth + noise))), digits)
    assert (y[:300].max() == 1) == (digits == 2)
    model = estimator(warp_y="logit").fit(X[:300], y[:300])
    bounds = model.predict_interval(X[300:])
    assert bounds.min() >= 0 and bounds.max() <= 1
    assert 0.9 < interval_coverage(y[300:], bounds) < 0.98
    plain = estimator().fit(X[:300], y[:300])
    assert crps(model, X[300:], y[300:]) < crps(plain, X[300:], y[300:])


@pytest.mark.parametrize(
    "model", [Exact(error_shape="learned"), Neighbors(error_shape="learned"), Stack()]
)
@pytest.mark.long
def test_lopsided_noise_gets_lopsided_quantiles(model):
    X, _, truth = waves(3000)
    y = truth + 0.3 * np.random.default_rng(1).exponential(size=3000)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    quantiles = model.fit(X[:1000], y[:1000]).predict_quantiles(X[1000:], levels)
    assert_allclose((y[1000:, None] < quantiles).mean(axis=0), levels, atol=0.04)


@pytest.mark.parametrize("error_shape", ["gaussian", "learned"])
@pytest.mark.parametrize(("noise", "n_warnings"), [(0.1, 0), (1.0, 1)])
def test_one_warning_when_the_latest_rows_are_noisier(error_shape, noise, n_warnings):
    model = Exact(error_shape=error_shape).fit(*waves(150)[:2])
    X, y, _ = waves(200, noise=noise, seed=1)
    found = warnings_of(
        lambda: [model.partial_fit(X[i : i + 1], y[i : i + 1]) for i in range(200)]
    )
    assert len(found) == n_warnings
    assert all("latest" in text and "call fit again" in text for text in found)


def noisy_level(n, seed):
    X, _, truth = waves(n, seed=seed)
    rng = np.random.default_rng(seed + 1)
    site = rng.choice(["north", "south", "rare"], n, p=[0.45, 0.4, 0.15])
    y = truth + np.where(site == "rare", 1.0, 0.1) * rng.normal(size=n)
    return pd.DataFrame(X, columns=["a", "b"]).assign(site=site), y


@with_a_kernel
def test_one_warning_names_a_level_on_which_the_bands_fail(estimator):
    (text,) = warnings_of(lambda: estimator().fit(*noisy_level(300, seed=0)))
    assert "'site' is 'rare'" in text and 'noise="varying"' in text


@pytest.mark.parametrize(
    "model", [Stack(), *(e(AutoKernel(noise="varying")) for e in (Exact, Neighbors))]
)
def test_each_level_gets_its_own_noise(model):
    X, y = noisy_level(3000, seed=5)
    bounds = model.fit(*noisy_level(300, seed=0)).predict_interval(X)
    for level, noise in (("north", 0.1), ("south", 0.1), ("rare", 1.0)):
        rows = X["site"] == level
        assert interval_coverage(y[rows], bounds[rows]) >= 0.88
        assert np.median(np.ptp(bounds[rows], axis=1)) < 1.6 * 2 * 1.96 * noise


def test_house_prices_are_covered_or_warned_about():
    X, y, X_new, y_new = corpus_split("Stat2Data", "GrinnellHouses", "SPLPPct")
    model = Exact()
    warned = warnings_of(lambda: model.fit(X, y))
    assert warned or interval_coverage(y_new, model.predict_interval(X_new)) >= 0.85
