"""When loops are compiled, and where they are kept."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numba import float64
from numba.core import caching
from reference import ESTIMATORS, table

from sklearn_gpcv._utils.compiling import array, compiled


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.Popen(
        command, env=os.environ | variables, stdout=subprocess.PIPE, text=True
    )


def printed(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.strip()


def test_importing_and_loading_a_pickle_compile_nothing(tmp_path):
    path = tmp_path / "models.pickle"
    path.write_bytes(pickle.dumps([each().fit(*table()) for each in ESTIMATORS]))
    code = f"""
from numba.core import event
import pathlib, pickle
with event.install_recorder("numba:compile") as recorder:
    models = pickle.loads(pathlib.Path({str(path)!r}).read_bytes())
from sklearn_gpcv._utils.compiling import compiled
print(len(models), len(recorder.buffer), compiled.cache_info().currsize)"""
    assert printed(python(code)) == "3 0 0"


def _copy_first(target, source):
    target[0] = source[0]


def test_a_loop_works_where_no_folder_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    loop = compiled(_copy_first, (array(float64, 1, writable=True), array(float64, 1)))
    target = np.zeros(1)
    loop(target, np.ones(1))
    assert target[0] == 1
    assert loop.stats.cache_path is None


@pytest.mark.long
def test_eight_workers_start_at_once_with_an_empty_cache(tmp_path):
    """Half of them begin with each precision. A later process compiles nothing."""
    code = """
import numpy as np
from sklearn.gaussian_process.kernels import RBF
from sklearn_gpcv._core.covariance import covariance
from sklearn_gpcv._families import loops
for single in {}:
    X = np.eye(2)
    out = np.empty((2, 2), dtype="f" if single else "d", order="F")
    K, _ = covariance(RBF(), None, X, out=out)
    assert abs(K[1, 0] - np.exp(-1)) < 1e-6
print([len(loops.add_values(each).stats.cache_misses) for each in (False, True)])"""
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    orders = [(False, True), (True, False)] * 4
    first = [python(code.format(order), **folder) for order in orders]
    assert any("1" in output for output in list(map(printed, first)))
    assert printed(python(code.format(orders[0]), **folder)) == "[0, 0]"
