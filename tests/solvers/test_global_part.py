"""The global part, against dense algebra and against the exact estimator."""

import pickle
import tracemalloc

import numpy as np
import pytest
from accuracy_cases import of_corpus
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import (
    DoubledRBF,
    central_differences,
    frozen,
    mean_loss,
    rmse,
    table,
    usual_kernel,
)
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    WhiteKernel,
)

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv import NearestNeighborGaussianProcessRegressor as Neighbors
from sklearn_gpcv._solvers.neighbors import solver
from sklearn_gpcv._solvers.neighbors.low_rank import Inducing
from sklearn_gpcv.kernels import Rotated, VaryingNoise, Warped

KERNEL = 1.3 * Matern(0.9, nu=1.5) + WhiteKernel(0.06)
#: Single rows, groups that leave with each set, and groups that leave once for all.
GROUPS = np.concatenate(
    [np.arange(15), 15 + np.arange(25) // 5, 20 + np.arange(60) // 30]
)


def fixed(kernel=KERNEL, k=5, m=12, **params):
    return Neighbors(
        kernel, n_neighbors=k, n_inducing=m, optimizer=None, alpha=0, **params
    )


def dense(model, X, y, noise, x, known, step=1):
    """Predict at x from the known rows, with the model's covariance written out."""
    Z, rows = X[model._record.process.low_rank.rows], np.vstack([X[known], x])
    cell = cdist(X, Z).argmin(axis=1)
    crowd = np.append(np.ceil(np.bincount(cell)[cell] / step)[known], 1)
    whole, signal = KERNEL(rows), KERNEL(rows, rows)
    K = KERNEL(rows, Z) @ np.linalg.solve(KERNEL(Z, Z), KERNEL(Z, rows))
    K += np.diag(np.diag(whole - signal) + crowd * np.diag(signal - K))
    near = np.argsort(cdist([x], rows)[0])[: model.n_neighbors + 1]
    K[np.ix_(near, near)] = whole[np.ix_(near, near)]
    is_thinned_in = np.isin(known, model._record.data.order[::step])
    used = np.flatnonzero(is_thinned_in | np.isin(np.arange(len(known)), near))
    system = K[np.ix_(used, used)] + np.diag(noise[known][used])
    weights = np.linalg.solve(system, K[used, -1])
    return weights @ y[known][used], K[-1, -1] - weights @ K[used, -1]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(1, 12), st.integers(1, 40), st.booleans())
def test_predictions_and_refits_equal_the_dense_model(seed, k, m, grouped):
    X, Y = table(100, n_targets=2, seed=seed)
    noise = np.random.default_rng(seed).uniform(0, 0.2, Y.shape)
    groups = GROUPS if grouped else np.arange(100)
    model = fixed(k=k, m=m).fit(X, Y, groups, noise)
    new = table(4, seed=100)[0] * [1, 3]
    for j, (y, v) in enumerate(zip(Y.T, noise.T)):
        mean, std = np.array(model.predict(new, True))[..., j]
        expected = [dense(model, X, y, v, x, np.arange(100)) for x in new]
        assert_allclose(np.column_stack([mean, std**2]), expected, 1e-7, 1e-9)
        mean, std = np.array(model.cv_predict(True))[:, ::7, j]
        expected = [
            dense(model, X, y, v, x, np.flatnonzero(groups != group))
            for x, group in zip(X[::7], groups[::7])
        ]
        assert_allclose(np.column_stack([mean, std**2 - v[::7]]), expected, 1e-7, 1e-9)


def test_kernels_are_compared_on_a_global_part_of_fewer_rows():
    X, y = table(100)
    model = fixed().fit(X, y, GROUPS)
    process = model._model().process.model()
    local, inducing = process.local, process.low_rank[:2]
    thinned = solver.LowRank.fit(local, Inducing(*inducing), None, step=3)
    residual, variance = solver.FullModel(local, thinned).held_out(np.arange(100))
    expected = [
        dense(model, X, y, 0 * y, x, np.flatnonzero(group != GROUPS), 3)
        for x, group in zip(X, GROUPS)
    ]
    assert_allclose(np.hstack([y[:, None] - residual, variance]), expected, 1e-7, 1e-9)


