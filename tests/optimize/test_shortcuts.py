"""Faster routes through the search end where the plain ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import table

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._optimize import prior
from sklearn_gpcv._utils import linalg, symmetric


@pytest.mark.skipif(not linalg.SINGLE_IS_SAFE, reason="This SciPy gets only double.")
def test_early_steps_in_single_precision(monkeypatch):
    X, y = table(760, 3)
    y += 0.3 * np.random.default_rng(0).normal(size=760)
    mixed = CVGaussianProcessRegressor().fit(X[:700], y[:700])
    monkeypatch.setattr(linalg, "SINGLE_IS_SAFE", False)
    double = CVGaussianProcessRegressor().fit(X[:700], y[:700])
    assert not np.array_equal(mixed.kernel_.theta, double.kernel_.theta)
    found, expected = (model.predict(X[700:], True) for model in (mixed, double))
    assert_allclose(found, expected, atol=0.01)
    K = mixed.kernel_(X[:700]) + 1e-10 * np.eye(700)
    assert_allclose(mixed.L_ @ mixed.L_.T, K, rtol=1e-11, atol=1e-11)


def test_the_prior_of_a_wide_table_by_the_curvatures_root():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(20, 150))
    group = prior.Group(slice(1, 149), usual=0.5, common=10.0, width=0.5)
    start = prior.Prior(np.zeros(150), np.full(150, 0.25), (group,))
    point, gradient = rng.normal(size=(2, 150))

    def variances_and_occam(curvature):
        adapted = start.adapted(point, gradient, curvature)
        return np.append(adapted.variances, adapted.occam(curvature))

    by_root = variances_and_occam(symmetric.gram(root))
    assert_allclose(by_root, variances_and_occam(root.T @ root), rtol=1e-6)
