"""Text with one meaning is read, labels stay labels, and the rest is refused."""

import io
import pickle
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, all_estimators, usual_kernel
from sklearn.base import BaseEstimator

from sklearn_gpcv._table import formats as choice
from sklearn_gpcv._table.column_types import UnreadableError
from sklearn_gpcv._table.schema import Schema
from sklearn_gpcv.plotting import SliceDisplay

Exact = ESTIMATORS[0]
MINUS = "\N{MINUS SIGN}"
SWAPPED = str.maketrans(",.", ".,")

#: Each writes a number with two decimals.
NUMBERS = {
    "thousands": "{:,.2f}".format,
    "decimal comma": lambda v: f"{v:.2f}".replace(".", ","),
    "both, swapped": lambda v: f"{v:,.2f}".translate(SWAPPED),
    "spaces": lambda v: f"{v:,.2f}".replace(",", "\N{NO-BREAK SPACE}").replace(
        ".", ","
    ),
    "apostrophes": lambda v: f"CHF {v:,.2f}".replace(",", "'"),
    "dollars": lambda v: f"{'-' * (v < 0)}${abs(v):,.2f}",
    "euros": lambda v: f"{v:,.2f} €".translate(SWAPPED),
    "code": "{:.2f} EUR".format,
    "unit": "{:.2f}kg".format,
    "other unit": "{:.2f} furlongs".format,
    "unit of two words": "{:,.2f} sq. ft.".format,
    "rate": "${:.2f}/month".format,
    "per 100": "{:.2f} L/100km".format,
    "thousands of dollars": "${:.2f}K".format,
    "percent": "{:.2f}%".format,
    "brackets": lambda v: f"({-v:,.2f})" if v < 0 else f"{v:,.2f}",
    "currency and brackets": lambda v: f"$ ({-v:.2f})" if v < 0 else f"$ {v:.2f}",
    "typographic minus": lambda v: f"{v:.2f}".replace("-", MINUS),
}
DAYS = [
    *(f"%d{s}%m{s}%Y" for s in "-/. "),
    *(f"%m{s}%d{s}%Y" for s in "-/."),
    *(f"%Y{s}%m{s}%d" for s in "/."),
    *(f"%d{s}%m{s}%y" for s in "-/."),
    "%m/%d/%y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d%b%Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%A, %B %d, %Y",
    "%Y-%b-%d",
]
TIMES = [" %H:%M:%S", " %I:%M:%S %p", "T%H:%M:%SZ", ", %H:%M:%S %z"]


def read(values):
    """Return the type that a column gets, and its values as floats."""
    X = np.array(values, dtype=object)[:, None]
    schema = Schema(vector=True, for_recipe=True)
    table, _ = schema.read_first(BaseEstimator(), X, np.zeros(len(X)))
    return table.schema.types[0], table.X[:, 0]


def seconds(values):
    column_type, ticks = read(values)
    assert column_type.kind == "date"
    return ticks * (column_type.unit / 1e9)


@pytest.mark.parametrize("write", NUMBERS.values(), ids=NUMBERS)
@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=12))
def test_numbers_are_read_back(write, cents):
    values = np.array(cents) / 100
    column_type, found = read(list(map(write, values.tolist())))
    assert column_type.kind == "number"
    assert_array_equal(found, values)


