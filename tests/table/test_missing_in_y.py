"""Several targets, of which a row may lack some (case 55)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import (
    all_estimators,
    central_differences,
    frozen,
    rmse,
    table,
    usual_kernel,
)
from sklearn.model_selection import KFold

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import NearestNeighborGaussianProcessRegressor as Neighbours
from sklearn_gpcv.metrics import distribution_scorer
from sklearn_gpcv.plotting import CrossValidationDisplay

X, WHOLE = table(60, n_targets=2)
Y = WHOLE.copy()
Y[::3, 1] = np.nan
Y[4, 0] = np.nan
X_NEW, Y_NEW = table(200, n_targets=2, seed=1)


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("cv", [None, KFold(5)])
def test_held_out_values_equal_refits_on_the_rows_of_each_target(trend, cv):
    model = frozen(trend=trend, cv=cv).fit(X, Y)
    found = np.array(model.cv_predict(return_std=True))
    for train, test in (cv or KFold(60)).split(X):
        for j in range(2):
            rows = train[~np.isnan(Y[train, j])]
            alone = frozen(trend=trend).fit(X[rows], Y[rows, j])
            assert_allclose(found[:, test, j], alone.predict(X[test], True), atol=1e-7)


@pytest.mark.parametrize("n_inducing", [0, 8])
def test_with_every_row_a_neighbour_they_are_exact(n_inducing):
    model = Neighbours(
        usual_kernel(), optimizer=None, n_neighbors=59, n_inducing=n_inducing
    ).fit(X, Y)
    exact = frozen(usual_kernel()).fit(X, Y)
    assert_allclose(model.cv_predict(True), exact.cv_predict(True), atol=1e-6)
    assert_allclose(model.predict(X_NEW, True), exact.predict(X_NEW, True), atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        frozen(),
        frozen(criterion="likelihood", trend="constant"),
        Neighbours(usual_kernel(), optimizer=None, n_neighbors=6, n_inducing=0),
        Neighbours(usual_kernel(), optimizer=None, n_neighbors=6, n_inducing=8),
    ],
)
def test_gradient_equals_differences(model):
    theta = model.fit(X, Y).kernel_.theta
    expected = central_differences(model.cv_loss, theta)
    assert_allclose(model.cv_loss(theta, True)[1], expected, rtol=1e-5, atol=1e-9)


def test_the_likelihood_is_the_sum_over_the_targets():
    known = ~np.isnan(Y.T)
    parts = [frozen().fit(X[rows], y[rows]) for y, rows in zip(Y.T, known)]
    expected = sum(part.log_marginal_likelihood() for part in parts)
    assert frozen().fit(X, Y).log_marginal_likelihood() == pytest.approx(expected)


@all_estimators
def test_each_target_uses_the_rows_that_it_has(estimator):
    model = estimator().fit(X, pd.DataFrame(Y, dtype="Float64"))
    assert rmse(model.predict(X_NEW), Y_NEW) < 0.3
    assert rmse(model.cv_predict(), WHOLE) < 0.3
    assert 0.9 < model.score(X, Y) < 1
    assert -0.15 < distribution_scorer("crps")(model, X, Y) < 0
    text = " ".join(str(model.summary()).split())
    assert "Gaps in y 1, 20" in text and "nan" not in text
    CrossValidationDisplay.from_estimator(model, target=1).figure_.clear()


@pytest.mark.parametrize(
    "options",
    [
        {"warp_y": "log"},
        {"warp_y": "auto"},
        {"robust": True},
        {"error_shape": "learned"},
    ],
)
def test_options_and_further_rows_take_gaps(options):
    model = Exact(**options).fit(X[:40], 5 + Y[:40]).partial_fit(X[40:], 5 + Y[40:])
    assert rmse(model.predict(X_NEW), 5 + Y_NEW) < 0.3
    for method in ("gaussian", "jackknife+"):
        lower, upper = model.predict_interval(X_NEW, 0.9, method=method).swapaxes(0, 1)
        assert 0.8 < np.mean((lower < 5 + Y_NEW) & (upper > 5 + Y_NEW)) < 0.99


@all_estimators
def test_a_row_or_a_target_with_no_value_is_refused(estimator):
    with pytest.raises(ValueError, match="row 0 has no target at all"):
        estimator().fit(X, Y[:, [1, 1]])
    with pytest.raises(ValueError, match=r"Columns \[1\] of y hold only NaN"):
        estimator().fit(X, WHOLE * [1, np.nan])