def test_final_global_part_has_every_row(monkeypatch):
    X, y = table(900)
    model = Neighbors(KERNEL, n_neighbors=4, n_inducing=20, n_held_out=100)
    monkeypatch.setattr(solver, "_MOST_COMPARED", 200)
    again = fixed(model.fit(X, y).kernel_, 4, 20).fit(X, y)
    assert_allclose(model.predict(X[:20], True), again.predict(X[:20], True), 1e-6)


@pytest.mark.parametrize("row", [3, 22, 80])
def test_a_group_has_no_say_in_its_own_predictions(row):
    (X, y), own = table(100), GROUPS[row] == GROUPS
    before, after = (fixed().fit(X, v, GROUPS).cv_predict() for v in (y, y + 0.5 * own))
    assert_allclose(before[own], after[own], atol=1e-11)
    assert np.mean(np.abs(before - after)[~own] > 1e-7) > 0.9  # Not only neighbours.


def test_calibration_and_loss_are_those_of_cv_predict():
    X, y = table(100)
    plain, scaled = (fixed(calibrate=c).fit(X, y, GROUPS) for c in (False, True))
    mean, std = plain.cv_predict(True)
    assert_allclose(scaled.variance_scale_, np.mean(((y - mean) / std) ** 2))
    assert_allclose(plain.cv_loss_, mean_loss("crps", y, mean, std**2))
    assert_allclose(plain.cv_loss(KERNEL.theta), plain.cv_loss_)


@pytest.mark.parametrize("route", ["auto", "eval_gradient"])
@pytest.mark.parametrize(
    "kernel",
    [
        usual_kernel(),
        DoubledRBF([1, 2]) * DotProduct(2) + WhiteKernel(0.2),
        Warped(Rotated(Matern([1, 2], nu=0.5), 1.2), [0.8, 1.3])
        + VaryingNoise(0.1, [1.2, 0.9], [1.0, 1.1]),
    ],
    ids=range(3),
)
@pytest.mark.parametrize("noise", [None, np.linspace(0.01, 0.3, 200).reshape(100, 2)])
@pytest.mark.filterwarnings("ignore:noise_variance is too large")
def test_gradient_equals_finite_differences(kernel, route, noise):
    model = fixed(kernel, kernel_gradient=route, n_held_out=60, random_state=0)
    model.fit(*table(100, n_targets=2), GROUPS, noise)
    theta = kernel.theta + 0.1
    expected = central_differences(model.cv_loss, theta)
    assert_allclose(model.cv_loss(theta, True)[1], expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("m", [1, 7, 1000])
@pytest.mark.parametrize("groups", [None, GROUPS])
def test_all_other_rows_give_the_exact_results_at_any_rank(m, groups):
    X, y = table(100)
    model, exact = fixed(k=99, m=m), frozen(KERNEL, alpha=0)
    found, expected = (e.fit(X, y, groups).cv_predict(True) for e in (model, exact))
    assert model._record.process.low_rank
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("kernel", [None, usual_kernel()])
def test_all_other_rows_give_the_exact_fit(kernel):
    X, y = table(60)
    model, exact = Neighbors(kernel, n_neighbors=59), Exact(kernel, tol=1e-5)
    found, expected = (e.fit(X, y).cv_predict(True) for e in (model, exact))
    assert_allclose(found, expected, atol=1e-7)


def test_variance_includes_the_global_parts_uncertainty():
    X, y = table(2000)
    new = np.array([[0.0, 0.0], [1.9, -1.9], [3.0, 0.0], [40.0, 0.0]])
    kernel = RBF(1.5) + WhiteKernel(0.04)
    full, local, exact = (
        model.fit(X, y).predict(new, True, include_noise=False)[1]
        for model in (fixed(kernel, 8, 100), fixed(kernel, 8, 0), frozen(kernel))
    )
    assert_allclose(full, exact, rtol=0.05)
    assert local[0] > 3 * exact[0]


def test_rows_that_share_a_remainder_do_not_outvote_the_neighbours():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=5000))
    truth = np.cumsum(rng.normal(size=len(x)) * np.sqrt(np.diff(x, prepend=0)))
    y, kernel = truth + 0.05 * rng.normal(size=len(x)), 5 * Matern(10, nu=0.5)
    models = (fixed(kernel + WhiteKernel(0.05**2), 16, m) for m in (20, 0))
    full, local = (rmse(m.fit(x[:, None], y).cv_predict(), truth) for m in models)
    assert full < 1.02 * local


