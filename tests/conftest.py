import os

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("SCIPY_ARRAY_API", "1")

settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Small matrices gain nothing from threads, and lose time waking them."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def loaded_loops():
    """Load the compiled loops, whose memory a test must not take for a fit's."""
    from reference import table

    from sklearn_gpcv import (
        CVGaussianProcessRegressor,
        NearestNeighborGaussianProcessRegressor,
    )

    CVGaussianProcessRegressor().fit(*table(300))
    NearestNeighborGaussianProcessRegressor(n_neighbors=8).fit(*table(100))
