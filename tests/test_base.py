"""The scikit-learn contract, for all three estimators."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, ONE_KERNEL, table, usual_kernel
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_gpcv import CVGaussianProcessRegressor

X, y = table(40)


@parametrize_with_checks([estimator() for estimator in ESTIMATORS])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_grid_search_over_criterion_and_kernel_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), CVGaussianProcessRegressor())
    grid = {
        "cvgaussianprocessregressor__criterion": ["crps", "press", "likelihood"],
        "cvgaussianprocessregressor__kernel": [None, usual_kernel()],
    }
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, y)
    scores = search.cv_results_["mean_test_score"]
    assert scores.min() > 0.7 and len(set(scores)) == 6


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_metadata_travels_with_the_rows(estimator):
    groups, noise = np.arange(40) // 4, np.linspace(0.01, 0.05, 40)
    metadata = {"groups": groups, "noise_variance": noise}
    pipeline, cv = make_pipeline(StandardScaler(), estimator()), GroupKFold(2)
    expected = []
    for train, test in cv.split(X, y, groups):
        scaler = StandardScaler().fit(X[train])
        model = estimator().fit(
            scaler.transform(X[train]), y[train], groups[train], noise[train]
        )
        expected.append(model.score(scaler.transform(X[test]), y[test]))
    with config_context(enable_metadata_routing=True):
        assert_allclose(
            cross_val_score(pipeline, X, y, cv=cv, params=metadata), expected
        )
        search = GridSearchCV(pipeline, {}, cv=cv, refit=False).fit(X, y, **metadata)
    assert_allclose(search.best_score_, np.mean(expected))
    ignored = cross_validate(pipeline, X, y, cv=cv, groups=groups)["test_score"]
    assert not np.allclose(ignored, expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), exponents=st.tuples(*[st.integers(-8, 8)] * 4))
def test_default_fit_ignores_units_offsets_and_order(estimator, seed, exponents):
    X, y = table(40, 3, seed=seed)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(30), rng.permutation(3)
    *x_units, y_unit = 10.0 ** np.array(exponents)
    moved = ((X + rng.uniform(-100, 100, 3)) * x_units)[:, columns]
    expected = estimator().fit(X[:30], y[:30]).predict(X[30:], True)
    model = estimator().fit(moved[rows], (y[rows] + 50) * y_unit)
    mean, std = model.predict(moved[30:], True)
    assert_allclose((mean / y_unit - 50, std / y_unit), expected, atol=2e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_failed_fit_changes_nothing(estimator):
    model = estimator()
    with pytest.raises(ValueError, match="single label"):
        model.fit(X, y, groups=np.zeros(40))
    assert vars(model) == vars(estimator())
    with pytest.raises(NotFittedError):
        model.cv_predict()
    before = model.fit(X, y).predict(X, True)
    with pytest.raises(ValueError, match="single label"):
        model.fit(X[:, :1], -y, groups=np.zeros(40))
    assert_array_equal(model.predict(X, True), before)


@pytest.mark.parametrize("estimator", ONE_KERNEL)
def test_callers_arrays_and_kernel_are_untouched(estimator):
    kernel, arrays = usual_kernel(), [X.copy(), y.copy(), np.arange(40) // 2, y**2 / 99]
    for array in arrays:
        array.flags.writeable = False
    model = estimator(kernel, normalize_y=True).fit(*arrays)
    assert kernel == usual_kernel() and model.kernel_ != kernel
    assert clone(model).kernel == kernel and not hasattr(clone(model), "kernel_")


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("fit_params", "message"),
    [
        ({"groups": [1, 2]}, "one label for each of the 40 rows"),
        ({"groups": [None, "a"] * 20}, "missing labels"),
        ({"groups": [np.nan, 1] * 20}, "missing labels"),
        ({"noise_variance": [1, 2]}, "noise_variance must be a scalar or"),
        ({"noise_variance": -1}, "must not be negative"),
        ({"noise_variance": np.nan}, "noise_variance contains NaN"),
    ],
)
def test_bad_fit_arguments(estimator, fit_params, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(X, y, **fit_params)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"criterion": "mse"}, "'criterion' parameter.*'crps'"),
        ({"trend": "cubic"}, "'trend' parameter.*'linear'"),
        ({"shrinkage": -1}, "'shrinkage' parameter"),
        ({"cv": 1}, "'cv' parameter"),
        ({"n_jobs": 0}, "'n_jobs' parameter"),
        ({"alpha": [-1.0]}, "alpha.*must not be negative"),
        ({"kernel": RBF([1, 1, 1])}, "3 length scales, but X has 2 columns"),
        ({"kernel": RBF(-1.0)}, "negative or NaN hyperparameter"),
        ({"kernel": RBF(1, (1, np.inf)), "n_restarts_optimizer": 1}, "are finite"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        CVGaussianProcessRegressor(**params).fit(X, y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_progress_bar_shows_the_loss(estimator, capsys):
    estimator().fit(X, y)
    assert capsys.readouterr() == ("", "")
    model = estimator(verbose=1).fit(X, y)
    assert "loss=" in capsys.readouterr().err
    assert pickle.loads(pickle.dumps(model)).verbose == 1
