import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import DoubledRBF, LetterKernel, all_estimators, frozen, rmse, table
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv.kernels import Columns
from sklearn_gpcv.metrics import distribution_loss

RNG = np.random.default_rng(0)
U = RNG.normal(size=(100, 3))
y = 100 * (2 * U[:, 0] + U[:, 1] + 0.1 * RNG.normal(size=100))
FRAME = pd.DataFrame(U * [1e4, 1e-3, 1], columns=["big", "<b>&small</b>", "idle"])
SHARES = np.array([4, 1, 0]) * U.var(axis=0) / ([4, 1, 0] @ U.var(axis=0))


def cells(summary, start):
    line = next(
        s.strip() for s in repr(summary).splitlines() if s.startswith(f"  {start}")
    )
    return re.split(r"\s{2,}", line)[1:]


@all_estimators
def test_importances_are_shares_of_variance_in_any_units(estimator):
    assert not hasattr(estimator(), "feature_importances_")
    selector = SelectFromModel(estimator(), threshold=0.05).fit(FRAME, y)
    assert selector.get_support().tolist() == [True, True, False]
    assert_allclose(selector.estimator_.feature_importances_, SHARES, atol=0.03)


@pytest.mark.parametrize("kernel", [DotProduct(), DoubledRBF(9.0)])
def test_importances_for_kernels_with_no_length_for_each_column(kernel):
    model = frozen(kernel + WhiteKernel(1e-3), normalize_y=True).fit(U, y)
    assert_allclose(model.feature_importances_, SHARES, atol=0.03)


def test_body_mass_outranks_sex_in_diabetes():
    shares = (
        CVGaussianProcessRegressor()
        .fit(*load_diabetes(return_X_y=True, scaled=False))
        .feature_importances_
    )
    assert shares[2] > 2 * shares[1]


@all_estimators
def test_summary_is_in_the_users_names_and_units(estimator):
    model = estimator().fit(FRAME, y)
    summary, (mean, std) = model.summary(), model.cv_predict(True)
    assert float(cells(summary, "big")[1]) == round(model.feature_importances_[0], 3)
    assert 8 < float(cells(summary, "Noise sd")[0].split()[0]) < 13
    r2, error, crps, covered = cells(summary, "This model")
    expected = (
        1 - rmse(mean, y) ** 2 / y.var(),
        rmse(mean, y),
        distribution_loss(y, mean, std),
    )
    is_stack = (
        estimator is StackedGaussianProcessRegressor
    )  # It is only nearly Gaussian.
    assert_allclose(
        list(map(float, (r2, error, crps))), expected, rtol=0.03 if is_stack else 6e-3
    )
    inside = np.mean(np.abs(mean - y) < 1.96 * std)
    assert_allclose(float(covered[:-1]) / 100, inside, atol=0.03 if is_stack else 1e-4)
    assert_allclose(float(cells(summary, "The mean of y")[1]), y.std(), rtol=6e-3)
    page = summary._repr_html_()
    assert "&lt;b&gt;&amp;small&lt;/b&gt;" in page and "<b>&small" not in page
    if is_stack:
        assert all(f"{weight:.3f}" in repr(summary) for weight in model.weights_)


def test_summary_reads_the_kernel_trend_warp_and_outliers():
    A, b = table(60)
    kernel = 4 * Columns(RBF(1.5), [1]) * RBF([0.7, 9]) + WhiteKernel(0.04)
    summary = (
        frozen(kernel, trend="constant", normalize_y=True).fit(A, 10 * b).summary()
    )
    assert [cells(summary, name)[2] for name in ("x0", "x1")] == ["0.7", "1.5"]
    found = [float(cells(summary, name)[0]) for name in ("Signal sd", "Noise sd")]
    assert_allclose(found, np.array([20, 2]) * b.std(), rtol=6e-3)
    assert cells(summary, "Trend")[0].startswith("constant; coefficients")
    b[4] += 9
    summary = (
        CVGaussianProcessRegressor(warp_y="log", robust=True)
        .fit(A, np.exp(b))
        .summary()
    )
    assert cells(summary, "Warp of y") + cells(summary, "Outliers") == ["log", "rows 4"]


def test_summary_of_dates_levels_targets_and_strings():
    days = np.datetime64("2020-01-01", "s") + 86_400 * np.arange(40)
    frame = pd.DataFrame({"day": days, "side\n": ["a", "b"] * 20})
    Y = table(40, n_targets=2)[1] / 9 + np.sin(np.arange(40) / 5)[:, None]
    summary = CVGaussianProcessRegressor().fit(frame, Y).summary()
    assert 5 < float(cells(summary, "day")[2].removesuffix(" days")) < 50
    assert cells(summary, "'side\\n'")[0] == "category, 2 levels"
    assert len(cells(summary, "This model, target 1")) == 4
    model = frozen(LetterKernel() + WhiteKernel()).fit(["a", "ab", "bb"], [0, 1, 2])
    assert "Columns" not in repr(model.summary()) and not hasattr(
        model, "feature_importances_"
    )


def test_summary_names_y_explains_levels_and_aligns_numbers():
    frame = FRAME.assign(side=["a", "b"] * 50)
    summary = (
        CVGaussianProcessRegressor().fit(frame, pd.Series(y, name="<kg>")).summary()
    )
    text = repr(summary)
    assert "Model, in the units of <kg>" in text and "The mean of <kg>" in text
    assert "levels of a category are 1 apart" in text
    scores = text.split("Held-out predictions\n")[1].splitlines()[:3]
    assert len({len(line) for line in scores}) == 1
    page = summary._repr_html_()
    assert "<kg>" not in page and "&lt;kg&gt;" in page
    sides = {cell: side for side, cell in re.findall(r"align:(\w+)[^>]*>([^<]*)", page)}
    assert (sides["idle"], sides["RMSE"], sides["0.000"]) == ("left", "right", "right")
    targets = pd.DataFrame({"cost": y, "time": -y})
    summary = CVGaussianProcessRegressor().fit(FRAME, targets).summary()
    assert "This model, time" in repr(summary) and "levels" not in repr(summary)


def test_listing_or_showing_a_model_computes_no_importances(monkeypatch):
    model = CVGaussianProcessRegressor().fit(*table())
    calls = []
    monkeypatch.setattr("sklearn_gpcv._base.importances", calls.append)
    assert {"predict", "kernel_"} <= set(dir(model))
    assert "CVGaussianProcessRegressor" in model._repr_html_()
    assert not calls