@pytest.mark.parametrize("n", [33, 45, 150])
@pytest.mark.parametrize("d", [1, 2])
def test_rows_with_no_noise_can_be_taken_out(n, d):
    X = np.random.default_rng(n).uniform(size=(n + 200, d))
    y = np.sin(4 * X[:, 0]) + X[:, -1] ** 2
    found, exact = (e().fit(X[:n], y[:n]) for e in (Neighbors, Exact))
    assert found._record.process.low_rank and not found.jitter_
    assert rmse(found.predict(X), y) < 1.5 * rmse(exact.predict(X), y)
    assert_allclose(
        rmse(found.cv_predict(), y[:n]), rmse(exact.cv_predict(), y[:n]), 0.5
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The 95% bands cover only")
@pytest.mark.parametrize("name", ["Stat2Data::GrinnellHouses", "mlmRev::bdf"])
def test_a_lone_row_of_a_formula_is_taken_out_despite_rounding(name):
    X, y, _, _ = of_corpus(name, raw=True)

    def widest(model):
        _, std = model.fit(X, y).cv_predict(return_std=True)
        return std.max() / np.sqrt(model.variance_scale_)

    assert widest(Neighbors(random_state=0)) > 0.1 * widest(Exact())


@pytest.mark.filterwarnings("ignore:The covariance matrix is singular")
def test_distant_rows_with_no_noise_can_leave_with_their_group():
    X = np.random.default_rng(0).uniform(size=(200, 4)) ** 4
    X[:25] += 30
    model = fixed(Matern([2, 2e6, 2e6, 2e6], nu=2.5) + WhiteKernel(1e-12), 8, 200)
    mean, std = model.fit(X, np.sin(4 * X[:, 0]), np.arange(200) // 40).cv_predict(True)
    assert_allclose([mean[:25], std[:25] - 1], 0, atol=0.01)


def test_auto_takes_as_many_rows_as_the_noise_lets_it_use():
    X, y = table(1500)
    sizes = [
        len(
            fixed(RBF(s) + WhiteKernel(v), 4, "auto")
            .fit(X, y)
            ._record.process.low_rank.rows
        )
        for s, v in [(1.0, 1.0), (1.0, 0.01), (0.1, 0.01)]
    ]
    assert sizes[0] < sizes[1] < 150 and sizes[2] > 450


@pytest.mark.usefixtures("loaded_loops")
def test_no_array_of_rows_by_inducing_rows():
    X, y = table(60_000)
    model = fixed(k=8, m=200, n_held_out=200)
    tracemalloc.start()
    model.fit(X, y).predict(X[:3000], True)
    model.cv_loss(KERNEL.theta, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(peak, 5 * len(pickle.dumps(model))) < 8 * 60_000 * 200 / 2


def test_verbose_shows_the_rows_that_are_done(capsys):
    fixed(verbose=1, n_held_out=50).fit(*table(2048))
    shown = capsys.readouterr().err
    assert "global part: 1,024 of 2,048 rows" in shown and "held out: " in shown


def test_kernel_that_is_valid_only_on_small_sets_fits_without_a_global_part():
    X, y = table(900)
    kernel = ExpSineSquared(2, 3, "fixed", "fixed") + WhiteKernel(0.3, (0.01, 1))
    with pytest.warns(UserWarning, match=r"no global part.*n_inducing=0"):
        auto = Neighbors(kernel, n_neighbors=3).fit(X, y)
    local = Neighbors(kernel, n_neighbors=3, n_inducing=0).fit(X, y)
    assert_allclose(auto.predict(X), local.predict(X))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        Neighbors(kernel, n_neighbors=3, n_inducing=50).fit(X, y)


def test_global_part_too_large_for_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"500,000 rows needs .* Lower n_inducing"):
        Neighbors(n_inducing=10**6).fit(*table(500_000))


@pytest.mark.parametrize(("m", "shown"), [(12, "12 inducing rows"), (0, "none")])
def test_summary_gives_the_size(m, shown):
    assert f"Global part  {shown}" in str(fixed(m=m).fit(*table(100)).summary())


@pytest.mark.parametrize("size", [-1, 2.5, "all", None])
def test_bad_size_is_refused(size):
    with pytest.raises(ValueError, match="'n_inducing' parameter"):
        Neighbors(n_inducing=size).fit(*table())
