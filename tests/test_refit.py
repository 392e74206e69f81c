"""`refit=k`: held-out predictions under hyperparameters that never saw the row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, all_estimators, rmse
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.model_selection import KFold, ShuffleSplit

from sklearn_gpcv._fitting.rows import draw_folds
from sklearn_gpcv.kernels import AutoKernel

Exact, Neighbors, Stack = ESTIMATORS
KERNEL = 1.0 * RBF([1.0, 1.0]) + WhiteKernel(0.1)


def table(n=45, d=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 4, (n, d))
    return X, np.sin(X[:, 0]) + np.cos(X[:, 1]) + rng.normal(0, 0.3, n)


X, y = table()
GROUPS = np.arange(45) // 3


def folds_of(model, count=3):
    return draw_folds(model._model(), count)


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_it_is_what_scikit_learn_gives_with_a_refit_for_each_row(groups):
    noise = np.linspace(0.01, 0.05, 45)
    labels = np.arange(45) if groups is None else groups
    model = Exact(KERNEL, criterion="likelihood", tol=1e-12).fit(X, y, groups, noise)
    expected = np.zeros((2, 45))
    for fold in folds_of(model):
        learned = GaussianProcessRegressor(KERNEL, alpha=noise[~fold])
        kernel = learned.fit(X[~fold], y[~fold]).kernel_
        for row in np.flatnonzero(fold):
            rest = labels != labels[row]
            fixed = GaussianProcessRegressor(kernel, alpha=noise[rest], optimizer=None)
            mean, std = fixed.fit(X[rest], y[rest]).predict(X[[row]], return_std=True)
            expected[:, row] = mean[0], np.sqrt(std[0] ** 2 + noise[row])
    assert_allclose(model.cv_predict(return_std=True, refit=3), expected, atol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        Exact(warm_start=True),
        Exact(warp_y="auto", error_shape="learned", cv=KFold(5)),
        Neighbors(n_neighbors=8, n_inducing=12, random_state=0),
        Stack(),
        Stack([KERNEL, None]),
    ],
    ids=repr,
)
def test_a_row_has_no_part_in_the_hyperparameters_that_predict_it(model):
    thetas = []
    for each in (y, y + 0.3 * (np.arange(45) == 7)):
        fitted = clone(model).fit(X, each)
        (fold,) = (fold for fold in folds_of(fitted) if fold[7])
        records = (fitted._model(), fitted._refit(fold))
        thetas.append([[m.process.kernel.theta for m in r.members] for r in records])
    before, after = ([np.concatenate(of_each) for of_each in pair] for pair in thetas)
    assert np.abs(before[0] - after[0]).max() > 1e-3
    assert_allclose(before[1], after[1], atol=1e-6)


@all_estimators
def test_the_model_stays_as_it_was_and_a_loaded_one_agrees(estimator):
    model = estimator(random_state=np.random.RandomState(0)).fit(X, y)
    pickled = pickle.dumps(model)
    found = model.cv_predict(refit=2)
    assert pickle.dumps(model) == pickled
    assert_allclose(pickle.loads(pickled).cv_predict(refit=2), found)


@all_estimators
def test_folds_keep_groups_whole(estimator):
    folds = np.array(folds_of(estimator().fit(X, y, GROUPS)))
    assert_array_equal(folds.sum(axis=0), 1)
    assert_array_equal(folds.sum(axis=1), 15)
    assert_array_equal(folds[:, ::3].repeat(3, axis=1), folds)


def test_folds_keep_copies_together_in_any_order_of_the_rows():
    rows = np.tile(np.arange(45), 2)
    folds = np.array(folds_of(Exact().fit(X[rows], y[rows])))
    assert_array_equal(folds[:, :45], folds[:, 45:])
    order = np.random.default_rng(0).permutation(90)
    shuffled = Exact().fit(X[rows[order]], y[rows[order]])
    assert_array_equal(folds_of(shuffled), folds[:, order])


@pytest.mark.parametrize("model", [Exact(AutoKernel(time="day")), Stack()], ids=repr)
def test_folds_are_stretches_of_time(model):
    days = np.random.default_rng(0).permutation(45)
    dates = pd.DataFrame({"day": pd.Timestamp("2024") + pd.to_timedelta(days, "D")})
    model = clone(model).fit(dates, np.sin(days / 6) + 0.1 * y)
    assert_array_equal(np.argmax(folds_of(model), axis=0), days // 15)


def test_the_splits_of_a_shuffling_splitter_are_kept():
    model = Exact(KERNEL, optimizer=None, cv=KFold(3, shuffle=True)).fit(X, y)
    assert_allclose(model.cv_predict(refit=3), model.cv_predict())
    model = Exact(KERNEL, optimizer=None, cv=ShuffleSplit(4)).fit(X, y)
    assert str(model.summary()) in str(model.summary(refit=3))


@pytest.mark.parametrize("model", [Exact(warp_y="log"), Stack()], ids=repr)
def test_known_noise_survives_a_warp(model):
    """Case 90. A fold's noise must be converted at each row's own y."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 8, 80)
    std = 0.05 * np.exp(x)
    values = np.exp(x) + std * rng.normal(size=80)
    model = clone(model).fit(x[:, None], values, noise_variance=std**2)
    plain = rmse(model.cv_predict(), values)
    assert rmse(model.cv_predict(refit=3), values) < 1.4 * plain


