"""Known slopes, against the textbook's covariance, differences and refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from functions import borehole, branin, slopes_of
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, RULES, DoubledRBF, central_differences, rmse
from scipy.stats import multivariate_normal, qmc
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_gpcv.kernels import AutoKernel, Warped

Exact, Neighbors, Stack = ESTIMATORS
LENGTHS = np.array([0.7, 1.3])
KERNEL = 2.0 * RBF(LENGTHS) + WhiteKernel(0.01)


def wave(X):
    return np.sin(3 * X[:, 0]) + X[:, 0] * X[:, 1]


def runs(function=wave, n=9, d=2, seed=0):
    X = qmc.LatinHypercube(d, seed=seed).random(n)
    return X, function(X), slopes_of(function, X)


def new_error(model, function):
    X = np.random.default_rng(5).random((300, model.n_features_in_))
    return rmse(model.predict(X), function(X))


def textbook(A, B):
    """Return KERNEL's signal between values and slopes (Solak et al., 2003)."""
    D = (A[:, None] - B) / LENGTHS**2
    K = np.ones((len(A), 3, len(B), 3))
    K[:, 0, :, 1:] = D
    K[:, 1:, :, 0] = -D.swapaxes(1, 2)
    K[:, 1:, :, 1:] = np.diag(LENGTHS**-2)[:, None] - np.einsum("abi,abj->aibj", D, D)
    K *= 2.0 * RBF(LENGTHS)(A, B)[:, None, :, None]
    return K.reshape(3 * len(A), -1)


def with_noisy_slopes(**parameters):
    X, y, G = runs()
    G[::3, 1] = np.nan
    kernel = Exact(KERNEL, optimizer=None).fit(X, y, gradients=G).kernel_
    kernel.k2.variance = np.array([0.02, 0.05])
    return X, y, G, Exact(kernel, optimizer=None, **parameters)


def test_predictions_and_the_likelihood_are_the_textbooks():
    X, y, G, model = with_noisy_slopes()
    model.fit(X, y, gradients=G)
    observed = np.column_stack([y, G]).ravel()
    known = ~np.isnan(observed)
    K = (textbook(X, X) + np.diag(np.tile([0.01, 0.02, 0.05], 9)))[known][:, known]
    new = np.random.default_rng(1).random((5, 2))
    across = textbook(new, X)[:, known]
    mean = (across @ np.linalg.solve(K, observed[known])).reshape(5, 3)
    covariance = (textbook(new, new) - across @ np.linalg.solve(K, across.T))[::3, ::3]
    found = model.predict(new, return_cov=True, include_noise=False)
    assert_allclose(found[0], mean[:, 0], atol=1e-5)
    assert_allclose(found[1], covariance, atol=1e-7)
    assert_allclose(model.predict_gradient(new), mean[:, 1:], atol=1e-4)
    units = np.log(X.std(axis=0)) @ (~np.isnan(G)).sum(axis=0)  # Each is per spread.
    expected = multivariate_normal(cov=K).logpdf(observed[known]) - units
    assert_allclose(model.log_marginal_likelihood_value_, expected, atol=1e-3)
    assert_allclose(
        model.log_marginal_likelihood(model.kernel_.theta), expected, atol=1e-3
    )


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("cv", [None, 3])
def test_a_row_is_held_out_with_its_slopes(trend, cv):
    X, y, G, model = with_noisy_slopes(trend=trend, cv=cv)
    mean, std = model.fit(X, y, gradients=G).cv_predict(return_std=True)
    for train, test in KFold(cv or 9).split(X):
        model.set_params(cv=None).fit(X[train], y[train], gradients=G[train])
        expected = model.predict(X[test], return_std=True)
        assert_allclose((mean[test], std[test]), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("criterion", "kernel"),
    [
        *((rule, KERNEL) for rule in [*RULES, "likelihood"]),
        ("crps", Warped(Matern(LENGTHS, nu=2.5), 1.3) + WhiteKernel(0.01)),
        ("crps", DoubledRBF(LENGTHS) + WhiteKernel(0.01)),
    ],
)
def test_the_criterion_has_the_gradient_of_its_differences(criterion, kernel):
    X, y, G, _ = with_noisy_slopes()
    model = Exact(kernel, criterion=criterion, optimizer=None).fit(X, y, gradients=G)
    theta = np.append(kernel.theta, [-3.0, -2.0])
    steps = 1e-3 * np.eye(len(theta))
    expected = [
        (model.cv_loss(theta + h) - model.cv_loss(theta - h)) / 2e-3 for h in steps
    ]
    _, gradient = model.cv_loss(theta, eval_gradient=True)
    assert_allclose(gradient, expected, atol=1e-4 * np.abs(expected).max())


def test_the_curvature_applies_the_derivatives_of_the_covariance():
    X, y, G, model = with_noisy_slopes()
    objective = model.fit(X, y, gradients=G)._model().process.objective()
    a = objective.Y
    theta = model.kernel_.theta

    def product(theta):
        K = np.tril(objective.covariance_of(theta, slice(0, None))[0])
        return (K + np.tril(K, -1).T) @ a

    _, jacobian = objective.covariance_of(theta, slice(0, None), eval_gradient=True)
    expected = np.moveaxis(central_differences(product, theta), 0, -1)
    assert_allclose(jacobian.apply(a), expected, atol=1e-3)


