"""Missing values among the columns."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    all_estimators,
    central_differences,
    rmse,
    with_a_kernel,
    with_kernel,
)
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import interval_coverage
from sklearn_gpcv.plotting import SliceDisplay


def related(n, seed=0):
    """Column 0 matters, column 1 resembles it, and column 2 is irrelevant."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    X[:, 1] = 0.9 * X[:, 0] + 0.4 * X[:, 1]
    return X, 2 * X[:, 0] + np.sin(X[:, 1]) + 0.1 * rng.normal(size=n)


def holed(X, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def without(X, column):
    return np.where(np.arange(X.shape[1]) == column, np.nan, X)


X, y = related(100)
X_NEW, Y_NEW = related(400, seed=1)
GAPPED = holed(X)


@all_estimators
@pytest.mark.parametrize("training", [X, GAPPED], ids=["whole", "gapped"])
def test_a_gap_widens_the_band_as_far_as_its_column_matters(estimator, training):
    model = estimator().fit(training, y)
    whole, important, irrelevant = (
        np.median(model.predict(rows, return_std=True)[1])
        for rows in (X_NEW, without(X_NEW, 0), without(X_NEW, 2))
    )
    assert important > 5 * whole and irrelevant < 2 * whole
    rows = without(X_NEW, 0)
    assert 0.89 <= interval_coverage(Y_NEW, model.predict_interval(rows)) <= 0.995
    assert rmse(model.predict(rows), Y_NEW) < 1.0  # Column 1 alone leaves 0.8.
    restored = pickle.loads(pickle.dumps(model))
    assert_array_equal(restored.predict(rows, True), model.predict(rows, True))


def test_guesses_beat_the_median_and_a_mark():
    rows = holed(X_NEW, seed=1)
    usual = make_pipeline(SimpleImputer(strategy="median", add_indicator=True), Exact())
    ours, theirs = (m.fit(GAPPED, y).predict(rows) for m in (Exact(), usual))
    assert rmse(ours, Y_NEW) < 0.95 * rmse(theirs, Y_NEW)


@all_estimators
def test_that_a_value_is_missing_can_itself_matter(estimator):
    model = estimator().fit(GAPPED, y + 5 * np.isnan(GAPPED[:, 2]))
    shift = model.predict(without(X_NEW, 2)) - model.predict(X_NEW)
    assert np.median(shift) == pytest.approx(5, abs=0.5)


def test_a_gap_may_stand_for_zero():
    rows, new = holed(X), holed(X_NEW, seed=1)
    model = Exact().fit(rows, np.nansum(rows, axis=1))
    assert rmse(model.predict(new), np.nansum(new, axis=1)) < 0.02


def test_a_gap_in_text_is_a_level_with_a_noise_of_its_own():
    rng = np.random.default_rng(0)
    town = rng.choice(["Ely", "Rye"], 100)
    target = X[:, 0] + 3 * (town == "Ely") + 0.1 * X[:, 2]
    frame = pd.DataFrame({"x": X[:, 0], "town": town})
    gapped = frame.assign(town=frame["town"].mask(rng.random(100) < 0.3))
    for training in (frame, gapped):
        model = Exact().fit(training, target)
        _, known = model.predict(frame, return_std=True)
        _, unknown = model.predict(frame.assign(town=None), return_std=True)
        assert np.median(known) < 0.2 and np.median(unknown) > 1


def test_every_format_of_a_gap_is_the_same():
    expected = Exact().fit(GAPPED, y).predict(GAPPED, return_std=True)
    missing = np.isnan(GAPPED)
    with_none = np.where(missing, None, GAPPED)
    columns = dict(zip("abc", with_none.T.tolist()))
    for table in (
        with_none,
        with_none.tolist(),
        np.where(missing, pd.NA, GAPPED),
        np.ma.array(np.nan_to_num(GAPPED, nan=-9999), mask=missing),
        pd.DataFrame(columns, dtype="Float64"),
        pl.DataFrame(columns),
        pa.table(columns),
    ):
        assert_allclose(Exact().fit(table, y).predict(table, True), expected, atol=1e-9)
    assert_array_equal(np.isnan(GAPPED), missing)


@all_estimators
def test_your_kernel_refuses_gaps_and_names_every_column(estimator):
    model = with_kernel(estimator)
    assert get_tags(estimator()).input_tags.allow_nan
    assert not get_tags(model).input_tags.allow_nan
    frame = pd.DataFrame(GAPPED, columns=["a", "b", "c"]).assign(b=X[:, 1])
    with pytest.raises(ValueError, match=r"Columns 'a', 'c' of X have missing.*None"):
        model.fit(frame, y)
    with pytest.raises(ValueError, match="infinity"):
        estimator().fit(frame.assign(b=np.inf), y)


@with_a_kernel
def test_a_column_of_gaps_is_ignored(estimator):
    with pytest.warns(UserWarning, match="Column 2 of X has no values"):
        model = estimator().fit(without(X, 2), y)
    expected = estimator().fit(X[:, :2], y).predict(X_NEW[:, :2])
    assert_allclose(model.predict(X_NEW), expected, atol=0.02)


@all_estimators
def test_a_model_of_gaps_explains_itself(estimator):
    frame = pd.DataFrame(GAPPED, columns=["a", "b", "c"])
    model = estimator().fit(frame, y)
    lines = [line.split() for line in str(model.summary()).splitlines()]
    counts = {line[0]: int(line[2]) for line in lines if line[1:2] == ["number"]}
    assert counts == frame.isna().sum().to_dict()
    shares = model.feature_importances_
    assert shares.shape == (3,) and shares[0] > 0.5 and shares[2] < 0.02
    display = SliceDisplay.from_estimator(model, frame, ["a"], y=y)
    assert np.ptp(display.mean) > 6
    display.figure_.clear()


@pytest.mark.parametrize("trend", [None, "linear"])
def test_gradients_equal_differences_of_predictions(trend):
    model = Exact(trend=trend).fit(GAPPED, y)
    rows = np.array([[0.3, 0.2, 0.1], [np.nan, 0.2, 0.1], [0.3, 0.2, np.nan]])
    for row, *slopes in zip(rows, *model.predict_gradient(rows, return_std=True)):
        for i, found in enumerate(slopes):
            expected = central_differences(
                lambda x, i=i: model.predict(x[None], True)[i][0], row, step=1e-3
            )
            assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("first", [X[:50], GAPPED[:50]], ids=["whole", "gapped"])
def test_partial_fit_takes_gaps_and_is_not_misled_by_them(first):
    model = Exact().fit(first, y[:50])
    before = rmse(model.predict(X_NEW), Y_NEW)
    model.partial_fit(GAPPED[50:], y[50:])
    assert rmse(model.predict(X_NEW), Y_NEW) < 1.1 * before
    assert model.cv_predict().shape == (100,)


@with_a_kernel
def test_the_gradient_of_the_loss_covers_the_noise_of_gaps(estimator):
    model = estimator(AutoKernel(noise="varying"), optimizer=None).fit(GAPPED, y)
    theta = model.kernel_.theta
    expected = central_differences(model.cv_loss, theta)
    assert_allclose(model.cv_loss(theta, True)[1], expected, rtol=1e-5, atol=1e-9)


@given(
    seed=st.integers(0, 999),
    n=st.integers(3, 25),
    share=st.floats(0.05, 0.6),
    metric=st.sampled_from(["columns", "shared", "separable", "rotated"]),
)
def test_any_pattern_of_gaps_gives_a_valid_covariance(seed, n, share, metric):
    rows, target = related(n, seed)
    rows[1:] = holed(rows[1:], share, seed)
    model = Exact(AutoKernel(metric=metric)).fit(rows, target)
    mean, covariance = model.predict(holed(X_NEW[:12], 0.5, seed), return_cov=True)
    assert np.isfinite(mean).all() and np.linalg.eigvalsh(covariance).min() > 0
