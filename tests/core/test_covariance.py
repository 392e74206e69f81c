import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import table
from sklearn.base import clone
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C

from sklearn_gpcv._core.covariance import (
    covariance,
    cross_covariance,
    stacked_covariance,
)
from sklearn_gpcv._families.structure import on_path, walk

NUS = [0.5, 1.5, 2.5, np.inf]


def check(kernel, X, path="auto", shift=0.0, rtol=1e-10, products=True):
    """Compare K and a random contraction with scikit-learn's, on X - shift."""
    expected, J = kernel(X - shift, eval_gradient=True)
    G = np.random.default_rng(0).normal(size=expected.shape)
    G += G.T
    bound = on_path(kernel, path)
    K, jacobian = covariance(bound, kernel.theta, X, eval_gradient=True)
    assert_allclose(np.tril(K), np.tril(expected), rtol=rtol, atol=1e-13)
    size = np.einsum("ij,ijq->q", np.abs(G), np.abs(J))
    found = jacobian.contract(np.asfortranarray(np.tril(G)))
    error = found - np.einsum("ij,ijq->q", G, J)
    assert (np.abs(error) <= rtol * (size + 1e-2 * size.max(initial=0))).all()
    # Products only steer the search, so they may keep fewer digits.
    expected = np.einsum("ijq,jt->itq", J, G[:, :2])
    tolerance = 1e-5 * np.abs(expected).max(initial=0) + 1e-9
    if products:
        assert_allclose(jacobian.apply(G[:, :2]), expected, atol=tolerance)


positive = st.floats(0.5, 2)
bounds = st.sampled_from([(1e-5, 1e5), (1e-5, 1e5), "fixed"])
scales = positive | st.lists(positive, min_size=4, max_size=4)
leaves = st.one_of(
    st.builds(C, positive, bounds),
    st.builds(WhiteKernel, positive, bounds),
    st.builds(RBF, scales, bounds),
    st.builds(Matern, scales, bounds, st.sampled_from(NUS)),
    st.builds(RationalQuadratic, positive, positive, bounds, bounds),
    st.builds(ExpSineSquared, positive, positive, bounds, bounds),
    st.builds(DotProduct, positive, bounds),
)
kernels = st.recursive(
    leaves,
    lambda k: st.one_of(
        st.builds(lambda a, b: a + b, k, k),
        st.builds(lambda a, b: a * b, k, k),
        st.builds(lambda a: a**2, k),
    ),
    max_leaves=5,
).map(clone)


@pytest.mark.parametrize("path", ["auto", "eval_gradient"])
@pytest.mark.parametrize("n", [7, 210])
@given(kernel=kernels)
def test_any_tree_equals_eval_gradient(path, n, kernel):
    X = table(n, 4)[0]
    check(kernel, X, path=path)
    found = cross_covariance(kernel, X[:5], X)
    assert_allclose(found, kernel(X[:5], X), rtol=1e-10, atol=1e-13)


def test_a_matrix_of_several_tiles():
    kernel = C(2.0) * Matern([0.5, 1, 2, 3], nu=1.5) + RBF(0.7) + WhiteKernel(0.1)
    check(kernel, table(700, 4)[0])


def check_stack(kernel, X):
    """Compare three sets of six rows with scikit-learn's matrices of each."""
    G = np.random.default_rng(0).normal(size=(3, 6, 6))
    K, jacobian = stacked_covariance(kernel, kernel.theta, X, eval_gradient=True)
    expected, J = map(np.array, zip(*(kernel(x, eval_gradient=True) for x in X)))
    assert_allclose(K, expected, rtol=1e-10, atol=1e-13)
    for found, rule, A in [
        (jacobian.contract(G), "bij,bijq->q", G),
        (jacobian.apply(G[..., :2]), "bjt,bijq->bitq", G[..., :2]),
    ]:
        assert_allclose(found, np.einsum(rule, A, J), rtol=1e-8, atol=1e-9)


@given(kernel=kernels)
def test_stack_equals_its_sets(kernel):
    X = table(18, 4)[0].reshape(3, 6, 4)
    X[:, 1] = X[:, 0]
    check_stack(kernel, X)


@given(width=positive, period=positive, of_width=bounds, of_period=bounds)
def test_a_period_on_one_column(width, period, of_width, of_period):
    kernel = C() * ExpSineSquared(width, period, of_width, of_period)
    X = 2000 + np.round(20 * table(210, 1)[0], 1)  # With repeats.
    check(kernel, X, shift=2000.0)
    found = cross_covariance(kernel, X[:5] + 30, X)
    assert_allclose(found, kernel(X[:5] + 30, X), rtol=1e-10)
    check_stack(kernel, X[:18].reshape(3, 6, 1))


def test_a_long_series_whose_far_tiles_underflow():
    X = np.arange(650.0)[:, None]
    check(RBF(2.0), X)
    found = cross_covariance(RBF(2.0), X[:5] - 70, X)
    assert_allclose(found, RBF(2.0)(X[:5] - 70, X), rtol=1e-10, atol=1e-320)
    assert 0 < found.max() < 1e-200


@pytest.mark.parametrize("kernel", [RBF(), RationalQuadratic()])
def test_a_squared_distance_that_overflows_gives_no_covariance(kernel):
    X = np.array([[0.0], [1e160]])
    K, _ = covariance(kernel, None, X)
    assert_allclose(np.tril(K), np.eye(2), atol=1e-290)


def test_a_rational_quadratic_with_a_huge_alpha_is_an_rbf():
    X = table(30, 1)[0]
    found = cross_covariance(RationalQuadratic(0.3, 1e14), X, X)
    assert_allclose(found, RBF(0.3)(X), rtol=1e-10)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize("d", [1, 2, 6])
@pytest.mark.parametrize("length", [2.0**-20, 1.0, 2.0**12])
@pytest.mark.parametrize("shared", [True, False])
def test_close_rows_and_extreme_length_scales_lose_no_digits(nu, d, length, shared):
    rng = np.random.default_rng(0)
    X = table(70, d)[0]
    gaps = [0, 1e-12, 1e-6]
    X = np.vstack([X + gap * rng.normal(size=X.shape) for gap in (0, *gaps)])
    # Powers of two, so that scikit-learn's own division is exact.
    check(
        Matern(length if shared else [length] * d, nu=nu),
        X,
        rtol=1e-9,
        products=length >= 1,
    )


@pytest.mark.parametrize("d", [2, 5])
def test_large_offset_loses_no_digits(d):
    X = np.round(1000 * table(50, d)[0]) + 1.7e12
    check(Matern([700.0] * d, nu=0.5), X, shift=1.7e12)


def test_closed_form_never_calls_the_kernel(monkeypatch):
    kernel = (C() * Matern([1, 2]) + WhiteKernel()) ** 2 * RBF()
    kernel += RationalQuadratic() * ExpSineSquared() + DotProduct()
    X = table()[0]
    for part in walk(kernel):
        monkeypatch.setattr(type(part), "__call__", None)
    jacobian = covariance(kernel, kernel.theta, X, eval_gradient=True)[1]
    assert jacobian.contract(np.ones((30, 30))).all()
    bound = on_path(kernel, "eval_gradient")
    with pytest.raises(TypeError, match="not callable"):
        covariance(bound, kernel.theta, X, eval_gradient=True)
