"""Correlated targets, against Kronecker products, differences and draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from functions import branin, cheap_branin, cheap_forrester, forrester
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, RULES, central_differences, rmse
from scipy.stats import multivariate_normal
from sklearn.model_selection import ShuffleSplit

from sklearn_gpcv._table.parameters import has_coupling
from sklearn_gpcv.kernels import AutoKernel

Exact, Neighbors, Stack = ESTIMATORS
CORRELATED = AutoKernel(targets="correlated")


def related(n=60, seed=0):
    """The signals of two targets are opposed, and their noise is alike."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 4, (n, 2))
    signal = np.sin(2 * X[:, 0]) * np.cos(X[:, 1])
    noise = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], n)
    return X, np.column_stack([signal, 5 - 3 * signal]) + noise * [0.1, 0.3]


def with_gaps(Y):
    seen = Y.copy()
    seen[np.arange(len(Y)) % 4 > 0, 0] = np.nan
    seen[::12, 1] = np.nan
    return seen


@pytest.fixture(scope="module")
def coupled():
    X, Y = related()
    return Exact(CORRELATED).fit(X, with_gaps(Y))


def textbook(kernel, A, B=None):
    """Return the covariance of all cells, target by target."""
    W, u, v = np.log(kernel.k2.loadings).reshape(3, 2)
    diagonals = kernel.k2.variances.reshape(3, 2)
    terms = kernel.k1.k1.k1, kernel.k1.k1.k2, kernel.k1.k2
    return sum(
        np.kron(np.outer(vector, vector) + np.diag(diagonal), term(A, B))
        for vector, diagonal, term in zip((W, u, v), diagonals, terms)
    )


def conditioned(K, y, known):
    weights = np.linalg.solve(K[known][:, known], K[known]).T
    return weights @ y[known], K - weights @ K[known]


def test_predictions_draws_and_the_likelihood_are_the_textbooks(coupled):
    assert has_coupling(coupled.kernel_)
    new = related(3, seed=1)[0]
    K = textbook(coupled.kernel_, np.vstack([coupled.X_train_, new]))
    y = np.vstack([coupled.y_train_, np.full((3, 2), np.nan)]).T.ravel()
    known = ~np.isnan(y)
    mean, C = conditioned(K, y, known)
    is_new = np.tile(np.arange(63) >= 60, 2)
    scale = np.repeat(coupled._y_train_std * np.sqrt(coupled.variance_scale_), 3)
    C = C[is_new][:, is_new] * scale * scale[:, None]
    found, std = coupled.predict(new, return_std=True)
    normalized = (found - coupled._y_train_mean) / coupled._y_train_std
    assert_allclose(normalized.T.ravel(), mean[is_new], atol=1e-6)
    assert_allclose(std.T.ravel() ** 2, C.diagonal(), rtol=1e-5)
    _, covariance = coupled.predict(new, return_cov=True)
    assert_allclose(covariance[:, :, 1], C[3:, 3:], atol=1e-7)

    draws = coupled.sample_y(new, 20_000).swapaxes(0, 1).reshape(6, -1)
    sizes = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    assert_allclose(np.cov(draws) / sizes, C / sizes, atol=0.04)
    expected = multivariate_normal(cov=K[known][:, known]).logpdf(y[known])
    assert_allclose(coupled.log_marginal_likelihood_value_, expected, rtol=1e-6)


def test_a_row_is_held_out_whole_and_a_missing_cell_uses_its_row(coupled):
    K = textbook(coupled.kernel_, coupled.X_train_)
    y = coupled.y_train_.T.ravel()
    known = ~np.isnan(y)
    mean, std = coupled.cv_predict(return_std=True)
    mean = (mean - coupled._y_train_mean) / coupled._y_train_std
    variance = (std / coupled._y_train_std) ** 2 / coupled.variance_scale_
    for row, target in [(0, 0), (0, 1), (1, 0), (1, 1), (4, 0), (4, 1)]:
        cell = 60 * target + row
        given = known & (np.arange(120) % 60 != row) if known[cell] else known
        expected, C = conditioned(K, y, given)
        assert_allclose(mean[row, target], expected[cell], atol=1e-6)
        assert_allclose(variance[row, target], C[cell, cell], rtol=1e-5)


