"""The learned shape, outliers and forecasts, each on data that could mislead them."""

import numpy as np
import pandas as pd
import pytest
from accuracy_cases import crps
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
    assert np.std([half_width(gaussian(20, s), 0.95) for s in range(40)]) < 0.13


@pytest.mark.parametrize(("n", "level"), [(40, 0.8), (5000, 0.99)])
def test_the_margin_of_a_shape_stays_in_its_unseen_tails(n, level):
    errors = norm.ppf((np.arange(n) + 0.5) / n)[:, None]
    assert half_width(errors, level) < 1.05


def test_one_far_row_does_not_carry_the_shape_far_from_the_data():
    std = np.append(np.ones(299), 50.0)[:, None]
    assert half_width(0.3 * std * gaussian(300), 0.5, std, at=50.0) > 0.9


def test_a_cluster_does_not_set_the_shape():
    in_cluster = np.arange(300)[:, None] < 200
    std = np.where(in_cluster, 1e-4, 1.0)
    errors = np.where(in_cluster, 1e-2, 1.0) * std * gaussian(300)
    assert half_width(errors, 0.5, std) > 0.8


def test_many_rows_keep_heavy_tails_from_widening_the_band():
    errors = np.random.default_rng(0).standard_t(2.2, (5000, 1))
    held_out = HeldOut(np.arange(5000), errors, np.ones(errors.shape))

    def covered():
        scale = scale_to_errors(held_out, shows_tails=True).scale
        return np.mean(np.abs(errors) < 1.96 * np.sqrt(scale))

    assert abs(covered() - 0.95) < 0.01


def test_rounding_is_no_outlier():
    X, _, _truth = waves(150)
    noise = 1e-6 * gaussian(150)[:, 0]
    noise[:2] = 1e-4
    y = X @ [1.0, 2.0] + noise
    model = Exact(robust=True)
    assert model.fit(X, y).outliers_.sum() == 0


def series(seed, n=60):
    """Return dates and a random walk, which has no season."""
    dates = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=n, freq="MS")})
    return dates, 30 + np.cumsum(gaussian(n, seed))


@pytest.mark.parametrize("n", [11, 60])
def test_a_random_walk_hardly_ever_gets_a_season(n):
    model = Exact(AutoKernel(time="date"))
    assert sum(len(model.fit(*series(seed, n)).seasons_) for seed in range(80)) <= 1


def widening(errors):
    horizons = np.arange(1.0, 1 + len(errors))
    forecasts = HeldOut(np.arange(len(errors)), errors, np.ones(errors.shape))
    learned = Widening.of(forecasts, horizons, np.zeros(len(errors)), np.ones(1))
    return learned.at(horizons[-1:]).item()


def test_one_origin_does_not_decide_the_width_of_a_forecast():
    assert np.std([widening(np.full((9, 1), e)) for e in gaussian(50)]) < 0.25


def test_a_short_backtest_that_went_well_still_leaves_far_bands_a_margin():
    assert 1.15 < widening(np.ones((9, 1))) < 1.4


def forecasts_of_walks(measure, model):
    found = []
    for seed in range(60):
        X, y = series(seed, 40)
        found.append(measure(model.fit(X[:22], y[:22]), X[22:], y[22:]))
    return np.mean(found)


def test_a_forecast_takes_only_a_mild_warp():
    model = Exact(AutoKernel(time="date"), warp_y="auto")
    assert forecasts_of_walks(crps, model) < 1.825
