"""Programs and pickles made with a release keep working.

Each release is built from the git history, in which `release_record.py` then runs.
SKLEARN_GPCV_HISTORY names the repository; if it is set, a missing commit is a failure.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from release_record import ADDED, DATA, MODELS, X, attributes, continued, signatures
from sklearn.base import clone

import sklearn_gpcv

#: The format of pickle that each release wrote.
RELEASES = {"2b02a97": 1, "9ff220b": 2, "c58e08f": 3, "2e6f31e": 4}
#: The usual run builds only the last of them.
COMMITS = [
    pytest.param(commit, marks=[] if commit == [*RELEASES][-1] else pytest.mark.long)
    for commit in RELEASES
]
TESTS = Path(__file__).parents[1]

# One worker takes them all, so that each release is built once.
pytestmark = pytest.mark.xdist_group("releases")
every_model = pytest.mark.parametrize("name", MODELS)
every_case = pytest.mark.parametrize("case", DATA)
ill_suited = pytest.mark.filterwarnings("ignore:The error bars are far too")


@pytest.fixture(params=COMMITS)
def record(request):
    return recorded(request.param)


@cache
def recorded(commit):
    with tempfile.TemporaryDirectory() as folder:
        return run_release(commit, Path(folder).resolve())


def run_release(commit, folder):
    history = "SKLEARN_GPCV_HISTORY"
    git = [
        "git",
        "-C",
        os.environ.get(history, TESTS.parent),
        "archive",
        "--format=zip",
    ]
    try:
        archive = subprocess.check_output([*git, commit, "sklearn_gpcv"])
    except (OSError, subprocess.CalledProcessError):
        if history in os.environ:
            raise
        pytest.skip(f"Commit {commit} is not in this checkout's history.")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    script = TESTS / "release_record.py"
    subprocess.run(
        [sys.executable, script, folder / "record", str(RELEASES[commit])],
        env=os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    record = pickle.loads((folder / "record").read_bytes())
    assert Path(record["source"]).is_relative_to(folder)
    return record


class PublicClassesOnly(pickle.Unpickler):
    """A private class in a pickle could never be moved or changed again."""

    def find_class(self, module, name):
        found = super().find_class(module, name)
        if module.startswith("sklearn_gpcv"):
            places = (getattr(sklearn_gpcv, n) for n in sklearn_gpcv.__all__)
            assert any(found in (p, getattr(p, name, None)) for p in places)
        return found


def saved_and_loaded(model):
    return PublicClassesOnly(io.BytesIO(pickle.dumps(model))).load()


def rounding_with_slopes(method):
    """A slope is a difference of the kernel, which magnifies its last digit.

    Predictions hardly show that. Calls that factorise a matrix again show more.
    """
    if method == "log_marginal_likelihood":
        return 0.5
    return 2e-4 if method in ("cv_loss", "sample_y") else 5e-6


def assert_same(found, expected, atol=1e-8):
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, atol=atol)
        return
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=1e-7, atol=atol)


def with_known_noise_unscaled(model, mean, std):
    """Correct a release's held-out values, which scaled the known noise (case 91)."""
    record = model._model()
    noise = record.data.noise_variance
    if not noise.any():
        return mean, std
    # No formula corrects a warped prediction, or the tilt of a stack from format 1.
    if any(not member.observation.is_gaussian for member in record.members):
        return model.cv_predict(return_std=True)
    if getattr(record, "tilt", None):
        return mean, model.cv_predict(return_std=True)[1]
    scales = [np.atleast_1d(each.observation.variance_scale) for each in record.members]
    scale = record.weights @ np.array(scales)
    variance = std.reshape(len(std), -1) ** 2 + (1 - scale) * noise
    return mean, np.sqrt(variance).reshape(std.shape)


def assert_loads_whole(pickled, results, fitted, has_slopes=False):
    loaded = pickle.loads(pickled)
    for model in (loaded, saved_and_loaded(loaded)):
        for (method, arguments, keywords), expected in results:
            if method == "cv_predict":
                expected = with_known_noise_unscaled(model, *expected)
            atol = rounding_with_slopes(method) if has_slopes else 1e-8
            assert_same(getattr(model, method)(*arguments, **keywords), expected, atol)
        now = attributes(model)
        for key, value in fitted.items():
            assert_equal(now[key], value, err_msg=key)
    assert vars(clone(loaded)).keys() == vars(type(loaded)()).keys()


