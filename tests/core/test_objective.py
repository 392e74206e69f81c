from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    RULES,
    DoubledRBF,
    central_differences,
    frozen,
    mean_loss,
    rasmussen_williams_gradient,
    refits,
    table,
    trend_matrix,
    usual_kernel,
)
from scipy.linalg import null_space
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.model_selection import KFold, LeaveOneOut

from sklearn_gpcv import cv_loss_and_adjoint
from sklearn_gpcv._utils.linalg import SINGLE_IS_SAFE

KERNELS = [
    usual_kernel(),
    C(2.0) * RBF(0.9),
    Matern([0.7, 2.0], nu=0.5) + WhiteKernel(0.1, "fixed"),
    (C(0.7) + Matern(1.2, nu=1.5)) ** 1.5 * RBF([2.0, 3.0], "fixed"),
    RationalQuadratic() * Matern([1, 2], nu=np.inf) + 0.1 * DotProduct(),
    C() * DoubledRBF([0.8, 1.4]) + WhiteKernel(0.1) * RBF(),
]


@pytest.mark.parametrize("route", ["auto", "eval_gradient"])
@pytest.mark.parametrize("kernel", KERNELS, ids=range(len(KERNELS)))
@pytest.mark.parametrize("rule", RULES)
def test_leave_one_out_equals_refits_and_other_gradients(rule, kernel, route):
    X, y = table()
    X[-3:] = X[:3]
    model = frozen(kernel, criterion=rule, kernel_gradient=route, alpha=0.05).fit(X, y)
    K = kernel(X) + 0.05 * np.eye(len(X))
    _, mean, variance = refits(K, y, LeaveOneOut().split(X))
    assert_allclose(model.cv_predict(True), (mean, np.sqrt(variance)), rtol=1e-8)

    loss, gradient = model.cv_loss(kernel.theta, eval_gradient=True)
    assert_allclose([loss, model.cv_loss()], mean_loss(rule, y, mean, variance), 1e-8)
    expected = rasmussen_williams_gradient(rule, kernel, X, y, 0.05)
    assert_allclose(gradient, expected, rtol=1e-8, atol=1e-12)
    expected = central_differences(model.cv_loss, kernel.theta)
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("rule", ["crps", "log"])
def test_gradient_across_tiles_and_panels(rule):
    X, y = table(820, 5)
    kernel = usual_kernel(5)
    gradient = frozen(kernel, criterion=rule).fit(X, y).cv_loss(kernel.theta, True)[1]
    expected = rasmussen_williams_gradient(rule, kernel, X, y, 1e-10)
    assert_allclose(gradient, expected, rtol=1e-8)


@pytest.mark.skipif(not SINGLE_IS_SAFE, reason="This SciPy gets double precision.")
@pytest.mark.parametrize("n", [20, 128, 129, 300, 500])
@pytest.mark.parametrize("n_targets", [None, 2])
@pytest.mark.parametrize("criterion", ["crps", "likelihood"])
@pytest.mark.parametrize("splits", ["rows", "folds", "some rows", "one fold"])
def test_single_precision_gives_the_gradient_of_double(n, n_targets, criterion, splits):
    """Each range of sizes has routines of its own."""
    X, y = table(n, n_targets=n_targets)
    cv = {
        "rows": None,
        "folds": KFold(5),
        "some rows": list(LeaveOneOut().split(X))[:7],
        "one fold": list(KFold(4).split(X))[:1],
    }[splits]
    model = frozen(criterion=criterion, cv=cv).fit(X, y)
    objective = model._model().process.objective()
    theta = usual_kernel().theta + 0.3
    expected = objective(theta).gradient
    found = replace(objective, single=True)(theta).gradient
    assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize("kernel", KERNELS, ids=range(len(KERNELS)))
@pytest.mark.parametrize("n_targets", [None, 3])
def test_likelihood_equals_the_parents(kernel, n_targets):
    X, y = table(n_targets=n_targets)
    params = {"alpha": 0.05, "normalize_y": True}
    parent = GaussianProcessRegressor(kernel, optimizer=None, **params).fit(X, y)
    value, gradient = parent.log_marginal_likelihood(kernel.theta + 0.1, True)
    for criterion in ("crps", "likelihood"):
        model = frozen(kernel, criterion=criterion, **params).fit(X, y)
        found = model.log_marginal_likelihood(kernel.theta + 0.1, True)
        assert_allclose(np.hstack(found), [value, *gradient], rtol=1e-9)
        assert_allclose(
            model.log_marginal_likelihood(), parent.log_marginal_likelihood()
        )
    found = model.cv_loss(kernel.theta + 0.1, True)
    assert_allclose(-y.size * np.hstack(found), [value, *gradient], rtol=1e-9)


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_restricted_likelihood_is_that_of_contrasts(trend):
    X, y = table()
    kernel, A = usual_kernel(), null_space(trend_matrix(trend, X).T)
    model = frozen(criterion="likelihood", trend=trend, alpha=0).fit(X, y)
    expected = multivariate_normal(cov=A.T @ kernel(X) @ A).logpdf(A.T @ y)
    assert_allclose(model.log_marginal_likelihood_value_, expected)
    assert_allclose(model.cv_loss_, -expected / len(y))
    gradient = model.cv_loss(kernel.theta, True)[1]
    assert_allclose(gradient, central_differences(model.cv_loss, kernel.theta), 1e-6)


@pytest.mark.parametrize("rule", [*RULES, "likelihood"])
def test_adjoint_on_a_bare_matrix(rule):
    X, y = table(12, n_targets=2)
    K = np.asfortranarray(usual_kernel()(X))
    before, direction = K.copy(), RBF(0.4)(X[::-1])
    loss, adjoint = cv_loss_and_adjoint(K, y, rule)
    assert (before == K).all() and (adjoint == adjoint.T).all()
    assert_allclose(loss, frozen(criterion=rule, alpha=0).fit(X, y).cv_loss_)
    expected = central_differences(
        lambda t: cv_loss_and_adjoint(K + t * direction, y, rule)[0], [0.0], 1e-6
    )
    assert_allclose(np.sum(adjoint * direction), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("K", "message"),
    [
        (np.eye(3), "must be square"),
        ([[1, 0.5], [0, 1]], "must be symmetric"),
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
    ],
)
def test_bad_matrix(K, message):
    with pytest.raises((ValueError, np.linalg.LinAlgError), match=message):
        cv_loss_and_adjoint(K, [1.0, 2.0])


def test_singular_theta_has_infinite_loss():
    model = frozen(RBF(0.3), alpha=0).fit(*table())
    assert model.cv_loss([10.0]) == np.inf
    assert model.log_marginal_likelihood([10.0], True) == (-np.inf, 0)
