"""Wide tables, clusters, outliers, skew and uneven noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, all_estimators, rmse, table, waves
from scipy.optimize import minimize
from sklearn.gaussian_process.kernels import RBF

from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer, interval_coverage

Exact, Neighbors, Stack = ESTIMATORS
exact_and_stack = pytest.mark.parametrize("estimator", [Exact, Stack])
X_NEW, _, TRUTH = waves(500, seed=99)


def robust(estimator, **params):
    return estimator() if estimator is Stack else estimator(robust=True, **params)


def sparse_error(estimator, n, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n + 300, 50))
    truth = np.sin(6 * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2
    y = truth[:n] + 0.05 * rng.normal(size=n)
    return rmse(estimator().fit(X[:n], y).predict(X[n:]), truth[n:])


@pytest.mark.parametrize(
    ("estimator", "n", "limit"),
    [
        (Exact, 149, 0.06),
        (Exact, 150, 0.06),
        (Exact, 100, 0.08),
        (Exact, 70, 0.1),
        (Neighbors, 149, 0.06),
    ],
)
def test_two_of_fifty_columns_matter(estimator, n, limit):
    assert np.median([sparse_error(estimator, n, seed) for seed in range(5)]) < limit


def test_two_of_fifty_columns_matter_to_the_stack():
    assert sparse_error(Stack, 149, 0) < 0.06


@pytest.mark.parametrize(
    ("estimator", "seeds"), [(Exact, 5), (Stack, 2), (Neighbors, 2)]
)
def test_all_of_sixty_columns_matter(estimator, seeds):
    errors, covered = [], []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        X, weights = rng.normal(size=(1200, 60)), rng.normal(size=60)
        truth = X @ weights / np.linalg.norm(weights)
        y = truth + 0.5 * rng.normal(size=len(X))
        model = estimator().fit(X[:200], y[:200])
        errors.append(rmse(model.predict(X[200:]), truth[200:]))
        covered.append(interval_coverage(y[200:], model.predict_interval(X[200:])))
    assert np.mean(errors) <= 0.36 and np.mean(covered) >= 0.92


def branin(X):
    a, b = 15 * X[..., 0] - 5, 15 * X[..., 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


@pytest.mark.parametrize(("estimator", "seeds"), [(Exact, 8), (Stack, 3)])
def test_cluster_left_by_an_optimiser_does_not_rule_the_error_bars(estimator, seeds):
    covered, ratios = [], []
    for seed in range(seeds):
        X, new = np.split(np.random.default_rng(seed).uniform(size=(1030, 2)), [30])
        visited = list(X)
        minimize(
            lambda x, visited=visited: visited.append(x.copy()) or branin(x),
            X[branin(X).argmin()],
            method="Nelder-Mead",
            options={"maxfev": 150, "xatol": 1e-9, "fatol": 1e-12},
        )
        model, few = (estimator().fit(A, branin(A)) for A in (np.array(visited), X))
        covered.append(interval_coverage(branin(new), model.predict_interval(new)))
        ratios.append(
            np.divide(*(rmse(m.predict(new), branin(new)) for m in (model, few)))
        )
    assert np.mean(covered) >= 0.88 and np.median(ratios) < 1.05


OUTLIERS = {"one": ([7], 1000), "eight": (list(range(3, 11)), 5)}


@all_estimators
@pytest.mark.parametrize("case", OUTLIERS)
def test_outliers_are_named_or_fitted_around(estimator, case):
    (rows, size), (X, y, _) = OUTLIERS[case], waves(150)
    y[rows] += size
    model = robust(estimator).fit(X, y)
    assert rmse(model.predict_quantiles(X_NEW, 0.5)[:, 0], TRUTH) < 0.07
    assert_array_equal(np.flatnonzero(model.outliers_), rows)
    if estimator is Stack and case == "eight":  # So many may be the distribution.
        return
    assert rmse(model.predict(X_NEW), TRUTH) < 0.07
    assert 0.08 < np.median(model.predict(X_NEW, True)[1]) < 0.15
    if estimator is not Stack:
        names = ", ".join(map(str, rows))
        with pytest.warns(UserWarning, match=f"fit: {names} .*robust=True") as caught:
            assert not estimator().fit(X, y).outliers_.any()
        assert len(caught) == 1


@pytest.mark.parametrize("warp", [None, "auto"])
def test_a_code_for_missing_in_adjacent_rows(warp):
    X, y, _ = waves(150)
    rows = np.sort(np.argsort(((X - 2) ** 2).sum(axis=1))[:4])
    y += 5
    y[rows] = -9999
    model = Exact(robust=True, warp_y=warp).fit(X, y)
    assert_array_equal(np.flatnonzero(model.outliers_), rows)
    assert rmse(model.predict(X_NEW), TRUTH + 5) < 0.07


@all_estimators
def test_huge_known_noise_equals_dropping_the_row(estimator):
    X, y, _ = waves(80)
    dropped = estimator().fit(X[1:], y[1:])
    y[0] = -9999
    model = estimator().fit(X, y, noise_variance=1e12 * (np.arange(80) == 0))
    assert_allclose(model.predict(X_NEW, True), dropped.predict(X_NEW, True), atol=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_robust_costs_nothing_on_clean_data(seed):
    X, y, _ = waves(650, seed=seed)
    found, plain = (
        -distribution_scorer()(Exact(robust=r).fit(X[:150], y[:150]), X[150:], y[150:])
        for r in (True, False)
    )
    assert found <= 1.01 * plain


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "d"),
    [
        (
            lambda X: (
                np.sin(6 * X[:, 0]) + 2 * np.exp(-(((X[:, 0] - 0.5) / 0.015) ** 2))
            ),
            1,
        ),
        (lambda X: X[:, 0] + np.exp(-(((X - 0.5) / 0.07) ** 2).sum(axis=1)), 2),
        (lambda X: (X[:, 0] > 0.5) + X[:, 1] / 2, 2),
    ],
    ids=["peak", "bump", "step"],
)
def test_sharp_feature_of_noise_free_data_is_kept_in_silence(function, d, seed):
    X = np.random.default_rng(seed).uniform(size=(100, d))
    Exact().fit(X, function(X))
    assert not Exact(robust=True).fit(X, function(X)).outliers_.any()


def test_glitch_in_noise_free_data_is_found():
    X, _, y = waves(150)
    y[5] += 5
    assert_array_equal(np.flatnonzero(Exact(robust=True).fit(X, y).outliers_), [5])


@pytest.mark.parametrize(
    "model",
    [Stack(), *(e(warp_y=w) for e in (Exact, Neighbors) for w in ("log", "auto"))],
)
def test_log_normal_target(model):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (4200, 2))
    centre = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 2
    y = np.exp(centre + 0.4 * rng.normal(size=len(X)))
    bounds = model.fit(X[:200], y[:200]).predict_interval(X[200:])
    centre, y = centre[200:], y[200:]
    true_widths = np.exp(centre) * 2 * np.sinh(1.96 * 0.4)
    assert bounds.min() > 0
    for part in np.array_split(np.argsort(centre), 10)[::3]:
        assert interval_coverage(y[part], bounds[part]) >= 0.9
        assert (
            1 / 1.5 < np.median(np.ptp(bounds[part], axis=1) / true_widths[part]) < 1.5
        )


@pytest.mark.parametrize(
    "model", [Stack(), *(e(AutoKernel(noise="varying")) for e in (Exact, Neighbors))]
)
def test_noise_that_grows_along_a_column(model):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 4300)
    noise = 0.05 + 0.1 * x
    y = np.sin(2 * x) + noise * rng.normal(size=len(x))
    bounds = model.fit(x[:300, None], y[:300]).predict_interval(x[300:, None])
    for part in np.array_split(np.argsort(x[300:]), 5):
        assert interval_coverage(y[300:][part], bounds[part]) >= 0.9
        widths = np.ptp(bounds[part], axis=1) / (2 * 1.96 * noise[300:][part])
        assert 1 / 1.5 < np.median(widths) < 1.5


@exact_and_stack
def test_targets_that_cannot_share_a_kernel(estimator):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(100, 4))
    Y = np.column_stack(
        [np.sin(12 * X[:, 0]), X[:, 1] + X[:, 2] ** 2, np.cos(6 * X[:, 3])]
    )
    Y += [0.01, 0.01, 0.5] * rng.normal(size=Y.shape)
    with pytest.warns(UserWarning, match=r"columns \[0, 1\].*MultiOutputRegressor"):
        estimator().fit(X, Y)


def test_oblique_field_needs_a_rotated_metric():
    ratios, turn = [], np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.uniform(size=(550, 2))
        K = RBF([0.07, 0.7])(X @ turn) + 1e-8 * np.eye(len(X))
        truth = np.linalg.cholesky(K) @ rng.normal(size=len(X))
        y = truth[:150] + 0.05 * rng.normal(size=150)
        errors = [
            rmse(
                Exact(AutoKernel(metric=m)).fit(A[:150], y).predict(A[150:]),
                truth[150:],
            )
            for m, A in (("columns", X @ turn), ("rotated", X), ("columns", X))
        ]
        ratios.append(np.divide(errors[1:], errors[0]))
    rotated, plain = np.mean(ratios, axis=0)
    assert rotated < 1.25 and plain > 2


def test_warped_column_follows_a_function_that_slows_down():
    x = np.random.default_rng(0).lognormal(size=(600, 1))
    y = np.sin(3 * np.log(x[:, 0] + 0.5))
    noisy = y[:100] + 0.05 * np.random.default_rng(1).normal(size=100)
    warped, plain = (
        rmse(Exact(AutoKernel(warp=w)).fit(x[:100], noisy).predict(x[100:]), y[100:])
        for w in (True, False)
    )
    assert warped < 0.9 * plain


def test_separable_metric_suits_a_product():
    X = np.random.default_rng(0).uniform(size=(560, 2))
    separable, plain = (
        rmse(
            Exact(AutoKernel(metric=m)).fit(X[:60], branin(X[:60])).predict(X),
            branin(X),
        )
        for m in ("separable", "columns")
    )
    assert separable < 0.8 * plain


@pytest.mark.parametrize("method", ["gaussian", "jackknife+"])
def test_error_bars_allow_for_the_fitted_hyperparameters(method):
    covered = []
    for seed in range(25):
        X, y = table(440, 6, seed=seed)
        bounds = (
            Exact().fit(X[:40], y[:40]).predict_interval(X[40:], 0.9, method=method)
        )
        covered.append(interval_coverage(y[40:], bounds))
    assert 0.88 < np.mean(covered) < 0.95
