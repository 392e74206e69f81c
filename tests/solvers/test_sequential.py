"""partial_fit, warm_start, predict_gradient and smooth draws."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    GRID,
    DoubledRBF,
    LetterKernel,
    frozen,
    rmse,
    sine,
    table,
    usual_kernel,
    waves,
)
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.model_selection import GroupKFold, LeaveOneOut, TimeSeriesSplit

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._core.objective import Objective

X, Y = table(40, n_targets=2)
y, X_NEW = Y[:, 0], table(6, seed=1)[0]
BATCHES = slice(0, 25), slice(25, 26), slice(26, 40)


def in_batches(model, *arrays):
    for part in BATCHES:
        model.partial_fit(*(A[part] if np.ndim(A) else A for A in arrays))
    return model


def assert_same_model(found, expected, held_out=True):
    for call in (
        lambda m: m.predict(X_NEW, True),
        lambda m: m.predict_interval(X_NEW),
        lambda m: np.hstack([m.cv_loss_, m.log_marginal_likelihood_value_]),
        lambda m: np.hstack(m.cv_loss(m.kernel_.theta + 0.1, True)),
        lambda m: m.L_,
        lambda m: m.alpha_,
        lambda m: 0 if m.trend is None else m.trend_coef_,
        lambda m: held_out and m.cv_predict(True),
        lambda m: held_out and m.predict_interval(X_NEW, 0.8, method="jackknife+"),
    ):
        assert_allclose(call(found), call(expected), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("trend", [None, "constant", "quadratic"])
@pytest.mark.parametrize("groups", [None, np.arange(40) % 29])
@pytest.mark.parametrize("noise", [None, 0.02, np.abs(y) / 9, np.abs(Y) / 9])
def test_partial_fit_equals_one_fit(trend, groups, noise, monkeypatch):
    expected = frozen(trend=trend, alpha=0.01).fit(X, Y, groups, noise)
    solves, solve = [], Objective.solve
    monkeypatch.setattr(
        Objective, "solve", lambda self: solves.append(1) or solve(self)
    )
    found = in_batches(frozen(trend=trend, alpha=0.01), X, Y, groups, noise)
    assert len(solves) == 1  # Only the first batch is factorised whole.
    assert_same_model(found, expected)


@pytest.mark.parametrize("cv", [LeaveOneOut(), 4, GroupKFold(3), TimeSeriesSplit(3)])
def test_partial_fit_draws_other_splits_again(cv):
    groups = np.arange(40) % 7 if isinstance(cv, GroupKFold) else None
    assert_same_model(
        in_batches(frozen(cv=cv), X, y, groups),
        frozen(cv=cv).fit(X, y, groups),
        held_out=not isinstance(cv, TimeSeriesSplit),
    )


def test_partial_fit_keeps_the_kernel_and_scaling_and_groups_copies():
    rows = np.r_[0:22, 0:3, 22:34, 2:5]
    A, b = X[rows], 50 * y[rows] + 9
    model = CVGaussianProcessRegressor().fit(A[:25], b[:25])
    kernel, scale, centre, unit = (
        model.kernel_,
        model.variance_scale_,
        b[:25].mean(),
        b[:25].std(),
    )
    model.partial_fit(A[25:], b[25:])
    assert model.kernel_ == kernel and model.variance_scale_ == scale
    # The first 25 rows have counted as 22 of the mean weight.
    surplus = (25 / 22 - 1) * kernel.k2.noise_level
    expected = frozen(kernel, alpha=surplus).fit(A, (b - centre) / unit, groups=rows)
    held_out, std = expected.cv_predict(True)
    pairs = [
        (model.predict(X_NEW, True), expected.predict(X_NEW, True)),
        (model.cv_predict(True), (held_out, np.sqrt(std**2 - surplus))),
    ]
    for found, (mean, std) in pairs:
        in_units = centre + unit * mean, unit * scale**0.5 * std
        assert_allclose(found, in_units, rtol=1e-6)


def test_partial_fit_when_the_trend_gains_a_column_or_the_targets_part():
    A = X.copy()
    A[:26, 1] = 0.5
    noise = np.where(np.arange(40)[:, None] > 25, [0.01, 0.1], 0.0)
    for known in (None, noise):
        found = frozen(trend="linear").fit(A[:26], Y[:26])
        found.partial_fit(A[26:], Y[26:], None, None if known is None else known[26:])
        assert_same_model(found, frozen(trend="linear").fit(A, Y, None, known))


def test_partial_fit_adds_jitter_for_a_repeated_point():
    x = np.linspace(0, 1, 6)[:, None]
    model = frozen(RBF(0.3), alpha=0).fit(x, x[:, 0])
    with pytest.warns(UserWarning, match="jitter"):
        model.partial_fit(x[[2] * 5], x[[2] * 5, 0])
    assert_allclose(model.predict(x), x[:, 0], atol=1e-6)


def test_partial_fit_of_a_recipe_adds_its_jitter_in_silence():
    x = np.linspace(0, 1, 6)[:, None]
    model = CVGaussianProcessRegressor(alpha=0).fit(x, x[:, 0])
    model.kernel_.k2.noise_level = 0.0
    assert model.partial_fit(x[[2] * 5], x[[2] * 5, 0]).jitter_ > 0


def test_partial_fit_warns_when_the_kept_scaling_is_far_off():
    model = CVGaussianProcessRegressor().fit(X[:1], 1e3 * y[:1])
    with pytest.warns(UserWarning, match="too narrow.*call fit again"):
        model.partial_fit(X[1:], 1e3 * y[1:])


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ((X[:2, :1], y[:2]), "1 features"),
        ((X[:2], [1, np.nan]), "NaN"),
        ((X[:2], Y[:2]), "2 targets"),
        ((X[:2], y[:2], [1, 2]), "groups to every call"),
        ((X[:2], y[:2], None, -1), "negative"),
    ],
)
def test_bad_batch_changes_nothing(batch, message):
    model = frozen().fit(X, y)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(*batch)
    assert pickle.dumps(model) == before


def test_partial_fit_refuses_alpha_by_row():
    with pytest.raises(ValueError, match="Pass noise_variance"):
        frozen(alpha=np.full(40, 0.1)).fit(X, y).partial_fit(X_NEW, y[:6])


def test_warm_start_begins_at_the_last_fit():
    starts = []

    def optimizer(function, start, bounds):
        starts.append(start)
        return start + 0.1, 0.0

    model = CVGaussianProcessRegressor(usual_kernel(), optimizer=optimizer)
    model.set_params(warm_start=True).fit(X, y).fit(X, y)
    model.set_params(warm_start=False).fit(X, y)
    assert_allclose(
        starts - usual_kernel().theta, [[0] * 4, [0.1] * 4, [0] * 4], atol=1e-9
    )
    model.set_params(warm_start=True, kernel=RBF() + WhiteKernel()).fit(X, y)
    assert_array_equal(starts[-1], [0, 0])


def test_warm_default_fits_are_quicker_and_no_worse_as_rows_arrive():
    A, b, truth = waves(400)
    warm = CVGaussianProcessRegressor(criterion="likelihood", warm_start=True)
    for n in (1, 2, 3, 5, 10, 20, 40, 79, 80):
        warm.fit(A[:n], b[:n])
    cold = CVGaussianProcessRegressor(criterion="likelihood").fit(A[:80], b[:80])
    assert warm.n_iter_ < cold.n_iter_
    assert rmse(warm.predict(A), truth) < 1.01 * rmse(cold.predict(A), truth)
    assert warm.fit(A[:80, :1], b[:80]).kernel_.n_dims == 3


def differences(model, A, step):
    return np.stack(
        [
            np.subtract(model.predict(A + h, True), model.predict(A - h, True))
            / (2 * h.sum())
            for h in np.diag(step)
        ],
        axis=2,
    )


@pytest.mark.parametrize("trend", [None, "constant", "linear", "quadratic", np.sin])
@pytest.mark.parametrize(
    "kernel",
    [
        2 * Matern([1, 200], nu=0.5),
        Matern([1, 200], nu=1.5) * RBF(300) + 1e-5 * DotProduct(),
        RationalQuadratic(90) ** 1.5 + ExpSineSquared(1, 4000),
        DoubledRBF([1, 150]) + Matern([2, 90], nu=2.5),
    ],
    ids=range(4),
)
def test_predict_gradient_equals_differences(kernel, trend):
    units = np.array([1, 100])
    model = frozen(
        kernel + WhiteKernel(0.1),
        trend=trend,
        normalize_y=True,
        calibrate=True,
    ).fit(X * units, Y * [1, 30], noise_variance=0.01)
    found = model.predict_gradient(X_NEW * units, return_std=True)
    assert_allclose(found, differences(model, X_NEW * units, 1e-5 * units), 1e-3, 1e-5)
    assert_array_equal(model.predict_gradient(X_NEW * units), found[0])


@pytest.mark.parametrize("d", [1, 6])
def test_gradient_of_a_noise_free_default_fit_is_the_functions(d):
    A, new = table(300, d)[0], table(900, d, seed=1)[0] / 2
    model = CVGaussianProcessRegressor().fit(A, np.sin(A[:, 0]))
    mean, std = model.predict_gradient(np.vstack([new, A[:5]]), return_std=True)
    assert mean.shape == std.shape == (905, d) and np.isfinite(std).all()
    assert_allclose(mean[:900], np.cos(new) * (np.arange(d) == 0), atol=2e-3)


def test_gradient_at_a_kink_is_finite_and_strings_are_refused():
    model = frozen(Matern([1, 2], nu=0.5) + WhiteKernel()).fit(X, y)
    assert np.abs(model.predict_gradient(X, True)).max() < 10
    with pytest.raises(ValueError, match="table of numbers"):
        frozen(LetterKernel()).fit(["a", "bb"], [0, 1]).predict_gradient(["ab"])


@pytest.mark.parametrize("fitted", [False, True])
def test_smooth_draws_have_the_latent_moments(fitted):
    model = frozen(normalize_y=True, calibrate=True, n_targets=2)
    model = model.fit(X, Y * [1, 30]) if fitted else model
    draws = model.sample_y(X_NEW, 20_000, include_noise=False)
    mean, covariance = model.predict(X_NEW, return_cov=True, include_noise=False)
    for j, C in enumerate(covariance.T):
        assert_allclose(
            draws[:, j].mean(axis=1), mean[:, j], atol=0.03 * C.max() ** 0.5
        )
        assert_allclose(np.cov(draws[:, j]), C, atol=0.04 * C.max())


def test_smooth_draws_are_smooth_and_seeded():
    model, grid = (
        CVGaussianProcessRegressor().fit(*sine()),
        np.linspace(*GRID[[0, -1]], 2000),
    )
    draws = model.sample_y(grid, 3, include_noise=False)
    assert draws.shape == (2000, 3) and draws.std(axis=1).mean() > 0.01
    assert np.abs(np.diff(draws, 2, axis=0)).max() < 1e-4
    assert_array_equal(model.sample_y(grid, 3, include_noise=False), draws)
