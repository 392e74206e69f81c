"""Work in threads: how many there are, that they change nothing, and that they end."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import sklearn
from joblib import Parallel, delayed
from reference import table
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    NearestNeighborGaussianProcessRegressor,
    StackedGaussianProcessRegressor,
)
from sklearn_gpcv._fitting import members as members_module
from sklearn_gpcv._fitting.sequence import fit_model
from sklearn_gpcv._utils import blas_threads as limits
from sklearn_gpcv._utils import threads
from sklearn_gpcv._utils.threads import checkpoint, in_threads, thread_pool

#: No wait in these tests lasts, unless the code is wrong.
PATIENCE = 30


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(limits, "cores", lambda: 4)
    with threadpool_limits(4):
        yield


def blas_threads():
    return {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}


def threads_at_work():
    def name(_):
        time.sleep(0.01)
        return threading.get_ident()

    return len(set(in_threads(name, range(16))))


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_as_many_threads_as_blas_may_use(four_cores, limit):
    with threadpool_limits(limit):
        together = threading.Barrier(limit, timeout=PATIENCE)
        in_threads(lambda _: together.wait(), range(limit))
        assert threads_at_work() <= limit
        assert in_threads(lambda _: blas_threads(), range(2)) == [{1}, {1}]
        assert blas_threads() == {limit}


@pytest.mark.long
@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"])
def test_a_limit_from_outside_is_honoured(variable):
    """joblib reads the second of these together with a container's limit."""
    code = "from sklearn_gpcv._utils import threads; print(threads.pool_size())"
    others = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=others | {variable: "1"}
    )
    assert int(printed) == 1


def test_joblibs_threads_start_no_more(four_cores):
    calls = (delayed(threads.allowed_threads)() for _ in range(4))
    assert Parallel(2, backend="threading")(calls) == [1] * 4
    assert threads.allowed_threads() == 4


def test_tasks_within_tasks_keep_to_the_allowance(four_cores):
    running = []
    counts = []

    def inner(i):
        running.append(i)
        counts.append(len(running))
        time.sleep(0.002)
        running.pop()
        return i

    with threadpool_limits(2):
        found = in_threads(lambda k: in_threads(inner, range(k)), [30, 1, 2])
    assert found == [list(range(k)) for k in (30, 1, 2)]
    assert max(counts) == 2


def test_threads_inherit_the_settings(four_cores):
    together = threading.Barrier(3, timeout=PATIENCE)

    def settings(_):
        together.wait()
        return np.geterr()["divide"], sklearn.get_config()["assume_finite"]

    with np.errstate(divide="raise"), sklearn.config_context(assume_finite=True):
        assert in_threads(settings, range(3)) == [("raise", True)] * 3


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_stops_the_other_tasks_but_not_the_pool(four_cores, failing):
    before = threading.active_count()
    together = threading.Barrier(2, timeout=PATIENCE)
    finished = []

    def task(i):
        together.wait()
        if i == failing:
            raise ZeroDivisionError
        for _ in range(100 * PATIENCE):
            checkpoint()
            time.sleep(0.01)
        finished.append(i)

    with thread_pool():
        with pytest.raises(ZeroDivisionError):
            in_threads(task, range(2))
        assert in_threads(abs, [-1, -2, -3]) == [1, 2, 3]
    assert not finished
    assert threading.active_count() == before


def _sum_in_threads(count):
    return sum(in_threads(abs, range(count)))


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks by default.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_wait_for_its_parents_threads(four_cores):
    with thread_pool():
        threads_at_work()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(_sum_in_threads, [3]).get(PATIENCE) == 3


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (CVGaussianProcessRegressor(), 800),
        (StackedGaussianProcessRegressor(), 360),
        (
            NearestNeighborGaussianProcessRegressor(
                n_neighbors=8, n_inducing=140, n_held_out=50, random_state=0
            ),
            700,
        ),
    ],
    ids=["exact", "stack", "neighbours"],
)
def test_the_number_of_threads_changes_nothing(four_cores, model, n):
    X, y = table(n + 300)
    before = threading.active_count()
    found = []
    for limit in (1, 3):
        with threadpool_limits(limit):
            fitted = sklearn.clone(model).fit(X[:n], y[:n])
            found.append(fitted.predict_quantiles(X[n:], [0.1, 0.5]))
    np.testing.assert_allclose(*found, rtol=1e-10, atol=1e-12)
    assert threading.active_count() == before


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="It needs signals.")
def test_ctrl_c_ends_the_threads_of_a_fit(four_cores, monkeypatch):
    X, y = table(500)
    main = threading.current_thread()
    once = threading.Lock()
    finished = []

    def interrupted(*member, **stages):
        if threading.current_thread() is not main and once.acquire(blocking=False):
            signal.pthread_kill(main.ident, signal.SIGINT)
            time.sleep(0.2)
        finished.append(fit_model(*member, **stages))
        return finished[-1]

    monkeypatch.setattr(members_module, "fit_model", interrupted)
    before = threading.active_count()
    stack = StackedGaussianProcessRegressor()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            stack.fit(X, y)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not finished
    assert threading.active_count() == before
    assert blas_threads() == {4}
    assert not hasattr(stack, "weights_")


