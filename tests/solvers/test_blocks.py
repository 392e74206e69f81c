"""The block solver, against the exact one, refits, and fresh rows."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_limits

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
)
from sklearn_gpcv._solvers.blocks.trees import Tree
from sklearn_gpcv._solvers.forecast import Origins
from sklearn_gpcv._table.timeline import Timeline
from sklearn_gpcv.kernels import AutoKernel


def blocks(kernel=None, **parameters):
    return CVGaussianProcessRegressor(kernel, solver="blocks", **parameters)


def rmse(predicted, y):
    return np.sqrt(np.mean((predicted - y) ** 2))


def covered(model, X, y):
    lower, upper = model.predict_interval(X).T
    return np.mean((lower <= y) & (y <= upper))


def ridge_table(n, seed=0):
    """An oblique ridge, a step, an idle column, and noise that grows along a column."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, 4))
    f = np.sin(8 * (X[:, 0] - X[:, 1])) + (X[:, 2] > 0.4)
    return X, f + (0.05 + 0.3 * X[:, 0]) * rng.normal(size=n), f


@cache
def fitted_on_ridge():
    X, y, _ = ridge_table(3000)
    return blocks().fit(X, y)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 40), st.booleans(), st.integers(0, 99))
def test_a_tree_shares_out_every_row(n, size, has_ties, seed):
    rng = np.random.default_rng(seed)
    places = rng.integers(2, size=(n, 3)) * 1.0 if has_ties else rng.normal(size=(n, 3))
    tree = Tree.grow(places, size, rng)
    sizes = list(map(len, tree.leaves()))
    assert sum(sizes) == n and max(sizes) <= size and max(sizes) - min(sizes) <= 1
    weights = np.zeros((n, tree.n_leaves))
    for leaf, rows, shares in tree.route(places):
        weights[rows, leaf] = shares
    assert_allclose(weights.sum(axis=1), 1)
    assert (weights[np.arange(n), tree.leaf_of] > 0).all()


def test_one_leaf_is_the_parents_exact_process():
    X, y, _ = ridge_table(200)
    kernel = Matern([0.3, 0.3, 0.5, 2.0]) + WhiteKernel(0.05)
    ours = blocks(kernel, optimizer=None).fit(X, y)
    parent = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    for option in ("return_std", "return_cov"):
        found, expected = (
            m.predict(X[:20] + 0.03, **{option: True}) for m in (ours, parent)
        )
        assert_allclose(found[0], expected[0], atol=1e-9)
        assert_allclose(found[1], expected[1], atol=1e-9)
    exact = CVGaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    assert_allclose(ours.cv_predict(True), exact.cv_predict(True), atol=1e-8)


def test_a_held_out_group_is_predicted_as_by_a_refit():
    X, y, _ = ridge_table(120)
    groups = np.arange(120) % 4
    kernel = RBF(0.4) + WhiteKernel(0.05)
    mean, std = blocks(kernel, optimizer=None).fit(X, y, groups).cv_predict(True)
    for own in groups == np.arange(4)[:, None]:
        refit = GaussianProcessRegressor(kernel, optimizer=None).fit(X[~own], y[~own])
        assert_allclose([mean[own], std[own]], refit.predict(X[own], True), atol=1e-7)


def test_a_backtest_is_that_of_refits():
    X, y, _ = ridge_table(60)
    kernel = RBF(0.4) + WhiteKernel(0.05)
    process = blocks(kernel, optimizer=None).fit(X, y)._record.process
    origins = Origins.of(Timeline(0, "number", None, ()), X, np.arange(60))
    rows, residual, variance = process.forecast(origins)
    for i in range(0, len(rows), 25):
        past = X[:, 0] <= origins.starts[i]
        refit = GaussianProcessRegressor(kernel, optimizer=None).fit(X[past], y[past])
        mean, std = refit.predict(X[rows[[i]]], return_std=True)
        assert_allclose(
            [residual[i], variance[i]], [y[rows[i]] - mean, std**2], atol=1e-7
        )


def test_it_learns_the_function_and_the_noise():
    model = fitted_on_ridge()
    X, y, f = ridge_table(3000, seed=1)
    untuned = blocks(optimizer=None).fit(*ridge_table(3000)[:2])
    assert rmse(model.predict(X), f) < 0.6 * rmse(untuned.predict(X), f)
    for part in X[:, 0] < 0.25, X[:, 0] > 0.75:
        assert 0.91 < covered(model, X[part], y[part]) < 0.985