def assert_attributes_remain(model, released):
    now = attributes(saved_and_loaded(model))
    for key, value in released.items():
        assert isinstance(now[key], float if isinstance(value, float) else type(value))
        # How many seasons are found, or default members a stack has, is not promised.
        if not key.endswith("seasons_") and (key != "weights_" or model.kernels):
            assert np.shape(now[key]) == np.shape(value)


@every_model
@every_case
def test_released_pickle_predicts_as_it_did(record, name, case):
    assert_loads_whole(*record[name, case])


@cache
def freshly_fitted(version):
    return ADDED[version]()


@pytest.mark.parametrize(
    ("commit", "version"),
    [
        pytest.param(*each.values, version, marks=each.marks)
        for each in COMMITS
        for version in range(2, RELEASES[each.values[0]] + 1)
    ],
)
@pytest.mark.filterwarnings("ignore:In column 'day' of X, the date of row 9")
def test_released_pickles_of_what_each_format_added(commit, version):
    record = recorded(commit)
    fresh = freshly_fitted(version)
    assert record[version].keys() == fresh.keys()
    for name, (pickled, results, fitted) in record[version].items():
        assert_loads_whole(pickled, results, fitted, has_slopes="slopes" in name)
        assert "Held-out predictions" in str(pickle.loads(pickled).summary())
        assert_attributes_remain(fresh[name][0], fitted)
        if name in record["continued"]:
            rows, expected = record["continued"][name]
            # partial_fit learns the support anew, and so mends the bias beside a floor.
            atol = 0.1 if name == "floor" else 1e-8
            assert_same(continued(name, pickle.loads(pickled), rows), expected, atol)


@pytest.mark.long
def test_the_records_hold_what_they_are_meant_to():
    def fitted(commit, version, name):
        _, _, values = recorded(commit)[version][name]
        return values

    assert fitted("9ff220b", 2, "robust")["outliers_"].any()
    assert fitted("c58e08f", 3, "time, robust")["outliers_"].any()
    assert fitted("c58e08f", 3, "time")["seasons_"] == ["week"]
    assert fitted("c58e08f", 3, "stack in time")["seasons_"] == ["week"]
    assert fitted("c58e08f", 3, "found period")["seasons_"]

    def kernel(name):
        return repr(fitted("2e6f31e", 4, name)["kernel_"])

    assert "SlopeNoise" in kernel("slopes")
    assert "Coupling" in kernel("correlated, gaps")
    assert "Coupling" not in kernel("correlated, unrelated")
    assert "Ranked" in kernel("ranks")
    assert "DateParts" in kernel("date parts")

    def loaded(name):
        pickled, _, _ = recorded("2e6f31e")[4][name]
        return pickle.loads(pickled)

    assert "with the day first" in str(loaded("spelled").summary())
    assert "Correlations" in str(loaded("correlated").summary())
    for name in ("floor", "floor, neighbours", "floor, stack"):
        assert loaded(name).predict_quantiles(X, [0.01]).min() == 0
    line = np.column_stack([np.zeros(50), np.linspace(-2, 2, 50)])
    free = clone(loaded("monotone")).set_params(monotonic_cst=None)
    free.fit(X, loaded("monotone").y_train_)
    assert np.diff(free.predict(line)).min() < -1e-3
    assert np.diff(loaded("monotone").predict(line)).min() > -1e-3


@pytest.mark.parametrize("case", ["plain", "groups"])
@ill_suited
@pytest.mark.long
def test_no_inducing_rows_give_the_released_neighbours(case):
    record = recorded("2b02a97")
    pickled, results, _ = record["neighbours, fixed", case]
    assert pickle.loads(pickled).n_inducing == 0
    model = MODELS["neighbours, fixed"]().set_params(n_inducing=0).fit(*DATA[case])
    for (method, arguments, keywords), expected in results:
        assert_same(getattr(model, method)(*arguments, **keywords), expected)


@every_model
@ill_suited
def test_released_pickle_of_an_unfitted_model_fits(record, name):
    found, expected = (
        model.fit(*DATA["targets"]).predict(DATA["targets"][0])
        for model in (pickle.loads(record[name]), MODELS[name]())
    )
    assert_allclose(found, expected)


@every_model
@pytest.mark.parametrize("case", ["frame", "targets"])
@ill_suited
def test_fitted_attributes_remain(record, name, case):
    assert_attributes_remain(MODELS[name]().fit(*DATA[case]), record[name, case][2])


def test_signatures_remain(record):
    now = signatures()
    assert len(record["signatures"]) > 50
    for name, released in record["signatures"].items():
        by_position = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert set(released) <= set(now[name]), name
        added = set(now[name]) - set(released)
        assert all("inspect._empty" not in default for *_, default in added), name