@pytest.mark.parametrize("form", DAYS)
@given(
    st.lists(st.datetimes(datetime(1995, 1, 1), datetime(2030, 1, 1)), max_size=10),
    st.sampled_from(["", *TIMES]),
    st.integers(-20, 20),
)
def test_dates_are_read_back(form, moments, clock, half_hours):
    # These two settle the order of the fields.
    moments = [*moments, datetime(1999, 1, 27), datetime(2000, 2, 1)]
    zone = timezone(
        timedelta(minutes=30 * half_hours) if "%z" in clock else timedelta()
    )
    moments = [each.replace(microsecond=0, tzinfo=zone) for each in moments]
    if not clock:
        moments = [each.replace(hour=0, minute=0, second=0) for each in moments]
    found = seconds([each.strftime(form + clock) for each in moments])
    assert_allclose(found, [each.timestamp() for each in moments], rtol=1e-15)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["27/09/22", "03/04/23"], ["2022-09-27", "2023-04-03"]),
        (["9/27/2022", "3/4/2023 2:05 pm"], ["2022-09-27", "2023-03-04 14:05"]),
        (["31/12/55", "14/02/88"], ["1955-12-31", "1988-02-14"]),
        (["98-12-31", "01-02-03"], ["1998-12-31", "2001-02-03"]),
        (["Sept 3rd, 2022", "May 21st, 2022"], ["2022-09-03", "2022-05-21"]),
        (["Jan-20", "Feb-21"], ["2020-01-01", "2021-02-01"]),
        (["01/2020", "2/2021"], ["2020-01-01", "2021-02-01"]),
        (["Sat Mar 14 09:08:00 2020"], ["2020-03-14 09:08"]),
        (["Sat Mar 14 09:08:00 +0100 2020"], ["2020-03-14 08:08"]),
        (["14/Mar/2020:09:08:00 +0200"], ["2020-03-14 07:08"]),
        (["9:08 pm 14/03/2020"], ["2020-03-14 21:08"]),
        (["20200314T090800Z"], ["2020-03-14 09:08"]),
        (["2020年3月14日"], ["2020-03-14"]),
        (["27.9.2022", "2022-10-01"], ["2022-09-27", "2022-10-01"]),
    ],
)
def test_further_dates(texts, expected):
    assert_array_equal(seconds(texts), [pd.Timestamp(t).timestamp() for t in expected])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["548", "1,234"], [548, 1234]),
        (["548 EUR", "1.234 EUR"], [548, 1234]),
        (["$1,234", "$2,500"], [1234, 2500]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["12,34,567", "1,000"], [1234567, 1000]),
        (["1 room", "2 rooms"], [1, 2]),
        (["1.5", "\N{FULLWIDTH DIGIT TWO}\N{FULLWIDTH FULL STOP}5"], [1.5, 2.5]),
        (["0", "12%"], [0, 12]),
        (["1,5E-3", "2-"], [0.0015, -2]),
        (["4:34", "14:05"], [16440, 50700]),
        (["4:34", "25:10"], [274, 1510]),
        (["59:30", "1:02:10.5"], [3570, 3730.5]),
        (["1h 30m", "45 min", "2 days, 1 hour"], [5400, 2700, 176400]),
        (["1 year old", "2 years old"], [1, 2]),
        (["12:30 AM", "1 pm"], [1800, 46800]),
        (["1 days 00:00:30", "0 days 02:00:00"], [86430, 7200]),
    ],
)
def test_further_numbers_and_durations(texts, expected):
    assert_array_equal(read(texts)[1], expected)


@pytest.mark.parametrize(
    "labels",
    [
        [f"{1067 + 811 * i:05}" for i in range(20)],
        [f"{1011 + 37 * i} {'ABC'[i % 3]}{'DEFG'[i % 4]}" for i in range(20)],
        [f"SW{i} {i % 7}AA" for i in range(20)],
        [f"{10001 + i}-{4321 + i}" for i in range(20)],
        [f"A{i}" for i in range(20)],
        [f"{i}A" for i in range(20)],
        [f"SKU-{100 + i}" for i in range(20)],
        [f"{4700 + i}-{130 + i}-1{i % 9}" for i in range(20)],
        [f"{i}-{i + 2}" for i in range(20)],
        [f"{1 + i % 3}.{1 + i % 12}.{i}" for i in range(20)],
        [f"3.{i}" for i in range(20)],
        [f"v{i}.1" for i in range(20)],
        ["2000-1", "2000-2", "2001-1"],
        ["1_2", "2_1", "3_1"],
        ["1 to 5", "2 to 5", "3 to 5"],
        ["1st", "2nd", "3rd"],
        ["1 week", "2 months"],
        ["May", "June"],
    ],
    ids=lambda labels: labels[1],
)
def test_labels_stay_labels(labels):
    assert read(labels * 2)[0].levels == tuple(labels)


def test_what_is_declared_categorical_stays_so():
    X = pd.DataFrame({"c": pd.Categorical(["1,234", "5 kg", "03/04/2021"] * 4)})
    assert "category, 3 levels" in str(Exact().fit(X, np.arange(12.0)).summary())


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["03/04/2021", "05/06/2021"], "day first or with the month first"),
        (["22-09-27", "23-01-05"], "day first or with the year first"),
        (["1,234", "2,500"], "decimal point or with the decimal comma"),
        (["13/04/2021", "04/14/2021"], "has the day first, but '04/14/2021' the month"),
        (["1,5", "2.5"], "has the decimal point, but '1,5' the decimal comma"),
        ([f"{i} {'kg' if i % 2 else 'g'}" for i in range(9)], "'g' and 'kg'"),
        ([f"{i}{'k' if i % 2 else ''}" for i in range(1, 10)], "none and 'k'"),
        ([f"{i}. Okt 2022" for i in range(1, 10)], "cannot be read.*to_datetime"),
    ],
)
def test_text_with_two_meanings_is_refused(texts, message):
    with pytest.raises(ValueError, match=f"Column 0 of X holds.*{message}"):
        read(texts)


