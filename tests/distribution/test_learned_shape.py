import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import central_differences, frozen, waves, with_a_kernel
from scipy.stats import norm

from sklearn_gpcv import CVGaussianProcessRegressor

X, _, TRUTH = waves(300)
NOISE = 0.3 * np.random.default_rng(1).exponential(size=300)
Y = np.column_stack([TRUTH + NOISE, TRUTH - NOISE])
y, X_NEW = Y[:, 0], waves(8, seed=2)[0] / 2 + 1
GROUPS = np.arange(300) // 3


def lopsidedness(model, rows=X_NEW):
    lower, median, upper = model.predict_quantiles(rows, [0.05, 0.5, 0.95]).swapaxes(
        0, 1
    )
    return (upper - median) / (median - lower)


def test_quantiles_are_the_held_out_errors_and_gaussian_beyond_them():
    plain, learned = (frozen(error_shape=s).fit(X, y) for s in ("gaussian", "learned"))
    mean, std = plain.cv_predict(return_std=True)
    errors, levels = (y - mean) / std, norm.cdf([-1.0, -0.6, 0, 0.8, 1.2])
    seen = np.quantile(errors - errors.mean(), levels, method="hazen")
    mean, std = plain.predict(X_NEW, return_std=True)
    expected = mean[:, None] + np.outer(std, seen)
    assert_allclose(learned.predict_quantiles(X_NEW, levels), expected, atol=0.01)
    assert_allclose(learned.predict(X_NEW), mean, atol=1e-12)
    far_out = learned.predict_quantiles(X_NEW, norm.cdf([4, 5]))
    assert_allclose(np.ptp(far_out, axis=1), 1.7 * std)


@with_a_kernel
@pytest.mark.parametrize("groups", [None, GROUPS])
def test_each_target_gets_its_own_shape(estimator, groups):
    ratios = lopsidedness(estimator(error_shape="learned").fit(X, Y, groups))
    assert (ratios[:, 0] > 1.3).all() and (ratios[:, 1] < 1 / 1.3).all()


def test_partial_fit_learns_the_shape_from_all_the_rows():
    whole = frozen(error_shape="learned").fit(X, Y, GROUPS)
    grown = frozen(error_shape="learned").fit(X[:30], Y[:30], GROUPS[:30])
    grown.partial_fit(X[30:], Y[30:], GROUPS[30:])
    assert_allclose(lopsidedness(grown), lopsidedness(whole))


def test_far_from_the_data_the_shape_fades():
    model = CVGaussianProcessRegressor(error_shape="learned").fit(X, y)
    assert lopsidedness(model).min() > 1.3 > lopsidedness(model, [[99, 99]])


def test_few_rows_leave_the_tails_gaussian_with_a_margin():
    model = frozen(error_shape="learned").fit(X[:20], y[:20])
    plain = frozen().fit(X[:20], y[:20])
    found, expected = (
        np.ptp(m.predict_quantiles(X_NEW, [0.001, 0.05]), axis=1)
        for m in (model, plain)
    )
    assert_allclose(found, 1.6 * expected, rtol=0.1)


@pytest.mark.parametrize(("n_wild", "shift"), [(3, 0.0), (30, 0.5)])
def test_a_few_wild_rows_are_mistakes_and_dozens_are_the_distribution(n_wild, shift):
    wild = waves(300)[1] + 5 * (np.arange(300) < n_wild)
    model = CVGaussianProcessRegressor(robust=True, error_shape="learned").fit(X, wild)
    assert_allclose(np.mean(model.predict(X) - TRUTH), shift, atol=0.12 * shift + 0.03)
    assert abs(np.mean(model.predict_quantiles(X, 0.5)[:, 0] - TRUTH)) < 0.04


def test_gradient_passes_through_the_shape():
    model = frozen(error_shape="learned", warp_y="log").fit(X, np.exp(Y))
    rows = np.vstack([X_NEW, [[6.0, 6.0]]])
    expected = central_differences(
        lambda h: np.array(model.predict(rows + h, True)), np.zeros(2)
    )
    found = model.predict_gradient(rows, return_std=True)
    assert_allclose(found, np.moveaxis(expected, 0, 2), rtol=1e-4, atol=1e-6)


def test_refusals():
    with pytest.raises(ValueError, match="return_cov is not offered"):
        frozen(error_shape="learned").fit(X, y).predict(X, return_cov=True)
    with pytest.raises(ValueError, match="'error_shape' parameter"):
        frozen(error_shape="student").fit(X, y)
    with pytest.raises(ValueError, match=r"value 50, but .*Divide percentages"):
        frozen(warp_y="logit").fit(X[:3], [0.5, 50, 1])
