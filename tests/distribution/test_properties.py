"""What must hold under any support, warp and shape of y."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_gpcv import CVGaussianProcessRegressor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

#: Each takes a continuous variable to the values that y can have.
SUPPORTS = {
    "real": lambda z: 5 + z,
    "skewed": lambda z: np.exp(z / 2),
    "floor": lambda z: np.maximum(z, 0),
    "two bounds": lambda z: np.clip(z, -1, 1) + 1,
    "counts": lambda z: np.floor(np.exp(z / 2) * 2),
    "stars": lambda z: np.ceil(5 * expit(z)),
}


def table(support, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(150, 2))
    noise = rng.standard_t(100 if seed % 2 else 5, 150)
    return X, SUPPORTS[support](X[:, 0] + np.sin(X[:, 1]) + 0.4 * noise)


@st.composite
def problems(draw):
    """Return the parameters of a model, X and y."""
    X, y = table(draw(st.sampled_from(list(SUPPORTS))), draw(st.integers(0, 29)))
    parameters = {
        "warp_y": draw(st.sampled_from([None, "auto"])),
        "error_shape": draw(st.sampled_from(["gaussian", "learned"])),
    }
    return parameters, X, y


def mean_and_band(model, X):
    return np.column_stack([model.predict(X), model.predict_interval(X, 0.8)])


@settings(max_examples=25)
@given(problems())
def test_held_out_means_add_up_to_the_total(problem):
    parameters, X, y = problem
    model = CVGaussianProcessRegressor(**parameters).fit(X, y)
    assert abs(model.cv_predict().mean() - y.mean()) < 0.04 * y.std()


def test_a_warp_alone_keeps_the_total_beside_a_floor():
    X, y = table("floor", seed=1)
    model = CVGaussianProcessRegressor(warp_y="auto").fit(X, y)
    assert abs(model.cv_predict().mean() - y.mean()) < 0.04 * y.std()


@settings(max_examples=25)
@given(problems())
def test_a_held_out_row_gets_the_band_of_a_new_row(problem):
    parameters, X, y = problem
    model = CVGaussianProcessRegressor(**parameters).fit(X, y)
    # A row that is appended changes neither the kernel nor the scaling of y.
    row = np.array([[0.3, -0.2]])
    before = model._model()
    model.partial_fit(row, [np.sort(y)[len(y) // 2]])
    found = np.array(model.cv_predict(return_std=True))[:, -1]
    # The shape and the support have taken that row in, so the new row gets those too.
    as_new = replace(before, observation=model._model().observation)
    expected = np.ravel(as_new.predictive(row).moments())
    assert_allclose(found, expected, atol=1e-5 * y.std())


@settings(max_examples=25)
@given(problems(), st.sampled_from([1e-6, 0.37, 1e5]))
def test_nothing_depends_on_the_unit_of_y(problem, unit):
    parameters, X, y = problem
    model = CVGaussianProcessRegressor(**parameters)
    expected = mean_and_band(model.fit(X[:120], y[:120]), X[120:])
    found = mean_and_band(model.fit(X[:120], unit * y[:120]), X[120:]) / unit
    assert_allclose(found, expected, atol=0.01 * y.std())


@settings(max_examples=25)
@given(problems(), st.integers(1, 60))
@example(({"warp_y": "auto"}, *table("skewed", seed=24)), 41)
def test_a_row_under_a_huge_known_noise_is_as_good_as_absent(problem, n_absent):
    parameters, X, y = problem
    model = CVGaussianProcessRegressor(**parameters)
    expected = mean_and_band(model.fit(X[n_absent:], y[n_absent:]), X[:30])
    is_absent = np.arange(len(y)) < n_absent
    filled = np.where(is_absent, y.max(), y)
    model.fit(X, filled, noise_variance=np.where(is_absent, 1e12, 0.0))
    assert_allclose(mean_and_band(model, X[:30]), expected, atol=0.01 * y.std())
