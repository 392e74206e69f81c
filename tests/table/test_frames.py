"""Text, categories, dates and durations in pandas and polars frames."""

import os
import pickle
import subprocess
import sys
import tracemalloc
from importlib.metadata import requires

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import (
    all_estimators,
    central_differences,
    frozen,
    rmse,
    table,
    textbook_kernel,
    with_a_kernel,
)
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
)
from sklearn_gpcv.kernels import AutoKernel, MixedMatern

SIZES = ["small", "medium", "large"]


def mixed(n=70, seed=0):
    """Return a dict of columns, y, and the noise-free y."""
    rng = np.random.default_rng(seed)
    x, town, size = rng.uniform(0, 3, n), rng.integers(0, 4, n), rng.integers(0, 3, n)
    days, flag = rng.integers(0, 300, n), rng.random(n) < 0.5
    columns = {
        "x": x,
        "town": np.array(["Ely", "Rye", "Ayr", "Wem"])[town],
        "size": np.array(SIZES)[size],
        "day": (np.datetime64("2020-01-01") + days).astype("datetime64[us]"),
        "wait": rng.integers(0, 9000, n).astype("timedelta64[ms]"),
        "flag": flag,
    }
    truth = (
        np.sin(x) + np.array([1, -1, 0.5, 0])[town] + size / 2 + days / 200 + flag / 3
    )
    return columns, truth + 0.05 * rng.normal(size=n), truth


def pandas_frame(columns):
    ordered = pd.CategoricalDtype(SIZES, ordered=True)
    return pd.DataFrame(columns).astype({"size": ordered})


def polars_frame(columns):
    return pl.DataFrame(columns).cast({"size": pl.Enum(SIZES), "day": pl.Date})


COLUMNS, y, _ = mixed()
NEW, _, TRUTH = mixed(seed=1)
FRAME = pandas_frame(COLUMNS)


@all_estimators
def test_mixed_table_fits_alike_in_any_library_and_order_of_levels(estimator):
    model = estimator().fit(FRAME, y)
    expected = model.predict(pandas_frame(NEW), True)
    assert rmse(expected[0], TRUTH) < 0.15
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(polars_frame(NEW), True), expected
    )

    def renamed(columns):
        towns = pd.Categorical(
            [t[::-1] for t in columns["town"]], ["meW", "ylE", "ryA", "eyR", "?"]
        )
        return pandas_frame(columns).assign(town=towns)

    for convert in (polars_frame, renamed):
        found = estimator().fit(convert(COLUMNS), y).predict(convert(NEW), True)
        assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("metric", ["columns", "shared", "separable", "rotated"])
def test_every_recipe_takes_categories(metric):
    recipe = AutoKernel(metric=metric, warp=True, noise="varying")
    model = CVGaussianProcessRegressor(recipe, trend="linear").fit(FRAME, y)
    assert rmse(model.predict(pandas_frame(NEW)), TRUTH) < 0.4
    assert model.trend_coef_[2] == 0 and not model.predict_gradient(FRAME)[:, 1].any()


def test_a_category_has_one_length_scale_and_an_ordered_one_its_order():
    model = CVGaussianProcessRegressor().fit(FRAME, y)
    assert model.kernel_.k1.k2.length_scale.shape == (6,)
    assert model.X_train_[:, 2].tolist() == [SIZES.index(s) for s in COLUMNS["size"]]
    gap = FRAME["size"] != "medium"
    predicted = (
        CVGaussianProcessRegressor().fit(FRAME[gap], y[gap]).predict(FRAME[~gap])
    )
    assert rmse(predicted, y[~gap]) < 0.2
    with pytest.raises(ValueError, match="'size' of X is ordered, and 'huge'"):
        model.predict(FRAME.assign(size="huge"))


@pytest.mark.parametrize("n_levels", [3, 60])
@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_mixed_kernel_equals_a_matern_on_indicators(n_levels, nu):
    A, b = table(210, 3)
    A[:, 1] = np.arange(210) * 7 % n_levels
    kernel = MixedMatern([0.8, 1.5, 2.0], (0.1, 9), nu, [False, True, False])
    wide = np.hstack([A[:, ::2], np.eye(n_levels)[A[:, 1].astype(int)] / np.sqrt(2)])
    assert_allclose(
        kernel(A), Matern([0.8, 2.0] + [1.5] * n_levels, nu=nu)(wide), atol=1e-12
    )
    local = NearestNeighborGaussianProcessRegressor(
        kernel + WhiteKernel(), optimizer=None, n_neighbors=5
    )
    for model in (frozen(kernel + WhiteKernel()).fit(A, b), local.fit(A, b)):
        theta = model.kernel_.theta
        expected = central_differences(model.cv_loss, theta)
        assert_allclose(model.cv_loss(theta, True)[1], expected, 1e-5, 1e-9)


@all_estimators
def test_unseen_level_is_unlike_all_others(estimator):
    model, rows = estimator().fit(FRAME, y), FRAME[:10]
    (mean, std), other = (
        model.predict(rows.assign(town=t), True) for t in ("Hay", "Aa")
    )
    assert_allclose((mean, std), other)
    assert (std > 3 * model.predict(rows, True)[1]).all()


