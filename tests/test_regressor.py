import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import LetterKernel, frozen, table, usual_kernel
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.gaussian_process.kernels import WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor

X, y = table(50)
X_NEW = table(7, seed=1)[0]


def assert_predicts_as(model, parent, X_new):
    assert_allclose(model.predict(X_new), parent.predict(X_new), atol=1e-9)
    for option in ({"return_std": True}, {"return_cov": True}):
        for found, expected in zip(
            *(m.predict(X_new, **option) for m in (model, parent))
        ):
            assert found.shape == expected.shape
            assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("n_targets", [None, 1, 3])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("alpha", [1e-10, np.linspace(0.01, 0.02, 50)])
def test_predicts_as_the_parent_at_the_fitted_kernel(n_targets, normalize, alpha):
    X, y = table(50, n_targets=n_targets)
    params = {"alpha": alpha, "normalize_y": normalize}
    model = CVGaussianProcessRegressor(usual_kernel(), **params).fit(X, y)
    parent = GaussianProcessRegressor(model.kernel_, optimizer=None, **params).fit(X, y)
    assert_predicts_as(model, parent, X_NEW)
    assert_allclose(model.sample_y(X_NEW, 2), parent.sample_y(X_NEW, 2), atol=1e-6)
    for name in (
        "L_",
        "alpha_",
        "X_train_",
        "y_train_",
        "log_marginal_likelihood_value_",
    ):
        assert np.shape(getattr(model, name)) == np.shape(getattr(parent, name))
        assert_allclose(getattr(model, name), getattr(parent, name), 1e-7, 1e-7)


@pytest.mark.parametrize("kernel", [None, usual_kernel()])
@pytest.mark.parametrize("n_targets", [None, 2])
def test_prior_before_fit(kernel, n_targets):
    model = CVGaussianProcessRegressor(kernel, n_targets=n_targets)
    assert_predicts_as(model, GaussianProcessRegressor(kernel, n_targets=n_targets), X)
    assert not hasattr(model, "n_features_in_")


def test_strings_as_inputs():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("abc"), 9)) for _ in range(30)]
    y = [w.count("a") - w.count("b") + 0.3 * rng.normal() for w in words]
    kernel = C() * LetterKernel() + WhiteKernel()
    model = CVGaussianProcessRegressor(kernel).fit(words, y)
    assert model.cv_loss_ < 0.5 * model.cv_loss(kernel.theta)
    parent = GaussianProcessRegressor(model.kernel_, optimizer=None).fit(words, y)
    assert_predicts_as(model, parent, ["aab", "bbbbc"])


def test_calibration_scales_every_variance():
    plain, scaled = (frozen(calibrate=c).fit(X, y) for c in (False, True))
    mean, std = plain.cv_predict(return_std=True)
    scale = np.mean(((y - mean) / std) ** 2)
    assert_allclose([plain.variance_scale_, scaled.variance_scale_], [1, scale])
    assert_allclose(scaled.cv_predict(True)[1], std * scale**0.5)
    for option, power in (("return_std", 0.5), ("return_cov", 1)):
        found, raw = (m.predict(X_NEW, **{option: True})[1] for m in (scaled, plain))
        assert_allclose(found, raw * scale**power)


@pytest.mark.parametrize(
    ("params", "calibrated"),
    [
        ({}, True),
        ({"kernel": usual_kernel()}, False),
        ({"kernel": usual_kernel(), "criterion": "press"}, True),
        ({"kernel": usual_kernel(), "criterion": "press", "optimizer": None}, False),
    ],
)
def test_automatic_calibration(params, calibrated):
    model = CVGaussianProcessRegressor(**params).fit(X, y)
    assert (model.variance_scale_ != 1) == calibrated


@pytest.mark.parametrize("shape", [(), (50,), (50, 2)])
def test_noise_variance_is_in_the_units_of_each_target(shape):
    Y = table(50, n_targets=2)[1] * [10, 50]
    noise = np.random.default_rng(0).uniform(2, 8, shape)
    model = frozen(normalize_y=True, alpha=0).fit(X, Y, noise_variance=noise)
    per_target = np.broadcast_to(noise.T, (2, 50))
    singles = [
        frozen(normalize_y=True, alpha=v / t.var()).fit(X, t)
        for t, v in zip(Y.T, per_target)
    ]
    expected = np.stack([m.predict(X_NEW, True) for m in singles], axis=-1)
    assert_allclose(model.predict(X_NEW, True), expected)
    theta = usual_kernel().theta
    expected = np.mean([np.hstack(m.cv_loss(theta, True)) for m in singles], axis=0)
    assert_allclose(np.hstack(model.cv_loss(theta, True)), expected)


def test_one_row_works_where_nothing_is_held_out():
    parent = GaussianProcessRegressor(usual_kernel(), optimizer=None).fit(X[:1], y[:1])
    assert_predicts_as(frozen().fit(X[:1], y[:1]), parent, X_NEW)


def test_copy_x_train_and_n_targets():
    assert frozen(copy_X_train=False).fit(X, y).X_train_ is X
    assert not np.shares_memory(frozen().fit(X, y).X_train_, X)
    with pytest.raises(ValueError, match="n_targets"):
        frozen(n_targets=2).fit(X, y)


def test_bad_theta():
    model = frozen().fit(X, y)
    with pytest.raises(ValueError, match="must hold 4 log hyperparameters"):
        model.cv_loss([0.0])
    with pytest.raises(ValueError, match="theta!=None"):
        model.cv_loss(eval_gradient=True)


def test_predictions_follow_an_attribute_that_a_program_has_set():
    X, y = table(30)
    model = CVGaussianProcessRegressor().fit(X, y)
    _, before = model.predict(X, return_std=True)
    model.variance_scale_ = 4 * model.variance_scale_
    assert_allclose(model.predict(X, return_std=True)[1], 2 * before, rtol=1e-6)