@pytest.mark.parametrize(
    ("criterion", "cv"),
    [
        *((rule, None) for rule in [*RULES, "likelihood"]),
        ("crps", ShuffleSplit(3, test_size=0.3, train_size=0.6, random_state=0)),
    ],
)
def test_the_criterion_has_the_gradient_of_its_differences(coupled, criterion, cv):
    model = Exact(coupled.kernel_, criterion=criterion, cv=cv, optimizer=None)
    model.set_params(normalize_y=True).fit(coupled.X_train_, coupled.y_train_)
    theta = model.kernel_.theta
    assert_allclose(model.cv_loss(theta), model.cv_loss_)
    _, gradient = model.cv_loss(theta + 0.1, eval_gradient=True)
    assert_allclose(
        gradient, central_differences(model.cv_loss, theta + 0.1), atol=1e-5
    )


def test_the_curvature_applies_the_derivatives_of_the_covariance(coupled):
    objective = coupled._model().process.objective()
    theta = coupled.kernel_.theta

    def product(theta):
        return objective.covariance_of(theta, slice(0, None))[0] @ objective.Y

    _, jacobian = objective.covariance_of(theta, slice(0, None), eval_gradient=True)
    expected = np.moveaxis(central_differences(product, theta), 0, -1)
    assert_allclose(jacobian.apply(objective.Y), expected, atol=1e-5, rtol=1e-6)


def test_a_rare_target_is_filled_from_the_other(coupled):
    X, Y = related()
    X_new, Y_new = related(300, seed=1)
    apart = Exact().fit(X, with_gaps(Y))
    errors = [rmse(m.predict(X_new)[:, 0], Y_new[:, 0]) for m in (coupled, apart)]
    assert errors[0] < 0.6 * errors[1]
    step = np.array([1e-5, 0])
    change = coupled.predict(X_new[:3] + step) - coupled.predict(X_new[:3] - step)
    assert_allclose(coupled.predict_gradient(X_new[:3])[:, 0], change / 2e-5, atol=1e-4)


def test_a_dear_fidelity_that_differs_by_a_drift_is_found():
    X = np.linspace(0, 1, 16)[:, None]
    Y = np.column_stack([forrester(X), cheap_forrester(X)])
    Y[np.arange(16) % 3 > 0, 0] = np.nan
    grid = np.linspace(0, 1, 101)[:, None]
    assert rmse(Exact(CORRELATED).fit(X, Y).predict(grid)[:, 0], forrester(grid)) < 0.2


def test_unrelated_targets_stay_independent():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 4, (80, 2))
    Y = np.sin(X @ [[1, 1], [1, -1]]) + rng.normal(0, 0.3, (80, 2))
    Y[::3, 0] = np.nan
    model = Exact(CORRELATED).fit(X, Y)
    assert_array_equal(model.predict(X), Exact().fit(X, Y).predict(X))
    assert "independent" in str(model.summary())


def test_complete_rows_need_one_factor_and_are_drawn_jointly():
    X, Y = related(200)
    Y = pd.DataFrame(Y, columns=["u", "v"])
    model = Exact(CORRELATED).fit(X, Y)
    assert model.L_.shape == (200, 200)
    rows = [[2.0, 2.0], [40.0, 40.0]]
    mean, std = model.predict(rows, return_std=True)
    assert_array_equal(mean, Exact().fit(X, Y).predict(rows))
    near, far = draws = model.sample_y(rows, 10_000)
    assert_allclose(draws.std(axis=-1), std, rtol=0.03)
    assert 0.55 < np.corrcoef(near)[0, 1] < 0.9  # The noise rules there...
    assert np.corrcoef(far)[0, 1] < -0.9  # ...and the signal here.
    (line,) = [each for each in str(model.summary()).splitlines() if "u and v" in each]
    assert_allclose(np.array(line.split()[-2:], dtype=float), [-1, 0.8], atol=0.1)


def test_what_cannot_be_done_is_refused_by_name(coupled):
    X, Y = related(20)
    with pytest.raises(ValueError, match=r"jackknife.*correlated"):
        coupled.predict_interval(X, method="jackknife+")
    with pytest.raises(ValueError, match="couples 2 targets"):
        Exact(coupled.kernel_).fit(X, Y[:, 0])
    with pytest.raises(ValueError, match='cannot take targets="correlated"'):
        Neighbors(CORRELATED).fit(X, Y)
    rng = np.random.default_rng(0)
    many = np.where(np.eye(300, 1000) > 0, np.nan, rng.normal(size=(300, 1000)))
    with pytest.raises(MemoryError, match="values of correlated targets"):
        Exact(CORRELATED).fit(rng.random((300, 2)), many)


