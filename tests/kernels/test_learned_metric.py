"""The learned metric as a kernel, against finite differences and its formula."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel


def shaken_kernel(nu, seed):
    """Return a kernel at random hyperparameters, for all kinds of column."""
    rng = np.random.default_rng(seed)
    n = 120
    X = pd.DataFrame(
        {
            "skewed": rng.lognormal(size=n),
            "gappy": np.where(rng.random(n) < 0.1, np.nan, rng.integers(4, size=n)),
            "shop": [f"s{k}" for k in rng.integers(30, size=n)],
            "side": rng.choice(["left", "right"], n),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(n) // 8, "D"),
        }
    )
    recipe = AutoKernel(nu, metric="learned")
    model = CVGaussianProcessRegressor(recipe, solver="blocks", optimizer=None)
    kernel = model.fit(X, rng.normal(size=n)).kernel_
    theta = kernel.theta + 0.1 * rng.normal(size=kernel.n_dims)
    return kernel.clone_with_theta(theta), model.X_train_, rng


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([0.5, 1.5, 2.5, np.inf]), st.integers(0, 10**6))
def test_eval_gradient_agrees_with_finite_differences(nu, seed):
    kernel, X, rng = shaken_kernel(nu, seed)
    rows = X[:6].copy()
    rows[0, 0] = 1.05 * X[:, 0].max()  # Beyond the data.
    rows[1, 2] = 99  # An unseen level.
    K, J = kernel(rows, eval_gradient=True)
    assert_allclose(K, kernel(rows))
    start = 0
    for spec in kernel.hyperparameters:  # One by one, so that none hides another.
        direction = np.zeros(kernel.n_dims)
        direction[start : start + spec.n_elements] = rng.normal(size=spec.n_elements)
        start += spec.n_elements
        above = kernel.clone_with_theta(kernel.theta + 1e-6 * direction)(rows)
        below = kernel.clone_with_theta(kernel.theta - 1e-6 * direction)(rows)
        assert np.abs(J @ direction).max() > 1e-5
        assert_allclose(J @ direction, (above - below) / 2e-6, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("single", [False, True])
def test_the_adjoint_on_many_rows_agrees_with_finite_differences(single):
    kernel, X, rng = shaken_kernel(1.5, seed=0)
    G = rng.normal(size=(len(X), len(X)))
    G += G.T
    metric = kernel._metric()
    out = np.empty(G.shape, dtype=np.float32 if single else float, order="F")
    _, adjoint = metric.covariance(metric.features.encode(X), out)
    gradient = adjoint.contract(np.tril(G).astype(out.dtype, order="F"))
    direction = rng.normal(size=kernel.n_dims)
    above = kernel.clone_with_theta(kernel.theta + 1e-6 * direction)(X)
    below = kernel.clone_with_theta(kernel.theta - 1e-6 * direction)(X)
    expected = np.sum(G * (above - below)) / 2e-6
    assert_allclose(gradient @ direction, expected, rtol=1e-3 if single else 1e-5)


def test_it_is_an_ordinary_kernel():
    kernel, X, rng = shaken_kernel(0.5, seed=1)
    K = kernel(X)
    signal = kernel(X, X)
    assert np.linalg.eigvalsh(signal).min() > -1e-10
    assert_allclose(K - np.diag(K.diagonal()), signal - np.diag(signal.diagonal()))
    assert_allclose(kernel.diag(X), K.diagonal())
    assert (K.diagonal() > signal.diagonal()).all()
    assert clone(kernel) == kernel != kernel.clone_with_theta(kernel.theta + 1)
    y = rng.normal(size=len(X))
    parent = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    assert_allclose(
        parent.predict(X[:5]), signal[:5] @ np.linalg.solve(K, y), atol=1e-7
    )
    with pytest.raises(ValueError, match="built for 7 columns"):
        kernel(X[:, :3])
