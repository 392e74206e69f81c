import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import (
    RULES,
    DoubledRBF,
    frozen,
    rmse,
    table,
    trend_matrix,
    usual_kernel,
)
from scipy.linalg import null_space
from scipy.optimize import lsq_linear, minimize
from sklearn.datasets import make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Hyperparameter, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._core.objective import Objective
from sklearn_gpcv._optimize.search import Optimizer
from sklearn_gpcv._optimize.trust_region import bounded_step
from sklearn_gpcv._utils.linalg import SINGLE_IS_SAFE

X, y = table(50)


@pytest.mark.parametrize("criterion", [*RULES, "likelihood"])
def test_fitted_kernel_is_a_local_minimum(criterion):
    model = CVGaussianProcessRegressor(usual_kernel(), criterion=criterion).fit(X, y)
    theta = model.kernel_.theta
    assert model.cv_loss_ < model.cv_loss(usual_kernel().theta)
    for step in 0.05 * np.vstack([np.eye(4), -np.eye(4)]):
        nearby = model.cv_loss(np.clip(theta + step, *model.kernel_.bounds.T))
        assert nearby > model.cv_loss_ - 1e-5 * abs(model.cv_loss_)


def test_likelihood_finds_the_parents_optimum():
    model = CVGaussianProcessRegressor(usual_kernel(), criterion="likelihood").fit(X, y)
    parent = GaussianProcessRegressor(usual_kernel()).fit(X, y)
    assert_allclose(model.kernel_.theta, parent.kernel_.theta, atol=0.01)


def test_fixed_hyperparameters_stay():
    kernel = C(2.0, "fixed") * RBF(1.0) + WhiteKernel(0.1, "fixed")
    fitted = CVGaussianProcessRegressor(kernel).fit(X, y).kernel_
    assert (fitted.k1.k1.constant_value, fitted.k2.noise_level) == (2.0, 0.1)
    assert fitted.k1.k2.length_scale != 1.0
    pinned = RBF([1, 1e9], [(0.1, 10), (1e9, 1e9)]) + WhiteKernel()
    fitted = CVGaussianProcessRegressor(pinned).fit(X, y).kernel_
    assert_allclose(fitted.k1.length_scale[1], 1e9)
    model = CVGaussianProcessRegressor(RBF(1.0, "fixed"), alpha=0.1).fit(X, y)
    assert model.n_iter_ == 0 and model.cv_loss([], True)[1].shape == (0,)


def test_users_kernel_that_fixes_a_hyperparameter_by_flag():
    class Pinned(RBF):
        hyperparameter_length_scale = Hyperparameter(
            "length_scale", "numeric", (1, 2), fixed=True
        )

    model = CVGaussianProcessRegressor(C() * Pinned(1.5) + WhiteKernel()).fit(X, y)
    assert model.kernel_.k1.k2.length_scale == 1.5 and model.score(X, y) > 0.9


def test_callable_optimizer_gets_the_loss():
    seen = []

    def optimizer(obj_func, initial_theta, bounds):
        seen.append((obj_func(initial_theta), obj_func(initial_theta, False)))
        result = minimize(obj_func, initial_theta, jac=True, bounds=bounds)
        return result.x, result.fun

    model = CVGaussianProcessRegressor(
        usual_kernel(), optimizer=optimizer, n_restarts_optimizer=1, random_state=0
    ).fit(X, y)
    loss, gradient = model.cv_loss(usual_kernel().theta, True)
    assert len(seen) == 2
    assert_allclose(np.hstack([*seen[0][0], seen[0][1]]), [loss, *gradient, loss])
    builtin = CVGaussianProcessRegressor(usual_kernel()).fit(X, y)
    assert_allclose(model.cv_loss_, builtin.cv_loss_, rtol=1e-3)
    with pytest.raises(ValueError, match=r"must return \(theta_opt, func_min\)"):
        model.set_params(optimizer=lambda *a, **k: None).fit(X, y)


def test_restarts_escape_a_local_minimum():
    x = np.linspace(0, 10, 80)[:, None]
    wiggly = x[:, 0] / 2 + 0.4 * np.sin(9 * x[:, 0])
    kernel = C(9, (1, 99)) * RBF(9, (0.05, 20)) + WhiteKernel(0.1, (1e-4, 1))
    single, several = (
        CVGaussianProcessRegressor(
            kernel, criterion="log", n_restarts_optimizer=k, random_state=0
        ).fit(x, wiggly + 0.05 * np.random.default_rng(0).normal(size=80))
        for k in (0, 8)
    )
    assert several.cv_loss_ < single.cv_loss_ - 0.5


def test_max_iter_and_tol():
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        assert CVGaussianProcessRegressor(max_iter=2).fit(X, y).n_iter_ == 2
    loose, tight = (
        CVGaussianProcessRegressor(usual_kernel(), tol=tol).fit(X, y)
        for tol in (1e-2, 1e-9)
    )
    assert loose.n_iter_ < tight.n_iter_ and tight.cv_loss_ < loose.cv_loss_


