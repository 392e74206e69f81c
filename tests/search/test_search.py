import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import RULES, table, usual_kernel
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Hyperparameter, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

from sklearn_gpcv import CVGaussianProcessRegressor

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