def test_the_mean_has_no_jump_between_leaves():
    model = fitted_on_ridge()
    along = np.linspace(0.05, 0.95, 12_000)
    line = np.column_stack([along, 1 - along, 0.7 + 0 * along, along])
    mean, std = model.predict(line, return_std=True)
    assert np.abs(np.diff(mean, 2)).max() < 0.01 * std.min()


def test_a_far_row_gets_a_wide_band():
    _, std = fitted_on_ridge().predict([[0.1, 0.5, 0.7, 0.5], [0.1, 9, 0.7, 0.5]], True)
    assert std[1] > 4 * std[0]


def test_covariances_across_leaves_are_valid():
    model = fitted_on_ridge()
    X, _, _ = ridge_table(150, seed=2)
    _, std = model.predict(X, return_std=True, include_noise=False)
    _, C = model.predict(X, return_cov=True, include_noise=False)
    assert_allclose(C.diagonal(), std**2)
    assert np.linalg.eigvalsh(C).min() > -1e-10
    _, C = model.predict([X[0], X[0] + 1e-7], return_cov=True, include_noise=False)
    assert C[0, 1] > 0.999 * C[0, 0]


def test_a_pickle_has_no_factors_and_predicts_alike():
    model = fitted_on_ridge()
    X, _, _ = ridge_table(20, seed=2)
    expected = model.predict(X, return_std=True)
    saved = pickle.dumps(model)
    assert len(saved) < 5 * (model.X_train_.nbytes + model.y_train_.nbytes)
    assert_allclose(
        pickle.loads(saved).predict(X, return_std=True), expected, rtol=1e-10
    )


def test_neither_the_order_of_rows_nor_the_threads_matter():
    X, y, _ = ridge_table(1200)
    X = (
        pd.DataFrame(X)
        .assign(shop=[f"s{k % 40}" for k in range(1200)])
        .rename(columns=str)
    )
    order = np.random.default_rng(0).permutation(len(y))
    first = blocks(max_iter=6).fit(X, y)
    with threadpool_limits(1):
        second = blocks(max_iter=6).fit(X.iloc[order], y[order])
    assert_allclose(
        second.predict(X[:50], True), first.predict(X[:50], True), atol=1e-6
    )
    assert_allclose(second.cv_predict(), first.cv_predict()[order], atol=1e-6)


def test_the_judges_are_a_fair_sample_that_the_tuning_never_sees():
    X, y, _ = ridge_table(1200)
    model = blocks(max_iter=2, normalize_y=False).fit(X, y)  # Too short for a look.
    judges = model._record.sample
    assert_allclose(X[judges].mean(axis=0), 0.5, atol=0.06)
    changed = y.copy()
    changed[judges] += 1.0
    other = clone(model).fit(X, changed)
    assert_array_equal(other.kernel_.theta, model.kernel_.theta)
    assert other.variance_scale_ > 2 * model.variance_scale_


def test_the_judges_stop_a_fit_to_noise_and_keep_its_bands_honest():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3600, 12))
    y = X[:, 0] + rng.normal(size=3600)
    model = blocks().fit(X[:600], y[:600])
    assert model.n_iter_ < 100
    assert 0.9 < covered(model, X[600:], y[600:]) < 0.99
    assert "flatter" not in str(model.summary())


def test_with_groups_the_bands_are_those_of_new_groups():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(400), 20)
    X = rng.random((400, 2))[groups] + 1e-3 * rng.normal(size=(8000, 2))
    y = np.sin(5 * X[:, 0]) + 0.5 * rng.normal(size=400)[groups]
    y += 0.05 * rng.normal(size=8000)
    seen = groups < 120
    model = blocks(max_iter=12).fit(X[seen], y[seen], groups[seen])
    judges = model._record.sample
    assert np.isin(groups, groups[judges]).sum() == len(judges)
    assert covered(model, X[~seen], y[~seen]) > 0.88
    assert rmse(model.predict(X[~seen]), y[~seen]) < 0.62


def test_a_table_that_was_copied_gets_honest_bands():
    X, y, _ = ridge_table(2500)
    model = blocks(max_iter=30).fit(np.tile(X[:500], (2, 1)), np.tile(y[:500], 2))
    assert covered(model, X[500:], y[500:]) > 0.9


def test_copies_that_come_by_nature_count():
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(2000, 2))
    chance = 0.1 + 0.2 * X.sum(axis=1)
    model = blocks(max_iter=10).fit(X, rng.random(2000) < chance)
    mean, std = model.predict(X, return_std=True)
    assert rmse(mean, chance) < 0.05
    assert_allclose(std.mean(), np.sqrt(chance * (1 - chance)).mean(), rtol=0.1)


