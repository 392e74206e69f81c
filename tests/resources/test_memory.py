import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from reference import frozen, table, usual_kernel
from sklearn.model_selection import LeavePOut

from sklearn_gpcv import (
    CVGaussianProcessRegressor,
    StackedGaussianProcessRegressor,
)
from sklearn_gpcv._resources import memory

REFUSAL = r"needs about [\d,.]+ GB.*NearestNeighborGaussianProcessRegressor"


@pytest.mark.parametrize(
    "estimator", [CVGaussianProcessRegressor, StackedGaussianProcessRegressor]
)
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
    for name, text in {
        "proc/self/cgroup": membership,
        "sys/fs/cgroup/a/b/memory.max": "max\n",
        f"sys/fs/cgroup/{limit_file}": "1000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory._container_limits(tmp_path)) == [1000]


def test_container_limit_is_obeyed(monkeypatch):
    monkeypatch.setattr(memory, "_container_limits", lambda: [10**8])
    with pytest.raises(MemoryError, match=REFUSAL):
        frozen().fit(*table(3000))


def test_gradient_tensors_are_counted(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 10**8)
    X, y = table(800, 20)
    frozen(usual_kernel(20)).fit(X, y)
    with pytest.raises(MemoryError, match=REFUSAL):
        frozen(usual_kernel(20), kernel_gradient="eval_gradient").fit(X, y)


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
