"""Cases 54 and 56 to 58: every form of one table gives the same fit."""

import datetime as dt
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose
from reference import all_estimators, r_table, rmse, table, with_a_kernel
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import NearestNeighborGaussianProcessRegressor as Neighbours
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.plotting import SliceDisplay

N = 48
RNG = np.random.default_rng(0)
x = RNG.uniform(0, 3, N)
CODES = np.arange(N) % 3
y = np.sin(x) + np.array([0.0, 2.0, -1.0])[CODES] + 0.05 * RNG.normal(size=N)


def penguins():
    frame = r_table("palmerpenguins", "penguins").drop(columns="rownames")
    frame = frame.dropna(subset="body_mass_g").iloc[::3]
    frame.iloc[::7, 2] = np.nan
    return frame.drop(columns="body_mass_g"), frame["body_mass_g"].to_numpy()


@all_estimators
def test_penguins_fit_alike_in_every_form(estimator):
    frame, mass = penguins()
    model = estimator().fit(frame, mass)
    assert rmse(model.cv_predict(), mass) < 0.45 * mass.std()
    expected = model.predict(frame, return_std=True)
    arrow = pa.Table.from_pandas(frame, preserve_index=False)
    forms = [pl.from_arrow(arrow).lazy()]
    if estimator is Exact:
        forms += [arrow, frame.to_numpy(), frame.to_numpy().tolist()]
        forms += [frame.convert_dtypes(), arrow.to_pandas(types_mapper=pd.ArrowDtype)]
    for form in forms:
        assert_allclose(estimator().fit(form, mass).predict(form, True), expected, 1e-6)


def test_penguins_fit_after_transformers_that_return_objects():
    frame, mass = penguins()
    expected = Exact().fit(frame, mass).predict(frame)
    scaling = make_column_transformer(
        (StandardScaler(), ["bill_length_mm"]), remainder="passthrough"
    )
    scaled = make_pipeline(scaling, Exact()).fit(frame, mass)
    assert_allclose(scaled.predict(frame), expected, rtol=1e-4)
    imputed = make_pipeline(SimpleImputer(strategy="most_frequent"), Exact())
    assert rmse(imputed.fit(frame, mass).predict(frame), expected) < 0.1 * mass.std()


@all_estimators
def test_all_that_cannot_be_read_is_named_at_once(estimator):
    frame = pl.DataFrame(
        {"x": x, "point": [{"a": 1}] * N, "tags": [[1, 2]] * N, "far": [np.inf] * N}
    )
    with pytest.raises(ValueError, match=r"(?s)'point'.*structs.*'tags'.*'far'"):
        estimator().fit(frame, y)


def test_one_table_read_back_from_csv_and_parquet(tmp_path):
    start = dt.datetime(2021, 3, 4, 5)
    columns = {
        "day": [start.date() + dt.timedelta(days=int(90 * v)) for v in x],
        "stamp": [
            start + dt.timedelta(seconds=int(s)) for s in RNG.integers(1e6, size=N)
        ],
        "clock": [dt.time(int(h), 30, 15) for h in RNG.integers(24, size=N)],
        "price": [Decimal(f"{v:.2f}") for v in RNG.uniform(1, 9, N)],
        "town": np.array(["Ely", "Rye", "Ayr"])[CODES].tolist(),
    }
    for row, values in enumerate(columns.values()):
        values[row] = None
    written = pa.table(columns)
    pyarrow.csv.write_csv(written, csv := tmp_path / "table.csv")
    pyarrow.parquet.write_table(written, parquet := tmp_path / "table.parquet")
    model = Exact().fit(written, y)
    assert "date" in str(model.summary()) and model.score(written[5:], y[5:]) > 0.99
    expected = model.predict(written, return_std=True)
    for form in (
        pd.read_csv(csv),
        pl.read_csv(csv),
        pl.scan_csv(csv, try_parse_dates=True),
        pyarrow.csv.read_csv(csv),
        pd.read_parquet(parquet),
        pl.read_parquet(parquet),
        pyarrow.parquet.read_table(parquet),
    ):
        assert_allclose(model.predict(form, True), expected, atol=1e-8)
        assert_allclose(Exact().fit(form, y).predict(form, True), expected, atol=1e-4)


def test_iso_text_in_any_zone_is_the_same_instant():
    instants = pd.Timestamp("2021-01-01", tz="UTC") + pd.to_timedelta(x.round(2), "D")
    model = Exact().fit(pd.DataFrame({"t": instants}), np.sin(x))
    expected = model.predict(pd.DataFrame({"t": instants}))
    for zone in ("UTC", "Asia/Kolkata", "America/St_Johns"):
        text = [instant.isoformat() for instant in instants.tz_convert(zone)]
        assert_allclose(model.predict(pd.DataFrame({"t": text})), expected, atol=1e-9)