PIECES = [
    *"0123456789,.-/:() $%'+eTZ",
    "12",
    "2021",
    "000",
    "jan",
    "pm",
    "kg",
    "٣",
    "²",
]


@settings(max_examples=400)
@given(
    st.lists(
        st.one_of(
            st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.text()
        ),
        min_size=1,
        max_size=4,
    )
)
@example(["01/04/2021", "²"])
def test_any_text_is_read_or_gets_our_own_error(texts):
    try:
        _, values = read(texts)
    except UnreadableError as error:
        assert "Column 0 of X" in str(error)
    else:
        assert len(values) == len(texts) and not np.isinf(values).any()


@pytest.mark.parametrize("piece", ["1", "1,", "1 ", "1.", "1:", "(", "jan ", "0"])
def test_no_reader_sees_a_long_text(piece, monkeypatch):
    """So the time is linear in its length, whatever a reader's pattern would do."""
    lengths = []
    for name, reader in choice._READERS.items():

        def spy(text_format, text, reader=reader):
            lengths.append(len(text))
            return reader(text_format, text)

        monkeypatch.setitem(choice._READERS, name, spy)
    assert read([piece * 200_000 + "x", "a", "a"])[0].kind == "category"
    assert 0 < max(lengths) <= 64


RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "price": RNG.uniform(400, 2500, 60).round(2),
        "day": pd.Timestamp("2022") + pd.to_timedelta(RNG.integers(0, 700, 60), "D"),
        "shop": RNG.choice(["north", "south"], 60),
    }
)
y = np.array(CLEAN["price"] / 500 + np.sin(CLEAN["day"].dt.day_of_year / 58))
y += RNG.normal(0, 0.1, 60)
WRITTEN = CLEAN.assign(
    price=CLEAN["price"].map(NUMBERS["euros"]), day=CLEAN["day"].dt.strftime("%d/%m/%y")
)


@all_estimators
def test_a_written_table_gives_the_predictions_of_the_clean_one(estimator):
    expected = estimator().fit(CLEAN, y).predict(CLEAN, return_std=True)
    model = pickle.loads(pickle.dumps(estimator().fit(WRITTEN, y)))
    assert_allclose(model.predict(WRITTEN, return_std=True), expected, atol=1e-5)
    assert_allclose(model.predict(CLEAN, return_std=True), expected, atol=1e-5)

    ambiguous_alone = np.flatnonzero(CLEAN["day"].dt.day <= 12)[:1]
    alone = model.predict(WRITTEN.iloc[ambiguous_alone])
    assert_allclose(alone, expected[0][ambiguous_alone], atol=1e-5)

    summary = str(model.summary())
    assert "price is read from text with the decimal comma, and its unit '€'" in summary
    assert "day is read from text with the day first." in summary


def test_your_kernel_and_a_slice_read_written_numbers_too():
    written, clean = (X[["price"]].assign(z=np.arange(60)) for X in (WRITTEN, CLEAN))
    model = Exact(usual_kernel(), normalize_y=True, calibrate=True, optimizer=None)
    expected = SliceDisplay.from_estimator(model.fit(clean, y), clean, "price")
    found = SliceDisplay.from_estimator(model.fit(written, y), written, "price")
    assert_allclose(found.grids[0], expected.grids[0])
    assert_allclose(found.mean, expected.mean)


def test_a_later_row_that_fit_could_not_settle_is_refused():
    X = pd.DataFrame({"weight": [f"{10 * i} kg" for i in range(20)]})
    model = Exact().fit(X, np.arange(20.0))
    assert model.predict(pd.DataFrame({"weight": ["55,5 kg"]})) == pytest.approx(
        5.55, 0.01
    )
    with pytest.raises(
        ValueError, match=r"'weight'.*decimal point or with the decimal"
    ):
        model.predict(pd.DataFrame({"weight": ["1,234 kg"]}))
    with pytest.warns(UserWarning, match=r"'weight'.*'55 g'.*missing"):
        model.predict(pd.DataFrame({"weight": ["55 g"]}))


