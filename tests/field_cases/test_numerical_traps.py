"""Inputs that break Gaussian process libraries, and what is right for each."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import (
    GRID,
    all_estimators,
    rmse,
    sine,
    sine_error,
    table,
    textbook_kernel,
    usual_kernel,
    with_a_kernel,
    with_kernel,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import (
    RBF,
    CompoundKernel,
    DotProduct,
    ExpSineSquared,
    Matern,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.model_selection import cross_val_score

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor


@all_estimators
@pytest.mark.parametrize("seed", range(10))
def test_noisy_sine_with_no_arguments(estimator, seed):
    assert sine_error(estimator().fit(*sine(seed))) < 0.08


@with_a_kernel
@pytest.mark.parametrize("criterion", ["crps", "log"])
@pytest.mark.parametrize("x_unit", [1e-4, 1e-2, 1e3, 3e4])
def test_start_in_the_wrong_units_is_retried(estimator, x_unit, criterion):
    X, y = sine()
    model = estimator(textbook_kernel(), criterion=criterion).fit(X * x_unit, y)
    assert sine_error(model, x_unit) < 0.08


@with_a_kernel
@pytest.mark.parametrize(
    ("x_unit", "y_unit", "bound"),
    [
        (1, 1e-5, "lower bound 1e-05 of k2__noise_level"),
        (1, 1e6, "upper bound 1e.05 of k2__noise_level"),
        (1e9, 1, "upper bound 1e.05 of k1__k2__length_scale"),
        (1e-9, 1, "lower bound 1e-05 of k1__k2__length_scale"),
    ],
)
def test_bounds_that_forbid_a_fit_are_named(estimator, x_unit, y_unit, bound):
    X, y = sine()
    with pytest.warns(ConvergenceWarning, match=f"bounds prevent.*{bound}"):
        estimator(textbook_kernel()).fit(X * x_unit, y * y_unit)


@with_a_kernel
@pytest.mark.parametrize("optimizer", [None, "fmin_l_bfgs_b"])
@pytest.mark.parametrize("linear", [True, False])
def test_singular_kernel_gets_a_small_jitter(estimator, optimizer, linear):
    if linear:
        X = np.random.default_rng(0).uniform(0, 1000, (50, 3))
        kernel, y, alpha = DotProduct(), X @ [1, -2, 0.5], 1e-10
    else:
        X = np.linspace(0, 1, 30)[:, None]
        kernel, y, alpha = RBF(), np.sin(3 * X[:, 0]), 0
    with pytest.warns(UserWarning, match="jitter") as caught:
        model = estimator(kernel, alpha=alpha, optimizer=optimizer).fit(X, y)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert 0 < model.jitter_ <= 1e-12
    assert rmse(model.predict(X), y) < 1e-5 * y.std()


@with_a_kernel
@pytest.mark.parametrize("seed", range(20))
def test_noise_free_quadratic_converges_silently(estimator, seed):
    x = np.random.default_rng(seed).uniform(-2, 2, (25, 1))
    model = estimator(C() * RBF()).fit(x, x[:, 0] ** 2)
    inside = np.linspace(x.min(), x.max(), 50)
    assert rmse(model.predict(inside[:, None]), inside**2) < 1e-3


@all_estimators
def test_known_noise_is_sliced_with_the_rows(estimator):
    X, y = sine()
    noise = np.where(np.arange(60) % 5, 0.01, 25.0)
    y = y + np.sqrt(noise) * (noise > 1) * np.random.default_rng(1).normal(size=60)

    def score(model, X, y):
        return -sine_error(model)

    params = {"noise_variance": noise}
    assert (
        cross_val_score(estimator(), X, y, cv=3, scoring=score, params=params).min()
        > -0.12
    )


@with_a_kernel
@pytest.mark.parametrize("unit", [100, 10, 0.01])
def test_alpha_in_the_wrong_units(estimator, unit):
    X, y = sine()
    model = estimator(C() * RBF(), normalize_y=True, alpha=(0.1 * unit) ** 2)
    with pytest.warns(UserWarning, match="normalised units.*noise_variance") as caught:
        model.fit(X, unit * y)
    assert len(caught) == 1
    model.set_params(alpha=1e-10).fit(X, unit * y, noise_variance=(0.1 * unit) ** 2)
    assert sine_error(model, y_unit=unit) < 0.08


def measured_twice():
    X = np.repeat(np.linspace(0, 6, 20), 2)[:, None]
    return X, np.sin(X[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=40)


@all_estimators
def test_sites_measured_twice(estimator):
    assert sine_error(estimator().fit(*measured_twice())) < 0.08


@with_a_kernel
def test_repeats_without_a_noise_term(estimator):
    with pytest.warns(UserWarning) as caught:
        estimator(C() * RBF()).fit(*measured_twice())
    assert len(caught) == 1 and "repeated rows" in str(caught[0].message)
    estimator(C() * RBF()).fit(*measured_twice(), noise_variance=0.01)


@all_estimators
def test_irrelevant_column_and_no_noise_are_silent(estimator):
    X, X_new = (np.random.default_rng(s).uniform(0, 3, (60, 2)) for s in (0, 1))
    mean, std = estimator().fit(X, np.sin(X[:, 0])).predict(X_new, True)
    assert rmse(mean, np.sin(X_new[:, 0])) < 1e-3
    assert np.mean(np.abs(mean - np.sin(X_new[:, 0])) < 3 * std) > 0.85


@with_a_kernel
def test_include_noise_reconciles_alpha_and_white_kernel(estimator):
    X, y = sine()
    by_alpha = estimator(RBF(), alpha=0.01, optimizer=None).fit(X, y)
    white = estimator(RBF() + WhiteKernel(0.01), alpha=0, optimizer=None).fit(X, y)
    latent = white.predict(GRID, True, include_noise=False)
    assert_allclose(latent, by_alpha.predict(GRID, True), atol=1e-10)
    assert_allclose(white.predict(GRID, True)[1] ** 2, latent[1] ** 2 + 0.01)
    assert_allclose(white.predict_interval(GRID), by_alpha.predict_interval(GRID))


@with_a_kernel
def test_variance_at_training_points_is_never_negative(estimator):
    X, y = table(40)
    model = estimator(Matern(nu=2.5), alpha=0, optimizer=None).fit(X, y)
    variances = [model.predict(X, True)[1] ** 2]
    if estimator is CVGaussianProcessRegressor:
        variances.append(model.predict(X, return_cov=True)[1].diagonal())
    assert 0 <= np.min(variances) <= np.max(variances) < 1e-12


@with_a_kernel
@pytest.mark.parametrize("optimizer", [None, "fmin_l_bfgs_b"])
def test_indefinite_kernel(estimator, optimizer):
    with pytest.raises(np.linalg.LinAlgError, match=r"ExpSine.*not positive definite"):
        estimator(ExpSineSquared(), optimizer=optimizer).fit(*table(20))


@with_a_kernel
@pytest.mark.parametrize("wrap", [lambda k: k, lambda k: 2 * k + RBF()])
def test_compound_kernel_is_refused(estimator, wrap):
    with pytest.raises(ValueError, match="CompoundKernel is not supported"):
        estimator(wrap(CompoundKernel([RBF(), RBF()]))).fit(*table())


@all_estimators
@pytest.mark.usefixtures("loaded_loops")
def test_many_predictions_take_bounded_memory(estimator):
    X, y = sine(n=200)
    model, many = estimator().fit(X, y), np.linspace(0, 6, 60_000)[:, None]
    tracemalloc.start()
    mean, std = model.predict(many, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * len(many) * len(X)
    assert_allclose(model.predict(many[::999], True), (mean[::999], std[::999]))


@all_estimators
def test_each_target_gets_its_own_scale(estimator):
    X, y = sine()
    mean, std = estimator().fit(X, np.column_stack([y, 1000 * y])).predict(GRID, True)
    assert_allclose(mean[:, 1], 1000 * mean[:, 0], atol=1e-6)
    assert_allclose(std[:, 1], 1000 * std[:, 0], rtol=1e-5)


@with_a_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int16])
def test_narrow_types_act_as_float64(estimator, dtype):
    X = np.random.default_rng(0).integers(0, 256, (30, 3))
    y = X @ [0.01, -0.02, 0.01] + table()[1]
    found, expected = (
        estimator(DotProduct() + WhiteKernel(), optimizer=None)
        .fit(A, y)
        .predict(A, True)
        for A in (X.astype(dtype), X.astype(float))
    )
    assert_allclose(found, expected, rtol=1e-12)


@all_estimators
@pytest.mark.parametrize("criterion", ["crps", "log", "press"])
@pytest.mark.parametrize("value", [0.1, 0.0, -3e12])
def test_constant_target(estimator, criterion, value):
    model = estimator(criterion=criterion).fit(table()[0], np.full(30, value))
    mean, std = model.predict(table(seed=1)[0], True)
    assert (mean == value).all() and (std > 1e-12).all() and np.isfinite(std).all()


@all_estimators
def test_two_rows(estimator):
    mean, std = estimator().fit([[1.0], [2.0]], [2.0, 4.0]).predict([[1.5]], True)
    assert_allclose(mean, 3, atol=0.1)
    assert 0.1 < std < 10


@with_a_kernel
@pytest.mark.parametrize(
    "alpha", [[0.01] * 30, pd.Series([0.01] * 30), np.array([0.01])]
)
def test_alpha_in_any_container(estimator, alpha):
    X, y = table()
    model = estimator(usual_kernel(), alpha=alpha, optimizer=None).fit(X, y)
    assert model.alpha is alpha
    scalar = estimator(usual_kernel(), alpha=0.01, optimizer=None).fit(X, y)
    assert_allclose(model.predict(X), scalar.predict(X))


@with_a_kernel
@pytest.mark.parametrize("route", ["auto", "eval_gradient"])
def test_power_of_an_underflowed_kernel(estimator, route):
    X, y = sine()
    root, same = (
        estimator(k + WhiteKernel(), optimizer=None, kernel_gradient=route).fit(X, y)
        for k in (RBF(0.05) ** 0.5, RBF(0.05 * 2**0.5))
    )
    found, expected = (
        np.hstack(m.cv_loss(m.kernel_.theta, True)) for m in (root, same)
    )
    assert_allclose(found, expected, rtol=1e-6)


@with_a_kernel
@pytest.mark.parametrize("kernel", [Matern(nu=30), DotProduct(0.1) ** 0.5])
def test_nan_kernel_is_named(estimator, kernel):
    X, y = measured_twice()
    with pytest.raises(ValueError, match=r"kernel (Matern|DotProduct).*NaN"):
        estimator(kernel + WhiteKernel()).fit(X - 3, y)


@all_estimators
def test_exact_copies_are_held_out_together(estimator):
    X, y = sine()
    model = estimator().fit(np.vstack([X, X]), np.tile(y, 2))
    assert sine_error(model) < 0.08
    assert 0.07 < np.median(model.predict(GRID, True)[1]) < 0.15
    assert rmse(model.cv_predict(), np.tile(y, 2)) > 0.07


@with_a_kernel
def test_exact_copies_with_a_given_kernel(estimator):
    X, y = sine()
    kernel = C() * Matern(nu=0.5) + WhiteKernel()
    with pytest.warns(UserWarning) as caught:
        estimator(kernel).fit(np.vstack([X, X]), np.tile(y, 2))
    assert len(caught) == 1 and "pass groups" in str(caught[0].message)
    # Where it does not matter, or once groups are given, there is no warning.
    estimator(textbook_kernel()).fit(np.vstack([X, X[:1]]), np.append(y, y[0]))
    estimator(kernel).fit(np.vstack([X, X]), np.tile(y, 2), np.tile(np.arange(60), 2))


@all_estimators
@pytest.mark.parametrize(
    "widen",
    [
        lambda x: np.hstack([x, np.full_like(x, 0.1), 0 * x]),
        lambda x: np.hstack([x, x, x]),
        lambda x: 1.7e9 + x,
        lambda x: (1.7e18 + 1e9 * x).astype(np.int64),
    ],
    ids=["constant", "identical", "seconds", "nanoseconds"],
)
def test_degenerate_columns_change_nothing(estimator, widen):
    X, y = sine()
    found = estimator().fit(widen(X), y).predict(widen(GRID), True)
    # A member of two scales may take this noise for fine detail, or not.
    tolerance = 0.08 if estimator is StackedGaussianProcessRegressor else 0.02
    assert_allclose(found, estimator().fit(X, y).predict(GRID, True), atol=tolerance)


@all_estimators
def test_more_columns_than_rows(estimator):
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(230, 2))
    X = latent @ rng.normal(size=(2, 80)) + 0.1 * rng.normal(size=(230, 80))
    X, y = X * 10 ** rng.uniform(-3, 3, 80), latent[:, 0] + 0.1 * rng.normal(size=230)
    model = estimator().fit(X[:30], y[:30])
    assert model.score(X[30:], y[30:]) > 0.9


@all_estimators
@pytest.mark.parametrize("sentinel", [-999, 1e6])
def test_one_wild_value_in_a_column(estimator, sentinel):
    X, y = sine()
    X[0] = sentinel
    assert sine_error(estimator().fit(X, y)) < 0.08


@pytest.mark.parametrize("seed", range(6))
def test_one_fast_column_does_not_trap_the_slow_ones(seed):
    """Twelve subjects, each with two constant traits and a sharp early peak."""
    rng = np.random.default_rng(seed)
    traits = np.repeat(rng.normal(size=(12, 2)), 11, axis=0)
    t = np.tile([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24], 12)
    curve = np.exp(-t / 10) - np.exp(-2 * t)
    y = curve * np.repeat(rng.normal(1, 0.15, 12), 11) + rng.normal(0, 0.08, 132)
    X = np.column_stack([traits, t])
    model = CVGaussianProcessRegressor().fit(X[11:], y[11:])
    assert rmse(model.predict(X[:11]), curve[:11]) < 0.15


@all_estimators
def test_only_constant_columns(estimator):
    y = table()[1]
    mean, std = estimator().fit(np.ones((30, 2)), y).predict([[1, 1]], True)
    assert_allclose([*mean, *std], [y.mean(), y.std()], atol=0.2)


@all_estimators
def test_tables_as_people_hold_them(estimator):
    X, y = table()
    columns = {"a": X[:, 0], "b": np.round(3 * X[:, 1]), "c": X[:, 1] > 0}
    clean, groups = np.column_stack(list(columns.values())), np.arange(30) // 2
    expected = estimator().fit(clean, y, groups).predict(clean, True)
    frame = pd.DataFrame(columns).astype({"a": "Float64", "b": "Int64", "c": "boolean"})
    names = [f"site {g:02}" for g in groups]
    for rows, target, labels in [
        (frame, pd.Series(y, dtype="Float64"), pd.Series(names, dtype="category")),
        (pl.DataFrame(columns), pl.Series(y), pl.Series(names)),
        (clean.tolist(), y.tolist(), names),
        (np.repeat(clean, 2, axis=1)[:, ::2], y[:, None], groups[:, None]),
        (np.asfortranarray(clean), y.astype(object), pd.Series(names)),
    ]:
        found = estimator().fit(rows, target, labels).predict(rows, True)
        assert_allclose(found, expected, atol=1e-6)

    with pytest.raises(ValueError, match="same order"):
        estimator().fit(frame, y).predict(frame[["b", "a", "c"]])
    for value, message in [(np.nan, "NaN"), (np.inf, "infinity"), ("x", "string")]:
        with pytest.raises(ValueError, match=message):
            with_kernel(estimator).fit(np.array([[value], *X[1:, :1]], dtype=object), y)
        with pytest.raises(ValueError, match=message):
            estimator().fit(clean, np.array([value, *y[1:]], dtype=object))
