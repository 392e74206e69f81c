"""Monotone means, against a general solver and on rows that the fit never saw."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, rmse
from scipy.optimize import LinearConstraint, minimize
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

from sklearn_gpcv._fitting import sequence
from sklearn_gpcv.kernels import AutoKernel

Exact, Neighbors, Stack = ESTIMATORS


def ramp(X):
    return np.tanh(12 * (X[:, 0] - 0.5)) * (1 + X[:, 2]) - X[:, 1] ** 4


def sample(n=50, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 3))
    return X, ramp(X) + 0.3 * rng.normal(size=n)


def worst_fall(model, X, column, sign):
    rows = np.repeat(sample(40, seed=9)[0][:, None], 80, axis=1)
    rows[:, :, column] = np.linspace(X[:, column].min(), X[:, column].max(), 80)
    means = sign * model.predict(rows.reshape(-1, 3)).reshape(40, 80, -1)
    return (np.maximum.accumulate(means, axis=1) - means).max()


@pytest.mark.parametrize(
    "model",
    [
        Exact(),
        Exact(trend="linear"),
        Exact(AutoKernel(noise="varying"), warp_y="log"),
        Exact(RBF(0.3) + WhiteKernel(), normalize_y=True),
        Stack(),
    ],
)
def test_the_mean_is_monotone_and_no_worse(model):
    X, y = sample()
    y += 4
    X_new = sample(500, seed=1)[0]
    free = rmse(model.fit(X, y).predict(X_new), ramp(X_new) + 4)
    assert worst_fall(model, X, 0, 1) > 0.05
    model.set_params(monotonic_cst=[1, -1, 0]).fit(X, y)
    assert worst_fall(model, X, 0, 1) < 0.02 * y.std()
    assert worst_fall(model, X, 1, -1) < 0.02 * y.std()
    assert rmse(model.predict(X_new), ramp(X_new) + 4) < 1.03 * free


def test_it_is_near_the_most_probable_monotone_function():
    X, y = sample()
    X = X[:, :1]
    model = Exact(RBF(0.15) + WhiteKernel(0.1), optimizer=None)
    grid = np.linspace(X.min(), X.max(), 40)[:, None]
    mean, C = model.fit(X, y).predict(grid, return_cov=True, include_noise=False)
    root = np.linalg.cholesky(C + 1e-10 * np.eye(40))
    rises = LinearConstraint(np.diff(root, axis=0), lb=-np.diff(mean))
    best = minimize(lambda z: (z @ z, 2 * z), np.zeros(40), jac=True, constraints=rises)
    expected = mean + root @ best.x
    found = model.set_params(monotonic_cst=[1]).fit(X, y).predict(grid)
    assert rmse(found, expected) < 0.35 * rmse(mean, expected)


def test_bands_and_slopes_follow_the_mean():
    X, y = sample()
    free = Exact().fit(X, y)
    model = Exact(monotonic_cst=[1, 0, 0]).fit(X, y)
    shift = model.predict(X) - free.predict(X)
    for method in ("gaussian", "jackknife+"):
        bounds = [m.predict_interval(X, method=method) for m in (model, free)]
        assert_allclose(np.subtract(*bounds).T, [shift, shift], atol=1e-9)
    step = np.array([1e-5, 0, 0])
    change = model.predict(X + step) - model.predict(X - step)
    assert_allclose(model.predict_gradient(X)[:, 0], change / 2e-5, atol=1e-4)


def test_a_dict_names_the_columns_and_zeros_change_nothing():
    X, y = sample()
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    by_name = Exact(monotonic_cst={"b": -1, "a": 1}).fit(frame, y).predict(frame)
    assert_allclose(by_name, Exact(monotonic_cst=[1, -1, 0]).fit(X, y).predict(X))
    unconstrained = Exact(monotonic_cst=[0, 0, 0]).fit(X, y)
    assert_array_equal(unconstrained.predict(X), Exact().fit(X, y).predict(X))


def test_every_target_and_added_rows_obey():
    X, y = sample()
    Y = np.column_stack([y, ramp(X) + np.random.default_rng(1).normal(0, 0.3, 50)])
    Y[:30:4, 1] = np.nan
    model = Exact(monotonic_cst=[1, 0, 0]).fit(X[:35], Y[:35])
    model.partial_fit(X[35:], Y[35:])
    assert worst_fall(model, X, 0, 1) < 0.02 * y.std()


@pytest.mark.parametrize(
    "estimator", [Exact, pytest.param(Stack, marks=pytest.mark.long)]
)
def test_data_that_contradict_a_constraint_get_a_warning(estimator):
    X, y = sample()
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    with pytest.warns(UserWarning, match="y clearly rises along column 'a'"):
        estimator(monotonic_cst={"a": -1}).fit(frame, y)


@pytest.mark.parametrize("estimator", [Exact, Stack])
@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([1], "each of the 2 columns"),
        ([2, 0], "-1, 0 or 1"),
        ({"size": 1}, r"names \['size'\]"),
        ({"kind": 1}, "'kind', which is a category"),
        ("a", "monotonic_cst"),
    ],
)
def test_wrong_constraints_are_refused(estimator, constraints, message):
    frame = pd.DataFrame({"a": np.arange(9.0), "kind": list("uvwuvwuvw")})
    with pytest.raises(ValueError, match=message):
        estimator(monotonic_cst=constraints).fit(frame, np.arange(9.0))


def test_a_stack_is_checked_by_its_mixture_and_not_by_its_last_member(monkeypatch):
    """Case 92. The first member has the weight, and here its constraint fails."""
    rng = np.random.default_rng(0)
    X = np.linspace(0, 6, 40)[:, None]
    y = X[:, 0] + 0.7 * np.sin(2 * X[:, 0]) + rng.normal(0, 0.05, 40)
    constrained = sequence.constrained

    def only_if_given(model, signs):
        if isinstance(model.asked, AutoKernel):
            return replace(model, signs=signs)
        return constrained(model, signs)

    monkeypatch.setattr(sequence, "constrained", only_if_given)
    stiff = DotProduct() + WhiteKernel()
    with pytest.warns(UserWarning, match="Despite monotonic_cst, the mean still falls"):
        stack = Stack([None, stiff], monotonic_cst=[1]).fit(X, y)
    assert stack.weights_[0] > 0.9
    assert np.diff(stack.estimators_[-1].predict(X)).min() > 0
