import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, frozen, krige, sine, table, trend_matrix, usual_kernel
from scipy.stats import norm
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
)

from sklearn_gpcv.metrics import interval_coverage

X, Y = table(29, n_targets=2)
X_NEW = table(5, seed=1)[0]
GROUPS = np.random.default_rng(0).integers(0, 14, len(X))


def jackknife_by_refits(y, splits, trend, noise, new_noise, rank):
    kernel, everything = usual_kernel(), np.vstack([X, X_NEW])
    K = kernel(everything) + np.diag([*noise, *new_noise])
    F, new = trend_matrix(trend, everything), len(X) + np.arange(len(X_NEW))
    lower, upper = [], []
    for a, test in splits:
        b = np.concatenate([test, new])
        mean, covariance = krige(
            K[np.ix_(a, a)], K[np.ix_(b, a)], K[np.ix_(b, b)], F[a], F[b], y[a]
        )
        std, m = np.sqrt(covariance.diagonal()), len(test)
        for score in np.abs(y[test] - mean[:m]) / std[:m]:
            lower.append(mean[m:] - score * std[m:])
            upper.append(mean[m:] + score * std[m:])
    return np.column_stack([np.sort(lower, 0)[-rank], np.sort(upper, 0)[rank - 1]])


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("cv", [LeaveOneOut(), KFold(2), KFold(4), LeaveOneGroupOut()])
def test_jackknife_plus_equals_refits(cv, trend, normalize):
    groups = GROUPS if isinstance(cv, LeaveOneGroupOut) else None
    noise, new_noise = np.linspace(0.01, 0.1, len(X)), np.linspace(0, 0.2, len(X_NEW))
    model = frozen(
        cv=cv, trend=trend, normalize_y=normalize, alpha=0.02, calibrate=True
    )
    found = model.fit(X, Y, groups, noise).predict_interval(
        X_NEW, 0.9, method="jackknife+", noise_variance=new_noise
    )
    assert found.shape == (5, 2, 2)
    for j, y in enumerate(Y.T):
        centre, unit = (y.mean(), y.std()) if normalize else (0, 1)
        noises = (0.02 + v / unit**2 for v in (noise, new_noise))
        splits = cv.split(X, y, groups)
        expected = jackknife_by_refits((y - centre) / unit, splits, trend, *noises, 27)
        assert_allclose(found[:, :, j], centre + unit * expected, rtol=1e-8)


def test_jackknife_plus_in_batches():
    model = frozen().fit(*table(300))
    many = table(8000, seed=1)[0]
    whole = model.predict_interval(many, method="jackknife+")
    assert_allclose(
        whole[::99], model.predict_interval(many[::99], method="jackknife+")
    )


@pytest.mark.parametrize(("at_fit", "at_predict"), [(0.3, None), (None, 0.3), (9, 0.3)])
@pytest.mark.filterwarnings("ignore:noise_variance is too large")
def test_gaussian_interval_adds_known_noise(at_fit, at_predict):
    y = 3 * Y[:, 0]
    model = frozen(alpha=0.02, normalize_y=True).fit(X, y, noise_variance=at_fit)
    mean, std = model.predict(X_NEW, return_std=True)
    expected = norm(mean, np.sqrt(std**2 + 0.02 * y.var() + 0.3)).interval(0.8)
    found = model.predict_interval(X_NEW, 0.8, noise_variance=at_predict)
    assert_allclose(found.T, expected)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_default_intervals_cover(estimator):
    X_test, y_test = sine(1, 2000)
    model = estimator().fit(*sine(0, 200))
    assert 0.86 < interval_coverage(y_test, model.predict_interval(X_test, 0.9)) < 0.94
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.predict_interval(X_test, 95)
    with pytest.raises(ValueError, match="method must be"):
        model.predict_interval(X_test, method="bootstrap")


def test_too_few_rows_for_the_confidence():
    model = frozen().fit(X[:9], Y[:9, 0])
    assert np.isfinite(model.predict_interval(X_NEW, 0.9, method="jackknife+")).all()
    with pytest.raises(ValueError, match="at least 19 training rows, and there are 9"):
        model.predict_interval(X_NEW, 0.95, method="jackknife+")


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), ShuffleSplit(3, random_state=0)])
def test_jackknife_plus_needs_folds(cv):
    with pytest.raises(ValueError, match="test every row once"):
        frozen(cv=cv).fit(X, Y).predict_interval(X_NEW, 0.8, method="jackknife+")
