"""Whatever wrote a column, it is read rightly or named in a message (cases 99-103)."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import all_estimators
from test_formats import read, seconds

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv._table.column_types import UnreadableError
from sklearn_gpcv.kernels import AutoKernel

FORMS = [
    *(f"%d{s}%m{s}%{y}" for s in "-/." for y in "yY"),
    *(f"%m{s}%d{s}%{y}" for s in "-/" for y in "yY"),
    *(f"%{y}{s}%m{s}%d" for s in "-/." for y in "yY"),
    "%d-%b-%y",
    "%y-%b-%d",
    "%b %d, %Y",
]


def as_seconds(dates):
    return np.array(dates, dtype="datetime64[s]").astype(float)


def assert_right_or_refused(texts, dates):
    try:
        found = seconds(texts)
    except UnreadableError as error:
        assert "Column 0 of X" in str(error)
    else:
        assert_array_equal(found, as_seconds(dates))


def some_dates(kind, seed):
    rng = np.random.default_rng(seed)
    first = np.datetime64("1990-01") + np.timedelta64(rng.integers(400), "M")
    n = rng.integers(12, 90)
    months = first + np.arange(n).astype("m8[M]")
    if kind == "month starts":
        return pd.DatetimeIndex(months.astype("M8[D]"))
    if kind == "month ends":
        return pd.DatetimeIndex(months.astype("M8[D]") - np.timedelta64(1, "D"))
    days = {
        "daily": np.arange(n),
        "weekly": 7 * np.arange(n),
        "scattered": rng.integers(rng.choice([60, 700, 4000]), size=n),
    }[kind]
    return pd.DatetimeIndex(first.astype("M8[D]") + days.astype("m8[D]"))


KINDS = st.sampled_from(["month starts", "month ends", "daily", "weekly", "scattered"])


@settings(max_examples=400)
@given(st.sampled_from(FORMS), KINDS, st.integers(0, 10**6))
def test_no_column_of_dates_is_misread(form, kind, seed):
    dates = some_dates(kind, seed)
    assert_right_or_refused(list(dates.strftime(form)), dates)


@settings(max_examples=400)
@given(st.sampled_from(FORMS), st.sampled_from(FORMS), KINDS, st.integers(0, 10**6))
def test_no_column_of_two_formats_is_misread(form, other, kind, seed):
    dates = some_dates(kind, seed)
    texts = [day.strftime(other if i % 2 else form) for i, day in enumerate(dates)]
    # With the same separator and no further clue, that is one format to any reader.
    if form[2] != other[2]:
        assert_right_or_refused(texts, dates)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["15-01-31", "15-02-28", "16-03-31"], "day first or with the year first"),
        (["Jan-01", "Jan-07", "Feb-13"], "as 1 January or as January 2001"),
        (["27.09.2022", "03/04/2022"], "'03/04/2022' is written unlike the others"),
        (["27/09/2022 19:00-20:00"], "slot of time"),
        (["2022-09-27 08:00-09:00", "2022-09-27 09:00-10:00"], "slot of time"),
        (["8:30", "9:45:10", "14:30"], "hours and minutes or with the minutes and"),
        ([0.05, "10%", "15%"], "with '%', but also 0.05 without"),
        ([*(f"{i}:30" for i in range(9)), "90"], "but also '90' without"),
    ],
)
def test_both_meanings_are_named(texts, message):
    with pytest.raises(ValueError, match=f"Column 0 of X holds.*{message}"):
        read(texts)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["13/03/50", "14/03/1951"], ["1950-03-13", "1951-03-14"]),
        (["13/03/30", "14/03/65"], ["1930-03-13", "1965-03-14"]),
        (["13/03/05", "14/03/1895"], ["1905-03-13", "1895-03-14"]),
        (["31/01/12", "29/02/12"], ["2012-01-31", "2012-02-29"]),
        (["Jan-98", "Mar-03"], ["1998-01-01", "2003-03-01"]),
    ],
)
def test_two_digit_years_find_their_century(texts, expected):
    assert_array_equal(seconds(texts), as_seconds(expected))


@pytest.mark.parametrize(
    "write",
    [
        lambda spans: list(map(str, spans)),
        lambda spans: [str(pd.Timedelta(span)) for span in spans],
        lambda spans: list(pd.to_timedelta(spans).astype(str)),
    ],
    ids=["Python", "one of pandas", "a column of pandas"],
)
@given(st.lists(st.integers(-(10**6), 10**6), max_size=10), st.sampled_from([1, 0.25]))
def test_durations_are_read_back(write, counts, unit):
    lengths = [-300, *(unit * count for count in counts)]
    spans = [timedelta(seconds=length) for length in lengths]
    assert_allclose(read(write(spans))[1], lengths)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ([" $ 1,099.50 ", " $ -   ", " $ (5.00)"], [1099.5, 0, -5]),
        (["12,50 €", "- €"], [12.5, 0]),
        (["-1h 30m", "-1h -30m", "45m"], [-5400, -5400, 2700]),
    ],
)
def test_the_habits_of_spreadsheets(texts, expected):
    assert_array_equal(read(texts)[1], expected)


def fitted_on(texts, estimator=Exact):
    y = np.sin(np.arange(len(texts)) / 5)
    return estimator().fit(pd.DataFrame({"c": texts}), y)


@all_estimators
@pytest.mark.parametrize(
    ("texts", "later"),
    [
        ([f"{i}:30:00" for i in range(24)], "14:30"),
        ([f"{i}%" for i in range(24)], "0.5"),
        ([f"{i}.09.2022" for i in range(1, 25)], "03/04/2022"),
    ],
)
def test_a_later_row_in_another_format_is_refused(estimator, texts, later):
    model = fitted_on(texts, estimator)
    with pytest.raises(ValueError, match=f"Column 'c' of X holds .*'{later}'"):
        model.predict(pd.DataFrame({"c": [later]}))


@pytest.mark.parametrize(
    "levels",
    [
        [f"{10 + i / 2} {'kmpl' if i else 'km/kg'}" for i in range(12)],
        [f"{i:02}-Apr" for i in range(1, 13)],
        [f"2h{i + 10}" for i in range(12)],
    ],
    ids=lambda levels: levels[0],
)
def test_digits_are_not_taken_for_levels_in_silence(levels):
    with pytest.warns(UserWarning, match="Column 'c' of X is mostly digits"):
        fitted_on(levels * 3)
    fitted_on(pd.Categorical(levels * 3))


def test_numbered_names_are_levels_with_no_word():
    assert "12 levels" in str(fitted_on([f"S{i:03}" for i in range(12)] * 3).summary())


@pytest.mark.parametrize("slip", ["NÎMES", "Nîmes.", "Nî mes", "Ni\u0302mes"])
def test_levels_that_look_alike_are_named(slip):
    texts = ["Nîmes", "Lyon"] * 10 + [slip]
    with pytest.warns(UserWarning, match="Column 'c' of X has the levels"):
        fitted_on(texts)
    fitted_on(pd.Categorical(texts))


@pytest.mark.parametrize(
    ("zone", "write"),
    [
        ("Asia/Kolkata", datetime.isoformat),
        ("Asia/Tokyo", lambda moment: moment.astimezone(timezone(moment.utcoffset()))),
        ("Europe/London", lambda moment: moment.isoformat().replace("+00:00", "Z")),
    ],
)
def test_days_follow_the_written_clock(zone, write):
    start = datetime(2023, 3, 15, tzinfo=timezone.utc)
    moments = [start + timedelta(hours=5 * i) for i in range(120)]
    moments = [moment.astimezone(ZoneInfo(zone)) for moment in moments]
    y = [float(each.weekday() < 5 and 9 <= each.hour < 17) for each in moments]
    predictions = []
    for column in moments, list(map(write, moments)):
        X = pd.DataFrame({"time": column})
        model = Exact(AutoKernel(date_parts=True)).fit(X, y)
        predictions.append(model.cv_predict())
    assert_allclose(*predictions, atol=1e-3)
