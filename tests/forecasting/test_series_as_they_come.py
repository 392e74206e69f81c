"""Series as people have them: with slips, shocks, clocks, numbered shops, no sales."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS
from sklearn.base import clone

from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.plotting import ForecastDisplay

Exact, _, Stack = ESTIMATORS
BY_MONTH = np.array([-8, -10, 0, 2, 4, 6, 3, -5, 1, 2, 10, 30])
BY_DAY = np.array([5, 2, 0, 0, 3, -10, -12])


def in_time(seasons="auto", **options):
    return Exact(AutoKernel(time="day", seasons=seasons), **options)


def robust():
    return in_time(robust=True)


both_forecasters = pytest.mark.parametrize("make", [in_time, Stack])


def noisy(truth, sd, seed=0):
    return truth + np.random.default_rng(seed).normal(0, sd, len(truth))


def monthly(n=84):
    X = pd.DataFrame({"day": pd.date_range("2016-01-01", periods=n, freq="MS")})
    truth = 100 + 0.5 * np.arange(n) + BY_MONTH[np.arange(n) % 12]
    return X, noisy(truth, 1.5), truth


def daily(n):
    X = pd.DataFrame({"day": pd.date_range("2023-01-02", periods=n)})
    truth = 100.0 + BY_DAY[np.arange(n) % 7]
    return X, noisy(truth, 1), truth


def error(model, X, y, truth, n):
    """Fit on n rows, and return the mean absolute error on the rest."""
    return np.abs(model.fit(X[:n], y[:n]).predict(X[n:]) - truth[n:]).mean()


@pytest.mark.parametrize("make", [robust, Stack])
@pytest.mark.parametrize(("row", "factor"), [(40, 3), (71, 0.3)])
def test_one_wrong_value_does_not_hide_the_season(make, row, factor):
    X, y, truth = monthly()
    clean = error(make(), X, y, truth, 72)
    y[row] *= factor
    assert error(make(), X, y, truth, 72) < 2 * clean


@both_forecasters
@pytest.mark.parametrize("year", [2032, 1923])
def test_a_date_in_the_wrong_year_is_named_and_costs_little(make, year):
    X, y, truth = daily(100)
    clean = error(make(), X, y, truth, 86)
    X.loc[50, "day"] = X.loc[50, "day"].replace(year=year)
    with pytest.warns(UserWarning, match=rf"'day'.*row 50 \({year}-02-21\)"):
        assert error(make(), X, y, truth, 86) < 1.2 * clean


@pytest.mark.parametrize("form", ["zone", "objects", "text"])
def test_a_day_follows_the_local_clock(form):
    hours = pd.date_range("2024-03-26", periods=192, freq="h", tz="Europe/Berlin")
    truth = 20 + 30.0 * ((hours.hour >= 8) & (hours.hour < 17))
    columns = {
        "zone": hours,
        "objects": pd.Series(list(hours.to_pydatetime()), dtype=object),
        "text": hours.astype(str),
    }
    X = pd.DataFrame({"day": columns[form]})
    model = in_time()
    assert error(model, X, noisy(truth, 1), truth, 144) < 0.6
    assert "follows the clock of Europe/Berlin" in str(model.summary())
    in_utc = pd.DataFrame({"day": hours.tz_convert("UTC")})
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(in_utc), model.predict(X))


def test_the_month_is_a_season_with_one_first_and_one_last_day():
    X, _, truth = daily(300)
    days = pd.DatetimeIndex(X["day"])
    truth += 40 * days.is_month_start + 20 * days.is_month_end
    model = in_time().fit(X[:240], noisy(truth, 2)[:240])
    assert_allclose(model.predict(X[240:]), truth[240:], atol=6)
    assert model.seasons_ == ["week", "month"]

    asked = pd.DataFrame(
        {"day": pd.to_datetime(["2023-02-24 18:00", "2023-02-25 06:00"])}
    )
    rows = asked.astype(X.dtypes).astype("int64").to_numpy(float)
    step = 1e-6 * np.ptp(rows)
    ends = [model.predict(pd.DataFrame({"day": rows[:, 0] + s})) for s in (step, -step)]
    slopes = (ends[0] - ends[1]) / (2 * step)
    assert_allclose(model.predict_gradient(asked)[:, 0], slopes, rtol=1e-3)


def test_a_bare_number_is_no_count_of_steps():
    X, y, _ = monthly()
    with pytest.raises(ValueError, match=r'season 12 .*two steps.*"year" or "week"'):
        in_time([12]).fit(X, y)
    X, y, _ = daily(60)
    with pytest.warns(UserWarning, match="season 7 is taken in the unit.*7 days"):
        assert in_time([7]).fit(X.astype(str), y).seasons_ == ["week"]


def numbered_shops():
    X, _, _ = monthly(36)
    X = X.merge(pd.DataFrame({"shop": [101, 102, 103]}), how="cross")
    month = X["day"].dt.month
    truth = 50 * (X["shop"] % 2) + 20 * np.sin(np.pi * (month + 4 * X["shop"]) / 6)
    return X, noisy(truth.to_numpy(), 1)


@pytest.mark.parametrize(
    "model", [in_time(), Stack(), Stack([AutoKernel(time="day"), None])], ids=repr
)
def test_integers_that_complete_a_key_name_the_series(model):
    X, y = numbered_shops()
    declared = X.astype({"shop": "category"})
    expected = clone(model).fit(declared[:90], y[:90]).predict(declared[90:])
    model = clone(model).fit(X[:90], y[:90])
    assert_allclose(model.predict(X[90:]), expected)
    assert "shop holds integers that name the series" in str(model.summary())
    with pytest.warns(UserWarning, match="'shop' of X named the series.*float"):
        model.predict(X[90:].assign(shop=101.5))


@pytest.mark.parametrize("kind", ["by chance", "counter", "beside a name", "creeping"])
def test_a_measurement_is_not_taken_for_a_series(kind):
    X, y = numbered_shops()
    rng = np.random.default_rng(0)
    measured = {
        "by chance": np.hstack([rng.permutation(30)[:3] for _ in range(36)]),
        "counter": np.arange(108),
        "beside a name": 10 * X["shop"],
        "creeping": 10 * X["shop"] + np.arange(108) // 18,
    }
    names = X.pop("shop")
    X["measured"] = measured[kind]
    if kind == "beside a name":
        X["shop"] = names.map("shop {}".format)
    types = in_time(None, optimizer=None).fit(X, y)._model().schema.types
    assert types[1].kind == "number"


def test_the_stack_is_told_its_time():
    X, y, truth = monthly()
    years = pd.DataFrame({"year": 2016 + np.arange(84) / 12})
    assert error(Stack(time="year"), years, y, truth, 72) < 2
    assert error(Stack(time=0), years.to_numpy(), y, truth, 72) < 2
    timeless = Stack(time=None).fit(X, y)
    assert not any(member.kernel.time for member in timeless.estimators_)
    with pytest.raises(ValueError, match="time='when' is no column"):
        Stack(time="when").fit(X, y)
    with pytest.raises(ValueError, match=r"time= is for the default.*AutoKernel"):
        Stack([None], time="day").fit(X, y)


def test_dates_that_the_model_cannot_see_get_a_remedy():
    X, y, _ = monthly(36)
    indexed = X.assign(price=np.arange(36) % 5).set_index("day")
    with pytest.warns(UserWarning, match=r"index of X holds dates.*reset_index"):
        Stack().fit(indexed, y)
    Stack(time=None).fit(indexed, y)
    with pytest.raises(ValueError, match="reset_index"):
        in_time().fit(indexed, y)
    for form in ("%Y%m", "%Y%m%d"):
        numbers = pd.DataFrame({"day": X["day"].dt.strftime(form).astype(int)})
        for model in (Stack(), in_time()):
            with pytest.warns(UserWarning, match=f"'day'.*201601.*format=\"{form}\""):
                model.fit(numbers, y)


def sparse_rate_errors(make, seeds):
    X = pd.DataFrame({"day": pd.date_range("2022-01-03", periods=156, freq="W")})
    errors = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        y = (rng.random(130) < 0.2) * (1.0 + rng.poisson(4, 130))
        rate = make().fit(X[:130], y).predict(X[130:]).mean()
        errors.append([rate - 1, y.mean() - 1])
    own, of_mean = np.abs(errors).mean(axis=0)
    return own / of_mean


@pytest.mark.parametrize(("make", "seeds"), [(in_time, 20), (robust, 20), (Stack, 8)])
def test_sparse_demand_is_forecast_at_its_rate_and_in_silence(make, seeds):
    assert sparse_rate_errors(make, seeds) < 1.5


def test_a_sparse_series_that_dies_out_is_not_held_steady():
    X = pd.DataFrame({"day": pd.date_range("2022-01-03", periods=156, freq="W")})
    rng = np.random.default_rng(0)
    y = rng.poisson(np.where(np.arange(130) < 50, np.linspace(4, -6.4, 130), 0).clip(0))
    assert abs(in_time().fit(X[:130], y).predict(X[130:]).mean()) < 0.4 * y.mean()


@both_forecasters
def test_a_shock_or_a_step_is_named_until_it_is_flagged(make):
    X, y, truth = monthly(96)
    closed = (X["day"] >= "2020-04") & (X["day"] < "2021-05")
    y = np.where(closed, 0.1 * y, y)
    with pytest.warns(UserWarning, match=r"at 2020-04-01, 2021-05-01.*flag"):
        make().fit(X, y)
    assert error(make(), X.assign(closed=closed), y, truth, 84) < 4

    X, y, _ = daily(90)
    with pytest.warns(UserWarning, match=r"suddenly at 2023-03-30,"):
        make().fit(X, y + 50 * (np.arange(90) >= 87))


@both_forecasters
def test_month_ends_are_not_asked_of_month_starts_in_silence(make):
    X, y, _ = monthly(48)
    model = make().fit(X[:36], y[:36])
    with pytest.warns(
        UserWarning, match="like 2018-12-01, but these are like 2019-01-31"
    ):
        model.predict(X[36:] + pd.offsets.MonthEnd(0))
    model.predict(pd.DataFrame({"day": pd.date_range("2019", periods=90)}))


@both_forecasters
def test_a_price_that_has_only_risen_with_time_cannot_be_cut_in_silence(make):
    X, y, _ = daily(84)
    X["price"] = np.linspace(1, 3, 84)
    model = make().fit(X[:70], y[:70] - 10 * X["price"][:70])
    model.predict(X[70:])
    with pytest.warns(UserWarning, match="'price' of X moved in line with time"):
        model.predict(X[70:].assign(price=1.5))


@both_forecasters
def test_one_year_that_ends_on_its_peak_starts_no_trend(make):
    X, y, truth = monthly(24)
    assert error(make(), X, y, truth, 12) < 2 * np.abs(y[:12] - truth[12:]).mean()


def test_one_year_of_a_clear_trend_goes_on():
    X, _, _ = monthly(24)
    truth = 100 + 3.0 * np.arange(24)
    assert error(in_time(), X, noisy(truth, 0.5), truth, 12) < 3


def test_one_row_has_one_band_in_any_resolution():
    X, _, _ = monthly(2)
    bands = [
        in_time().fit(dates[:1], [100.0]).predict_interval(dates[1:])
        for dates in (
            X.astype("datetime64[s]"),
            X.astype("datetime64[ns]"),
            X.astype(str),
        )
    ]
    assert_allclose(bands[1:], [bands[0]] * 2)


def test_the_display_leaves_a_hole_open_but_no_weekend():
    X, y, _ = daily(91)
    kept = (X["day"].dt.day_of_week < 5) & ~X.index.isin(range(35, 49)) & (X.index < 84)
    display = ForecastDisplay.from_estimator(in_time().fit(X[kept], y[kept]), X[84:])
    history = display.ax_[0].lines[0].get_ydata()
    plt.close("all")
    assert np.flatnonzero(np.isnan(history)).tolist() == [25]