def test_wild_values_of_y_are_set_aside():
    X, y, f = ridge_table(1500)
    y[:8] = 500.0 + np.arange(8)
    model = blocks(robust=True, max_iter=15).fit(X, y)
    assert model.outliers_[:8].all() and model.outliers_.sum() < 30
    assert rmse(model.predict(X), f) < 0.25


def test_many_columns_need_no_square_matrix():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 500))
    model = blocks(max_iter=2).fit(X, X[:, 0])
    assert model.kernel_.mixing.size < 500**2 / 10


def test_a_users_kernel_follows_detail_that_a_sample_misses():
    rng = np.random.default_rng(0)
    X = rng.random((7000, 2))
    f = np.sin(4 * X[:, 0]) + 0.3 * np.sin(70 * X[:, 0]) * np.sin(70 * X[:, 1])
    y = f + 0.05 * rng.normal(size=7000)
    model = blocks(1.0 * Matern(0.1) + WhiteKernel(0.1))
    assert rmse(model.fit(X[:6000], y[:6000]).predict(X[6000:]), f[6000:]) < 0.042


def wavy_field(X, frequency):
    """A sum of a hundred plane waves, with a variance of about 1."""
    rng = np.random.default_rng(0)
    waves = rng.normal(0, frequency, (X.shape[1], 100))
    return np.cos(X @ waves + rng.uniform(0, 7, 100)).sum(axis=1) / 7


def test_the_learned_metric_follows_detail_that_is_fine_but_smooth():
    rng = np.random.default_rng(0)
    X = rng.random((6500, 2))
    f = wavy_field(X, frequency=45)
    model = blocks().fit(X[:6000], f[:6000] + 0.02 * rng.normal(size=6000))
    # The rough term alone reaches 0.15.
    assert rmse(model.predict(X[6000:]), f[6000:]) < 0.06


def test_a_leaf_has_no_say_far_from_its_rows():
    rng = np.random.default_rng(0)
    X = rng.random((9000, 1))
    f = wavy_field(X, frequency=1000)
    model = blocks().fit(X[:8000], f[:8000] + 0.1 * rng.normal(size=8000))
    # Blended over a tenth of all the rows' spread, it has 0.11.
    assert rmse(model.predict(X[8000:]), f[8000:]) < 0.06


def test_verbose_shows_the_steps(capsys):
    blocks(max_iter=3, verbose=1).fit(*ridge_table(50)[:2])
    assert "CRPS loss" in capsys.readouterr().err


LEARNED = AutoKernel(metric="learned")


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (blocks(cv=3), "cv"),
        (blocks(n_restarts_optimizer=1), "n_restarts_optimizer"),
        (blocks(optimizer=print), "optimizer"),
        (blocks(AutoKernel(time=0)), "time"),
        (blocks(AutoKernel(metric="learned", warp=True)), "warp"),
        (blocks(AutoKernel(metric="learned", noise="varying")), "noise"),
        (blocks(AutoKernel(metric="learned", detail_nu=0.5)), "detail_nu"),
        (blocks(AutoKernel(metric="learned", time=0, seasons=[2])), "seasons"),
        (blocks(AutoKernel(1.0, metric="learned")), "nu=1"),
        (CVGaussianProcessRegressor(LEARNED), 'solver="blocks"'),
        (NearestNeighborGaussianProcessRegressor(LEARNED), 'solver="blocks"'),
    ],
)
def test_an_option_is_refused_by_name(model, name):
    with pytest.raises(ValueError, match=name):
        model.fit(*ridge_table(30)[:2])


def test_a_method_is_refused_by_name_and_no_attribute_outlives_a_fit():
    X, y, _ = ridge_table(30)
    model = CVGaussianProcessRegressor().fit(X, y)
    model.set_params(solver="blocks", max_iter=3).fit(X, y)
    assert not hasattr(model, "L_")
    calls = [
        model.log_marginal_likelihood,
        lambda: model.cv_loss(model.kernel_.theta),
        lambda: model.predict_interval(X, method="jackknife+"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match='solver="blocks"'):
            call()


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([blocks(max_iter=20)])
def test_scikit_learns_checks(estimator, check):
    if "sample_weight_equivalence_on_dense" not in repr(check):
        check(estimator)
        return
    with pytest.raises(ValueError, match="cannot take cv"):  # That check sets one.
        check(estimator)
