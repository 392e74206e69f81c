"""Which seasons a fit keeps."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import r_table, rmse
from series import curve
from shops import in_time, sales


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def test_the_week_and_the_year_in_uneven_rows():
    days = np.random.default_rng(0).integers(0, 1100, 350)  # With holes and repeats.
    y = 3 * (days % 7 > 4) + 2 * np.sin(2 * np.pi * days / 365.25) + noise(350) / 2
    X = pd.DataFrame({"date": pd.Timestamp("2020") + pd.to_timedelta(days, "D")})
    assert in_time().fit(X, y).seasons_ == ["week", "year"]


def test_the_shape_of_the_day_may_differ_along_the_week():
    hours = np.arange(0, 24 * 35, 2)
    weekend = hours // 24 % 7 > 4
    truth = np.where(weekend, 0.3, 1) * np.exp(2 * np.sin(2 * np.pi * hours / 24))
    X = pd.DataFrame({"date": pd.Timestamp("2024") + pd.to_timedelta(hours, "h")})
    model = in_time().fit(X[:-84], (truth + 0.3 * noise(420))[:-84])
    assert model.seasons_ == ["day", "week"]
    assert rmse(model.predict(X[-84:]), truth[-84:]) < 0.17


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_months_count_alike(frequency):
    pattern = np.tile(noise(12), 6)
    try:
        X = pd.DataFrame({"date": pd.date_range("2001", periods=72, freq=frequency)})
    except ValueError:
        pytest.skip("This pandas spells the month's end otherwise.")
    model = in_time().fit(X[:60], (pattern + 0.003 * noise(72, seed=1))[:60])
    assert rmse(model.predict(X[60:]), pattern[60:]) < 0.01


def test_the_weeks_alias_in_monthly_sums_is_no_season():
    homes = r_table("ggplot2", "txhousing").query("city == 'Houston'")
    X = pd.DataFrame({"date": pd.to_datetime(homes[["year", "month"]].assign(day=1))})
    assert in_time(warp_y="log").fit(X, homes["sales"]).seasons_ == ["year"]


@pytest.mark.parametrize("seed", [0, 1, 3, 6])
def test_an_unknown_period_is_found_and_none_is_made_up(seed):
    X, y, period = curve(seed, periodic=True)
    assert in_time().fit(X, y).seasons_ == [pytest.approx(period, rel=0.02)]
    X, y, _ = curve(seed, periodic=False)
    assert in_time().fit(X, y).seasons_ == []


def test_a_period_that_is_found_on_dates_is_a_duration():
    X, _, _ = sales(150)
    y = np.sin(2 * np.pi * np.arange(150) / 11.3) + noise(150) / 3
    model = in_time().fit(X, y)
    (season,) = model.seasons_
    assert season / timedelta(days=1) == pytest.approx(11.3, rel=0.01)
    assert "11.3 days" in str(model.summary())
    assert in_time(model.seasons_).fit(X, y).seasons_ == model.seasons_


def test_a_season_may_be_spelled_in_any_way():
    X, y, _ = sales(60)
    expected = in_time(["week"]).fit(X, y).predict(X)
    for week in (timedelta(7), pd.Timedelta("7D"), np.timedelta64(1, "W")):
        model = in_time([week]).fit(X, y)
        assert model.seasons_ == ["week"]
        assert_allclose(model.predict(X), expected)
    days = np.arange(60)[:, None]
    assert_allclose(
        in_time([7], time=0).fit(days, y).predict(days), expected, atol=1e-6
    )
    assert in_time(None).fit(X, y).seasons_ == []


@given(
    times=st.lists(st.integers(0, 40), min_size=1, max_size=14),
    size=st.sampled_from([0.0, 1e-9, 1.0, 1e9]),
    warp=st.sampled_from([None, "auto"]),
)
def test_any_few_times_give_finite_forecasts(times, size, warp):
    y = size * noise(len(times))
    model = in_time(time=0, warp_y=warp).fit(np.array(times)[:, None], y)
    mean, std = model.predict([[-5], [20], [41], [1e6]], return_std=True)
    assert np.isfinite(mean).all() and np.isfinite(std).all() and (std > 0).all()
    assert "Seasons" in str(model.summary())
