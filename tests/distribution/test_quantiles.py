"""Every method reads one distribution: moments, quantiles, draws and scores agree."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, RULES, all_estimators, table, usual_kernel, waves
from scipy.special import expit
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_gpcv.metrics import distribution_loss, distribution_scorer
from sklearn_gpcv.plotting import CrossValidationDisplay
from sklearn_gpcv.scoring_rules import CRPS

Exact, Neighbors, Stack = ESTIMATORS
X, _, TRUTH = waves(130)
y = expit(TRUTH - 1.5 + 0.4 * np.random.default_rng(1).exponential(size=130))
X, y, X_NEW, y_NEW = X[:120], y[:120], X[120:], y[120:]
MODELS = {
    "gaussian": lambda: Exact(),
    "log": lambda: Exact(warp_y="log"),
    "logit": lambda: Exact(warp_y="logit"),
    "learned": lambda: Exact(error_shape="learned"),
    "learned power": lambda: Exact(warp_y="auto", error_shape="learned"),
    "neighbours": lambda: Neighbors(warp_y="log", error_shape="learned"),
    "stack": lambda: Stack(),
    "stack of kernels": lambda: Stack([None, usual_kernel() * 0.01]),
}
every_kind = pytest.mark.parametrize("kind", MODELS)
LEVELS = (np.arange(4000) + 0.5) / 4000


@cache
def fitted(kind):
    return MODELS[kind]().fit(X, y)


@cache
def quantile_function(kind):
    return fitted(kind).predict_quantiles(X_NEW, LEVELS)


@every_kind
def test_moments_and_intervals_are_those_of_the_quantiles(kind):
    model, quantiles = fitted(kind), quantile_function(kind)
    mean, std = model.predict(X_NEW, return_std=True)
    assert (np.diff(quantiles) >= 0).all()
    assert_allclose(quantiles.mean(axis=1), mean, atol=0.01 * std.min())
    assert_allclose(quantiles.std(axis=1), std, rtol=0.02)
    assert_allclose(model.predict(X_NEW), mean)
    bounds = model.predict_quantiles(X_NEW, [0.1, 0.9], noise_variance=1e-4)
    assert_allclose(model.predict_interval(X_NEW, 0.8, noise_variance=1e-4), bounds)
    assert (
        np.ptp(bounds, axis=1) > np.ptp(model.predict_interval(X_NEW, 0.8), 1)
    ).all()
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(
        loaded.predict_quantiles(X_NEW, LEVELS[::99]), quantiles[:, ::99]
    )


@pytest.mark.parametrize("kind", [kind for kind in MODELS if kind != "neighbours"])
def test_draws_follow_the_quantiles_and_are_joint(kind):
    model, levels = fitted(kind), [0.05, 0.3, 0.5, 0.9]
    draws = model.sample_y(X_NEW, 20_000)
    below = draws[:, None] < model.predict_quantiles(X_NEW, levels)[..., None]
    assert_allclose(below.mean(axis=2), np.tile(levels, (10, 1)), atol=0.013)
    twins = model.sample_y([[1, 1], [1, 1.001]], 300, include_noise=False)
    assert np.corrcoef(twins)[0, 1] > 0.95


def by_quadrature(rule, quantiles, y):
    """Score from the quantile function alone, whose slope is 1 / density."""
    gaps = y[:, None] - quantiles
    density = 1 / np.gradient(quantiles, LEVELS, axis=1)
    at_y = np.array([np.interp(*each) for each in zip(y, quantiles, density)])
    lower, upper = np.array([np.interp([0.025, 0.975], LEVELS, q) for q in quantiles]).T
    return {
        "crps": 2 * np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean(axis=1),
        "log": -np.log(at_y),
        "press": gaps.mean(axis=1) ** 2,
        "interval": upper - lower + 40 * np.abs(y - y.clip(lower, upper)),
        "quadratic": density.mean(axis=1) - 2 * at_y,
        "spherical": -at_y / np.sqrt(density.mean(axis=1)),
    }[rule].mean()


@every_kind
@pytest.mark.parametrize("rule", RULES)
def test_scorer_equals_quadrature_in_a_pipeline(kind, rule):
    pipeline = make_pipeline(FunctionTransformer(np.negative).fit(X), fitted(kind))
    found = -distribution_scorer(rule)(pipeline, -X_NEW, y_NEW)
    expected = by_quadrature(rule, quantile_function(kind), y_NEW)
    assert_allclose(
        found, expected, rtol=1e-3 if rule in ("crps", "interval") else 0.02
    )


@pytest.mark.parametrize("kind", ["log", "learned power", "stack"])
def test_crps_equals_monte_carlo(kind):
    a, b = (fitted(kind).sample_y(X_NEW, 100_000, seed) for seed in (0, 1))
    expected = np.abs(a - y_NEW[:, None]).mean() - np.abs(a - b).mean() / 2
    assert_allclose(-distribution_scorer()(fitted(kind), X_NEW, y_NEW), expected, 0.01)


def test_a_users_rule_gets_the_mean_and_the_variance():
    class Mine(CRPS):
        pass

    model = fitted("learned power")
    expected = distribution_loss(y_NEW, *model.predict(X_NEW, return_std=True))
    assert_allclose(-distribution_scorer(Mine())(model, X_NEW, y_NEW), expected)
    assert not np.isclose(-distribution_scorer()(model, X_NEW, y_NEW), expected)


def test_scorer_respects_a_subclass_and_checks_y():
    class Shifted(Exact):
        def predict(self, X, return_std=False):
            mean, std = super().predict(X, return_std=True)
            return mean + 1, std

    assert distribution_scorer()(Shifted().fit(X, y), X, y) < -0.9
    with pytest.raises(ValueError, match="same shape"):
        distribution_scorer()(fitted("log"), X, y[1:])


def test_display_draws_the_skewed_bands_and_their_coverage():
    model = Exact(warp_y="log").fit(X, np.exp(20 * y))
    display = CrossValidationDisplay.from_estimator(model)
    lower = np.array(display.ax_[0].collections[0].get_segments())[:, 0, 1]
    assert lower.min() > 0
    logs = Exact().fit(X, 20 * y).cv_predict(True)
    inside = np.mean(np.abs(20 * y - logs[0]) < norm.ppf(0.75) * logs[1])
    assert_allclose(display.ax_[2].lines[0].get_xydata()[50], [0.5, inside])
    pytest.importorskip("matplotlib.pyplot").close("all")


@given(levels=st.lists(st.floats(1e-12, 1 - 1e-12), min_size=2, max_size=6))
def test_quantiles_never_cross_in_any_order_or_place(levels):
    for kind in ("learned power", "stack"):
        quantiles = fitted(kind).predict_quantiles(
            np.vstack([X_NEW, 9 * X_NEW]), levels
        )
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles[:, np.argsort(levels)]) >= 0).all()


@all_estimators
def test_shapes_and_refusals(estimator):
    A, Y = table(30, n_targets=2)
    model = estimator().fit(A, Y)
    assert model.predict_quantiles(A[:5], [0.1, 0.5, 0.9]).shape == (5, 3, 2)
    assert model.predict_quantiles(A[:5], 0.5).shape == (5, 1, 2)
    if estimator is Stack:
        assert model.sample_y(A[:5], 7).shape == (5, 2, 7)
    for levels in ([], [0], [0.5, 1], [np.nan], [[0.5]], "median", [5, 95]):
        with pytest.raises(ValueError, match="strictly between 0 and 1"):
            model.predict_quantiles(A, levels)
