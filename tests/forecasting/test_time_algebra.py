"""The time kernels and the rolling-origin errors, against slow textbook versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import central_differences, frozen
from shops import in_time, two_shops
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared, Matern

from sklearn_gpcv._families.structure import fallback_arrays, walk
from sklearn_gpcv._solvers.forecast import Origins
from sklearn_gpcv._table.timeline import Timeline
from sklearn_gpcv.kernels import Drift, Memory, Season, Warped

RNG = np.random.default_rng(0)
TIMES = RNG.uniform(-9, 9, (14, 1))
FREE = (1e-5, 1e5)


def free(**values):
    return values | {f"{name}_bounds": FREE for name in values}


DRIFT = Drift(0, 1.0, 2.0, **free(bend=0.7, level=0.5, slope=0.3, walk=0.2))
MEMORY = Memory(
    0, 1.0, **free(long_length=4, long_variance=2, short_length=0.5, short_variance=0.3)
)
SEASON = Season(
    column=0,
    origin=1.0,
    date_unit=None,
    inner_period=1.5,
    **free(decay=9, inner_smoothness=1.2, period=4.5, smoothness=0.8, variance=1.7),
)


def test_values():
    u = (TIMES - 1) / 2
    walked = np.where(u * u.T > 0, np.minimum(abs(u), abs(u.T)), 0)
    drift = 0.5 + 0.7 * RBF(12)(u) + 0.3 * u * u.T + 0.2 * walked
    memory = 2 * Matern(4, nu=1.5) + 0.3 * Matern(0.5, nu=0.5)
    season = (
        1.7 * ExpSineSquared(0.8, 4.5) * ExpSineSquared(1.2, 1.5) * Matern(9, nu=0.5)
    )
    for kernel, K in ((DRIFT, drift), (MEMORY, memory(TIMES)), (SEASON, season(TIMES))):
        assert_allclose(kernel(TIMES), K, atol=1e-12)
        assert_allclose(kernel(TIMES[:4], TIMES), K[:4], atol=1e-12)
        assert_allclose(kernel.diag(TIMES), K.diagonal())


@pytest.mark.parametrize(
    "kernel", [DRIFT, MEMORY, SEASON, Warped(DRIFT + MEMORY + SEASON)]
)
def test_derivatives(kernel):
    _, J = kernel(TIMES, eval_gradient=True)
    weights = RNG.normal(size=(14, 14))
    expected = central_differences(
        lambda theta: np.sum(weights * kernel.clone_with_theta(theta)(TIMES)),
        kernel.theta,
    )
    assert_allclose(np.tensordot(weights, J), expected, rtol=1e-5, atol=1e-7)

    model = frozen(kernel, alpha=0.1).fit(TIMES, np.sin(TIMES[:, 0]))
    for i, found in enumerate(model.predict_gradient([[2.3]], return_std=True)):
        slope = central_differences(
            lambda x, i=i: model.predict([x], True)[i][0], np.array([2.3])
        )
        assert_allclose(found[0], slope, rtol=1e-5)


def test_the_fitted_kernel_is_an_ordinary_one_with_a_closed_form():
    X, y, _ = two_shops(30)
    model = in_time(["week", "year"], calibrate=False).fit(X, y)
    assert fallback_arrays(model.kernel_, eval_gradient=True) == 0
    assert sum(isinstance(part, Season) for part in walk(model.kernel_)) == 2
    parent = GaussianProcessRegressor(
        clone(model.kernel_), optimizer=None, normalize_y=True
    )
    found = parent.fit(model.X_train_, y).predict(model.X_train_, return_std=True)
    assert_allclose(found, model.predict(X, return_std=True), rtol=1e-6)


@pytest.mark.parametrize("trend", [None, "linear"])
def test_rolling_origin_errors_equal_refits(trend):
    times = RNG.integers(0, 60, (40, 1)).astype(float)  # Unordered, with repeats.
    Y = np.hstack([np.sin(times), times / 20]) + RNG.normal(size=(40, 2))
    Y[::5, 1] = np.nan
    model = frozen(DRIFT + MEMORY + SEASON, alpha=0.1, trend=trend)
    origins = Origins.of(Timeline(0, "number", None, ()), times, np.arange(40))
    mean, std = clone(model).fit(times, Y)._model().backtest(origins).moments()
    assert (times[origins.rows, 0] > origins.starts).all()
    for start in np.unique(origins.starts):
        known = times[:, 0] <= start
        own = origins.starts == start
        rows = origins.rows[own]
        refit = clone(model).fit(times[known], Y[known])
        expected_mean, expected_std = refit.predict(times[rows], return_std=True)
        scored = ~np.isnan(Y[rows])
        assert_allclose(mean[own][scored], expected_mean[scored], atol=1e-7)
        assert_allclose(std[own][scored] ** 2, expected_std[scored] ** 2 + 0.1)


def test_the_summary_repeats_the_last_season_of_the_same_series():
    days = pd.date_range("2024", periods=70)
    X = pd.DataFrame({"date": days.repeat(2), "shop": ["a", "b"] * 70})
    t = np.arange(140) // 2
    y = np.tile(RNG.normal(size=14), 10) + t / 7 + 1e-4 * RNG.normal(size=140)
    model = in_time(["week"]).fit(X, y)
    nearest = str(model.summary()).splitlines()[-3].split()
    assert float(nearest[-2]) == pytest.approx(1, abs=0.01)  # One week of the trend.
