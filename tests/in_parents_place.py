"""A pytest plugin that gives a test module our class in place of scikit-learn's."""

import pytest
from threadpoolctl import threadpool_limits

from sklearn_gpcv import CVGaussianProcessRegressor


def by_likelihood(*arguments, **params):
    return CVGaussianProcessRegressor(*arguments, criterion="likelihood", **params)


@pytest.fixture(autouse=True)
def our_class(request, monkeypatch):
    monkeypatch.setattr(request.module, "GaussianProcessRegressor", by_likelihood)
    with threadpool_limits(1):
        yield
