import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import central_differences, frozen, refits, table, usual_kernel
from scipy.integrate import quad
from scipy.special import boxcox
from scipy.stats import lognorm, norm, skew
from sklearn.model_selection import LeaveOneOut

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._distribution.observation_model import ObservationModel
from sklearn_gpcv._fitting.warping import WarpedLikelihood
from sklearn_gpcv._model.settings import Settings
from sklearn_gpcv._solvers.dense.solver import likelihood_of
from sklearn_gpcv._table.given import Given
from sklearn_gpcv._table.schema import Schema
from sklearn_gpcv._table.target import BoxCox, TargetTransform, box_cox_range

X, LOGS = table(60, n_targets=2)
Y, X_NEW = np.exp(LOGS), table(5, seed=1)[0]
y = Y[:, 0]
warps = pytest.mark.parametrize("warp", ["log", "auto"])


def test_log_warp_is_a_model_of_log_y():
    noise = np.linspace(0.001, 0.01, 60)
    model = frozen(warp_y="log", normalize_y=True).fit(X, y, noise_variance=noise)
    plain = frozen(normalize_y=True).fit(X, np.log(y), noise_variance=noise / y**2)
    # A held-out row's noise is converted at its prediction, as a new row's is.
    log_mean, log_std = plain.cv_predict(True)
    log_std = np.sqrt(log_std**2 - noise / y**2 + noise / np.exp(log_mean) ** 2)
    for call, (mean, std) in [
        (lambda m: m.predict(X_NEW, True), plain.predict(X_NEW, True)),
        (lambda m: m.cv_predict(True), (log_mean, log_std)),
    ]:
        law = lognorm(std, scale=np.exp(mean))
        assert_allclose(call(model), (law.mean(), law.std()), rtol=0.02)
        near = law.ppf(1 - 1e-9) < y.max()  # Elsewhere, the far tail is drawn in.
        assert_allclose(call(model)[0][near], law.mean()[near])
    assert_allclose(model.predict(X_NEW), model.predict(X_NEW, True)[0])
    for method in ("gaussian", "jackknife+"):
        median = np.exp(plain.predict(X_NEW))
        found = model.predict_interval(X_NEW, 0.9, method=method, noise_variance=0.1)
        expected = plain.predict_interval(
            X_NEW, 0.9, method=method, noise_variance=0.1 / median**2
        )
        assert_allclose(found, np.exp(expected))


@given(
    power=st.floats(-1, 4) | st.just(0.0),
    low=st.sampled_from([-2.0, 0.0, 0.5]),
    shift=st.floats(0.1, 5),
    mean=st.floats(-0.3, 1.3),
)
def test_box_cox_equals_scipys_and_its_moments_equal_quadrature(
    power, low, shift, mean
):
    warp = BoxCox(*np.array([[low], [low + 4], [power], [shift]]))
    inside, wider = (
        np.linspace(a, low + b, 9)[:, None]
        for a, b in ((low, 4), (low / 2 - (low < 0) * 5, 9))
    )
    assert_allclose(
        warp.forward(inside), boxcox(1 + (inside - low) / shift, power), 1e-7, 1e-9
    )
    assert_allclose(warp.inverse(warp.forward(wider)), wider, atol=1e-9)
    slope = central_differences(lambda h: warp.forward(wider + h), [0.0], 1e-7)[0]
    assert_allclose(warp.slope(wider), slope, 1e-4)
    top = warp.forward(warp.high)
    mean, std = mean * top, 0.2 * top

    def expectation(f):
        return quad(
            lambda z: f(warp.inverse(mean + std * z).item()) * norm.pdf(z),
            -9,
            9,
            limit=200,
            epsabs=1e-6,
        )[0]

    model = ObservationModel(target=TargetTransform(np.zeros(1), np.ones(1), warp))
    predicted = model.error_bars(mean[None]).distribution(std[None] ** 2)
    first = expectation(lambda v: v)
    second = expectation(lambda v: (v - first) ** 2) ** 0.5
    assert_allclose(
        np.ravel(predicted.moments()), [first, second], atol=0.02 * second + 2e-3
    )


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("noise", [None, 0.01])
def test_gradient_in_kernel_and_warp_equals_differences(trend, noise):
    model = frozen(normalize_y=True, criterion="likelihood")
    data = model._read(Schema(vector=True), Given(X, Y, noise_variance=noise))
    settings = Settings.of(model.set_params(trend=trend), data)
    data = settings.transform(data)
    objective = likelihood_of(settings, data, usual_kernel())
    loss = WarpedLikelihood(objective, data, box_cox_range(Y, Y)[0])
    theta = np.append(usual_kernel().theta, [0.3, 1.4, -0.5, 0.2])
    expected = central_differences(lambda t: loss(t, 0).loss, theta)
    assert_allclose(loss(theta, 2).gradient, expected, rtol=1e-5, atol=1e-8)


