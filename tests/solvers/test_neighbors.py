import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    RULES,
    DoubledRBF,
    central_differences,
    frozen,
    refits,
    table,
    usual_kernel,
)
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import (
    Kernel,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)

from sklearn_gpcv import NearestNeighborGaussianProcessRegressor as Neighbors
from sklearn_gpcv._solvers.neighbors.index import NeighborIndex, metric_of
from sklearn_gpcv.kernels import AutoKernel

X, Y = table(25, n_targets=2)
X[-3:] = X[:3]
KERNELS = [
    usual_kernel(),
    Matern([1, 2], nu=0.5) + WhiteKernel(0.1),
    RationalQuadratic() * DoubledRBF([1, 2]) + WhiteKernel(0.1),
]


def assert_same_loss(found, expected, theta):
    assert_allclose(found.cv_loss_, expected.cv_loss_, rtol=1e-9)
    values = (np.hstack(m.cv_loss(theta + 0.1, True)) for m in (found, expected))
    assert_allclose(*values, rtol=1e-8, atol=1e-12)
    assert_allclose(found.cv_predict(True), expected.cv_predict(True), rtol=1e-8)


@pytest.mark.parametrize("route", ["auto", "eval_gradient"])
@pytest.mark.parametrize("kernel", KERNELS, ids=range(3))
@pytest.mark.parametrize("rule", RULES)
def test_all_other_rows_give_the_exact_loss(rule, kernel, route):
    model = Neighbors(
        kernel, n_neighbors=24, criterion=rule, optimizer=None, kernel_gradient=route
    )
    exact = frozen(kernel, criterion=rule).fit(X, Y)
    assert_same_loss(model.fit(X, Y), exact, kernel.theta)


@pytest.mark.parametrize("n", [25, 100])
def test_all_rows_give_the_exact_predictions_with_groups_and_noise(n):
    X, Y = table(n, n_targets=2)
    metadata = np.random.default_rng(0).integers(0, 7, n), np.linspace(0.01, 0.1, n)
    model = Neighbors(usual_kernel(), n_neighbors=n, optimizer=None, normalize_y=True)
    exact = frozen(normalize_y=True).fit(X, Y, *metadata)
    assert_same_loss(model.fit(X, Y, *metadata), exact, usual_kernel().theta)
    for noise in (True, False):
        found, expected = (
            m.predict(X + 0.1, True, include_noise=noise) for m in (model, exact)
        )
        assert_allclose(found, expected, rtol=1e-8)


def test_few_neighbours_equal_refits_in_the_kernels_metric():
    X, y = table(300)
    kernel = Matern([0.3, 3.0], nu=2.5) + WhiteKernel(0.1)
    model = Neighbors(
        kernel, n_neighbors=20, n_inducing=0, optimizer=None, alpha=0
    ).fit(X, y)
    order = np.argsort(cdist(X / [0.3, 3.0], X / [0.3, 3.0]), axis=1)
    _, mean, variance = refits(kernel(X), y, [(row[1:21], row[:1]) for row in order])
    assert_allclose(model.cv_predict(True), (mean, np.sqrt(variance)), rtol=1e-8)
    expected = central_differences(model.cv_loss, kernel.theta)
    assert_allclose(model.cv_loss(kernel.theta, True)[1], expected, rtol=1e-6)


@pytest.mark.parametrize("n_groups", [2, 9, 700])
def test_neighbours_are_the_nearest_of_other_groups(n_groups):
    X = table(1300)[0]
    labels = np.random.default_rng(0).integers(0, n_groups, len(X))
    distances = np.where(labels[:, None] == labels, np.inf, cdist(X, X))
    found = NeighborIndex(
        X,
        X[:, :1],
        metric=np.ones(2),
        labels=labels,
        level_ranks={},
        order=np.arange(len(X))[::-1],
    ).nearest_others(np.arange(len(X)), 5)
    assert (found == np.argsort(distances, axis=1)[:, :5]).all()


def test_a_row_is_not_its_own_neighbour_among_many_repeats():
    found = NeighborIndex(
        np.zeros((40, 2)),
        np.ones((40, 1)),
        metric=np.ones(2),
        labels=None,
        level_ranks={},
        order=np.arange(40),
    ).nearest_others(np.arange(40), 4)
    assert (found >= 0).all() and (found != np.arange(40)[:, None]).all()


@pytest.mark.usefixtures("loaded_loops")
def test_learned_metric_ignores_irrelevant_columns_in_linear_memory():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(8500, 6)) * [1, 1, 100, 100, 100, 100]
    truth = np.sin(25 * X[:, 0]) * np.cos(9 * X[:, 1])
    y = truth + 0.1 * rng.normal(size=len(X))
    tracemalloc.start()
    model = Neighbors(n_neighbors=16, n_held_out=300, random_state=0)
    mean = model.fit(X[:8000], y[:8000]).predict(X[8000:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.std(mean - truth[8000:]) < 0.05
    assert peak < 8000**2 / 2


class Stretched(Kernel):
    """A user's kernel, with a length scale per column under a name of its own."""

    def __init__(self, widths):
        self.widths = widths

    def __call__(self, X, Y=None, eval_gradient=False):
        return Matern(self.widths, "fixed", nu=2.5)(X, Y, eval_gradient)

    def diag(self, X):
        return np.ones(len(X))

    def is_stationary(self):
        return True


def test_metric_comes_from_what_the_kernel_computes():
    X, y = table(300, 3)
    widths = np.array([0.5, 300, 4.0])
    found, expected = (
        Neighbors(2 * k + WhiteKernel(0.1), n_neighbors=8, optimizer=None).fit(X, y)
        for k in (Stretched(widths), Matern(widths, nu=2.5))
    )
    assert_allclose(found.cv_predict(True), expected.cv_predict(True))
    metric = metric_of(found.kernel_, X, np.zeros(X.shape[1], dtype=bool))
    assert_allclose(metric / metric[0], widths / widths[0], rtol=1e-4)


def test_no_kernel_turns_rough_on_a_random_walk():
    rng = np.random.default_rng(0)
    X, y = np.sort(rng.uniform(size=(400, 1)), axis=0), rng.normal(size=400)
    y = np.cumsum(y * np.sqrt(np.diff(X[:, 0], prepend=0)))
    found, smooth = (
        Neighbors(k, n_neighbors=8).fit(X, y) for k in (None, AutoKernel())
    )
    assert found.kernel_.k1.k2.nu == 0.5 and found.cv_loss_ < 0.97 * smooth.cv_loss_


def test_neighbours_are_refreshed_until_the_metric_settles(monkeypatch):
    X = np.random.default_rng(0).uniform(size=(2000, 12))
    y = np.sin(14 * X[:, 0]) * np.cos(9 * X[:, 1]) + X[:, 2]
    model = Neighbors(n_neighbors=10, n_inducing=0, n_held_out=300, random_state=0)
    settled = model.fit(X, y).cv_loss_
    monkeypatch.setattr("sklearn_gpcv._solvers.neighbors.search._MOST_REFRESHES", 1)
    assert settled < 0.8 * model.fit(X, y).cv_loss_


def test_likelihood_is_refused():
    with pytest.raises(ValueError, match="'criterion' parameter"):
        Neighbors(criterion="likelihood").fit(X, Y)
