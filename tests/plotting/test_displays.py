import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, ONE_KERNEL, frozen, table
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv.plotting import CriterionProfileDisplay, CrossValidationDisplay

X, Y = table(n_targets=2)
FRAME = pd.DataFrame(X, columns=["age", "dose"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_cross_validation_display_needs_no_refit(estimator, monkeypatch):
    model = estimator() if estimator in ONE_KERNEL else estimator([None, None])
    pipeline = make_pipeline(StandardScaler(), model).fit(X, 10 * Y + 3)
    monkeypatch.setattr(estimator, "_fit", None)
    display = CrossValidationDisplay.from_estimator(pipeline, target=1)
    y, (mean, std) = 10 * Y[:, 1] + 3, np.array(pipeline[-1].cv_predict(True))[..., 1]
    for panel, expected in zip(display.ax_, [(y, mean), (mean, (y - mean) / std)]):
        drawn = np.array(panel.collections[-1].get_offsets())
        assert_allclose(np.sort(drawn.T), np.sort(expected))
    inside = np.mean(np.abs(y - mean) < 0.6745 * std)
    assert_allclose(display.ax_[2].lines[0].get_xydata()[50], [0.5, inside])


@pytest.mark.parametrize("count", [1, 3])
def test_display_draws_on_given_axes(count):
    figure, ax = plt.subplots(ncols=count)
    display = CrossValidationDisplay.from_predictions(*Y.T, 1.0, ax=ax, subsample=9)
    assert display.figure_ is figure and len(display.ax_) == 3
    assert len(display.ax_[1].collections[0].get_offsets()) == 9
    with pytest.raises(ValueError, match="one Axes or 3"):
        display.plot(plt.subplots(ncols=2)[1])


@pytest.mark.parametrize("estimator", ONE_KERNEL)
@pytest.mark.parametrize("piped", [False, True])
def test_profiles_are_the_loss_labelled_by_feature(estimator, piped):
    model = estimator()
    fitted = (make_pipeline(StandardScaler(), model) if piped else model).fit(FRAME, Y)
    display = CriterionProfileDisplay.from_estimator(fitted, n_steps=2)
    labels = [
        "constant_value",
        "length_scale[age]",
        "length_scale[dose]",
        "noise_level",
    ]
    assert [panel.get_xlabel() for panel in display.ax_] == labels
    for value, loss in display.ax_[2].lines[0].get_xydata():
        theta = model.kernel_.theta
        theta[2] = np.log(value)
        assert_allclose(loss, model.cv_loss(theta))


def test_profile_over_a_pair():
    model = frozen().fit(FRAME, Y)
    display = CriterionProfileDisplay.from_estimator(model, [("dose", 3)], n_steps=2)
    assert display.ax_[0].get_ylabel() == "noise_level"
    corner = model.kernel_.theta + np.log([1, 1, 0.1, 10])
    assert_allclose(display.losses[0][0, -1], model.cv_loss(corner))
    with pytest.raises(ValueError, match=r"Use one of.*length_scale\[age\]"):
        CriterionProfileDisplay.from_estimator(model, ["weight"])


@pytest.mark.parametrize("display", [CrossValidationDisplay, CriterionProfileDisplay])
def test_wrong_estimator_or_no_matplotlib(display, monkeypatch):
    with pytest.raises(NotFittedError):
        display.from_estimator(frozen())
    with pytest.raises(TypeError, match="Ridge"):
        display.from_estimator(Ridge().fit(X, Y))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        display.from_estimator(frozen().fit(X, Y))


def test_importing_needs_no_matplotlib():
    code = "import sys, sklearn_gpcv.plotting; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
