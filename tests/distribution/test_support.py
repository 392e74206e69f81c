"""Bounds, point masses and few values: against sums, quadrature and draws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import ESTIMATORS, all_estimators, set_observation
from scipy.stats import norm
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sklearn_gpcv._distribution.base import Gaussian
from sklearn_gpcv._distribution.support import Staircase, Support, Supported
from sklearn_gpcv._fitting.support import _fitted, _Judged, _plain, find_point_masses
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer

Exact, _, Stack = ESTIMATORS
LEVELS = np.array([0.005, 0.025, 0.25, 0.5, 0.75, 0.975, 0.995])
#: Each makes y of a signal, and tells which values it can take.
TARGETS = {
    "payments": (
        lambda f, rng: np.maximum(f + rng.normal(0, 0.5, len(f)), 0),
        lambda y: y >= 0,
    ),
    "capped": (
        lambda f, rng: np.minimum(70 + 20 * f + rng.normal(0, 8, len(f)), 80),
        lambda y: y <= 80,
    ),
    "counts": (
        lambda f, rng: rng.poisson(np.exp(f)),
        lambda y: (y >= 0) & (y % 1 == 0),
    ),
    "ratings": (
        lambda f, rng: np.clip(np.rint(7 + 3 * f + rng.normal(size=len(f))), 2, 10) / 2,
        lambda y: np.isin(y, np.arange(2, 11) / 2),
    ),
    "sizes": (
        lambda f, rng: np.array([1.1, 2, 4.27])[
            np.digitize(f + rng.normal(0, 0.4, len(f)), [-0.5, 0.5])
        ],
        lambda y: np.isin(y, [1.1, 2, 4.27]),
    ),
}


def data(name, n=200, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 6, (n + 100, 2))
    y = TARGETS[name][0](1.5 * np.sin(X[:, 0]), rng)
    return X[:n], y[:n], X[n:], y[n:]


def learned(estimator=Exact, **parameters):
    return (
        Stack()
        if estimator is Stack
        else estimator(error_shape="learned", **parameters)
    )


@st.composite
def staircases(draw):
    count = draw(st.integers(1, 5))
    rises = draw(st.lists(st.floats(0.1, 2), min_size=count, max_size=count))
    width = st.sampled_from([0, 0, 0.7, 1.1])
    widths = draw(st.lists(width, min_size=2 * count, max_size=2 * count))
    starts, ends = (np.cumsum(widths) - 2.0).reshape(-1, 2).T
    if draw(st.booleans()):
        starts[0] = -np.inf
    if draw(st.booleans()):
        ends[-1] = np.inf
    return Staircase(np.cumsum(rises), starts, ends, is_discrete=False)


@given(staircases(), staircases(), st.floats(-2, 2), st.floats(0.05, 1.5))
def test_moments_and_cdf_are_those_of_the_quantiles(first, second, mean, std):
    beneath = Gaussian(np.full((1, 2), mean), np.full((1, 2), std))
    predicted = Supported(beneath, Support((first, second)))
    quantiles = predicted.quantiles((np.arange(40_000) + 0.5) / 40_000)
    assert (np.diff(quantiles, axis=0) > -1e-12).all()
    found, spread = predicted.moments()
    assert_allclose(found, quantiles.mean(axis=0), atol=0.01)
    assert_allclose(spread**2, quantiles.var(axis=0), atol=0.03, rtol=0.01)
    for y in (-1.0, *first.values, *(second.values + 0.03), 12.0):
        at = np.full((1, 2), y)
        assert_allclose(predicted.cdf(at), (quantiles <= y).mean(axis=0), atol=1e-4)


def test_a_grid_goes_on_beyond_its_plateaus():
    rounding = Staircase.plain(
        np.arange(4.0), is_discrete=True, bounded=(False, False), step=1.0
    )
    beneath = Gaussian(np.array([[1.2]]), np.array([[3.0]]))
    predicted = Supported(beneath, Support((rounding,)))
    assert_allclose(predicted.quantiles(LEVELS), beneath.quantiles(LEVELS).round())
    y = np.arange(-5, 9, 0.25)[:, None, None]
    assert_allclose(predicted.cdf(y), beneath.cdf(np.floor(y) + 0.5))
    assert_allclose(predicted.moments()[0], 1.2, atol=0.01)


def test_moments_of_few_values_are_exact():
    values = np.arange(4.0)
    rounding = Staircase.plain(values, is_discrete=True, bounded=(True, True))
    beneath = Gaussian(np.array([[1.23]]), np.array([[0.8]]))
    chances = np.diff(norm.cdf([-np.inf, 0.5, 1.5, 2.5, np.inf], 1.23, 0.8))
    mean, std = Supported(beneath, Support((rounding,))).moments()
    assert_allclose(mean, chances @ values, rtol=1e-12)
    assert_allclose(std**2 + mean**2, chances @ values**2, rtol=1e-12)


@all_estimators
@pytest.mark.parametrize("name", TARGETS)
def test_case_87_quantiles_intervals_and_draws_are_possible_values(name, estimator):
    X, y, X_new, y_new = data(name)
    is_possible = TARGETS[name][1]
    model = learned(estimator).fit(X, y)
    quantiles = model.predict_quantiles(X_new, LEVELS)
    assert is_possible(quantiles).all()
    assert_allclose(model.predict_interval(X_new), quantiles[:, [1, 5]])
    assert np.mean((quantiles[:, 1] <= y_new) & (y_new <= quantiles[:, 5])) > 0.9
    if estimator is Exact:
        assert is_possible(model.predict_interval(X_new, method="jackknife+")).all()
    if hasattr(model, "sample_y"):
        draws = model.sample_y(X_new[:20], 4000)
        assert is_possible(draws).all()
        mean, std = model.predict(X_new[:20], return_std=True)
        assert_allclose(draws.mean(axis=1), mean, atol=0.06 * y.std())
        assert_allclose(draws.std(axis=1), std, atol=0.1 * y.std())


def without_support(model, X, y):
    found = distribution_scorer()(model, X, y)
    set_observation(model, support=None)
    return found, distribution_scorer()(model, X, y)


def test_a_popular_value_gets_its_share():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 1))
    hours = 40 + 6 * X[:, 0] + rng.normal(0, 6, 1200)
    hours[np.abs(hours - 40) < 7] = 40
    model = learned().fit(X[:500], hours[:500])
    draws = model.sample_y(X[500:], 20)
    assert np.mean(draws == 40) == pytest.approx(np.mean(hours == 40), abs=0.05)
    found, without = without_support(model, X[500:], hours[500:])
    assert found / without < 0.95


def test_plateaus_are_not_fitted_to_a_few_rows_each():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(700, 1))
    y = np.rint(80 * X[:, 0] + rng.normal(0, 0.7, 700))
    found, without = without_support(learned().fit(X[:170], y[:170]), X[170:], y[170:])
    assert found / without < 1


@pytest.mark.parametrize("estimator", [Exact, Stack])
def test_whole_numbers_follow_a_trend_beyond_the_data(estimator):
    X = np.linspace(0, 10, 200)[:, None]
    y = np.rint(2 * X[:, 0] + np.random.default_rng(0).normal(0, 0.5, 200))
    assert learned(estimator).fit(X, y).predict([[12.0]]) > 22.5


def test_doubt_about_a_far_row_does_not_push_the_mean_far_from_a_bound():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (150, 2))
    y = np.minimum(X[:, 0] + rng.normal(0, 0.1, 150), 0.8)
    kernel = 1e4 * RBF(5.0) + WhiteKernel(0.01)
    model = learned(kernel=kernel, optimizer=None).fit(X, y)
    assert model.predict([[0.5, 1e3]]) > -2 * y.std()


@pytest.mark.filterwarnings("ignore:The level of y changes")
def test_a_level_at_which_a_series_has_stayed_is_no_ceiling():
    X = pd.DataFrame({"day": pd.date_range("2024", periods=70)})
    rate = np.repeat([1, 1.25, 2, 1.5, 2.5, 3, 3.25], 10)
    model = learned(kernel=AutoKernel(time="day", seasons=None), cv=5)
    model.fit(X, rate)
    assert model.predict_interval(X[-1:] + pd.Timedelta(days=20))[0, 1] > 3.25


def test_a_formula_of_whole_numbers_is_not_rounded():
    X = np.indices((6, 6)).reshape(2, -1).T.astype(float)
    model = learned().fit(X, X.sum(axis=1))
    assert_allclose(model.predict_interval([[1.2, 2.2]]), 3.4, atol=0.01)


def test_a_value_that_a_group_shares_is_no_point_mass():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(20), 8)
    sizes = rng.uniform(size=20)
    y = (sizes + rng.normal(0, 0.1, 20))[groups]
    X = (sizes[groups] + rng.normal(0, 0.05, 160))[:, None]
    model = learned().fit(X, y, groups=groups)
    assert not np.isin(model.predict_quantiles(X, LEVELS), y).any()


def test_each_target_has_its_own_and_the_function_has_none():
    X, counts, X_new, _ = data("counts")
    Y = np.column_stack([counts, counts + np.random.default_rng(1).normal(size=200)])
    Y[::5, 0] = np.nan
    model = learned().fit(X, Y)
    is_whole = model.predict_quantiles(X_new, LEVELS) % 1 == 0
    assert is_whole[..., 0].all() and not is_whole[..., 1].any()
    assert (model.sample_y(X_new, include_noise=False) % 1 != 0).all()


@pytest.mark.filterwarnings("ignore:The 95% bands")
def test_partial_fit_lifts_a_bound_that_new_rows_pass():
    X, y, X_new, _ = data("capped")
    model = learned().fit(X, y)
    more = 70 + 30 * np.sin(X_new[:30, 0])
    assert model.partial_fit(X_new[:30], more).predict_interval(X_new).max() > 85


@pytest.mark.parametrize("name", ["payments", "counts"])
def test_slopes_are_those_of_the_mean(name):
    X, y, X_new, _ = data(name, n=100)
    model = learned().fit(X, y)
    step = np.array([1e-5, 0])
    change = model.predict(X_new[:9] + step) - model.predict(X_new[:9] - step)
    assert_allclose(model.predict_gradient(X_new[:9])[:, 0], change / 2e-5, atol=1e-4)


def test_a_ceiling_that_few_judges_reach_stretches_no_prediction():
    rng = np.random.default_rng(0)
    means = rng.normal(size=10_000)
    y = np.minimum(means + 0.3 * rng.normal(size=10_000), 3.0)
    y[:1000] = np.minimum(y[:1000], 2.2)
    y[:4] = 3.0  # Of the thousand judges.
    values = means[:1000] + 0.3 * norm.ppf(np.arange(0.025, 1, 0.05))[:, None]
    judged = _Judged(values, np.full(values.shape, 0.05), y[:1000], n_separate=1000)
    masses = find_point_masses(y)
    fitted = _fitted(_plain(masses, judged, in_time=None), masses, judged)
    assert fitted.forward(np.array([2.5])) == pytest.approx(2.5, abs=0.05)