@all_estimators
@pytest.mark.parametrize("as_text", [False, True])
def test_numbers_are_dates_only_in_the_unit_of_the_fit(estimator, as_text):
    X = CLEAN[["day"]].astype(str) if as_text else CLEAN[["day"]]
    model = estimator().fit(X, y)
    own_unit = pd.DataFrame({"day": model.X_train_[:, 0]})
    assert_allclose(model.predict(own_unit), model.predict(X))
    in_milliseconds = CLEAN["day"].dt.as_unit("ms").astype("int64")
    for wrong in (
        in_milliseconds,
        [0],
        [2022],
        [20230801],
        ["2022-08-01", "0"],
        ["2022-08-01", "2022-08-02", 20230801],
    ):
        with pytest.raises(ValueError, match="'day' of X held dates in fit"):
            model.predict(pd.DataFrame({"day": pd.Series(list(wrong), dtype=object)}))


def test_the_hour_that_repeats_in_autumn_is_two_instants():
    start = datetime(2023, 10, 28, 22, tzinfo=timezone.utc)
    instants = [start + timedelta(hours=i) for i in range(6)]
    local = [each.astimezone(ZoneInfo("Europe/Berlin")) for each in instants]
    assert_array_equal(seconds(local), [each.timestamp() for each in instants])


WORDS = ["p", "q", "r"] * 20
FIRST_DAYS = [None, *pd.date_range("2023-01-01", periods=59).date]
BASE = CLEAN[["price"]]


@all_estimators
@pytest.mark.parametrize(
    ("frame", "clean"),
    [
        (
            BASE.assign(
                w=pd.arrays.ArrowExtensionArray(pa.array(WORDS).dictionary_encode())
            ),
            BASE.assign(w=WORDS),
        ),
        (
            BASE.assign(d=pd.Series(FIRST_DAYS, dtype=pd.ArrowDtype(pa.date32()))),
            BASE.assign(d=pd.to_datetime(FIRST_DAYS)),
        ),
        (BASE.assign(column_names=WORDS), BASE.assign(w=WORDS)),
        (
            pl.DataFrame({"a": pl.Series(range(60), dtype=pl.Int128)}),
            pd.DataFrame({"a": range(60)}),
        ),
        (pa.RecordBatch.from_pandas(BASE.assign(w=WORDS)), BASE.assign(w=WORDS)),
    ],
    ids=["dictionary", "null date", "column_names", "Int128", "RecordBatch"],
)
def test_every_type_of_frame_fits(estimator, frame, clean):
    expected = estimator().fit(clean, y).predict(clean)
    assert_allclose(estimator().fit(frame, y).predict(frame), expected, atol=1e-5)


@all_estimators
def test_repeated_names_are_refused(estimator):
    with pytest.raises(ValueError, match="more than one column named 'a'"):
        estimator().fit(CLEAN.set_axis(["a", "a", "b"], axis=1), y)


@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    ("title", "saving", "message"),
    [
        ("", {"sep": ";"}, "another separator"),
        ("", {"sep": "\t"}, "another separator"),
        ("Sales,,,\n", {}, "under a title line"),
        ("", {"decimal": ","}, "decimal="),
    ],
)
def test_a_file_that_was_read_wrongly_is_explained(read_csv, title, saving, message):
    text = title + CLEAN.assign(sales=y).to_csv(index=False, **saving)
    table = read_csv(io.StringIO(text))
    X, target = table[list(table.columns[:-1])], table[table.columns[-1]]
    with pytest.raises(ValueError, match=message):
        Exact().fit(X, target)


@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
def test_spaces_around_a_cell_are_no_part_of_it(read_csv):
    table = CLEAN[["shop"]].assign(sales=y.round(3))
    lines = table.to_csv(index=False).splitlines()
    lines[1::2] = [" " + line.replace(",", " , ") for line in lines[1::2]]
    spaced = read_csv(io.StringIO("\n".join(lines)))
    model = Exact().fit(spaced[["shop"]], spaced["sales"])
    expected = Exact().fit(table[["shop"]], table["sales"]).predict(table[["shop"]])
    assert_allclose(model.predict(spaced[["shop"]]), expected)


def test_a_frame_with_no_rows_is_explained():
    table = pl.read_csv(io.StringIO("a,b\r1,2\r3,4"))
    with pytest.raises(ValueError, match=r"X is empty.*line ending"):
        Exact().fit(table, [])
