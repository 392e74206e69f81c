"""The constants of outliers, the learned shape and forecasts."""

import numpy as np
import pandas as pd
import pytest
from accuracy_cases import crps, with_and_without
from reference import waves
from scipy.stats import norm

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv._core.held_out import HeldOut
from sklearn_gpcv._distribution.observation_model import Widening
from sklearn_gpcv._distribution.shape import ErrorShape
from sklearn_gpcv._fitting.calibration import scale_to_errors
from sklearn_gpcv.kernels import AutoKernel

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]


def gaussian(n, seed=0):
    return np.random.default_rng(seed).normal(size=(n, 1))


def half_width(errors, level, std=None, at=1.0):
    """Return that of a learned band, over the Gaussian's."""
    shape = ErrorShape.of(errors, np.ones(errors.shape) if std is None else std)
    z = norm.ppf((1 + level) / 2)
    return np.ptp(shape.errors(np.array([[-z], [z]]), np.array([at]))) / (2 * z * at)


def test_few_rows_do_not_set_the_tails_of_a_shape():
    found, without = with_and_without(
        lambda: np.std([half_width(gaussian(20, s), 0.95) for s in range(40)]),
        "_distribution.shape._HALF_TRUSTED",
        1e-9,
    )
    assert found < 0.7 * without


@pytest.mark.parametrize(
    ("name", "n", "level"), [("_TAIL_SHARE", 40, 0.8), ("_TAIL_ROWS", 5000, 0.99)]
)
def test_the_margin_of_a_shape_stays_in_its_unseen_tails(name, n, level):
    errors = norm.ppf((np.arange(n) + 0.5) / n)[:, None]
    found, without = with_and_without(
        lambda: half_width(errors, level), f"_distribution.shape.{name}", 1e9
    )
    assert found < 1.05 < 1.1 < without


def test_one_far_row_does_not_carry_the_shape_far_from_the_data():
    std = np.append(np.ones(299), 50.0)[:, None]
    found, without = with_and_without(
        lambda: half_width(0.3 * std * gaussian(300), 0.5, std, at=50.0),
        "_distribution.shape._KNOWN_WIDTHS",
        1.0,
    )
    assert found > 0.9 > without


def test_a_cluster_does_not_set_the_shape():
    in_cluster = np.arange(300)[:, None] < 200
    std = np.where(in_cluster, 1e-4, 1.0)
    errors = np.where(in_cluster, 1e-2, 1.0) * std * gaussian(300)
    found, without = with_and_without(
        lambda: half_width(errors, 0.5, std), "_distribution.shape._CROWDED", 1e-30
    )
    assert found > 0.8 > without


def test_many_rows_keep_heavy_tails_from_widening_the_band():
    errors = np.random.default_rng(0).standard_t(2.2, (5000, 1))
    held_out = HeldOut(np.arange(5000), errors, np.ones(errors.shape))

    def covered():
        scale = scale_to_errors(held_out, shows_tails=True).scale
        return np.mean(np.abs(errors) < 1.96 * np.sqrt(scale))

    found, without = with_and_without(
        covered, "_fitting.calibration._STANDARD_ERRORS", 1e9
    )
    assert abs(found - 0.95) < 0.01 < without - 0.955


def test_rounding_is_no_outlier():
    X, _, _truth = waves(150)
    noise = 1e-6 * gaussian(150)[:, 0]
    noise[:2] = 1e-4
    y = X @ [1.0, 2.0] + noise
    model = Exact(robust=True)
    found, without = with_and_without(
        lambda: model.fit(X, y).outliers_.sum(), "_fitting.outliers._ROUNDING", 0.0
    )
    assert found == 0 < without


def series(seed, n=60):
    """Return dates and a random walk, which has no season."""
    dates = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=n, freq="MS")})
    return dates, 30 + np.cumsum(gaussian(n, seed))


@pytest.mark.parametrize(
    ("name", "neutral", "n"),
    [
        ("_fitting.seasons._FOUND_EVIDENCE", -99.0, 60),
        ("_table.timeline._FEWEST_CYCLES", 0, 11),
    ],
)
def test_a_random_walk_gets_no_season(name, neutral, n):
    model = Exact(AutoKernel(time="date"))
    found, without = with_and_without(
        lambda: sum(len(model.fit(*series(s, n)).seasons_) for s in range(80)),
        name,
        neutral,
    )
    assert found < without


def widening(errors):
    horizons = np.arange(1.0, 1 + len(errors))
    forecasts = HeldOut(np.arange(len(errors)), errors, np.ones(errors.shape))
    learned = Widening.of(forecasts, horizons, np.zeros(len(errors)), np.ones(1))
    return learned.at(horizons[-1:]).item()


def test_one_origin_does_not_decide_the_width_of_a_forecast():
    found, without = with_and_without(
        lambda: np.std([widening(np.full((9, 1), e)) for e in gaussian(50)]),
        "_distribution.observation_model._BELIEF",
        1e-9,
    )
    assert found < 0.3 * without


def forecasts_of_walks(measure, model):
    found = []
    for seed in range(60):
        X, y = series(seed, 40)
        found.append(measure(model.fit(X[:22], y[:22]), X[22:], y[22:]))
    return np.mean(found)


def test_far_forecasts_are_expected_to_err_more_than_the_kernel_says():
    def covered(model, X, y):
        lower, upper = model.predict_interval(X).T
        return np.mean((lower <= y) & (y <= upper))

    found, without = with_and_without(
        lambda: forecasts_of_walks(covered, Exact(AutoKernel(time="date"))),
        "_distribution.observation_model._EXPECTED",
        1.0,
    )
    assert abs(found - 0.95) < abs(without - 0.95)


def test_a_forecast_takes_only_a_mild_warp():
    model = Exact(AutoKernel(time="date"), warp_y="auto")
    found, without = with_and_without(
        lambda: forecasts_of_walks(crps, model),
        "_fitting.warping._WIDTH_IN_TIME",
        3.0,
    )
    assert found < 0.99 * without