def test_stopping_does_not_depend_on_the_scale_of_the_loss():
    def fit(unit):
        bounds = unit**2 * np.array([1e-5, 1e5])
        kernel = C(unit**2, bounds) * RBF() + WhiteKernel(unit**2, bounds)
        return CVGaussianProcessRegressor(kernel, alpha=0).fit(X, unit * y)

    assert_allclose(fit(1e-7).cv_loss_ * 1e7, fit(1.0).cv_loss_, rtol=1e-6)


@pytest.mark.parametrize(
    ("criterion", "slope"),
    [("crps", lambda v: 1 / v), ("log", lambda v: 1), ("quadratic", lambda v: -1 / v)],
)
def test_shrinkage_minimises_the_penalised_loss(criterion, slope):
    def fit(**params):
        return CVGaussianProcessRegressor(usual_kernel(), **params).fit(X, y)

    anchor = fit(criterion="likelihood").kernel_.theta
    model = fit(criterion=criterion, shrinkage=2)
    loss, gradient = model.cv_loss(model.kernel_.theta, True)
    pull = 2 * 2 * (model.kernel_.theta - anchor) / len(y)
    assert np.abs(pull).max() > 2e-3
    assert_allclose(slope(loss) * gradient, -pull, atol=3e-4)
    assert_allclose(
        fit(criterion=criterion, shrinkage=1e6).kernel_.theta, anchor, 0, 1e-4
    )


@pytest.mark.parametrize(("groups", "auto"), [(None, 4), (np.arange(50) // 5, 0.1)])
def test_automatic_shrinkage(groups, auto):
    found, expected, other = (
        CVGaussianProcessRegressor(shrinkage=s).fit(X, y, groups).kernel_
        for s in ("auto", auto, 1)
    )
    assert found == expected != other


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("n_targets", [1, 3])
def test_curvature_is_the_average_information(trend, n_targets):
    X, Y = table(230, n_targets=n_targets)
    kernel = usual_kernel() + DoubledRBF(2.0)
    K, J = kernel(X, eval_gradient=True)
    contrasts = null_space(trend_matrix(trend, X).T) if trend else np.eye(len(X))
    B = contrasts @ np.linalg.solve(contrasts.T @ K @ contrasts, contrasts.T)
    V = np.einsum("ijq,jt->tiq", J, B @ Y)
    model = frozen(kernel, trend=trend, criterion="likelihood", alpha=0).fit(X, Y)
    expected = (V.swapaxes(1, 2) @ B @ V).sum(axis=0) / (2 * Y.size)
    assert_allclose(
        model._model().process.objective()(kernel.theta, 2).curvature,
        expected,
        rtol=1e-6,
    )


@given(seed=st.integers(0, 10_000), size=st.integers(1, 8))
def test_bounded_step_equals_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(size + 1, size)), 3 * rng.normal(size=size + 1)
    lower, upper = -rng.choice([0, 0.3, 3], size), rng.choice([0.1, 3], size)
    expected = lsq_linear(A, b, (lower, upper), method="bvls").x
    step, solved = bounded_step(A.T @ A, -A.T @ b, lower, upper)
    assert solved
    assert_allclose(step, expected, atol=1e-7)


def test_default_fit_evaluates_all_rows_few_times(monkeypatch):
    seen, call = [], Objective.__call__
    monkeypatch.setattr(
        Objective,
        "__call__",
        lambda self, *a: seen.append((len(self.X), self.single)) or call(self, *a),
    )
    costs = []
    for seed in range(3):
        seen.clear()
        table = make_friedman1(660, 8, noise=1.0, random_state=seed)
        CVGaussianProcessRegressor().fit(*table)
        assert seen[0] == (220, False) and seen[-1] == (660, False)
        # One in single precision costs half as much.
        costs.append(seen.count((660, True)) / 2 + seen.count((660, False)))
    assert np.median(costs) <= (17 if SINGLE_IS_SAFE else 21)


@pytest.mark.parametrize(("d", "cycles"), [(1, 25), (5, 9)])
def test_short_scale_under_a_long_one_is_found(d, cycles):
    estimator = CVGaussianProcessRegressor
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(400, d))
    truth = np.sin(2 * np.pi * cycles * X[:, 0]) + 10 * X[:, -1]
    y = truth[:200] + 0.1 * rng.normal(size=200)
    assert rmse(estimator().fit(X[:200], y).predict(X[200:]), truth[200:]) < 0.3


def test_columns_that_act_only_together_are_found():
    scores = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-6, 6, (300, 6))
        y = np.sin(X[:, 0]) * np.sin(X[:, 1]) + 0.1 * rng.normal(size=300)
        scores.append(
            CVGaussianProcessRegressor().fit(X[:100], y[:100]).score(X[100:], y[100:])
        )
    assert np.median(scores) > 0.7


def test_precise_data_get_a_second_start_with_little_noise(monkeypatch):
    starts, descend = [], Optimizer.descend
    monkeypatch.setattr(
        Optimizer, "descend", lambda *a: starts.append(a[2].point[-1]) or descend(*a)
    )
    CVGaussianProcessRegressor(criterion="likelihood").fit(X, np.sin(X).sum(axis=1))
    assert_allclose(np.exp(starts), [0.3, 1e-3])
