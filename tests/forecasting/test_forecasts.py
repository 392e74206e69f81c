"""Forecasts from a time column: cases 59 and 60, and what goes with them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import r_table, rmse, with_a_kernel
from shops import in_time, sales, two_shops
from sklearn.base import clone
from sklearn.gaussian_process.kernels import ExpSineSquared, WhiteKernel
from sklearn.model_selection import TimeSeriesSplit

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import NearestNeighborGaussianProcessRegressor as Neighbours
from sklearn_gpcv import StackedGaussianProcessRegressor as Stack
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer, interval_coverage
from sklearn_gpcv.plotting import ForecastDisplay

X, y, TRUTH = sales()
forecasters = pytest.mark.parametrize("model", [in_time(warp_y="auto"), Stack()])


@forecasters
def test_a_trend_and_a_week(model):
    model = clone(model).fit(X[:200], y[:200])
    assert model.seasons_ == ["week"]
    assert rmse(model.predict(X[200:]), TRUTH[200:]) < 0.6
    restored = pickle.loads(pickle.dumps(model))
    assert_array_equal(restored.predict(X, True), model.predict(X, True))
    text = " ".join(str(restored.summary()).split())
    assert "Seasons week" in text and "MAE of repeating the last season" in text


@forecasters
def test_air_passengers(model):
    passengers = r_table("datasets", "AirPassengers")["value"].to_numpy()
    months = pd.DataFrame({"date": pd.date_range("1949", periods=144, freq="MS")})
    model = clone(model).fit(months[:120], passengers[:120])
    assert model.seasons_ == ["year"]
    assert np.abs(model.predict(months[120:]) - passengers[120:]).mean() < 50


def test_an_accelerating_trend_goes_on_accelerating():
    t = np.arange(150)
    noise = 0.3 * np.random.default_rng(0).normal(size=150)
    rise = 0.5 * t + 0.002 * t**2
    model = in_time(time=0).fit(t[:120, None], (rise + noise)[:120])
    assert rmse(model.predict(t[120:, None]), rise[120:]) < 1.0


@pytest.mark.parametrize(
    "model",
    [
        in_time(),
        in_time(robust=True, error_shape="learned", warp_y="auto"),
        Exact(AutoKernel(time="date", noise="varying", warp=True, detail_nu=0.5)),
        Stack(),
    ],
)
def test_several_series_with_a_price_and_gaps(model):
    table, target, truth = two_shops()
    past = (table["date"] < "2024-03-11").to_numpy()
    table = table.assign(price=table["price"].mask(past & (np.arange(168) % 9 == 0)))
    model = clone(model).fit(table[past], target[past])
    assert model.seasons_ == ["week"]
    assert rmse(model.predict(table[~past]), truth[~past]) < 1.3
    assert interval_coverage(target[~past], model.predict_interval(table[~past])) > 0.85


def test_robust_sets_a_mistake_aside():
    wrong = np.where(np.arange(228) == 195, 500, y)
    model = in_time(robust=True).fit(X[:200], wrong[:200])
    assert np.flatnonzero(model.outliers_).tolist() == [195]
    assert model.seasons_ == ["week"]
    assert rmse(model.predict(X[200:]), TRUTH[200:]) < 0.6


def test_partial_fit_moves_the_end_of_the_data():
    model = in_time().fit(X[:100], y[:100])
    _, before = model.predict(X[200:], return_std=True)
    mean, after = model.partial_fit(X[100:200], y[100:200]).predict(X[200:], True)
    assert rmse(mean, TRUTH[200:]) < 0.8 and (after < before).all()
    assert model.seasons_ == ["week"]


def walk(n, seed):
    return np.arange(n)[:, None], np.cumsum(np.random.default_rng(seed).normal(size=n))


def test_bands_widen_with_the_horizon_and_cover():
    covered = []
    for seed in range(25):
        t, values = walk(100, seed)
        bounds = in_time(time=0).fit(t[:80], values[:80]).predict_interval(t[80:])
        assert (np.diff(np.ptp(bounds, axis=1)) > 0).all()
        covered.append(interval_coverage(values[80:], bounds))
    assert 0.9 < np.mean(covered) < 0.995


def test_bands_follow_a_backtest_that_contradicts_the_kernel():
    t, steps = walk(200, seed=0)
    model = in_time(None, time=0, optimizer=None).fit(
        t, np.sin(t[:, 0] / 8) + steps / 99
    )
    bare = clone(model).set_params(calibrate=False).fit(t, np.sin(t[:, 0] / 8))
    among, beyond = (
        model.predict([[time]], True)[1] / bare.predict([[time]], True)[1]
        for time in (100.5, 225)
    )
    assert beyond > 3 * among


def test_covariance_draws_and_gradient_agree_with_predict():
    model = in_time().fit(X[:200], y[:200])
    rows = X[190::6] + pd.Timedelta(hours=7)
    _, std = model.predict(rows, return_std=True)
    assert_allclose(model.predict(rows, return_cov=True)[1].diagonal(), std**2)
    assert_allclose(model.sample_y(rows, 4000).std(axis=1), std, rtol=0.06)
    second = pd.Timedelta(seconds=1)
    change = np.subtract(*(model.predict(rows + s, True) for s in (second, -second)))
    per_second = second / pd.Timedelta(1, rows["date"].dt.unit)
    slopes = np.array(model.predict_gradient(rows, return_std=True))[..., 0]
    assert_allclose(2 * per_second * slopes, change, rtol=1e-3, atol=1e-9)


def test_the_stack_mixes_rows_among_and_beyond_the_data_alike():
    stack = Stack().fit(X[:100], y[:100])
    rows = X[95:110]
    alone = np.hstack([stack.predict(rows[i : i + 1], True) for i in range(15)])
    assert_allclose(stack.predict(rows, True), alone)
    assert_allclose(stack.predict(rows), alone[0])
    draws = stack.sample_y(rows, 3000)
    assert_allclose(draws.mean(axis=1), alone[0], atol=0.15)
    for name in ("crps", "log", "quadratic"):
        score = distribution_scorer(name)
        parts = [score(stack, X[a:b], y[a:b]) for a, b in ((95, 100), (100, 105))]
        assert score(stack, X[95:105], y[95:105]) == pytest.approx(np.mean(parts))


def test_the_stack_picks_among_date_columns():
    rng = np.random.default_rng(0)
    born = pd.Timestamp("1970") + pd.to_timedelta(rng.integers(9999, size=120), "D")
    table = pd.DataFrame({"born": born, "date": X["date"][:120]})
    stack = Stack().fit(table[:100], y[:100])
    assert rmse(stack.predict(table[100:]), TRUTH[100:120]) < 1.0


def test_incidental_dates_cost_the_stack_nothing():
    rng = np.random.default_rng(0)
    table = X[:160].assign(a=rng.uniform(0, 5, 160), b=rng.uniform(0, 5, 160))
    truth = np.exp(np.sin(table["a"]) + np.cos(2 * table["b"]) / 2).to_numpy()
    target = truth * np.exp(0.1 * rng.normal(size=160))
    as_numbers = table.assign(date=table["date"].astype("int64"))
    dated, undated = (
        rmse(Stack().fit(each[:100], target[:100]).predict(each[100:]), truth[100:])
        for each in (table, as_numbers)
    )
    assert dated < 1.05 * undated


@with_a_kernel
def test_the_plain_default_warns_once_when_asked_to_forecast(estimator):
    trend = np.arange(228) / 10 + y - TRUTH
    model = estimator().fit(X[:200], trend[:200])
    assert model.seasons_ == []
    model.predict(X[:202])
    with pytest.warns(UserWarning, match=r"beyond the last date.*time='date'"):
        model.predict(X[200:])
    model.predict(X[200:])
    table = X.assign(a=np.sin(y))
    estimator().fit(table[:200], 9 * table["a"][:200] + (y - TRUTH)[:200]).predict(
        table
    )


@with_a_kernel
def test_a_period_in_the_wrong_unit_is_reported(estimator):
    kernel = ExpSineSquared(periodicity=365.25) + WhiteKernel()
    model = estimator(kernel, optimizer=None, normalize_y=True)
    with pytest.warns(UserWarning, match="column 0 in microseconds.*AutoKernel"):
        model.fit(X.astype("datetime64[us]"), y)
    model.fit(X.to_numpy().astype("datetime64[D]"), y)


@pytest.mark.filterwarnings("ignore:The held-out errors depend on the weekday")
@pytest.mark.parametrize("estimator", [Exact, Stack])
def test_a_time_series_split_of_rows_out_of_order_is_reported(estimator):
    with pytest.warns(UserWarning, match="Sort X and y by time"):
        estimator(cv=TimeSeriesSplit(3)).fit(X[40::-1], y[40::-1])
    in_time(cv=TimeSeriesSplit(3)).fit(X[:60], y[:60])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            in_time(time="day"),
            r"no column of X. Use one of \['date', 'shop', 'price'\]",
        ),
        (in_time(time="shop"), "must be a column of dates or numbers"),
        (in_time(["fortnight"]), "Each of seasons must be"),
        (in_time([-7]), "Each of seasons must be"),
        (in_time(["week"], time="price"), "needs a time column of dates"),
        (in_time(["week"], time=None), "seasons needs a time column"),
        (Neighbours(AutoKernel(time="date")), "cannot take time="),
    ],
)
def test_bad_settings_are_refused(model, message):
    table, target, _ = two_shops()
    with pytest.raises(ValueError, match=message):
        model.fit(table, target)
    assert not hasattr(model, "n_features_in_")


@pytest.mark.filterwarnings("ignore:The held-out errors depend on the weekday")
def test_the_display_draws_each_series_and_parts_that_add_up():
    table, target, _ = two_shops()
    past = (table["date"] < "2024-03-11").to_numpy()
    model = in_time().fit(table[past], pd.Series(target[past], name="sales"))
    display = ForecastDisplay.from_estimator(model, table[~past], y=target[~past])
    assert {ax.get_title("left") for ax in display.ax_} == {"Ely", "$Rye$"}
    assert display.ax_[0].get_ylabel() == "sales"
    assert_allclose(display.bounds[0.8], model.predict_interval(table[~past], 0.8))
    assert_array_equal(display.times, table["date"][~past])
    parts = ForecastDisplay.from_estimator(model, table[~past], kind="components")
    assert list(parts.components) == ["Trend", "Other columns", "Season: week"]
    assert_allclose(sum(parts.components.values())[past.sum() :], display.mean)
    for each in (display, parts):
        each.figure_.canvas.draw()
        each.figure_.clear()
    with pytest.raises(ValueError, match="has no time column"):
        ForecastDisplay.from_estimator(Exact().fit(table, target), table)


def test_only_members_that_follow_time_forecast_a_bare_series():
    """Between the dates the others do well, but beyond them they know nothing."""
    t = np.arange(100)
    wave = np.sin(t**2 / 300) + 0.01 * np.random.default_rng(0).normal(size=100)
    stack = Stack().fit(X[:100], wave)
    follows = np.array([each.kernel.time is not None for each in stack.estimators_])
    assert stack.weights_[~follows].sum() > 0.2
    timed = [each for each, its in zip(stack.estimators_, follows) if its]
    means = np.array([each.predict(X[100:130]) for each in timed])
    found = stack.predict(X[100:130])
    assert (np.abs(found - means.mean(axis=0)) <= np.ptp(means, axis=0) + 1e-9).all()
