from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import all_estimators, frozen, table
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.plotting import (
    CriterionProfileDisplay,
    CrossValidationDisplay,
    SliceDisplay,
)

X, y = table(41)
COLUMNS = {
    "$x_$": X[:, 0],
    "day": np.datetime64("2021-01-01", "ms") + (1e9 * X[:, 1]).astype(int),
    "side": np.where(np.arange(41) % 3, "$left^$", "right"),
    "wait": np.arange(41).astype("timedelta64[h]").astype("timedelta64[ms]"),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@all_estimators
def test_curve_is_the_prediction_at_typical_or_given_values(estimator):
    model = estimator().fit(X, y)
    for at, value in ((None, np.median(X[:, 1])), ({1: 0.7}, 0.7)):
        display = SliceDisplay.from_estimator(
            model, X, 0, at=at, confidence=0.8, n_points=9
        )
        rows = np.column_stack(
            [np.linspace(X[:, 0].min(), X[:, 0].max(), 9), [value] * 9]
        )
        data, curve = display.ax_[0].lines
        assert_allclose(curve.get_xydata().T, [rows[:, 0], model.predict(rows)])
        assert_allclose(display.bounds, model.predict_interval(rows, 0.8))
        assert_allclose(np.sort(data.get_ydata()), np.sort(y))


def test_maps_of_two_columns_and_other_rows_without_values():
    model = frozen().fit(*table(n_targets=2))
    display = SliceDisplay.from_estimator(model, X, [1, 0], target=1, n_points=4)
    row = [[display.grids[1][3], display.grids[0][1]]]
    assert_allclose(
        [display.mean[1, 3], display.std[1, 3]],
        np.array(model.predict(row, True))[:, 0, 1],
    )
    assert len(display.ax_) == 2
    assert len(SliceDisplay.from_estimator(model, X, 0).ax_[0].lines) == 1


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_names_dates_and_categories_are_drawn_as_text(make):
    frame = make(COLUMNS)
    model = CVGaussianProcessRegressor().fit(frame, y + (COLUMNS["side"] == "right"))
    for features in [*COLUMNS, ("day", "side"), ("side", "$x_$")]:
        SliceDisplay.from_estimator(
            model, frame, features, n_points=5
        ).figure_.canvas.draw()
    display = SliceDisplay.from_estimator(model, frame, "side", at={"$x_$": 0.3})
    assert [t.get_text() for t in display.ax_[0].get_xticklabels()] == [
        "$left^$",
        "right",
    ]
    assert_allclose(np.diff(display.mean), 1, atol=0.3)


def test_pipeline_is_sliced_in_its_raw_columns():
    frame = pd.DataFrame(COLUMNS)[["$x_$", "side"]]
    encode = make_column_transformer(
        (OneHotEncoder(), ["side"]), remainder="passthrough"
    )
    pipeline = make_pipeline(encode, CVGaussianProcessRegressor()).fit(frame, y)
    display = SliceDisplay.from_estimator(pipeline, frame, "$x_$")
    rows = pd.DataFrame({"$x_$": display.grids[0], "side": "$left^$"})
    assert_allclose(display.mean, pipeline.predict(rows))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"features": "age"}, "'age' is no column"),
        ({"features": [0, 0]}, "one column or two"),
        ({"features": 0, "target": 1}, "target must be 0 to 0"),
        ({"features": 0, "y": [1, 2]}, "y has 2 rows"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        SliceDisplay.from_estimator(frozen().fit(X, y), X, **arguments)


def test_long_labels_of_a_profile_do_not_overprint():
    names = [f"${i}_$ concentration of something in the morning" for i in range(3)]
    A, b = table(30, 3)
    model = CVGaussianProcessRegressor().fit(pd.DataFrame(A, columns=names), b)
    display = CriterionProfileDisplay.from_estimator(model, n_steps=1)
    display.figure_.canvas.draw()
    boxes = [panel.xaxis.label.get_window_extent() for panel in display.ax_]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("at", "level"), [(None, "$left^$"), ({"side": "right"}, "right")]
)
def test_rows_of_the_held_level_stand_apart(at, level):
    frame = pd.DataFrame(COLUMNS)
    model = CVGaussianProcessRegressor().fit(frame, pd.Series(y, name="$y_$"))
    panel = SliceDisplay.from_estimator(model, frame, "$x_$", at=at).ax_[0]
    own, others, _ = panel.lines
    assert_allclose(np.sort(own.get_ydata()), np.sort(y[frame["side"] == level]))
    assert_allclose(np.sort(others.get_ydata()), np.sort(y[frame["side"] != level]))
    assert own.get_color() != others.get_color()
    assert panel.get_legend().get_texts()[0].get_text() == level
    assert panel.get_ylabel() == "$y_$"
    panel.figure.canvas.draw()
    checks = CrossValidationDisplay.from_estimator(model)
    assert checks.ax_[0].get_xlabel() == "Observed $y_$"
    checks.figure_.canvas.draw()