def test_a_rare_target_allows_more_for_its_fitted_hyperparameters():
    X, Y = related(120)
    Y[np.arange(120) % 6 > 0, 0] = np.nan
    model = Exact(CORRELATED).fit(X, Y)
    mean, std = model.cv_predict(return_std=True)
    rare, common = 1 / np.nanmean(((Y - mean) / std) ** 2, axis=0)
    assert rare > 1.6 * common


def fidelities(n_dear, seed):
    """Park's pair of functions (1991), with 30 cheap runs."""
    X = np.random.default_rng(seed).uniform(0.01, 1, (330, 4))
    a, b, c, e = X.T
    dear = a / 2 * (np.sqrt(1 + (b + c**2) * e / a**2) - 1)
    dear += (a + 3 * e) * np.exp(1 + np.sin(c))
    cheap = (1 + np.sin(a) / 10) * dear - 2 * a + b**2 + c**2 + 0.5
    Y = np.column_stack([dear, cheap])[:30]
    Y[n_dear:, 0] = np.nan
    return X[:30], Y, X[30:], dear[30:]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_dear", [2, 3, 6])
def test_few_dear_runs_get_bands_that_cover_and_beat_those_runs_alone(n_dear):
    covered = []
    ratios = []
    for seed in range(4):
        X, Y, X_new, dear = fidelities(n_dear, seed)
        model = Exact(CORRELATED).fit(X, Y)
        mean, std = np.array(model.predict(X_new, return_std=True))[:, :, 0]
        covered.append(np.mean(np.abs(mean - dear) < 1.96 * std))
        alone = Exact().fit(X[:n_dear], Y[:n_dear, 0])
        ratios.append(rmse(mean, dear) / rmse(alone.predict(X_new), dear))
    assert np.mean(covered) > 0.85
    assert np.mean(ratios) < 1


@pytest.mark.filterwarnings("ignore")
def test_forresters_classic_four_dear_runs_are_enough():
    X = np.linspace(0, 1, 11)[:, None]
    Y = np.column_stack([forrester(X), cheap_forrester(X)])
    Y[~np.isin(np.arange(11), [0, 4, 6, 10]), 0] = np.nan
    grid = np.linspace(0, 1, 200)[:, None]
    assert rmse(Exact(CORRELATED).fit(X, Y).predict(grid)[:, 0], forrester(grid)) < 0.15


@pytest.mark.filterwarnings("ignore")
def test_a_rare_targets_discrepancy_is_in_every_output_and_spares_its_runs():
    X, Y, X_new, _ = fidelities(3, seed=0)
    model = pickle.loads(pickle.dumps(Exact(CORRELATED).fit(X, Y)))
    rows = np.vstack([X[:1], X_new[:3], X_new[0] + 1e-4])
    _, std = model.predict(rows, return_std=True)
    _, C = model.predict(rows, return_cov=True)
    draws = model.sample_y(rows, 10_000)[:, 0]
    assert_allclose(C[:, :, 0].diagonal(), std[:, 0] ** 2, rtol=1e-4)
    assert_allclose(np.cov(draws), C[:, :, 0], atol=0.05 * C[:, :, 0].max())
    assert std[0, 0] < 0.05 * std[1, 0]
    assert np.corrcoef(draws)[1, -1] > 0.99


@pytest.mark.filterwarnings("ignore")
def test_a_single_dear_run_and_one_group_of_them_still_give_a_fit():
    for n_dear, groups in [(1, None), (3, np.arange(30) // 3)]:
        X, Y, X_new, _ = fidelities(n_dear, seed=0)
        model = Exact(CORRELATED).fit(X, Y, groups=groups)
        mean, std = model.predict(X_new, return_std=True)
        assert np.isfinite(mean).all()
        assert np.median(std[:, 0]) > 0.1


@pytest.mark.filterwarnings("ignore")
def test_ten_dear_runs_can_show_that_the_difference_is_no_drift():
    X = np.random.default_rng(2).random((340, 2))
    Y = np.column_stack([branin(X), cheap_branin(X)])[:40]
    Y[10:, 0] = np.nan
    model = Exact(CORRELATED).fit(X[:40], Y)
    assert rmse(model.predict(X[40:])[:, 0], branin(X[40:])) < 1.5