@all_estimators
def test_ambiguous_dates_and_a_missing_duration_in_y_are_refused(estimator):
    with pytest.raises(ValueError, match="holds dates as strings"):
        estimator().fit([[f"{1 + i % 12:02}/04/2021"] for i in range(N)], y)
    waits = pd.Series(pd.to_timedelta([np.nan, *x[1:]], "h"))
    with pytest.raises(ValueError, match="row 0 has no target"):
        estimator().fit(x[:, None], waits)


DAYS = np.array(["2020-01-01", "2020-06-01", "2021-01-01"], dtype="datetime64[s]")


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (DAYS, DAYS.astype("datetime64[ns]")),
        (DAYS, DAYS.astype("datetime64[D]").astype(object)),
        (list(map(Decimal, ["1.50", "2.00", "0.1"])), [1.5, 2, 0.1]),
        ([True, False, False], [1, 0, 0]),
        ([1, 2, 3], [1.0, 2.0, 3.0]),
    ],
)
def test_levels_are_equal_when_their_values_are(first, later):
    fitted, asked = (
        pd.DataFrame({"x": x, "c": pd.Categorical([levels[i] for i in CODES])})
        for levels in (first, later)
    )
    model = Exact().fit(fitted, y)
    assert_allclose(model.predict(asked, True), model.predict(fitted, True))


def test_a_declared_order_holds_against_the_numbers():
    versions = pd.Categorical.from_codes(CODES, ["1.9", "1.10", "1.11"], ordered=True)
    model = Exact().fit(pd.DataFrame({"x": x, "version": versions}), y)
    assert_allclose(model.X_train_[:, 1], CODES)


@with_a_kernel
def test_a_word_among_numbers_as_text_is_a_gap(estimator):
    frame = pd.DataFrame({"x": x, "cylinders": np.array(["6", "8", "4"])[CODES]})
    with pytest.warns(UserWarning, match="holds numbers as text"):
        model = estimator().fit(frame, y)
    with pytest.warns(UserWarning, match="'rotary'.* count as missing"):
        found = model.predict(frame.assign(cylinders="rotary"), return_std=True)
    assert_allclose(found, model.predict(frame.assign(cylinders=None), True))


@all_estimators
def test_a_new_level_widens_the_band_even_after_a_single_one(estimator):
    frame = pd.DataFrame({"x": x, "sex": "male"})
    model = estimator().fit(frame, np.sin(x) + 0.01 * y)
    _, usual = model.predict(frame, return_std=True)
    _, wider = model.predict(frame.assign(sex="female"), return_std=True)
    assert (wider > 2 * usual).all()
    with pytest.warns(UserWarning, match="'Male', which differs from 'male'"):
        model.predict(frame.assign(sex="Male "))
    with pytest.warns(UserWarning, match="only in case, spaces"):
        display = SliceDisplay.from_estimator(model, frame, ["x"], at={"sex": "Male"})
    display.figure_.clear()


def test_the_neighbours_ignore_the_order_in_which_levels_appear():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 30, 300)
    frame = pd.DataFrame({"x": rng.normal(size=300), "shop": [f"s{c}" for c in codes]})
    target = np.sin(frame["x"]) + np.cos(codes) + 0.1 * rng.normal(size=300)
    forwards, backwards = (
        Neighbours(n_neighbors=8, n_inducing=0, optimizer=None)
        .fit(frame[::step], target[::step])
        .predict(frame.assign(x=frame["x"] + 0.1))
        for step in (1, -1)
    )
    assert_allclose(forwards, backwards, atol=1e-8)


@pytest.mark.parametrize(
    "cell", [" " * 200_000 + "x", "1" * 200_000 + "x"], ids=["a", "b"]
)
def test_a_very_long_cell_is_a_level(cell):
    frame = pd.DataFrame({"x": x, "note": np.array([cell, "b", "c"])[CODES]})
    assert Exact().fit(frame, y).score(frame, y) > 0.99


@pytest.mark.usefixtures("loaded_loops")
def test_a_thousand_targets_each_learn_a_warp():
    X, latent = table(40, n_targets=2)
    Y = np.tile(np.column_stack([np.exp(latent[:, 0]), latent[:, 0]]), 500)
    tracemalloc.start()
    model = Exact(warp_y="auto").fit(X, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    powers = model._record.target.warp.power
    assert peak < 1e8 and powers[::2].max() < 0.5 < powers[1::2].min()


@with_a_kernel
def test_too_many_columns_to_rotate_are_refused(estimator):
    with pytest.raises(ValueError, match="at most 100 columns"):
        estimator(AutoKernel(metric="rotated")).fit(*table(30, 200))
