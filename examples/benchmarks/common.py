"""Helpers shared by the benchmarks."""

import argparse
import importlib
import io
import re
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

RELEASE = "2e6f31e"


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


@cache
def package_at(commit):
    """Import the package as it was at a commit, beside the current one."""
    archive = subprocess.check_output(
        ["git", "archive", "--format=zip", f"{commit}:sklearn_gpcv"],
        cwd=Path(__file__).parents[2],
    )
    name = "sklearn_gpcv_" + re.sub(r"\W", "_", commit)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(Path(_scratch().name, name))
    sys.path.append(_scratch().name)
    importlib.invalidate_caches()
    return importlib.import_module(name)


def released():
    """Import the last release."""
    return package_at(RELEASE)


def expert_kernel(d):
    return ConstantKernel() * Matern(np.ones(d), nu=2.5) + WhiteKernel()


def expert(d):
    """Return the rival: scikit-learn, set up as an expert would."""
    model = GaussianProcessRegressor(expert_kernel(d), normalize_y=True)
    return make_pipeline(StandardScaler(), model)


def read_table(path):
    """Read a CSV file with a header: an optional `group` column, features, target."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8-sig")
    with open(path, encoding="utf-8-sig") as file:
        grouped = file.readline().startswith("group,")
    return table[:, int(grouped) : -1], table[:, -1], table[:, 0] if grouped else None


def tables_in(folder):
    paths = sorted(Path(folder).glob("*.csv"))
    if not paths:
        raise SystemExit(f"No CSV files in {folder}.")
    return paths


def shuffled_split(path, seed, max_train=500, max_test=1000, share=0.8):
    """Return X_train, y_train, X_test, y_test."""
    X, y, _ = read_table(path)
    order = np.random.default_rng(seed).permutation(len(y))
    n = min(max_train, int(share * len(y)))
    train, test = order[:n], order[n : n + max_test]
    return X[train], y[train], X[test], y[test]


def timed_fit(model, X, y, **fit_params):
    """Fit, and return the seconds taken and the number of warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        model.fit(X, y, **fit_params)
        return time.perf_counter() - start, len(caught)


def take_turns(contenders, rounds, at_least=0.25):
    """Time callables in turn; return the median seconds of a call to each.

    The pause lets one library's BLAS threads fall asleep before another's start.
    """
    seconds = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            time.sleep(0.2)
            calls = []
            while sum(calls) < at_least:
                start = time.perf_counter()
                call()
                calls.append(time.perf_counter() - start)
            seconds[name].append(np.median(calls))
    return {name: np.median(values) for name, values in seconds.items()}


def compare(baseline, others, rounds):
    """Print each of `others` as a multiple of the baseline's time."""
    name = next(iter(baseline))
    seconds = take_turns(baseline | others, rounds)
    for other in others:
        print(
            f"{other} / {name}: {seconds[other] / seconds[name]:.2f} "
            f"({1e3 * seconds[other]:.4g} ms / {1e3 * seconds[name]:.4g} ms)",
            flush=True,
        )


def run_sections(script, default):
    """Run those of a script's run_* functions that the command line names."""
    sections = {k[4:]: v for k, v in script.items() if k.startswith("run_")}
    del sections["sections"]
    parser = argparse.ArgumentParser(description=script["__doc__"].splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument("--data", help="folder of CSV files, for sections on tables")
    args = parser.parse_args()
    for name in args.sections or default:
        if name not in sections:
            parser.error(f"unknown section {name}")
        needs_data = sections[name].__code__.co_argcount
        if needs_data and args.data is None:
            parser.error(f"the section {name} needs --data FOLDER")
        sections[name](*[args.data][:needs_data])


def geometric_mean(values, axis=None):
    return np.exp(np.mean(np.log(values), axis=axis))


def print_row(label, *cells, width=12):
    print(f"{label:<22}" + "".join(f"{cell:>{width}}" for cell in cells), flush=True)
