"""Inputs on which two features once gave different answers to one question."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, all_estimators, set_observation, waves, with_a_kernel
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_gpcv._distribution.observation_model import Widening
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_loss, distribution_scorer
from sklearn_gpcv.plotting import CrossValidationDisplay, SliceDisplay

Exact, Neighbors, Stack = ESTIMATORS
WEEK = np.array([0, 2, 3, 2, 8, 20, 15.0])


def in_time(**options):
    return Exact(AutoKernel(time="day"), **options)


both_forecasters = pytest.mark.parametrize("make", [in_time, Stack])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def daily(n, seed=0):
    X = pd.DataFrame({"day": pd.date_range("2023-01-02", periods=n)})
    truth = 50 + 0.1 * np.arange(n) + WEEK[np.arange(n) % 7]
    return X, truth + np.random.default_rng(seed).normal(size=n), truth


def framed_waves(n):
    X, y, truth = waves(n)
    return pd.DataFrame(X, columns=["a", "b"]), y, truth


def mae(a, b):
    return np.mean(np.abs(a - b))


def backtest_of(model):
    """Return the MAE, the naive MAE and the coverage at each of three horizons."""
    lines = str(model.summary()).replace("%", "").splitlines()[-3:]
    return np.array([line.split()[-3:] for line in lines], dtype=float)


@both_forecasters
def test_several_targets_get_their_season(make):
    X, y, truth = daily(84)
    Y = np.column_stack([y, 2 * daily(84, seed=1)[1]])
    model = make().fit(X[:70], Y[:70])
    assert model.seasons_ == ["week"]
    assert mae(model.predict(X[70:]) / [1, 2], truth[70:, None]) < 1


def test_targets_are_tried_apart_under_a_kernel_that_suits_their_sample():
    """A rare level has its own noise on all rows, but not on the 200 that are tried."""
    X, y, _ = framed_waves(400)
    X["kind"] = np.where(np.arange(400) < 6, "rare", np.resize(["p", "q"], 400))
    Y = np.column_stack([y, -y])
    assert Exact(AutoKernel(noise="varying")).fit(X, Y).score(X, Y) > 0.9


def two_shops(seed):
    rng = np.random.default_rng(seed)
    t = np.tile(np.arange(100), 2)
    is_early = np.arange(200) < 100
    X = pd.DataFrame(rng.uniform(0, 5, (200, 2)), columns=["a", "b"])
    X["day"] = pd.Timestamp("2022-01-03") + pd.to_timedelta(t, unit="D")
    X["shop"] = np.where(is_early, "early", "late")
    truth = np.where(is_early, 0.5 * t, 20 + 0.1 * t) + 3 * np.sin(t / 6 + is_early)
    truth += 5 * np.sin(X["a"].to_numpy()) * np.cos(X["b"].to_numpy())
    return X, truth + rng.normal(0, 0.3, 200), truth, is_early & (t >= 60)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_series_that_ends_early_is_forecast(seed):
    X, y, truth, asked = two_shops(seed)
    stack = Stack().fit(X[~asked], y[~asked])
    best = min(mae(each.predict(X[asked]), truth[asked]) for each in stack.estimators_)
    assert mae(stack.predict(X[asked]), truth[asked]) < 1.3 * best


def doubling_in_40_days(X):
    days = pd.Timedelta(days=40) / pd.Timedelta(1, X["day"].dt.unit)
    return Widening(horizons=np.array([0, days]), factors=np.array([[1.0], [2.0]]))


def widening(model, X):
    """Return how much the variances exceed those of the calibrated kernel."""
    bare = Exact(model.kernel_, optimizer=None, normalize_y=True)
    bare.fit(model.X_train_, model.y_train_)
    rows = model._model().schema.read_query(model, X).X
    own = model.predict(X, return_std=True)[1] / model._y_train_std
    return (own / bare.predict(rows, return_std=True)[1]) ** 2 / model.variance_scale_


def test_a_band_widens_from_the_ends_of_its_own_series():
    X, y, _, asked = two_shops(0)
    X["weekday"] = X["day"].dt.day_name()  # This names no series.
    model = in_time().fit(X[~asked], y[~asked])
    set_observation(model, widening=doubling_in_40_days(X))
    assert_allclose(widening(model, X[~asked]), 1, rtol=1e-5)
    after_its_end = widening(model, X[asked])
    assert_allclose(after_its_end, 1 + np.arange(1, 41) / 40, rtol=1e-5)

    later = X[asked].assign(shop="late", day=X["day"] + pd.Timedelta(days=40))
    assert_allclose(widening(model, later), after_its_end, rtol=1e-5)


def test_jackknife_widens_its_forecasts_too():
    X, y, _ = daily(130)
    model = in_time().fit(X[:100], y[:100])
    set_observation(model, widening=doubling_in_40_days(X))
    rows = X[90:]

    def widths():
        return np.ptp(model.predict_interval(rows, method="jackknife+"), axis=1)

    widened = widths()
    factors = widening(model, rows)
    set_observation(model, widening=None)
    assert factors[-1] > 1.1
    assert_allclose(widened / widths(), np.sqrt(factors), rtol=0.02)


@all_estimators
def test_a_new_missing_value_has_one_band_in_any_order(estimator):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.lognormal(0, 0.8, 120), "b": rng.uniform(0, 1, 120)})
    of_a = np.maximum(X["a"].to_numpy() - 2, 0)
    y = of_a + X["b"].to_numpy() + rng.normal(0, 0.05, 120)
    asked = pd.DataFrame({"a": [np.nan], "b": [0.5]})
    stds = [
        estimator().fit(X.iloc[order], y[order]).predict(asked, return_std=True)[1][0]
        for order in (np.arange(120), rng.permutation(120))
    ]
    assert stds[0] == pytest.approx(stds[1], rel=1e-4)
    assert stds[0] == pytest.approx(of_a.std(), rel=0.2)


@pytest.mark.parametrize(
    ("model", "n"),
    [(Exact(), 620), (Neighbors(n_held_out=200, n_inducing=30, random_state=0), 2100)],
)
def test_samples_of_many_rows_ignore_their_order(model, n, monkeypatch):
    # Single precision would carry rounding errors into the fourth digit.
    monkeypatch.setattr("sklearn_gpcv._utils.linalg.SINGLE_IS_SAFE", False)
    X, y, _ = framed_waves(n)
    X["b"] = X["b"].round(1).mask(np.arange(n) % 9 == 0)  # Distances now tie.
    X["kind"] = np.resize(list("pqrs"), n)
    order = np.random.default_rng(0).permutation(n)
    first = clone(model).fit(X, y)
    second = clone(model).fit(X.iloc[order], y[order])
    assert_allclose(
        second.predict(X[:50], True), first.predict(X[:50], True), atol=1e-5
    )
    assert_allclose(second.cv_predict(), first.cv_predict()[order], atol=1e-5)
    assert_allclose(second.feature_importances_, first.feature_importances_, atol=1e-5)


@pytest.mark.parametrize("values", [("north", "south"), (1.0, 2.0)])
def test_a_column_that_begins_to_vary_calls_for_a_new_fit(values):
    X, y, _ = framed_waves(102)
    X["site"] = np.repeat(values, [101, 1])
    model = Exact().fit(X[:100], y[:100]).partial_fit(X[100:101], y[100:101])
    with pytest.warns(UserWarning, match="'site'.*single value.*call fit again"):
        model.partial_fit(X[101:], y[101:] + 3)


@both_forecasters
def test_reports_leave_out_rows_that_say_nothing(make):
    X, y, _ = daily(84)
    known = ~np.isin(np.arange(84), [60, 70, 83])
    right = make().fit(X[known], y[known])
    model = make().fit(X, np.where(known, y, -9999), noise_variance=1e12 * ~known)
    assert_allclose(backtest_of(model), backtest_of(right), rtol=0.03)
    assert_allclose(CrossValidationDisplay.from_estimator(model).y_true, y[known])


def test_the_backtest_scores_values_that_a_warp_cannot_hold():
    X, y, _ = daily(84)
    y[[60, 70]] = -9999
    model = Exact(AutoKernel(time="day", seasons=["week"]), robust=True)
    unwarped = backtest_of(model.fit(X, y))
    warped = backtest_of(model.set_params(warp_y="auto").fit(X, y))
    assert unwarped[:, 0].max() > 100
    assert_allclose(warped[:, :2], unwarped[:, :2], rtol=0.01)


def test_the_backtest_ignores_the_order_of_a_dates_rows():
    X, y, _ = daily(60)
    X = pd.concat([X.assign(price=p) for p in (1.0, 2.0, 3.0)], ignore_index=True)
    rng = np.random.default_rng(0)
    y = np.tile(y, 3) - 10 * X["price"].to_numpy() + rng.normal(size=180)
    order = rng.permutation(180)
    shuffled = in_time().fit(X.iloc[order], y[order])
    assert_allclose(backtest_of(shuffled), backtest_of(in_time().fit(X, y)))


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_a_slice_has_levels_where_the_model_has(in_pipeline):
    X, y, _ = framed_waves(80)
    codes = np.arange(80) % 4
    X["rooms"] = np.array(["1", "2", "3", "4+"])[codes]
    model = make_pipeline(FunctionTransformer(), Exact()) if in_pipeline else Exact()
    display = SliceDisplay.from_estimator(model.fit(X, y + codes), X, "rooms")
    assert_allclose(display.mean - display.mean[0], range(4), atol=0.3)


def test_a_slice_has_levels_where_only_the_model_knows_it():
    X, y, _ = framed_waves(80)
    X["code"] = 10 * (np.arange(80) % 3)
    model = Exact().fit(X.astype({"code": "category"}), y)
    assert len(SliceDisplay.from_estimator(model, X, "code").mean) == 3


def test_a_slice_takes_every_kind_of_arrow_text():
    X, y, _ = framed_waves(60)
    words = ["p", "q"] * 30
    table = pa.table({"a": X["a"], "w": pa.array(words, pa.string_view())})
    frame = X[["a"]].assign(w=words)
    for feature in ("a", "w"):
        found = SliceDisplay.from_estimator(Exact().fit(table, y), table, feature)
        expected = SliceDisplay.from_estimator(Exact().fit(frame, y), frame, feature)
        assert_allclose(found.mean, expected.mean)


class Wrapper(RegressorMixin, BaseEstimator):
    def __init__(self, inner, shift=0.0):
        self.inner = inner
        self.shift = shift

    def predict(self, X, return_std=False):
        mean, std = self.inner.predict(X, return_std=True)
        return (mean + self.shift, std) if return_std else mean + self.shift


class Logged(Exact):
    def predict(self, X, return_std=False):
        return super().predict(X, return_std)


def test_a_wrapper_that_leaves_predictions_alone_is_scored_as_its_model():
    X, _, truth = waves(200)
    y = np.exp(truth + np.random.default_rng(1).normal(0, 1.5, 200))
    model = Exact(warp_y="log").fit(X[:100], y[:100])
    score = distribution_scorer()
    own = score(model, X[100:], y[100:])
    mean, std = model.predict(X[100:], return_std=True)
    assert own > -0.95 * distribution_loss(y[100:], mean, std)

    frozen = FrozenEstimator(model)
    for wrapped in (
        frozen,
        FrozenEstimator(make_pipeline(FunctionTransformer(), model)),
        Wrapper(frozen),
        Logged(warp_y="log").fit(X[:100], y[:100]),
    ):
        assert score(wrapped, X[100:], y[100:]) == pytest.approx(own)
    shifted = score(Wrapper(model, shift=1.0), X[100:], y[100:])
    assert shifted == pytest.approx(-distribution_loss(y[100:], mean + 1, std))


@with_a_kernel
def test_an_outliers_held_out_prediction_ignores_its_size(estimator):
    X, y, truth = waves(100)
    found = []
    for wild in (1e3, 1e9, 1e20):
        y[7] = wild
        model = estimator(robust=True).fit(X, y)
        found.append(np.array(model.cv_predict(return_std=True))[:, 7])
        assert model.y_train_[7] > wild / 10
    assert_allclose(found[1:], [found[0]] * 2, rtol=1e-3)
    assert abs(found[0][0] - truth[7]) < 0.2 and 0.08 < found[0][1] < 0.25


def test_an_unseen_level_is_no_missing_value():
    X, y, _ = framed_waves(120)
    codes = np.arange(120) % 3
    model = Exact().fit(X.assign(kind=np.array(list("pqr"))[codes]), y + codes)

    def covariance(levels):
        asked = X.iloc[[0, 0]].assign(kind=levels)
        return model.predict(asked, return_cov=True, include_noise=False)[1]

    unrelated = covariance(["new", "other"])
    assert unrelated[0, 1] < 0.9 * unrelated[0, 0]
    assert_allclose(covariance(["new", None]), unrelated)
    assert_allclose(covariance([None, "new"]), unrelated)


class Untouchable(pd.DataFrame):
    def set_axis(self, *args, **kwargs):
        raise AssertionError("The table was read.")


@pytest.mark.parametrize("make", [Exact, in_time, partial(Stack, solver="exact")])
def test_too_many_rows_are_refused_before_any_is_read(make):
    X = Untouchable({"day": np.zeros(2_000_000)})
    with pytest.raises(AssertionError, match="was read"):
        make().fit(Untouchable(X[:9]), np.zeros(9))
    with pytest.raises(MemoryError, match=r"2,000,000 rows.*blocks"):
        make().fit(X, np.zeros(len(X)))


@both_forecasters
@pytest.mark.parametrize("value", [1.0, 0.0])
def test_a_flag_of_one_value_or_blank_has_its_effect(make, value):
    X, y, truth = daily(120)
    holiday = np.isin(np.arange(120), [10, 26, 43, 71, 90, 112])
    X["holiday"] = np.where(holiday, value, np.nan)
    model = make().fit(X[:105], (y + 80 * holiday)[:105])
    assert np.abs(model.predict(X[105:]) - (truth + 80 * holiday)[105:]).max() < 4
