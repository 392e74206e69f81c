"""The public kernels, against formulas, differences and scikit-learn's regressor."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import (
    DoubledRBF,
    central_differences,
    frozen,
    refits,
    table,
)
from scipy.stats import yeojohnson
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.model_selection import GridSearchCV, LeaveOneOut

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
)
from sklearn_gpcv._core.covariance import covariance
from sklearn_gpcv._families.structure import fallback_arrays
from sklearn_gpcv.kernels import (
    AutoKernel,
    Columns,
    Rotated,
    SeparableMatern,
    VaryingNoise,
    Warped,
)

X, y = table(24, 3)
X[-2:] = X[:2]
X_NEW, LENGTHS = table(5, 3, seed=1)[0], [0.8, 2.0, 1.3]
PLACE = {"centre": [0.1, -0.3, 0.5], "scale": [1.0, 0.7, 2.0]}
BEND, MIXING = [0.4, 1 / np.e, 2.0], [1.5, 0.8, 1.1]
NOISE = VaryingNoise(0.1, [2.0, 0.7, 1.0], [1.1, 0.8, 1.0], **PLACE)
CLOSED = [
    *(SeparableMatern(LENGTHS, nu=nu) for nu in (0.5, 1.5, 2.5, np.inf)),
    SeparableMatern(1.4) + VaryingNoise(0.1, 1.5, 0.9),
    RBF(2.0) * NOISE + Matern(LENGTHS),
    Columns(Matern([1, 2], nu=0.5), [2, 0]) * Columns(ExpSineSquared(1, 5), 1),
    Warped(Matern(LENGTHS, nu=0.5), BEND, **PLACE),
    Warped(RationalQuadratic() + 0.1 * DotProduct() + NOISE, 0.6),
    Warped(SeparableMatern(LENGTHS, "fixed", 2.5), BEND, **PLACE),
    Rotated(2 * RBF(LENGTHS), MIXING, **PLACE),
    Rotated(Matern(1.5), 1.2) + Rotated(RBF(), MIXING, "fixed"),
    Warped(
        Rotated(Matern(LENGTHS, nu=2.5) + Columns(RBF(), slice(1, 3)), MIXING), BEND
    ),
    Rotated(Columns(Warped(RBF([1, 2]), BEND[:2]), [True, False, True]), MIXING),
]
KERNELS = [*CLOSED, Warped(Rotated(DoubledRBF(LENGTHS), MIXING), BEND, **PLACE)]
every_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=range(len(KERNELS)))


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, np.inf])
@pytest.mark.parametrize("d", [3, 90])
def test_separable_is_a_product_of_materns(nu, d):
    A, lengths = table(9, d)[0], np.linspace(1, 2, d) * d / 3
    factors = [Matern(l, nu=nu)(x[:, None]) for l, x in zip(lengths, A.T)]
    assert_allclose(SeparableMatern(lengths, nu=nu)(A), np.prod(factors, axis=0))
    assert not SeparableMatern(lengths, nu=nu)(A + 1e200, A).any()


def test_wrappers_and_noise_follow_their_formulas():
    U, scale, inner = (
        (X - PLACE["centre"]) / PLACE["scale"],
        PLACE["scale"],
        RBF(LENGTHS),
    )
    bent = np.column_stack([yeojohnson(u, 1 + np.log(b)) for u, b in zip(U.T, BEND)])
    assert_allclose(Warped(inner, BEND, **PLACE)(X), inner(bent * scale))
    a, b, c = np.log(MIXING)
    mixed = U @ [[1, a, b], [a, 1, c], [b, c, 1]]
    assert_allclose(Rotated(inner, MIXING, **PLACE)(X), inner(mixed * scale))
    assert_allclose(Columns(RBF(), [2, 0])(X, X_NEW), RBF()(X[:, ::2], X_NEW[:, ::2]))
    t = 2 * np.tanh(U / 2)
    factors = NOISE.noise_slope**t * NOISE.noise_square ** (t**2)
    assert_allclose(NOISE(X), np.diag(0.1 * factors.prod(axis=1)))
    assert not NOISE(X, X).any()


@every_kernel
def test_kernel_protocol(kernel):
    K, J = kernel(X, eval_gradient=True)
    assert_allclose(K, kernel(X))
    assert_allclose(K.diagonal(), kernel.diag(X))
    assert_allclose(kernel(X_NEW, X), kernel(np.vstack([X_NEW, X]))[:5, 5:], atol=1e-12)
    expected = central_differences(
        lambda t: kernel.clone_with_theta(t)(X), kernel.theta
    )
    assert_allclose(J, np.moveaxis(expected, 0, -1), atol=1e-7)
    assert kernel.bounds.shape == (kernel.n_dims, 2)
    assert clone(kernel) == pickle.loads(pickle.dumps(kernel)) == kernel
    assert kernel.clone_with_theta(kernel.theta + 0.1) != kernel
    assert repr(kernel) != repr(kernel.clone_with_theta(kernel.theta + 0.1))


@every_kernel
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learns_regressor_fits_it(kernel):
    parent = GaussianProcessRegressor(kernel + WhiteKernel(0.1, "fixed")).fit(X, y)
    assert parent.log_marginal_likelihood() > parent.log_marginal_likelihood(
        kernel.theta
    )
    found = frozen(parent.kernel_).fit(X, y).predict(X_NEW, True)
    assert_allclose(found, parent.predict(X_NEW, True), atol=1e-7)


@every_kernel
@pytest.mark.parametrize("route", ["auto", "eval_gradient"])
def test_held_out_values_and_all_gradients(kernel, route):
    params = {"optimizer": None, "kernel_gradient": route, "alpha": 0.05}
    model = frozen(kernel, kernel_gradient=route, alpha=0.05).fit(X, y)
    K = kernel(X) + 0.05 * np.eye(len(X))
    _, mean, variance = refits(K, y, LeaveOneOut().split(X))
    assert_allclose(model.cv_predict(True), (mean, np.sqrt(variance)), rtol=1e-7)
    local = NearestNeighborGaussianProcessRegressor(kernel, n_neighbors=24, **params)
    expected = central_differences(model.cv_loss, kernel.theta)
    for fitted in (model, local.fit(X, y)):
        assert_allclose(fitted.cv_loss(kernel.theta, True)[1], expected, 1e-5, 1e-8)
    expected = central_differences(
        lambda h: np.array(model.predict(X_NEW + h, True)), np.zeros(3)
    )
    found = model.predict_gradient(X_NEW, True)
    assert_allclose(found, np.moveaxis(expected, 0, -1), 1e-4, 1e-6)


@every_kernel
def test_tiles_equal_the_tensor(kernel):
    A = table(230, 3)[0]
    A[-20:] = A[:20] + 1e-4
    G = np.cov(table(230, 5, seed=1)[0])
    J, jacobian = (
        kernel(A, eval_gradient=True)[1],
        covariance(kernel, kernel.theta, A, eval_gradient=True)[1],
    )
    assert_allclose(jacobian.contract(G.T), np.einsum("ij,ijq->q", G, J), 1e-7, 1e-7)
    assert_allclose(
        jacobian.apply(G[:, :2]), np.einsum("ijq,jt->itq", J, G[:, :2]), 0, 1e-4
    )


def test_no_tensor_is_built():
    assert not any(fallback_arrays(kernel, eval_gradient=True) for kernel in CLOSED)


def test_varying_noise_can_be_left_out():
    model = frozen(Matern(LENGTHS) + NOISE).fit(X, y)
    noisy, latent = (
        model.predict(X_NEW, True, include_noise=b)[1] for b in (True, False)
    )
    assert_allclose(noisy**2 - latent**2, NOISE.diag(X_NEW))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Columns(RBF(), [3]), "positions from 0 to 2"),
        (Columns(RBF(), ["age"]), "does not see their names"),
        (Warped(RBF(), [1, 1]), "2 values of bend, but X has 3"),
        (Warped(RBF(), scale=0), "must be positive"),
        (Rotated(RBF(), [1, 1]), "form 3 pairs"),
        (VaryingNoise(1, [1, 1]), "2 values of noise_slope"),
        (SeparableMatern(nu=2), "needs nu to be"),
    ],
)
def test_bad_kernels(kernel, message):
    with pytest.raises(ValueError, match=message):
        frozen(kernel).fit(X, y)


@pytest.mark.parametrize("wrap", [lambda k: Columns(k, [0, 1]), Warped, Rotated])
def test_a_grid_search_reaches_the_inner_kernel(wrap):
    kernel = wrap(Matern([1.0, 1.0], nu=0.5)) + WhiteKernel(0.05)
    assert kernel.get_params()["k1__kernel__nu"] == 0.5
    assert "kernel__nu" not in kernel.k1.get_params(deep=False)
    model = CVGaussianProcessRegressor(kernel, optimizer=None)
    grid = {"kernel__k1__kernel__length_scale": [[0.01, 0.01], [2.0, 2.0]]}
    search = GridSearchCV(model, grid, cv=3, error_score="raise").fit(*table(40))
    assert search.best_estimator_.kernel_.k1.kernel.length_scale == [2.0, 2.0]
    assert kernel.k1.kernel.length_scale == [1.0, 1.0]


def test_gradient_of_the_noise_of_each_level_equals_differences():
    A, y = table(60)
    frame = pd.DataFrame({"a": A[:, 0], "b": list("uvw") * 20, "c": list("xyy") * 20})
    model = CVGaussianProcessRegressor(AutoKernel(noise="varying"), optimizer=None)
    kernel = model.fit(frame, y).kernel_
    assert kernel.k2.relative_noise.shape == (4,)
    theta = kernel.theta + np.linspace(-0.5, 0.5, kernel.n_dims)
    expected = central_differences(model.cv_loss, theta)
    assert_allclose(model.cv_loss(theta, True)[1], expected, rtol=1e-5, atol=1e-9)
    moved = kernel.clone_with_theta(theta)
    assert_allclose(moved.diag(model.X_train_), moved(model.X_train_).diagonal())
