"""Inputs that once gave a wrong answer with no warning, or an obscure error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import (
    DoubledRBF,
    all_estimators,
    frozen,
    rmse,
    sine,
    sine_error,
    table,
    textbook_kernel,
    usual_kernel,
    waves,
    with_a_kernel,
    with_kernel,
)
from scipy.optimize import minimize
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_diabetes
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.pipeline import make_pipeline

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    StackedGaussianProcessRegressor,
    cv_loss_and_adjoint,
)
from sklearn_gpcv.metrics import (
    distribution_loss,
    distribution_scorer,
    interval_coverage,
)


@with_a_kernel
@pytest.mark.parametrize(("unit", "fault"), [(1, "narrow"), (1e-4, "wide")])
def test_reused_kernel_in_the_wrong_units(estimator, unit, fault):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    X, y = X[:100], unit * y[:100]
    fitted = estimator().fit(X, y)
    again = estimator(fitted.kernel_, optimizer=None)
    with pytest.warns(UserWarning, match=f"too {fault}.*normalize_y.*calibrate"):
        again.fit(X, y)
    again.set_params(normalize_y=True, calibrate=True).fit(X, y)
    (mean, std), (expected, wider) = again.predict(X, True), fitted.predict(X, True)
    assert_allclose(mean, expected)
    assert_allclose(std, 0.85 * wider, rtol=0.15)  # With no allowance for the fitting.


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_members_warning_reaches_the_caller(n_jobs):
    X, y = sine()
    kernels = [RBF(1, "fixed") + WhiteKernel(1e-5, "fixed"), None]
    with pytest.warns(UserWarning, match="too narrow"):
        StackedGaussianProcessRegressor(kernels, n_jobs=n_jobs).fit(X, y)


def mapped_transpose(path, A):
    np.save(path, np.ascontiguousarray(A.T))
    return np.load(path, mmap_mode="r").T


@all_estimators
@pytest.mark.parametrize(
    "wrap", [lambda A: A, lambda A: pd.DataFrame(A, None, [*"ab"], copy=False)]
)
def test_transposed_memory_map_with_workers(estimator, wrap, tmp_path):
    X, Y = table(80, n_targets=2)
    noise, many = np.abs(Y) / 99, table(30_000, seed=1)[0]
    model = estimator(n_jobs=2, random_state=0)
    if estimator is CVGaussianProcessRegressor:
        model.set_params(copy_X_train=False, n_restarts_optimizer=2)
    elif "n_neighbors" in model.get_params():
        model.set_params(n_neighbors=6)
    else:
        model.set_params(kernels=[None, None])
    results = []
    for load in (lambda name, A: A, lambda k, A: mapped_transpose(tmp_path / k, A)):
        model.fit(wrap(load("X.npy", X)), load("Y.npy", Y), None, load("v.npy", noise))
        results.append(model.predict(wrap(load("many.npy", many))))
    assert_allclose(*results, atol=1e-4)


def hide(A):
    return np.ma.masked_equal(np.where(np.arange(len(A)) % 10, A.T, -9999).T, -9999)


@all_estimators
def test_masked_values_are_refused(estimator):
    X, y = table()
    given = {"X": X, "y": y, "groups": np.arange(30) // 2, "noise_variance": y**2 / 99}
    for name, value in given.items():
        fault = "have missing values" if name == "X" else "is a masked array"
        with pytest.raises(ValueError, match=rf"{name} {fault}"):
            with_kernel(estimator).fit(**given | {name: hide(value)})
    unmasked = {name: np.ma.array(value, mask=False) for name, value in given.items()}
    model = with_kernel(estimator).fit(**unmasked)
    expected = with_kernel(estimator).fit(**given).predict(X)
    assert_allclose(model.predict(np.ma.array(X)), expected)
    for hidden in (hide(X), list(hide(X))):
        with pytest.raises(ValueError, match=r"missing values .*masked"):
            model.predict(hidden)
    for call in (
        lambda: model.predict_interval(X, noise_variance=hide(y**2)),
        lambda: distribution_loss(hide(y), y, 1.0),
        lambda: interval_coverage(y, hide(X)),
        lambda: cv_loss_and_adjoint(np.eye(30), hide(y)),
    ):
        with pytest.raises(ValueError, match="mask hides"):
            call()


@all_estimators
@pytest.mark.parametrize("n", [1, 5])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_uninformative_y_leaves_the_model_unsure_elsewhere(estimator, n, unit):
    X = unit * table(n)[0]
    model = estimator().fit(X, np.full(n, 2.0))
    mean, std = model.predict(X[0] + unit * np.array([[0], [0.3], [9]]), True)
    assert (mean == 2).all() and std[0] < 0.05 and 0.5 < std[2] < 2
    assert std[0] < std[1] < std[2]


@with_a_kernel
@pytest.mark.parametrize("normalize", [False, True])
def test_one_row_is_conditioned_on_at_the_starting_kernel(estimator, normalize):
    X, y = table()
    model = estimator(usual_kernel(), normalize_y=normalize).fit(X[:1], y[:1])
    parent = GaussianProcessRegressor(
        usual_kernel(), optimizer=None, normalize_y=normalize
    ).fit(X[:1], y[:1])
    assert_allclose(model.predict(X, True), parent.predict(X, True), atol=1e-10)


@all_estimators
@pytest.mark.parametrize(
    "blur",
    [
        lambda X, y: (X.astype(np.float32), y),
        lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
        lambda X, y: (X.round(5), y),
    ],
)
def test_rounded_copies_act_as_exact_ones(estimator, blur):
    X, y, _ = waves(80, 0.3)
    X_new = waves(50, seed=1)[0]
    found, expected = (
        estimator().fit(np.vstack([X, A]), np.append(y, b)).predict(X_new, True)
        for A, b in (blur(X[:20], y[:20]), (X[:20], y[:20]))
    )
    assert_allclose(found, expected, atol=0.01)


@all_estimators
def test_close_points_of_a_smooth_function_stay_distinct(estimator):
    X = waves(25)[0]
    X = np.vstack([X, X + 1e-8])
    y = np.sin(3 * X[:, 0]) + X[:, 1]
    assert rmse(estimator().fit(X, y).cv_predict(), y) < 1e-4


def test_indefinite_start_gives_way_to_the_restarts():
    X, y = table(40)
    model = CVGaussianProcessRegressor(1.0 * ExpSineSquared(1, 3) + WhiteKernel(0.1))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        model.fit(X, y)
    model.set_params(n_restarts_optimizer=5, random_state=0).fit(X, y)
    assert model.cv_loss_ < 1.05 * distribution_loss(y, 0 * y, y.std())
    assert model.jitter_ == 0


@with_a_kernel
def test_hyperparameter_of_zero(estimator):
    X, y = table()
    model = estimator(DotProduct(0, (0, 10)) + WhiteKernel()).fit(X, y)
    assert model.score(X, y) > 0.7
    kept = estimator(DotProduct(0, (0, 10)) + WhiteKernel(), optimizer=None).fit(X, y)
    assert_allclose(kept.cv_loss([-np.inf, 0]), kept.cv_loss_)


@with_a_kernel
def test_unbounded_hyperparameters(estimator):
    free = (-np.inf, np.inf)
    model = estimator(C(1, free) * RBF(1, free) + WhiteKernel(1, free)).fit(*sine())
    assert sine_error(model) < 0.08


@pytest.mark.parametrize("criterion", ["log", "quadratic", "spherical"])
def test_restart_at_which_the_rule_overflows(criterion):
    wide = (1e-300, 1e5)
    kernel = C(1, wide) * RBF() + WhiteKernel(0.1, wide)
    model = CVGaussianProcessRegressor(
        kernel, criterion=criterion, alpha=0, n_restarts_optimizer=12, random_state=0
    )
    assert sine_error(model.fit(*sine())) < 0.1


def test_likelihoods_are_numpy_floats():
    model = frozen().fit(*table())
    theta = model.kernel_.theta
    found = model.log_marginal_likelihood(), model.log_marginal_likelihood(theta)
    assert all(type(value) is np.float64 for value in found)


def test_subclass_brings_its_own_optimiser():
    class Simplex(CVGaussianProcessRegressor):
        def _constrained_optimization(self, function, start, box):
            result = minimize(function, start, (False,), "Nelder-Mead", bounds=box)
            self.found = result.x
            return result.x, result.fun

    model = Simplex(textbook_kernel()).fit(*sine())
    assert_allclose(model.kernel_.theta, model.found)
    assert sine_error(model) < 0.08


@with_a_kernel
@pytest.mark.parametrize(
    "kernel", [usual_kernel(), C() * DoubledRBF([1, 1]) + WhiteKernel()]
)
@pytest.mark.parametrize("criterion", ["crps", "log"])
def test_loss_at_extreme_theta(estimator, kernel, criterion):
    model = estimator(kernel, criterion=criterion, optimizer=None, alpha=0).fit(
        *table()
    )
    for size in (-800, -700, 400, 800, np.inf):
        for theta in (np.full(4, size), *np.where(np.eye(4), size, 0)):
            loss, gradient = model.cv_loss(theta, True)
            assert not np.isnan(loss) and np.isfinite(gradient).all()
    assert model.cv_loss(np.full(4, 800)) == np.inf


@with_a_kernel
def test_white_kernel_with_a_level_per_row(estimator):
    with pytest.raises(ValueError, match=r"30 noise levels.*noise_variance"):
        estimator(RBF() + WhiteKernel(np.full(30, 0.1), "fixed")).fit(*table())


@all_estimators
@pytest.mark.parametrize("d", [2, 5])
def test_very_distant_query_gets_the_prior(estimator, d):
    model = estimator().fit(*table(40, d))
    mean, std = model.predict(np.outer([1e12, 1e160, -1e300], np.ones(d)), True)
    assert_allclose(mean, table(40, d)[1].mean(), atol=0.2)
    assert_allclose(std, std[0], rtol=0.1)


def test_scorer_explains_a_transformed_target():
    X, y = table()
    model = make_pipeline(TransformedTargetRegressor(frozen())).fit(X, y)
    with pytest.raises(TypeError, match="TransformedTargetRegressor cannot map"):
        distribution_scorer()(model, X, y)