def test_partial_fit_learns_new_levels():
    old = FRAME["town"] != "Rye"
    model = CVGaussianProcessRegressor().fit(FRAME[old], y[old])
    model.partial_fit(FRAME[~old], y[~old])
    assert rmse(model.predict(pandas_frame(NEW)), TRUTH) < 0.15
    assert model.predict(FRAME[:1].assign(town="Hay"), True)[1] > 0.3


@with_a_kernel
@pytest.mark.usefixtures("loaded_loops")
def test_many_levels_take_no_more_memory_than_few(estimator):
    rng, peaks = np.random.default_rng(0), []
    for n_levels in (2, 300):
        codes = rng.integers(0, n_levels, 700)
        frame = pd.DataFrame(
            {"x": rng.normal(size=700), "shop": [f"s{c}" for c in codes]}
        )
        model = estimator(AutoKernel(), optimizer=None)
        if hasattr(model, "n_inducing"):  # "auto" would take more rows for more levels.
            model.set_params(n_inducing=100)
        tracemalloc.start()
        model.fit(frame, frame["x"] + np.sin(codes)).cv_loss(model.kernel_.theta, True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@all_estimators
def test_the_same_instants_give_the_same_predictions(estimator):
    days = COLUMNS["day"]
    wave = np.sin((days - days.min()) / np.timedelta64(50, "D")) + 0.05 * y
    frame = pd.DataFrame({"day": days})
    model = estimator().fit(frame, wave)
    zoned = frame["day"].dt.tz_localize("UTC")
    for same in (
        frame.astype("datetime64[s]"),
        frame.astype("datetime64[ns]"),
        frame.assign(day=zoned.dt.tz_convert("Etc/GMT-9")),
        frame.assign(day=[t.to_pydatetime() for t in zoned]).astype(object),
        frame.assign(day=frame["day"].dt.date),
        pl.DataFrame({"day": days}).cast(pl.Date),
        pl.DataFrame({"day": days}).select(
            pl.col("day").dt.convert_time_zone("Asia/Tokyo")
        ),
    ):
        assert_allclose(model.predict(same), model.predict(frame), atol=1e-9)
    bare = estimator().fit(days[:, None], wave)
    assert_allclose(
        bare.predict(days[:, None].astype("datetime64[D]")),
        model.predict(frame),
        atol=1e-9,
    )
    _, std = model.predict(frame.shift(1), return_std=True)
    assert std[0] > 3 * std[1:].max()  # NaT is a gap.


@with_a_kernel
def test_your_kernel_sees_dates_in_the_unit_of_the_fit(estimator):
    days = COLUMNS["day"].astype("datetime64[D]")[:, None]
    numbers = days.astype(float)
    dated, plain = (estimator(textbook_kernel()).fit(A, y) for A in (days, numbers))
    noon = days + np.timedelta64(43_200, "s")
    assert_allclose(dated.predict(noon), plain.predict(numbers + 0.5))
    assert_allclose(dated.predict(numbers), plain.predict(numbers))
    with pytest.raises(ValueError, match="held numbers in fit"):
        plain.predict(days)
    with pytest.raises(ValueError, match=r"'town' of X holds strings.*kernel=None"):
        estimator(textbook_kernel()).fit(FRAME, y)


@all_estimators
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*y[1:].tolist(), np.inf], "contains infinity"),
        ([f"1,{100 + row}" for row in range(70)], "holds numbers as strings.*decimal"),
        ([f"01/{1 + row % 12}/2020" for row in range(70)], "holds dates as strings"),
    ],
)
def test_faulty_column_is_named(estimator, make, values, message):
    with pytest.raises(ValueError, match=f"Column 'odd' of X {message}"):
        estimator().fit(make({"x": COLUMNS["x"], "odd": values}), y)


@with_a_kernel
def test_identifier_is_ignored_and_numbers_as_text_are_read(estimator):
    expected = estimator().fit(FRAME, y).predict(FRAME)
    with pytest.warns(UserWarning, match="'id' of X has a different text in every row"):
        model = estimator().fit(FRAME.assign(id=[f"row {i}" for i in range(70)]), y)
    assert_allclose(model.predict(FRAME.assign(id="new")), expected, atol=0.02)
    with pytest.warns(UserWarning, match="'x' of X holds numbers as text"):
        model = estimator().fit(FRAME.astype({"x": str}), y)
    assert_allclose(model.predict(FRAME), expected, atol=1e-6)


def test_zones_are_known_on_a_system_that_has_no_database_of_them():
    """Case 93. Windows has none, so the package must bring its own."""
    assert any(each.startswith("tzdata") for each in requires("sklearn-gpcv"))
    code = """
from sklearn_gpcv import CVGaussianProcessRegressor
offsets = {1: "+01:00", 2: "+01:00", 6: "+02:00", 7: "+02:00"}
X = [[f"2023-{month:02}-15T12:00:00{offset}"] for month, offset in offsets.items()]
print(CVGaussianProcessRegressor().fit(X, [1.0, 2.0, 4.0, 3.0]).summary())
"""
    environment = os.environ | {"PYTHONTZPATH": ""}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert b"follows the clock of Europe/Berlin" in printed
