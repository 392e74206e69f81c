import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import cpu_count, parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from reference import table, usual_kernel
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
    StackedGaussianProcessRegressor,
)
from sklearn_gpcv._utils.parallel import map_batches, run_tasks
from sklearn_gpcv._utils.threads import at_most_threads
from sklearn_gpcv.kernels import AutoKernel

X, y = table(150)
MANY = table(15_000, seed=1)[0]


def results(n_jobs):
    models = [
        CVGaussianProcessRegressor(n_restarts_optimizer=2, random_state=0),
        StackedGaussianProcessRegressor(),
        NearestNeighborGaussianProcessRegressor(usual_kernel(), n_neighbors=8),
    ]
    return [m.set_params(n_jobs=n_jobs).fit(X, y).predict(MANY, True) for m in models]


@pytest.fixture(scope="module")
def serial():
    return results(1)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_same_result_for_any_n_jobs(backend, serial):
    with parallel_config(backend=backend):
        # Predictions round by the number of BLAS threads; fits do not, as tested next.
        assert_allclose(results(2), serial, rtol=1e-10, atol=1e-13)


def test_fit_is_the_same_to_the_last_bit_when_blas_has_threads():
    model = CVGaussianProcessRegressor(n_restarts_optimizer=1, random_state=0)
    with threadpool_limits(2):
        one, two = (model.set_params(n_jobs=j).fit(X, y).kernel_.theta for j in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_threads_are_not_oversubscribed(backend):
    def threads(_):
        return max(blas_threads())

    with threadpool_limits(cpu_count()), parallel_config(backend=backend):
        assert max(run_tasks(threads, [0, 1], 2)) <= max(1, cpu_count() // 2)
        assert threads(None) == cpu_count()


def blas_threads():
    return [i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"]


def test_overlapping_limits_leave_the_thread_counts_as_they_were():
    with threadpool_limits(3):
        before, first, second = blas_threads(), at_most_threads(1), at_most_threads(2)
        first.__enter__(), second.__enter__()
        assert set(blas_threads()) == {1}
        first.__exit__(None, None, None)  # Threads may end in any order.
        assert set(blas_threads()) == {2}
        second.__exit__(None, None, None)
        assert blas_threads() == before

        def fit(seed):
            CVGaussianProcessRegressor(n_restarts_optimizer=1).fit(
                *table(20, seed=seed)
            )

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(fit, range(16)))
        assert blas_threads() == before


def test_a_limit_raises_no_librarys_count():
    with threadpool_limits(4):
        ThreadpoolController().select(user_api="blas").lib_controllers[
            0
        ].set_num_threads(1)
        with at_most_threads(2):
            assert min(blas_threads()) == 1 and max(blas_threads()) <= 2


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as c,
        Client(c) as client,
    ):
        yield client


def tasks_run(client):
    def count(dask_worker):
        return dask_worker.state.executed_count

    return sum(client.run(count).values())


def test_dask_cluster_gives_equal_results(client, serial):
    before = tasks_run(client)
    with parallel_config(backend="dask"):
        assert_allclose(results(None), serial, rtol=1e-9, atol=1e-12)
    assert tasks_run(client) - before >= 3 + 4 + 2


def test_global_part_is_summed_on_the_cluster(client):
    X, y = table(4000)
    model = NearestNeighborGaussianProcessRegressor(
        usual_kernel(), n_inducing=30, n_held_out=100, optimizer=None, random_state=0
    )
    groups, before = np.arange(4000) // 3, tasks_run(client)
    expected = model.fit(X, y, groups).predict(X[:50], True)
    with parallel_config(backend="dask"):
        model.fit(X, y, groups)
    assert tasks_run(client) - before >= 2
    assert_allclose(model.predict(X[:50], True), expected, rtol=1e-9)


@pytest.mark.long
def test_members_and_leaves_travel_to_the_cluster(client):
    X, y = table(600)
    stack = StackedGaussianProcessRegressor(
        [AutoKernel(nu, metric="learned") for nu in (0.5, 1.5)]
    )
    expected = stack.fit(X, y).predict(X, return_std=True)
    counts = [tasks_run(client)]
    with parallel_config(backend="dask"):
        stack.fit(X, y)
        counts.append(tasks_run(client))
        assert_allclose(stack.predict(X, return_std=True), expected, atol=1e-6)
        counts.append(tasks_run(client))
    assert (np.diff(counts) >= 2).all()


def test_model_is_not_shipped_with_each_batch(client):
    shipments = []

    def rebuild():
        return lambda rows: (0 * rows[:, 0] + os.getpid(),)

    class Model:
        def __reduce__(self):
            shipments.append(1)
            return rebuild, ()

    with parallel_config(backend="dask"):
        (pids,) = map_batches(Model(), [MANY], 100, None)
    assert len(pids) == len(MANY) and os.getpid() not in pids
    assert len(shipments) < 6  # For 150 batches.
