import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import RULES, mean_loss, rmse, table, usual_kernel
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.model_selection import KFold, TimeSeriesSplit

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv._fitting import mixing
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer

X, y = table(50)
KERNELS = [C() * k + WhiteKernel() for k in (RBF(), Matern(nu=0.5), DotProduct())]


def mixture(weights, moments):
    means, stds = np.array(moments).swapaxes(0, 1)
    mean = weights @ means
    return mean, weights @ (stds**2 + means**2) - mean**2


@pytest.mark.parametrize("rule", RULES)
def test_weights_minimise_the_loss_of_the_held_out_mixture(rule):
    stack = StackedGaussianProcessRegressor(KERNELS, criterion=rule).fit(X, y)
    held_out = [member.cv_predict(True) for member in stack.estimators_]
    assert stack.weights_.min() >= 0
    assert_allclose(stack.weights_.sum(), 1)
    mean, variance = mixture(stack.weights_, held_out)
    assert_allclose(stack.cv_predict(True), (mean, np.sqrt(variance)))
    assert_allclose(stack.cv_loss_, mean_loss(rule, y, mean, variance))
    others = [*np.eye(3), *np.random.default_rng(0).dirichlet([0.5] * 3, 200)]
    best = min(mean_loss(rule, y, *mixture(w, held_out)) for w in others)
    assert stack.cv_loss_ <= best + 1e-6


def test_prediction_is_the_mixture_of_members_fitted_alone():
    metadata = {
        "groups": np.arange(50) // 2,
        "noise_variance": np.linspace(0, 0.02, 50),
    }
    kernels = [KERNELS[1], None]
    stack = StackedGaussianProcessRegressor(kernels).fit(X, y + 2, **metadata)
    alone = [CVGaussianProcessRegressor(k).fit(X, y + 2, **metadata) for k in kernels]
    for noise in (True, False):
        moments = [m.predict(X + 0.1, True, include_noise=noise) for m in alone]
        mean, variance = mixture(stack.weights_, moments)
        found = stack.predict(X + 0.1, True, include_noise=noise)
        assert_allclose(found, (mean, np.sqrt(variance)), rtol=1e-6)


def test_members_share_shuffled_splits():
    cv = KFold(5, shuffle=True)
    stack = StackedGaussianProcessRegressor([usual_kernel()] * 2, cv=cv).fit(X, y)
    assert_allclose(*(member.cv_predict() for member in stack.estimators_))


def test_splits_that_are_no_partition():
    stack = StackedGaussianProcessRegressor(cv=TimeSeriesSplit(3)).fit(X, y)
    assert stack.score(*table(200, seed=1)) > 0.8
    with pytest.raises(ValueError, match="partition"):
        stack.cv_predict()


def test_default_error_bars_follow_noise_that_grows_with_the_level():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 3, (1200, 1))
    y = np.exp(X[:, 0]) * (1 + 0.15 * rng.normal(size=1200))
    stack = StackedGaussianProcessRegressor().fit(X[:200], y[:200])
    single = CVGaussianProcessRegressor().fit(X[:200], y[:200])
    low, high = stack.predict([[0.3], [2.7]], True)[1]
    assert high > 5 * low
    score = distribution_scorer("log")
    assert score(stack, X[200:], y[200:]) > score(single, X[200:], y[200:]) + 0.2


def test_default_intervals_are_the_quantiles_of_the_mixture():
    stack = StackedGaussianProcessRegressor().fit(X, np.exp(2 * y))
    draws = [
        m.sample_y(X[:4] + 0.3, 40_000, i) for i, m in enumerate(stack.estimators_)
    ]
    bounds = stack.predict_interval(X[:4] + 0.3, 0.9)
    below = [(D[:, None] < bounds[..., None]).mean(axis=2) for D in draws]
    assert_allclose(
        np.tensordot(stack.weights_, below, 1), [[0.05, 0.95]] * 4, atol=0.004
    )


def test_clone_reproduces_each_member():
    for member in StackedGaussianProcessRegressor(cv=5).fit(X, y).estimators_:
        assert_allclose(
            clone(member).fit(X, y).predict(X, True), member.predict(X, True)
        )


def test_default_members_model_two_scales():
    """A slow wave along one column, and a small fast one along the other."""
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(650, 2))
    truth = 3 * np.sin(9 * X[:, 0]) + 0.5 * np.sin(40 * X[:, 1])
    y = truth[:150] + 0.05 * rng.normal(size=150)
    plain = [AutoKernel(nu) for nu in (0.5, 1.5, 2.5, np.inf)]
    found, single = (
        rmse(
            StackedGaussianProcessRegressor(k).fit(X[:150], y).predict(X[150:]),
            truth[150:],
        )
        for k in (None, plain)
    )
    assert found < 0.5 * single


@pytest.mark.parametrize("kernels", [[], ["rbf"], RBF()])
def test_bad_kernels(kernels):
    with pytest.raises(ValueError, match="kernels"):
        StackedGaussianProcessRegressor(kernels).fit(X, y)


def test_members_do_not_inherit_a_signal_that_lies_in_the_detail():
    """Here the foundation's second term finds the wave, which suits no Matern 1/2."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 4300)
    y = np.sin(2 * x) + (0.05 + 0.1 * x) * rng.normal(size=len(x))
    stack = StackedGaussianProcessRegressor().fit(x[:300, None], y[:300])
    signals = stack.estimators_[0].kernel_.k1
    assert signals.k1.k1.constant_value > 10 * signals.k2.k1.constant_value


def test_a_member_with_a_trace_of_weight_is_dropped(monkeypatch):
    """On new rows it might be wild, and then even that would spoil the mean."""
    found = np.array([0.002, 0, 0, 0, 0, 0.499, 0.499])
    monkeypatch.setattr(mixing, "best_weights", lambda *_: (found, True))
    stack = StackedGaussianProcessRegressor().fit(X, y)
    assert_allclose(stack.weights_, [0, 0, 0, 0, 0, 0.5, 0.5])


def test_codes_for_missing_have_no_part_in_the_weights():
    X, y = table(120)
    y = np.exp(y)
    coded = np.arange(120) % 20 == 0
    clean = StackedGaussianProcessRegressor().fit(X[~coded], y[~coded])
    stack = StackedGaussianProcessRegressor().fit(X, np.where(coded, -9999, y))
    assert_allclose(stack.weights_[:5], clean.weights_[:5], atol=0.05)


@pytest.mark.parametrize(
    ("kernels", "shape"),
    [
        (None, np.exp),
        (None, lambda y: np.maximum(y, 0)),
        (None, lambda y: np.c_[y, y**2]),
        ([usual_kernel(), None], np.exp),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gradients_are_those_of_the_mixture(kernels, shape):
    X, y = table(60)
    stack = StackedGaussianProcessRegressor(kernels).fit(X, shape(y))
    rows, _ = table(4, seed=1)
    found = stack.predict_gradient(rows, return_std=True)
    assert_allclose(stack.predict_gradient(rows), found[0])
    for column, step in enumerate(1e-5 * np.eye(2)):
        above, below = (stack.predict(rows + move, True) for move in (step, -step))
        expected = np.subtract(above, below) / 2e-5
        assert_allclose(np.array(found)[:, :, column], expected, atol=2e-3)
