"""A descent always ends, and "converged" means at a minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import table, usual_kernel
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import RBF
from small_problems import remaining_gain, small_fit

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._optimize import trust_region
from sklearn_gpcv._optimize import trust_region as quadratic
from sklearn_gpcv._optimize.problem import Problem


def test_a_refused_step_does_not_end_the_descent_at_its_start():
    x = np.array([1.0, 3, 5, 6, 7, 8])
    model = CVGaussianProcessRegressor(
        RBF(1.0), normalize_y=True, criterion="likelihood"
    ).fit(x[:, None], 10 * x * np.sin(x))
    assert_allclose(model.kernel_.length_scale, 1.59, atol=0.01)
    assert_allclose(model.log_marginal_likelihood_value_, -5.93, atol=0.01)
    assert remaining_gain(model) < 0.05


@pytest.mark.long
def test_l_bfgs_b_gains_next_to_nothing_after_few_evaluations(monkeypatch):
    calls, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    gains = np.array([remaining_gain(small_fit(seed)) for seed in range(300)])
    assert np.sum(gains > 0.05) <= 3
    assert len(calls) < 30 * 300


def test_a_model_of_nan_ends_the_descent_with_a_warning(monkeypatch):
    monkeypatch.setattr(trust_region, "secant_update", lambda H, *_: H * np.nan)
    with pytest.warns(ConvergenceWarning, match="still improving"):
        model = CVGaussianProcessRegressor(usual_kernel()).fit(*table(30))
    assert np.isfinite(model.kernel_.theta).all()


def test_steps_that_are_refused_for_ever_end_with_a_warning(monkeypatch):
    monkeypatch.setattr(trust_region._Walk, "attempt", lambda self, step: None)
    with pytest.warns(ConvergenceWarning, match="still improving"):
        CVGaussianProcessRegressor(usual_kernel(), max_iter=3).fit(*table(30))


def test_a_bounded_step_says_when_it_gives_up():
    H = np.full((2, 2), np.nan)
    with np.errstate(all="ignore"):
        _, solved = quadratic.bounded_step(H, np.ones(2), -np.ones(2), np.ones(2))
    assert not solved


@pytest.mark.parametrize("seed", [2, 5])
def test_columns_that_only_act_together_are_found_though_a_subset_misses_them(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(1300, 6))
    truth = np.sin(25 * X[:, 0]) * np.cos(9 * X[:, 1])
    y = truth + 0.1 * rng.normal(size=len(X))
    model = CVGaussianProcessRegressor().fit(X[:800], y[:800])
    assert np.std(model.predict(X[800:]) - truth[800:]) < 0.1
