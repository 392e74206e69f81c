import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ParallelBackendBase
from reference import DoubledRBF, frozen, table, usual_kernel
from sklearn.gaussian_process.kernels import WhiteKernel
from sklearn.model_selection import LeavePOut

from sklearn_gpcv import CVGaussianProcessRegressor, StackedGaussianProcessRegressor
from sklearn_gpcv._utils import memory

REFUSAL = r"needs about [\d,.]+ GB.*StackedGaussianProcessRegressor"


@pytest.mark.parametrize(
    "estimator", [CVGaussianProcessRegressor, StackedGaussianProcessRegressor]
)
@pytest.mark.usefixtures("loaded_loops")
def test_refusal_comes_before_any_allocation_or_splitting(estimator):
    X, y = table(1_000_000)
    tracemalloc.start()
    with pytest.raises(MemoryError, match=REFUSAL):
        estimator(cv=LeavePOut(2)).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * X.nbytes


@pytest.mark.parametrize(
    ("membership", "limit_file"),
    [
        ("0::/a/b\n", "a/memory.max"),
        ("0::/hidden/by/a/namespace\n", "memory.max"),
        ("3:cpu:/\n4:memory:/a\n", "memory/a/memory.limit_in_bytes"),
    ],
)
def test_container_limit_is_read(tmp_path, membership, limit_file):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    limit = tmp_path / "sys/fs/cgroup" / limit_file
    write({"proc/self/cgroup": membership, "sys/fs/cgroup/a/b/memory.max": "max\n"})
    write({limit: "4000\n"})
    assert list(memory._container_room(200, tmp_path)) == [3800]
    # Other processes in the group count, but cached files do not.
    v1 = "memory/" in limit_file
    usage = limit.with_name("memory.usage_in_bytes" if v1 else "memory.current")
    stat = f"anon 3000\n{'total_' * v1}inactive_file 500\n"
    write({usage: "3900\n", limit.with_name("memory.stat"): stat})
    assert list(memory._container_room(200, tmp_path)) == [600]


def test_container_limit_is_obeyed(monkeypatch):
    monkeypatch.setattr(memory, "_container_room", lambda own: [10**8])
    with pytest.raises(MemoryError, match=REFUSAL):
        frozen().fit(*table(3000))


def test_gradient_tensors_are_counted_only_if_they_are_built(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 10**8)
    X, y = table(800, 20)
    model = frozen(DoubledRBF(np.full(20, 5.0)) + WhiteKernel(0.1)).fit(X, y)
    with pytest.raises(MemoryError, match=REFUSAL):
        model.set_params(optimizer="fmin_l_bfgs_b").fit(X, y)


class Remote(ParallelBackendBase):
    def effective_n_jobs(self, n_jobs):
        return 32

    apply_async = None  # Old versions of joblib require it.


def test_only_local_workers_are_charged_and_fewer_are_used(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 8 * 35 * 10**6)
    jobs = partial(
        memory.jobs_that_fit,
        memory.exact_fit_on(1000),
        shared=4e6,
        each=1e7,
        n_tasks=40,
    )
    assert [jobs(n_jobs=asked) for asked in (2, 32)] == [2, 3]
    with parallel_config(backend=Remote()):
        assert jobs(n_jobs=32) == 32


@pytest.mark.parametrize(
    "model",
    [
        CVGaussianProcessRegressor(n_restarts_optimizer=3, n_jobs=4),
        StackedGaussianProcessRegressor(n_jobs=4),
    ],
)
def test_fit_with_room_for_one_worker_runs_here(monkeypatch, model):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 10**5)
    monkeypatch.setattr("sklearn_gpcv._utils.parallel.Parallel", None)
    assert model.fit(*table(40)).score(*table(40, seed=1)) > 0.8


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is Linux's")
def test_ulimit_is_obeyed():
    code = """
import resource, numpy as np, psutil, sklearn_gpcv
limit = psutil.Process().memory_info().vms + 10**9
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sklearn_gpcv.CVGaussianProcessRegressor().fit(np.arange(9e3)[:, None], np.arange(9e3))
"""
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    )
    assert "MemoryError: An exact fit on 9,000 rows" in result.stderr


@pytest.mark.usefixtures("loaded_loops")
def test_a_fit_keeps_no_scratch_memory():
    X, y = table(500)
    tracemalloc.start()
    model = CVGaussianProcessRegressor(usual_kernel()).fit(X, y)
    kept = tracemalloc.get_traced_memory()[0]
    model.cv_loss(np.zeros(4), True)
    del model
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 1.5 * 8 * 500**2 and left < 0.5 * 8 * 500**2
