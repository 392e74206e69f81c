"""More rows must not give a worse model."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import rmse, waves
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import NearestNeighborGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import interval_coverage

NEW = np.random.default_rng(99).uniform(size=(1000, 2))


def quick(kernel=None, **params):
    usual = {"n_held_out": 400, "n_neighbors": 16, "random_state": 0}
    return NearestNeighborGaussianProcessRegressor(
        kernel or AutoKernel(), **usual | params
    )


def field(length_scale=0.2, freedom=np.inf, n_waves=300):
    """Draw a unit-variance RBF process, or a Matern with nu = freedom / 2."""
    rng = np.random.default_rng(0)
    frequencies = rng.normal(size=(2, n_waves)) / length_scale
    if np.isfinite(freedom):
        frequencies /= np.sqrt(rng.chisquare(freedom, n_waves) / freedom)
    phases, weights = rng.uniform(0, 7, n_waves), rng.normal(size=n_waves)
    return lambda X: np.cos(X @ frequencies + phases) @ weights * np.sqrt(2 / n_waves)


def noisy(values, sd):
    return values + sd * np.random.default_rng(len(values)).normal(size=len(values))


def uniform(n, d=2):
    return np.random.default_rng(1).uniform(size=(n, d))


def lines(length):
    grid = np.meshgrid(np.linspace(0, 1, length), np.linspace(0, 1, 12))
    return np.column_stack([axis.ravel() for axis in grid])


def covered(model, truth, sd):
    return interval_coverage(noisy(truth, sd), model.predict_interval(NEW))


@pytest.mark.parametrize(
    ("X", "sd", "limit"),
    [
        (lines(1000), 0.1, 0.03),
        (np.repeat(uniform(100), 50, axis=0), 0.3, 0.1),
        (uniform(20_000), 1.0, 0.08),
    ],
    ids=["survey lines", "repeated sites", "dense and noisy"],
)
def test_field(X, sd, limit):
    truth = field()
    model = NearestNeighborGaussianProcessRegressor(n_held_out=600, random_state=0)
    assert rmse(model.fit(X, noisy(truth(X), sd)).predict(NEW), truth(NEW)) < limit
    assert 0.93 < covered(model, truth(NEW), sd) < 0.97
    across = np.column_stack([np.full(1000, 0.4), np.linspace(0, 1, 1000)])
    assert np.abs(np.diff(model.predict(across) - truth(across))).max() < 0.05


def test_survey_lines_with_a_users_kernel():
    X, truth = lines(500), field()
    full, local = (
        rmse(m.fit(X, noisy(truth(X), 0.1)).predict(NEW), truth(NEW))
        for m in (quick(1.0 * RBF() + WhiteKernel(), n_inducing=m) for m in ("auto", 0))
    )
    assert full < 0.03 < local


def test_rough_field_keeps_its_length_scale_across_the_lines():
    X, truth = lines(500), field(0.4, 1, 2000)
    y = noisy(truth(X), 0.01)
    model, few = quick(n_inducing=200).fit(X, y), Exact().fit(X[::6], y[::6])
    assert model.cv_loss_ < 0.9 * few.cv_loss_
    assert rmse(model.predict(NEW), truth(NEW)) < 1.07 * rmse(
        few.predict(NEW), truth(NEW)
    )


def test_detail_that_the_sample_takes_for_noise():
    X, coarse, fine = uniform(12_000), field(0.3), field(0.01)
    model = quick(n_inducing=50).fit(X, noisy(coarse(X) + 0.3 * fine(X), 0.05))
    assert rmse(model.predict(NEW), coarse(NEW) + 0.3 * fine(NEW)) < 0.1


def test_signal_of_which_the_sample_shows_nothing():
    X = uniform(20_000)
    y = noisy(np.sin(200 * X[:, 0]) * np.cos(200 * X[:, 1]), 0.03)
    full, local = (quick(n_inducing=m).fit(X, y).cv_loss_ for m in (20, 0))
    assert full < 1.05 * local < 0.2


def test_ripple_that_only_adjacent_rows_show():
    X = lines(800)
    truth = field(0.3)(X) + 0.2 * np.sin(400 * X.sum(axis=1))
    model = quick(n_inducing=100).fit(X, noisy(truth, 0.03))
    assert rmse(model.predict(X[:500]), truth[:500]) < 0.04


def test_ripple_along_the_lines_does_not_cut_them_apart():
    def truth(X):
        return field(0.3)(X) + 0.2 * np.sin(400 * X[:, 0])

    X = lines(800)
    model = quick(n_inducing=100).fit(X, noisy(truth(X), 0.03))
    assert rmse(model.predict(NEW), truth(NEW)) < 0.08


@pytest.mark.parametrize("seed", range(2))
def test_repeats_do_not_pick_a_rough_kernel_by_chance(seed):
    X, truth = (
        np.repeat(np.random.default_rng(seed).uniform(size=(100, 2)), 30, 0),
        field(),
    )
    model = quick(n_neighbors=8, n_held_out=200).set_params(kernel=None)
    assert rmse(model.fit(X, noisy(truth(X), 0.3)).predict(NEW), truth(NEW)) < 0.1


def test_many_columns_that_all_matter():
    X, weights = uniform(2500, 25), np.linspace(-1, 1, 25)
    y = noisy(X @ weights, 0.3)
    full, few = (
        rmse(model.fit(X[first:], y[first:]).predict(X[:500]), X[:500] @ weights)
        for model, first in ((quick(n_inducing=100), 500), (Exact(), 1500))
    )
    assert full < 0.8 * few


def test_column_that_varies_in_a_few_rows_only():
    X, y, truth = waves(20_000)
    rare = np.arange(len(X)) // 8 == 2
    model = quick(n_inducing=50).fit(np.column_stack([X, rare]), y + 3 * rare)
    assert rmse(model.predict(np.column_stack([X, rare])[rare]), truth[rare] + 3) < 0.5


def test_a_few_wild_errors_do_not_widen_all_bands():
    X, _, truth = waves(8000)
    y = truth + 0.1 * np.random.default_rng(0).standard_t(2.2, len(X)).clip(-12, 12)
    y += np.random.default_rng(1).choice([-2, 0, 2], len(X), p=[0.004, 0.992, 0.004])
    model = quick(n_inducing=50, n_held_out=1000).fit(X[:5000], y[:5000])
    assert 0.935 < interval_coverage(y[5000:], model.predict_interval(X[5000:])) < 0.965


@pytest.mark.parametrize(("n_wrong", "size"), [(1, 1000), (60, 5)])
def test_outliers_among_many_rows(n_wrong, size):
    X, y, truth = waves(4000)
    y[:n_wrong] += size
    model = quick(n_inducing=60, n_held_out=100, robust=True).fit(X, y)
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(n_wrong))
    assert rmse(model.predict(X[:500]), truth[:500]) < 0.03
    assert 0.09 < np.median(model.predict(X[:500], True)[1]) < 0.12


def test_gross_outlier_is_named_even_if_no_sample_holds_it():
    X, y, _ = waves(6000)
    y[17] += 1000
    with pytest.warns(UserWarning, match="fit: 17 .*robust=True"):
        quick(n_inducing=60, n_held_out=100).fit(X, y)


@pytest.mark.parametrize("n_inducing", [0, 60])
def test_warp_and_varying_noise_among_many_rows(n_inducing):
    X, _, centre = waves(6000)
    sd = 0.1 + 0.08 * X[:, 0]
    y = np.exp(noisy(centre, sd))
    kernel = AutoKernel(noise="varying")
    model = quick(kernel, n_inducing=n_inducing, n_held_out=1000, warp_y="auto")
    bounds = model.fit(X[:3000], y[:3000]).predict_interval(X[3000:])
    widths = np.ptp(bounds, axis=1) / (2 * np.exp(centre) * np.sinh(1.96 * sd))[3000:]
    assert bounds.min() > 0 and 0.93 < interval_coverage(y[3000:], bounds) < 0.97
    for part in np.array_split(np.argsort(X[3000:, 0]), 4):
        assert 0.75 < np.median(widths[part]) < 1.25


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "shared"},
        {"metric": "separable"},
        {"metric": "rotated"},
        {"warp": True},
        {"detail_nu": 0.5},
    ],
    ids=str,
)
def test_every_option_of_the_recipe(options):
    X, y, truth = waves(2000)
    model = quick(AutoKernel(**options), n_inducing=100, n_neighbors=8, n_held_out=100)
    assert rmse(model.fit(X[500:], y[500:]).predict(X[:500]), truth[:500]) < 0.035
