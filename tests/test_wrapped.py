"""Bands without noise, and bands through scikit-learn's wrappers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    ESTIMATORS,
    all_estimators,
    frozen,
    table,
    usual_kernel,
    waves,
)
from scipy.stats import norm
from sklearn.compose import TransformedTargetRegressor as Transformed
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler

from sklearn_gpcv import predict_interval, predict_quantiles
from sklearn_gpcv.metrics import interval_coverage
from sklearn_gpcv.plotting import SliceDisplay

Exact, Neighbors, Stack = ESTIMATORS
X, y = table(40)
X_NEW, _ = table(5, seed=1)
LEVELS = [0.1, 0.5, 0.97]


def test_without_noise_the_band_is_the_parents():
    signal, noise = usual_kernel().k1, usual_kernel().k2.noise_level
    parent = GaussianProcessRegressor(signal, alpha=noise + 0.02, optimizer=None)
    mean, std = parent.fit(X, y).predict(X_NEW, return_std=True)
    model = frozen().fit(X, y, noise_variance=0.02)
    found = model.predict_quantiles(X_NEW, LEVELS, include_noise=False)
    assert_allclose(found, norm.ppf(LEVELS, mean[:, None], std[:, None]), atol=1e-7)
    band = model.predict_interval(X_NEW, 0.8, include_noise=False)
    assert_allclose(band[:, 0], found[:, 0])


@pytest.mark.parametrize("model", [Exact(warp_y="log", error_shape="learned"), Stack()])
def test_without_noise_the_quantiles_are_those_of_drawn_functions(model):
    model.fit(X, np.exp(y))
    draws = model.sample_y(X_NEW, n_samples=20_000, include_noise=False)
    found = model.predict_quantiles(X_NEW, LEVELS, include_noise=False)
    shares = (draws[:, None] < found[:, :, None]).mean(axis=2)
    assert_allclose(shares, np.tile(LEVELS, (5, 1)), atol=0.015)


@all_estimators
def test_without_noise_the_band_holds_the_truth_and_is_narrow(estimator):
    X, y, _ = waves(200, noise=0.3)
    X_new, _, truth = waves(300, seed=1)
    model = estimator().fit(X, y)
    band = model.predict_interval(X_new, include_noise=False)
    assert interval_coverage(truth, band) > 0.9
    assert np.ptp(band, axis=1).mean() < 0.5 * 2 * 1.96 * 0.3


@pytest.mark.parametrize(
    "option", [{"method": "jackknife+"}, {"noise_variance": 1.0}, {"sample_weight": 2}]
)
def test_what_describes_the_noise_is_refused_without_it(option):
    with pytest.raises(ValueError, match="include_noise=False"):
        frozen().fit(X, y).predict_interval(X, include_noise=False, **option)


def test_a_slice_can_leave_out_the_noise():
    model = frozen().fit(X, y)
    display = SliceDisplay.from_estimator(
        model, X, 0, at={1: 0.5}, include_noise=False, n_points=5
    )
    rows = np.c_[display.grids[0], np.full(5, 0.5)]
    assert_allclose(display.bounds, model.predict_interval(rows, include_noise=False))
    assert_allclose(display.std, model.predict(rows, True, include_noise=False)[1])
    legend = [text.get_text() for text in display.ax_[0].get_legend().get_texts()]
    assert "95% band, without noise" in legend
    plt.close("all")


@all_estimators
def test_any_nesting_is_gone_through(estimator):
    inner = Transformed(
        make_pipeline(StandardScaler(), estimator()), func=np.log, inverse_func=np.exp
    )
    outer = Transformed(inner, func=lambda y: y / 3, inverse_func=lambda y: 3 * y)
    pipeline = Pipeline([("none", "passthrough"), ("pca", PCA()), ("model", outer)])
    search = GridSearchCV(pipeline, {"pca__n_components": [2]}, cv=2)
    wrapped = FrozenEstimator(search.fit(X, np.exp(y)))

    steps = make_pipeline(PCA(2), StandardScaler()).fit(X)
    alone = estimator().fit(steps.transform(X), np.log(np.exp(y) / 3))
    rows = steps.transform(X_NEW)
    expected = 3 * np.exp(alone.predict_quantiles(rows, LEVELS))
    assert_allclose(predict_quantiles(wrapped, X_NEW, LEVELS), expected, rtol=1e-4)
    expected = 3 * np.exp(alone.predict_interval(rows, 0.8, include_noise=False))
    found = predict_interval(wrapped, X_NEW, 0.8, include_noise=False)
    assert_allclose(found, expected, rtol=1e-4)


def test_a_regressor_alone_gives_its_own_bands():
    model = frozen().fit(X, y)
    expected = model.predict_interval(X_NEW, method="jackknife+", sample_weight=2)
    found = predict_interval(model, X_NEW, method="jackknife+", sample_weight=2)
    assert_allclose(found, expected)
    assert_allclose(predict_quantiles(model, X_NEW, 0.5)[:, 0], model.predict(X_NEW))


@pytest.mark.parametrize("signs", [[-1.0], [1.0, -1.0]])
def test_a_falling_transform_swaps_the_tails(signs):
    Y = table(40, n_targets=len(signs))[1].squeeze()
    flip = lambda Y: Y * signs  # noqa: E731
    wrapped = Transformed(frozen(), func=flip, inverse_func=flip).fit(X, Y)
    alone = frozen().fit(X, Y)
    expected = alone.predict_quantiles(X_NEW, LEVELS)
    assert_allclose(predict_quantiles(wrapped, X_NEW, LEVELS), expected)
    assert_allclose(predict_interval(wrapped, X_NEW), alone.predict_interval(X_NEW))


def test_a_transform_with_flat_ends_keeps_its_median():
    ranks = QuantileTransformer(n_quantiles=20)
    wrapped = Transformed(Exact(), transformer=ranks).fit(X, y)
    found = predict_quantiles(wrapped, 3 * X_NEW, [0.001, 0.5, 0.999])
    assert_allclose(found[:, 1], wrapped.predict(3 * X_NEW))
    assert y.min() <= found.min() < found.max() <= y.max()


def test_a_transform_that_is_not_monotone_is_refused():
    reciprocal = Transformed(frozen(), func=np.reciprocal, inverse_func=np.reciprocal)
    with pytest.raises(ValueError, match="not monotone"):
        predict_interval(reciprocal.fit(X, np.where(y > 0, y + 1, y - 1)), X_NEW)
    mixing = Transformed(frozen(), transformer=PCA())
    with pytest.raises(ValueError, match="each target by itself"):
        predict_interval(mixing.fit(*table(40, n_targets=2)), X_NEW)
    root = Transformed(frozen(), func=np.sqrt, inverse_func=np.square).fit(X, y**2)
    with pytest.raises(ValueError, match="turns back"):
        predict_interval(root, 5 * X_NEW)
    with pytest.raises(ValueError, match="noise_variance is in y's units"):
        predict_interval(root, X_NEW, noise_variance=1.0)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (make_pipeline(StandardScaler(), Ridge()), "Ridge has no intervals"),
        (BaggingRegressor(frozen(), n_estimators=2), "BaggingRegressor has no"),
        (GridSearchCV(frozen(), {"alpha": [0.1]}, refit=False), "refit=True"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_anything_else_is_refused(other, message):
    with pytest.raises(TypeError, match=message):
        predict_quantiles(other.fit(X, y), X_NEW, LEVELS)


@pytest.mark.parametrize(
    "unfitted",
    [Exact(), make_pipeline(Exact()), Transformed(Exact()), GridSearchCV(Exact(), {})],
)
def test_an_unfitted_estimator_is_refused(unfitted):
    with pytest.raises(NotFittedError):
        predict_interval(unfitted, X_NEW)
