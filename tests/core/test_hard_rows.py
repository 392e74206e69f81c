"""The compiled loops against `eval_gradient`, on rows that invite rounding errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

from sklearn_gpcv._core.covariance import covariance, cross_covariance
from sklearn_gpcv.kernels import Rotated, Warped


def coded_table(share, n=270, d=6):
    """Two columns have codes for "missing", one is constant, and some rows repeat."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    X[rng.random(n) < share, 1] = 9999
    X[rng.random(n) < share, 4] = -99999
    X[:, 2] = 3.0
    X[-5:] = X[:5]
    return X


def assert_paths_agree(kernel, X, *, single=False, tolerance):
    """Compare values, a contraction and products, each relative to its own size."""
    G = np.random.default_rng(1).normal(size=(len(X), len(X)))
    G += G.T
    expected, J = kernel(X, eval_gradient=True)
    out = np.empty_like(G, dtype=np.float32 if single else float, order="F")
    K, jacobian = covariance(kernel, kernel.theta, X, eval_gradient=True, out=out)
    assert_allclose(np.tril(K), np.tril(expected), atol=tolerance)
    gradient = jacobian.contract(np.asfortranarray(G, dtype=K.dtype))
    size = np.sqrt(np.einsum("ijq,ijq->q", J, J)).max()
    assert_allclose(gradient, np.einsum("ij,ijq->q", G, J), atol=10 * tolerance * size)
    products = np.einsum("ijq,jt->itq", J, G[:, :2])
    assert_allclose(jacobian.apply(G[:, :2]), products, atol=tolerance * size)
    signal = kernel(X[::-1], X)
    across = cross_covariance(kernel, X[::-1], X)
    assert_allclose(across, signal, atol=1e-10)


@settings(max_examples=40)
@given(
    nu=st.sampled_from([0.5, 1.5, 2.5, np.inf]),
    share=st.sampled_from([0.0, 0.0, 0.3, 0.9]),
    shape=st.sampled_from([(11, 5), (65, 6), (270, 6), (70, 40), (260, 33)]),
    unit=st.sampled_from([2.0**-300, 2.0**-20, 1.0, 2.0**300]),
    single=st.booleans(),
)
def test_in_either_precision_at_any_scale(nu, share, shape, unit, single):
    n, d = shape
    lengths = unit * np.linspace(1, 2, d) * np.sqrt(d)
    kernel = C(2.0) * Matern(lengths, nu=nu) + RBF(unit) + WhiteKernel(0.1)
    kernel += RationalQuadratic(unit, alpha=0.7)
    X = unit * coded_table(share, n, d)
    assert_paths_agree(kernel, X, single=single, tolerance=3e-6 if single else 1e-10)


def test_single_precision_keeps_the_detail_of_a_long_series():
    X = np.sort(np.random.default_rng(0).uniform(0, 1e4, (200, 1)), axis=0)
    X[1::2] = X[::2] + 0.3
    assert_paths_agree(Matern(0.7, nu=0.5), X, single=True, tolerance=1e-6)


@pytest.mark.parametrize(
    "kernel",
    [
        Warped(Matern(np.ones(6), nu=1.5), bend=np.ones(6)),
        Rotated(Matern(np.ones(6), nu=1.5), mixing=np.ones(15)),
    ],
)
def test_columns_that_move(kernel):
    assert_paths_agree(kernel, coded_table(0.4), tolerance=1e-9)
