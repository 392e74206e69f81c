"""Ranks and parts of dates, against SciPy, pandas and differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, rmse, with_a_kernel
from scipy.stats import rankdata

from sklearn_gpcv._utils.calendar import date_part
from sklearn_gpcv._utils.knots import bumps, knots_of, smooth_rank
from sklearn_gpcv.kernels import AutoKernel

Exact, _, Stack = ESTIMATORS
RANKS = AutoKernel(warp="ranks")
PARTS = AutoKernel(date_parts=True)


def skewed(n=300):
    """y is smooth in the logarithm of a column that spans many powers of ten."""
    rng = np.random.default_rng(0)
    logs = rng.normal(size=n)
    X = np.column_stack([np.exp(4 * logs), rng.integers(0, 4, n)])
    truth = np.sin(2 * logs) + X[:, 1] / 3
    return X, truth + 0.1 * rng.normal(size=n), truth


def rentals(n=500, zone=None):
    """Rush hours on working days, at scattered hours of half a year."""
    rng = np.random.default_rng(0)
    hours = pd.to_timedelta(rng.choice(24 * 180, n, replace=False), unit="h")
    when = pd.Timestamp("2023-01-01", tz=zone) + hours
    peaks = sum(np.exp(-((when.hour.to_numpy() - at) ** 2) / 4) for at in (8, 17))
    X = pd.DataFrame({"when": when, "warmth": rng.normal(size=n)})
    truth = 3 * peaks * (when.day_of_week < 5) + X["warmth"].to_numpy() / 2
    return X, truth + 0.2 * rng.normal(size=n), truth


def test_ranks_are_those_of_scipy_with_ties_in_the_middle():
    values = np.random.default_rng(0).lognormal(size=2000).round(1)
    ranks = rankdata(values)
    expected = (ranks - ranks.min()) / np.ptp(ranks)
    found = smooth_rank(values, knots_of(values, 33)).value / 32
    assert_allclose(found, expected, atol=0.025)


@given(st.lists(st.floats(-1e150, 1e150), min_size=2, max_size=40, unique=True))
def test_ranks_never_fall_and_bumps_sum_to_one(values):
    knots = knots_of(np.array(values), 9)
    at = np.sort([*values, *np.linspace(min(values), max(values), 50), -1e300, 1e300])
    ranks = smooth_rank(at, knots)
    assert (np.diff(ranks.value) > -1e-9).all()
    assert (ranks.slope >= 0).all()
    assert_allclose(ranks.value[[0, -1]], [0, 8])
    assert_allclose(bumps(at, knots).value.sum(axis=-1), 1)


@with_a_kernel
def test_ranks_mend_a_skewed_column_and_are_flat_beyond_it(estimator):
    X, y, truth = skewed()
    model = estimator(RANKS, random_state=0).fit(X[:150], y[:150])
    assert rmse(model.predict(X[150:]), truth[150:]) < 0.15
    beyond = model.predict(
        [[X[:150, 0].max() * factor, 1] for factor in (1, 10, 1e200)]
    )
    assert_allclose(beyond, beyond[0], atol=1e-4)


def test_ranks_take_gaps_text_and_constants():
    X, y, truth = skewed()
    frame = pd.DataFrame({"size": X[:, 0], "kind": X[:, 1].astype(str), "one": 1.0})
    frame["kind"] = frame["kind"].astype("category")
    frame.loc[:149:10, "size"] = np.nan
    model = Exact(RANKS).fit(frame[:150], y[:150])
    assert rmse(model.predict(frame[150:]), truth[150:]) < 0.15


def check_slopes(model, rows, steps):
    slopes = np.array(model.predict_gradient(rows, return_std=True))
    for column, move in enumerate(np.diag(steps)):
        above = model.predict(rows + move, return_std=True)
        below = model.predict(rows - move, return_std=True)
        expected = np.subtract(above, below) / 2
        assert_allclose(slopes[..., column] * steps[column], expected, atol=1e-9)
    return slopes


@pytest.mark.parametrize("metric", ["columns", "separable", "rotated"])
def test_slopes_go_through_the_ranks(metric):
    X, y, _ = skewed(100)
    model = Exact(AutoKernel(warp="ranks", metric=metric)).fit(X, y)
    rows = np.array([[0.31, 0.4], [2.7, 2.2], [1e9, 1.3]])
    slopes = check_slopes(model, rows, [1e-5, 1e-5])
    assert np.abs(slopes[0, :2]).min() > 1e-3
    assert slopes[0, 2, 0] == 0


@given(st.integers(0, 4 * 10**9), st.sampled_from([None, "America/New_York"]))
def test_parts_follow_the_local_clock_of_pandas(seconds, zone):
    local = pd.Timestamp(seconds % (2 * 10**9), unit="s", tz="UTC").tz_convert(zone)
    times = np.array([seconds % (2 * 10**9)], dtype=float)

    def part(name):
        return date_part(times, name, 10**9, zone)[0].item()

    assert part("weekday") == local.day_of_week
    of_day = (local.hour + local.minute / 60 + local.second / 3600) / 24
    for cycle, share, atol in [
        ("day", of_day, 1e-9),
        ("year", local.day_of_year / 365, 0.06),
    ]:
        found = part(f"cos {cycle}") + 1j * part(f"sin {cycle}")
        assert_allclose(found, np.exp(2j * np.pi * share), atol=atol)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("min", set()),
        ("h", {"cos day", "sin day"}),
        ("D", {"weekday"}),
        ("14D", {"cos year", "sin year"}),
        ("YS", {"weekday"}),
    ],
)
def test_only_parts_that_vary_over_more_than_a_cycle_are_given(step, expected):
    X = pd.DataFrame({"when": pd.date_range("1980", periods=40, freq=step)})
    kernel = Exact(PARTS, optimizer=None).fit(X, np.arange(40.0)).kernel_
    assert {name for _, name, *_ in getattr(kernel.k1, "parts", ())} == expected


@with_a_kernel
def test_case_85_the_default_names_the_option_that_finds_the_hour(estimator):
    X, y, truth = rentals(zone="Europe/Berlin")
    with pytest.warns(UserWarning, match="hour of column 'when'.*date_parts=True"):
        blind = estimator(random_state=0).fit(X[:350], y[:350])
    model = estimator(PARTS, random_state=0).fit(X[:350], y[:350])
    errors = [rmse(each.predict(X[350:]), truth[350:]) for each in (model, blind)]
    assert errors[0] < 0.35 * errors[1]


def test_case_85_the_stack_finds_the_hour_unasked():
    X, y, truth = rentals()
    stack = Stack(time=None).fit(X[:350], y[:350])
    assert rmse(stack.predict(X[350:]), truth[350:]) < 0.25


def test_the_default_names_the_weekday_and_is_silent_without_one():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020") + pd.to_timedelta(rng.permutation(3000)[:200], unit="D")
    X = pd.DataFrame({"day": days})
    y = rng.normal(size=200)
    Exact().fit(X, y)
    with pytest.warns(UserWarning, match="weekday of column 'day'"):
        Exact().fit(X, y + 2 * (days.day_of_week > 4))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_slopes_go_through_the_parts():
    X, y, _ = rentals(150)
    X.loc[::2, "when"] += pd.Timedelta(days=364)
    X["when"] = X["when"].astype("datetime64[s]")
    model = Exact(PARTS).fit(X, y)
    rows = model.X_train_[:4] + np.array([1234.0, 0.1])
    slopes = check_slopes(model, rows, [0.25, 1e-5])
    assert np.abs(slopes[0, :, 0]).max() > 1e-5


def test_the_weekday_leaves_no_spike_in_the_slope_of_a_forecast():
    days = pd.date_range("2024", periods=90, unit="s")
    y = np.arange(90) / 10 + (days.day_of_week > 4)
    y += np.random.default_rng(0).normal(0, 0.1, 90)
    X = pd.DataFrame({"day": days})
    model = Exact(AutoKernel(time="day", seasons=None, date_parts=True))
    model.fit(X[:80], y[:80])
    assert rmse(model.predict(X[80:]), y[80:]) < 0.25
    assert_allclose(86_400 * model.predict_gradient(X[80:]), 0.1, atol=0.05)


def test_a_fitted_kernel_with_both_serves_as_the_users_own():
    X, y, _ = rentals(120)
    X["kind"] = np.resize(["a", "b", "c"], 120)
    X.loc[::9, "warmth"] = np.nan
    X.loc[::13, "when"] = pd.NaT
    recipe = AutoKernel(0.5, metric="separable", warp="ranks", date_parts=True)
    model = Exact(recipe).fit(X, y)
    again = Exact(model.kernel_, optimizer=None, normalize_y=True).fit(X, y)
    assert_allclose(again.predict(X), model.predict(X), atol=1e-8)
    assert_array_equal(again.kernel_.theta, model.kernel_.theta)