def test_each_target_learns_its_own_warp():
    A, b = table(200)
    targets = np.column_stack([np.exp(b), b, -np.exp(b / 2)])
    model = CVGaussianProcessRegressor(warp_y="auto").fit(A, targets)
    assert (np.abs(skew(targets))[::2] > 0.5).all()
    assert (np.corrcoef(b, model.y_train_.T)[0, 1:] ** 2 > [0.995, 0.995, 0.9]).all()
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(A, True), model.predict(A, True))


def test_held_out_values_under_a_learned_warp_equal_refits():
    model = frozen(warp_y="auto", normalize_y=True).fit(X, y)
    assert model.kernel_ == usual_kernel()
    _, mean, variance = refits(
        usual_kernel()(X), model.y_train_, LeaveOneOut().split(X)
    )
    z = mean + np.outer(norm.ppf((np.arange(4000) + 0.5) / 4000), np.sqrt(variance))
    values = model._record.target.inverse(z[..., None])[..., 0]
    assert_allclose(model.cv_predict(True), (values.mean(0), values.std(0)), rtol=0.01)


@warps
@pytest.mark.parametrize("noise", [True, False])
def test_draws_moments_and_intervals_agree_and_are_positive(warp, noise):
    model, new = CVGaussianProcessRegressor(warp_y=warp).fit(X, Y), 1.3 * X_NEW
    draws = model.sample_y(new, 40_000, include_noise=noise)
    moments = model.predict(new, True, include_noise=noise)
    assert_allclose((draws.mean(axis=-1), draws.std(axis=-1)), moments, rtol=0.03)
    assert draws.min() > 0 and model.predict_interval(9 * new, 0.999).min() > 0
    if noise:
        quantiles = np.quantile(draws, [0.05, 0.95], axis=-1).swapaxes(0, 1)
        assert_allclose(model.predict_interval(new, 0.9), quantiles, rtol=0.02)


@warps
def test_gradient_and_partial_fit_pass_through_the_warp(warp):
    model = CVGaussianProcessRegressor(warp_y=warp).fit(X[:50], Y[:50])
    expected = central_differences(
        lambda h: np.array(model.predict(X_NEW + h, True)), np.zeros(2)
    )
    assert_allclose(
        model.predict_gradient(X_NEW, True), np.moveaxis(expected, 0, 2), 1e-4, 1e-6
    )
    assert_allclose(
        model.predict_gradient(X_NEW), model.predict_gradient(X_NEW, True)[0]
    )
    with pytest.raises(ValueError, match=r"value -1, but .*positive"):
        model.partial_fit(X[:1], [[1.0, -1.0]])
    model.partial_fit(X[50:], Y[50:])
    assert_allclose(model._record.target.inverse(model.y_train_), Y)


def test_counts_with_many_zeros_stay_non_negative_and_sane():
    A, b = table(300)
    counts = np.random.default_rng(0).poisson(np.exp(b))
    model, plain = (
        CVGaussianProcessRegressor(warp_y=w).fit(A[:150], counts[:150])
        for w in ("auto", None)
    )
    assert model.predict_interval(A).min() == 0 > plain.predict_interval(A).min()
    assert (
        model.score(A[150:], counts[150:]) > plain.score(A[150:], counts[150:]) - 0.05
    )


def test_power_holds_somewhat_beyond_the_highest_value():
    x = np.linspace(0, 3, 40)[:, None]
    model = CVGaussianProcessRegressor(warp_y="auto").fit(x, np.exp(x[:, 0]))
    assert_allclose(model.predict([[3.3]]), np.exp(3.3), rtol=0.01)


def test_refusals():
    with pytest.raises(ValueError, match=r'value 0, but warp_y="log" needs positive'):
        frozen(warp_y="log").fit(X, y * (y > 1))
    with pytest.raises(ValueError, match="return_cov is not offered"):
        frozen(warp_y="log").fit(X, y).predict(X, return_cov=True)
    with pytest.raises(ValueError, match="'warp_y' parameter"):
        frozen(warp_y="sqrt").fit(X, y)