def unconverged(data, settings, solver, **stages):
    hurried = replace(settings, optimizer=replace(settings.optimizer, max_iter=1))
    return fit_model(data, hurried, solver, **stages)


def test_a_warning_about_members_comes_once_at_the_users_line(four_cores, monkeypatch):
    monkeypatch.setattr(members_module, "fit_model", unconverged)
    with pytest.warns(ConvergenceWarning, match="The stack weighs") as caught:
        StackedGaussianProcessRegressor().fit(*table(360))
    assert [each.filename for each in caught] == [__file__]


def test_case_94_a_fit_in_a_worker_limits_blas_and_then_lets_go(four_cores):
    seen = []

    def look(objective, theta, bounds):
        seen.append(blas_threads())
        return theta, objective(theta, eval_gradient=False)

    model = CVGaussianProcessRegressor(optimizer=look)
    model.fit(*table())
    with ThreadPoolExecutor(1) as worker:
        worker.submit(model.fit, *table()).result()
        assert blas_threads() == {4}
        with threadpool_limits(2):
            assert blas_threads() == {2}
    assert seen and all(counts == {1} for counts in seen)


class OwnCounts(threading.local):
    """As MKL, which has a count for each thread."""

    internal_api = "mkl"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.mark.parametrize("per_thread", [False, True])
def test_case_94_limits_that_overlap_leave_no_trace(
    four_cores, monkeypatch, per_thread
):
    libraries = [OwnCounts()] if per_thread else limits._libraries()
    monkeypatch.setattr(limits, "_libraries", lambda: libraries)

    def counts():
        return {each.num_threads for each in libraries}

    first, second = limits.at_most_threads(1), limits.at_most_threads(1)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        one.submit(first.__enter__).result()
        two.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert two.submit(counts).result() == {1}
        two.submit(second.__exit__, None, None, None).result()
        assert one.submit(counts).result() == two.submit(counts).result() == {4}
    assert counts() == {4}
    assert in_threads(lambda _: counts(), range(8)) == [{1}] * 8


def test_case_95_overlapping_fits_silence_no_warnings():
    X, y = table(15)
    slopes = np.column_stack([np.cos(X[:, 0]), np.full(15, 0.5)])

    def fit(_):
        CVGaussianProcessRegressor().fit(X, y, gradients=slopes)
        CVGaussianProcessRegressor().fit(X, y).cv_predict(refit=2)

    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as workers:
        list(workers.map(fit, range(8)))
    added = [each for each in warnings.filters if each not in before]
    assert not [each for each in added if each[0] == "ignore"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork.")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_case_96_a_fork_beside_a_fit_has_all_its_threads(four_cores):
    X, y = table(12)
    CVGaussianProcessRegressor().fit(X, y)
    done = threading.Event()

    def keep_fitting():
        while not done.is_set():
            CVGaussianProcessRegressor().fit(X, y)

    def forked():
        time.sleep(0.003)
        if child := os.fork():
            return os.waitpid(child, 0)[1]
        try:
            signal.alarm(PATIENCE)
            CVGaussianProcessRegressor(optimizer=None).fit(X, y)
            os._exit(limits.allowed_threads() != 4)
        finally:
            os._exit(2)

    with ThreadPoolExecutor(1) as worker:
        worker.submit(keep_fitting)
        statuses = [forked() for _ in range(8)]
        done.set()
    assert statuses == [0] * 8


def test_case_96_a_blas_that_cannot_be_seen_leaves_all_cores(four_cores, monkeypatch):
    monkeypatch.setattr(limits, "_libraries", list)
    assert limits.allowed_threads() == 4


def test_case_96_joblibs_threads_share_the_cores_under_mkl(monkeypatch):
    """MKL counts physical cores, and so seems to have been given a share."""
    monkeypatch.setattr(limits, "cores", lambda: 8)
    monkeypatch.setattr(limits, "_libraries", lambda: [OwnCounts()])
    calls = (delayed(limits.allowed_threads)() for _ in range(4))
    assert Parallel(4, backend="threading")(calls) == [1] * 4
