import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import table, with_a_kernel
from sklearn.gaussian_process.kernels import WhiteKernel
from sklearn.model_selection import GridSearchCV

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv.kernels import AutoKernel

X, y = table(50)
X, y = X * [1, 1000], 300 * y + 40


@with_a_kernel
def test_no_kernel_means_the_default_recipe(estimator):
    twice = np.vstack([X, X[:9]]), np.append(y, y[:9])
    found, expected = (estimator(k).fit(*twice) for k in (AutoKernel(), None))
    assert found.kernel_ == expected.kernel_ and found.kernel == AutoKernel()
    assert_array_equal(found.predict(X, True), expected.predict(X, True))


@with_a_kernel
def test_grid_search_over_smoothness(estimator):
    grid = {"kernel__nu": [0.5, 1.5, np.inf]}
    search = GridSearchCV(estimator(AutoKernel()), grid, cv=3).fit(X, y)
    assert len(set(search.cv_results_["mean_test_score"])) == 3
    assert search.best_estimator_.kernel_.k1.k2.nu == search.best_params_["kernel__nu"]
    assert search.best_score_ > 0.8


@with_a_kernel
def test_shared_metric_follows_the_columns_spreads(estimator):
    kernel = estimator(AutoKernel(metric="shared")).fit(X, y).kernel_
    assert_allclose(*(kernel.k1.k2.length_scale / X.std(axis=0)))


def test_recipes_as_members_of_a_stack():
    recipes = [AutoKernel(0.5), AutoKernel(1.5, detail_nu=0.5)]
    stack = StackedGaussianProcessRegressor(recipes).fit(X, y)
    assert stack.estimators_[1].kernel_.k1.k2.k2.nu == 0.5
    assert stack.score(X, y) > 0.9


@pytest.mark.parametrize("params", [{"nu": 0}, {"metric": "each"}, {"detail_nu": "a"}])
def test_bad_recipe(params):
    with pytest.raises(ValueError, match=f"'{next(iter(params))}' parameter of AutoK"):
        CVGaussianProcessRegressor(AutoKernel(**params)).fit(X, y)


def test_a_recipe_is_no_kernel():
    for call in (
        lambda: AutoKernel()(X),
        lambda: 2 * AutoKernel(),
        lambda: CVGaussianProcessRegressor(WhiteKernel() + AutoKernel()).fit(X, y),
    ):
        with pytest.raises(TypeError, match="Pass it alone"):
            call()
