import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ONE_KERNEL, table, usual_kernel
from scipy.stats import norm
from sklearn import config_context
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv import StackedGaussianProcessRegressor
from sklearn_gpcv.metrics import (
    distribution_loss,
    distribution_scorer,
    interval_coverage,
)

X, y = table(40)


def test_distribution_loss():
    Y, mean = table(n_targets=2)[1], table(n_targets=2, seed=1)[1]
    std = 0.5 + mean**2
    assert_allclose(
        distribution_loss(Y, mean, std, "log"), -norm(mean, std).logpdf(Y).mean()
    )
    assert_allclose(distribution_loss(y[:, None], 0 * y, 0), np.abs(y).mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((y, y[1:], y**2), "same shape"),
        ((y, y, -1), "must not be negative"),
        ((y, y * np.nan, 1), "mean contains NaN"),
        ((y, y, 1, "likelihood"), "Unknown scoring rule"),
    ],
)
def test_bad_predictions(arguments, message):
    with pytest.raises(ValueError, match=message):
        distribution_loss(*arguments)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        *(estimator() for estimator in ONE_KERNEL),
        StackedGaussianProcessRegressor([None, usual_kernel()]),
        GaussianProcessRegressor(usual_kernel(), optimizer=None),
        BayesianRidge(),
    ],
)
def test_scorer_on_any_pipeline_with_return_std(model, routing):
    pipeline = make_pipeline(StandardScaler(), "passthrough", model)
    expected = []
    for train, test in KFold(2).split(X):
        mean, std = pipeline.fit(X[train], y[train]).predict(X[test], return_std=True)
        expected.append(norm(mean, std).logpdf(y[test]).mean())
    scoring = {
        "log": pickle.loads(pickle.dumps(distribution_scorer("log"))),
        "r2": "r2",
    }
    with config_context(enable_metadata_routing=routing):
        found = cross_validate(pipeline, X, y, cv=2, scoring=scoring, params={})[
            "test_log"
        ]
    assert_allclose(found, expected)


def test_search_prefers_honest_error_bars_and_can_be_scored():
    # The same means, with error bars that are too narrow, right and too wide.
    kernels = [scale * usual_kernel() for scale in (1e-3, 1.0, 1e3)]
    model, scorer = GaussianProcessRegressor(optimizer=None), distribution_scorer()
    search = GridSearchCV(model, {"kernel": kernels}, scoring=scorer).fit(X, y)
    assert search.best_index_ == 1
    assert scorer(search, X, y) == scorer(search.best_estimator_, X, y)


def test_scorer_needs_return_std():
    with pytest.raises(TypeError, match="which Ridge lacks"):
        distribution_scorer()(Ridge().fit(X, y), X, y)


def test_interval_coverage():
    assert interval_coverage([0, 1, 2, 3], [[0, 1]] * 4) == 0.5
    assert interval_coverage([[0, 5]], [[[-np.inf, 0], [np.inf, 1]]]) == 0.5
    with pytest.raises(ValueError, match="must have shape"):
        interval_coverage([0, 1, 2], [[0, 1]])
    with pytest.raises(ValueError, match="in order"):
        interval_coverage([0], [[1, 0]])
