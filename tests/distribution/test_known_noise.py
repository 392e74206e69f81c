"""A held-out band is the band that a new row gets (case 91)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, all_estimators, set_observation, usual_kernel

Exact, Neighbors, Stack = ESTIMATORS


def measured(n, seed=0):
    """Return X, a positive y, and the true variance of each row's noise."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 3, (n, 2))
    noise = rng.uniform(0.002, 0.05, n)
    return X, 3 + np.sin(2 * X[:, 0]) + X[:, 1] + rng.normal(0, np.sqrt(noise)), noise


@pytest.mark.parametrize("warp_y", [None, "log"])
@pytest.mark.parametrize(
    "model", [Exact(), Neighbors(n_neighbors=40, n_inducing=0)], ids=["exact", "near"]
)
def test_each_held_out_band_is_that_of_a_fit_without_the_row(model, warp_y):
    X, y, noise = measured(20)
    model.set_params(kernel=usual_kernel(), optimizer=None, alpha=0.01, warp_y=warp_y)

    def fitted(rows):
        model.fit(X[rows], y[rows], noise_variance=noise[rows])
        set_observation(model, variance_scale=0.3, soft_clip=None)
        model.variance_scale_ = 0.3
        return model

    held_out = fitted(slice(None))._model().held_out(np.arange(20)).predicted
    for row, rest in enumerate(~np.eye(20, dtype=bool)):
        band = fitted(rest).predict_interval(X[[row]], noise_variance=noise[[row]])
        assert_allclose(held_out.interval(0.95)[:, row, 0], band[0], rtol=1e-7)


@all_estimators
def test_overstated_noise_gets_a_warning_and_is_not_scaled(estimator):
    X, y, noise = measured(120)
    with pytest.warns(UserWarning, match=r"noise_variance is too large.*only 0\.1"):
        model = estimator().fit(X, y, noise_variance=8 * noise)
    _, std = model.cv_predict(return_std=True)
    band = model.predict_interval(X, 0.6827, noise_variance=8 * noise)
    assert np.median(np.ptp(band, axis=1) / (2 * std)) == pytest.approx(1, abs=0.1)
    if estimator is not Stack:  # Its warps and shapes move the std a little.
        assert (std**2 > 8 * noise).all()


@pytest.mark.parametrize("n", [6, 20, 150])
def test_true_noise_gets_no_warning(n):
    for seed in range(12):
        X, y, noise = measured(n, seed)
        _, std = Exact().fit(X, y, noise_variance=noise).cv_predict(return_std=True)
        assert (std**2 > noise).all()


def test_a_huge_noise_silences_a_wild_row_under_a_warp():
    """Converted at that row's own y, the variance of its log would be only 1."""
    x = np.linspace(0, 6, 40)[:, None]
    y = np.exp(np.sin(x[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=40))
    noise = np.full(40, 1e-4)
    y[20], noise[20] = 1e6, 1e12
    others = np.arange(40) != 20
    model = Exact(warp_y="log")
    without = model.fit(x[others], y[others], noise_variance=1e-4).predict(x)
    silenced = model.fit(x, y, noise_variance=noise).predict(x)
    assert_allclose(silenced, without, rtol=0.005)


def test_a_few_errors_that_are_small_by_chance_get_no_warning():
    X, _, _ = measured(8)
    model = Exact(usual_kernel(), optimizer=None)
    for seed in range(20):
        y = np.random.default_rng(seed).normal(0, 10, 8)
        _, std = model.fit(X, y, noise_variance=100.0).cv_predict(return_std=True)
        assert (std > 10).all()
