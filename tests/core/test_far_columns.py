"""Columns with codes such as 9999 lose no digits, and make few close pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern

from sklearn_gpcv._core.covariance import covariance, cross_covariance
from sklearn_gpcv._families import radial
from sklearn_gpcv.kernels import Rotated, Warped


def coded_table(share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(270, 6))
    X[rng.random(270) < share, 1] = 9999
    X[rng.random(270) < share, 4] = -99999
    X[:, 2] = 3.0
    X[200:205] = X[:5]
    return X


def values_and_derivatives(kernel, X, G):
    K, jacobian = covariance(
        kernel, kernel.theta, X, closed_form=True, eval_gradient=True
    )
    return np.tril(K), jacobian.contract(np.asfortranarray(G)), jacobian.apply(G[:, :2])


@pytest.fixture(scope="module")
def G():
    A = np.random.default_rng(1).normal(size=(270, 270))
    return A + A.T


@pytest.mark.parametrize("nu", [0.5, 2.5])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.9])
def test_against_scikit_learn(G, nu, share):
    X = coded_table(share)
    kernel = Matern(np.linspace(1, 2, 6), nu=nu)
    K, J = kernel(X, eval_gradient=True)
    found, gradient, applied = values_and_derivatives(kernel, X, G)
    assert_allclose(found, np.tril(K), atol=1e-10)
    assert_allclose(gradient, np.einsum("ij,ijq->q", G, J), atol=1e-7)
    if share < 0.9:  # Else few pairs are close, and the curvature goes without them.
        assert_allclose(applied, np.einsum("ijq,jt->itq", J, G[:, :2]), atol=1e-4)
    across = cross_covariance(kernel, X[::-1], X, closed_form=True)
    assert_allclose(across, K[::-1], atol=1e-10)


@pytest.mark.parametrize(
    "kernel",
    [
        Warped(Matern(np.ones(6), nu=1.5), bend=np.ones(6)),
        Rotated(Matern(np.ones(6), nu=1.5), mixing=np.ones(15)),
    ],
)
def test_moving_columns_against_the_written_out_gradient(G, kernel):
    X = coded_table(0.4)
    _, J = kernel(X, eval_gradient=True)
    _, gradient, applied = values_and_derivatives(kernel, X, G)
    assert_allclose(gradient, np.einsum("ij,ijq->q", G, J), rtol=1e-6, atol=1e-6)
    assert_allclose(applied, np.einsum("ijq,jt->itq", J, G[:, :2]), atol=1e-3)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.5, 0.9])
def test_few_pairs_take_the_slow_path(monkeypatch, G, share):
    counts = []
    find = radial.RadialFamily._close_pairs

    def counted(*arguments):
        close = find(*arguments)
        counts.append(len(close.at) if close else 0)
        return close

    monkeypatch.setattr(radial.RadialFamily, "_close_pairs", counted)
    values_and_derivatives(Matern(np.ones(6)), coded_table(share), G)
    assert counts and sum(counts) < 0.04 * 270**2
