"""On wide tables the search keeps its matrices at low rank. Arrays check that."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._optimize import space as directions
from sklearn_gpcv._optimize.trust_region import bounded_step, secant_update
from sklearn_gpcv._utils import symmetric
from sklearn_gpcv.kernels import AutoKernel


def wide_table(n, d):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(n, d))
    y = np.sin(6 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=n)
    return X, y


@given(seed=st.integers(0, 1000), rank=st.integers(1, 40))
def test_steps_and_updates(seed, rank):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(rank, 130))
    base = 10 ** rng.uniform(-3, 1, 130)
    g, step = rng.normal(size=(2, 130))
    change = step + rng.normal(size=130)
    thin = symmetric.plus_diagonal(symmetric.gram(rows), base)
    thin = secant_update(thin, step, change)
    dense = secant_update(rows.T @ rows + np.diag(base), step, change)
    assert isinstance(thin, symmetric.DiagonalPlusLowRank)
    assert_allclose(symmetric.as_array(thin), dense, atol=1e-10)
    assert_allclose(thin.diagonal(), dense.diagonal())
    assert_allclose(symmetric.solve(thin, g), np.linalg.solve(dense, g), atol=1e-6)
    box = -np.ones(130), np.ones(130)
    (found, _), (expected, _) = (bounded_step(H, g, *box) for H in (thin, dense))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        CVGaussianProcessRegressor(),
        CVGaussianProcessRegressor(AutoKernel(noise="varying"), warp_y="auto"),
    ],
)
def test_a_fit_is_that_with_arrays(monkeypatch, model):
    X, y = wide_table(70, 130)
    X[::7, 1] = np.nan  # Its noise is tied to its length scale.
    thin = model.fit(X[:50], y[:50]).predict(X[50:], return_std=True)
    for module in (symmetric, directions):
        monkeypatch.setattr(module, "MANY", 10**9)
    dense = model.fit(X[:50], y[:50]).predict(X[50:], return_std=True)
    assert_allclose(thin, dense, atol=1e-4)


@pytest.mark.usefixtures("loaded_loops")
def test_no_matrix_has_a_row_for_each_hyperparameter():
    X, y = wide_table(20, 400)
    model = CVGaussianProcessRegressor(AutoKernel(warp=True, noise="varying"))
    tracemalloc.start()
    model.fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * (4 * 400) ** 2
