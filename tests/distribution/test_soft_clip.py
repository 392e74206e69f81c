"""No warp runs away, unless the model's own trend takes it there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import with_a_kernel
from sklearn.gaussian_process.kernels import DotProduct, WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._distribution.transformed import SoftClip

x = np.linspace(0, 4, 40)[:, None]
y = np.exp(x[:, 0] + 0.02 * np.random.default_rng(0).normal(size=40))


@with_a_kernel
@pytest.mark.parametrize("warp", ["log", "auto"])
def test_far_away_a_prediction_stays_within_a_few_ranges(estimator, warp):
    model, far = estimator(warp_y=warp).fit(x, y), [[6], [10], [30], [1e6]]
    assert model.predict(far).max() < 5 * y.max()


@pytest.mark.parametrize(
    "params", [{"trend": "linear"}, {"kernel": DotProduct() + WhiteKernel()}]
)
def test_a_trend_is_followed_with_its_band(params):
    model = CVGaussianProcessRegressor(warp_y="log", **params).fit(x, y)
    assert_allclose(model.predict([[10]]), np.exp(10), rtol=0.2)
    for method in ("gaussian", "jackknife+"):
        ((lower, upper),) = model.predict_interval([[10]], method=method)
        assert lower < np.exp(10) < upper


@pytest.mark.filterwarnings("ignore:The 95% bands")
def test_partial_fit_extends_the_reach():
    model = CVGaussianProcessRegressor(warp_y="log").fit(x[:20], y[:20])
    assert_allclose(model.partial_fit(x[20:], y[20:]).predict(x[-1:]), y[-1], rtol=0.1)


@given(value=st.floats(-1e9, 1e9))
def test_backward_undoes_forward_which_spares_one_range(value):
    reach = SoftClip(np.array([1.0]), np.array([3.0]), follows_trend=False)
    limited = reach.forward(np.array([value]))
    assert_allclose(reach.backward(limited), value, rtol=1e-9, atol=1e-12)
    assert limited == value if -1 <= value <= 5 else abs(limited) <= abs(value)
    assert abs(limited) < 16