@pytest.mark.parametrize("estimator", [Exact, Stack])
@pytest.mark.parametrize(("function", "n", "d"), [(branin, 10, 2), (borehole, 12, 8)])
def test_slopes_cut_the_error_to_a_fraction(estimator, function, n, d):
    X, y, G = runs(function, n, d)
    model = estimator().fit(X, y, gradients=G)
    assert new_error(model, function) < 0.3 * new_error(Exact().fit(X, y), function)
    assert "Known slopes" in str(model.summary())


def test_rough_differences_do_no_harm():
    X, y, G = runs(n=15)
    rough = G + 3 * np.random.default_rng(0).normal(size=G.shape)
    model = Exact().fit(X, y, gradients=rough)
    assert new_error(model, wave) < 1.3 * new_error(Exact().fit(X, y), wave)


def test_units_and_the_order_of_named_columns_do_not_matter():
    X, y, G = runs()
    expected = Exact().fit(X, y, gradients=G).predict(X / 2)
    frame = pd.DataFrame(X * [1e4, 1e-3] + [5e4, 0], columns=["a", "b"])
    slopes = pd.DataFrame(7 * G / [1e4, 1e-3], columns=["a", "b"])[["b", "a"]]
    model = pickle.loads(pickle.dumps(Exact().fit(frame, 7 * y, gradients=slopes)))
    new = pd.DataFrame(X / 2 * [1e4, 1e-3] + [5e4, 0], columns=["a", "b"])
    assert_allclose(model.predict(new) / 7, expected, atol=1e-3)


def test_slopes_are_sliced_with_the_rows_by_default():
    X, y, G = runs(n=12)
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_predict(Exact(), X, y, cv=3, params={"gradients": G})
    first = Exact().fit(X[4:], y[4:], gradients=G[4:])
    assert_allclose(found[:4], first.predict(X[:4]))


def test_unknown_slopes_change_nothing():
    X, y, G = runs()
    model = Exact().fit(X, y, gradients=np.full(G.shape, np.nan))
    assert_array_equal(model.predict(X / 2), Exact().fit(X, y).predict(X / 2))


@pytest.mark.filterwarnings("ignore:The 95% bands", "ignore:The error bars")
@pytest.mark.parametrize("estimator", [Exact, Stack])
@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ([[-1, 0], [0, 1]], "'a'"),
        ([[1, 0], [0, 100]], "'b'"),
        ([[0.01, 0], [0, 1]], "'a'"),
        ([[-1, 0], [0, -1]], "'a', 'b'"),
        ([[0, 1], [1, 0]], "'a'"),
    ],
)
def test_slopes_that_contradict_the_values_are_named(estimator, mistake, named):
    X, y, G = runs(n=15)
    with pytest.warns(UserWarning, match=rf"gradients along columns \[{named}"):
        estimator().fit(pd.DataFrame(X, columns=["a", "b"]), y, gradients=G @ mistake)


X, y, G = runs()
FRAME = pd.DataFrame({"a": X[:, 0], "kind": list("uvwuvwuvw")})


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (Neighbors(), (X, y, G), "cannot take gradients"),
        (Exact(AutoKernel(nu=0.5)), (X, y, G), "nu=0.5 gives a rough"),
        (Exact(AutoKernel(warp="ranks")), (X, y, G), "ranks.*gradients"),
        (Exact(RBF() + Matern(nu=0.5)), (X, y, G), "Your kernel.*rough"),
        (Stack(time=0), (X, y, G), "time= gives a rough"),
        (Exact(), (FRAME, y, G), "column 'kind', which is a category"),
        (
            Exact(),
            (FRAME, y, pd.DataFrame({"a": y, "c": y})),
            r"\['c'\], which X lacks",
        ),
        (Exact(), (np.where(X > 0.9, np.nan, X), y, G), "has missing values"),
        (Stack(), (X, y, G.T), r"X's shape, \(9, 2\)"),
        (Exact(), (X, y, np.where(G > 1, np.inf, G)), "infinity"),
        (Exact(), (X, y, np.full(G.shape, "steep")), "must hold numbers"),
        (Exact(), (X[:1], y[:1], G[:1]), "two rows or more"),
        (Exact(), (X, G, G), "single target"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, arguments, message):
    rows, targets, gradients = arguments
    with pytest.raises(ValueError, match=message):
        model.fit(rows, targets, gradients=gradients)
    assert not hasattr(model, "X_train_")


@pytest.mark.parametrize("estimator", [Exact, Stack])
def test_slopes_past_the_memory_are_refused(estimator):
    X = np.random.default_rng(0).random((1500, 300))
    with pytest.raises(MemoryError, match=r"450,000 slopes.*Put NaN"):
        estimator().fit(X, X[:, 0], gradients=X)