def test_an_outlier_in_the_fold_does_not_spoil_its_neighbours():
    wild = np.where(np.arange(45) == 7, 500.0, y)
    errors = Exact(robust=True).fit(X, wild).cv_predict(refit=3) - y
    assert np.abs(errors).max() < 1.5


@all_estimators
def test_the_summary_scores_those_predictions(estimator):
    model = estimator(random_state=0).fit(X, y)
    r2 = 1 - np.mean((y - model.cv_predict(refit=3)) ** 2) / y.var()
    summary = str(model.summary(refit=3))
    assert f"{r2:.3f}" in summary and f"{r2:.3f}" not in str(model.summary())
    assert "without each of 3 folds" in summary and "flatter" not in summary


def test_on_a_wide_table_the_plain_figure_flatters_and_says_so():
    """Case 86."""
    plain, refitted = [], []
    for seed in range(4):
        X, y = table(1080, d=40, seed=seed)
        y += X[:, 2:].sum(axis=1) / 8
        model = Exact().fit(X[:80], y[:80])
        on_new_rows = np.abs(model.predict(X[80:]) - y[80:]).mean()
        plain.append(on_new_rows / np.abs(model.cv_predict() - y[:80]).mean())
        refitted.append(on_new_rows / np.abs(model.cv_predict(refit=5) - y[:80]).mean())
    assert np.mean(plain) > 1.2
    assert np.mean(refitted) == pytest.approx(1, abs=0.1)
    assert "summary(refit=3)" in str(model.summary())
    assert "refit" not in str(Exact().fit(*table(200)).summary())


@all_estimators
def test_verbose_counts_the_folds(estimator, capsys):
    estimator().fit(X, y).set_params(verbose=1).cv_predict(refit=2)
    shown = capsys.readouterr().err
    assert "2/2" in shown and "evaluations" not in shown and "members" not in shown


@pytest.mark.parametrize("refit", [0, 1, True, 2.5, "3", 16])
def test_a_wrong_count_is_refused(refit):
    model = Exact().fit(X, y, GROUPS)
    for method in (model.cv_predict, model.summary):
        with pytest.raises(ValueError, match=r"refit must be.*which is 15"):
            method(refit=refit)


def test_a_target_that_one_fold_has_alone_is_refused():
    Y = np.column_stack([y, np.where(GROUPS == 0, y, np.nan)])
    model = Exact(optimizer=None).fit(X, Y, GROUPS)
    with pytest.raises(ValueError, match="one fold has every value of a target"):
        model.cv_predict(refit=3)
