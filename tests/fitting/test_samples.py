"""Every sample of rows is a fair one (case 89)."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ESTIMATORS, table
from scipy.stats import kstest

from sklearn_gpcv._core.objective import Objective
from sklearn_gpcv._fitting.mixing import mix_default_members
from sklearn_gpcv._table.given import Given
from sklearn_gpcv._table.schema import Schema
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.scoring_rules import CRPS

Exact, Neighbors, Stack = ESTIMATORS


def test_a_gap_at_predict_gets_a_fair_guess_on_many_rows():
    rng = np.random.default_rng(1)
    X = rng.random((7000, 2))
    y = 10 * X[:, 0] + X[:, 1] + rng.normal(0, 0.3, len(X))
    model = Neighbors(AutoKernel(), n_neighbors=8, n_inducing=20, n_held_out=100)
    model.set_params(random_state=0).fit(X[:6000], y[:6000])
    X[6000:, 0] = np.nan
    mean, std = model.predict(X[6000:], return_std=True)
    errors = mean - y[6000:]
    assert abs(errors.mean()) < 0.3
    assert np.mean(np.abs(errors) < 1.96 * std) > 0.94


def test_the_search_begins_on_a_fair_subset(monkeypatch):
    subsets = []
    on_rows = Objective.on_rows

    def spy(objective, rows):
        subsets.append(objective.X[rows])
        return on_rows(objective, rows)

    monkeypatch.setattr(Objective, "on_rows", spy)
    X = np.random.default_rng(0).random((660, 2))
    Exact().fit(X, np.sin(5 * X[:, 0]) + X[:, 1] + 0.1 * np.sin(1e4 * X[:, 1]))
    assert len(subsets[0]) < len(X) / 2
    assert kstest(subsets[0][:, 0], "uniform").pvalue > 0.01


@given(st.integers(500, 20_000), st.floats(0.05, 0.9), st.booleans())
def test_a_sample_spans_sorted_rows(n, share, in_given_order):
    X = np.linspace(0, 1, n)[:, None]
    data = Exact()._read(Schema(vector=True), Given(X, X[:, 0]))
    if in_given_order:  # As under a user's kernel.
        data = replace(data, rank=np.arange(n))
    rows = data.sample(int(share * n))
    assert len(set(rows)) == int(share * n)
    assert kstest(X[rows, 0], "uniform").pvalue > 1e-3


@pytest.mark.usefixtures("loaded_loops")
def test_the_weights_of_a_stack_need_only_the_memory_of_its_sample():
    def peak_of_mixing(n):
        X, y = table(n)
        shared = {
            "n_neighbors": 4,
            "n_inducing": 0,
            "n_held_out": 60,
            "random_state": 0,
        }
        kernels = [AutoKernel(), AutoKernel(nu=0.5)]
        members = [Neighbors(k, **shared).fit(X, y)._model() for k in kernels]
        tracemalloc.start()
        stack = mix_default_members(members, members[0].data, CRPS())
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert stack.weights.sum() == pytest.approx(1)
        return peak

    # The 64 quantiles of every row would take 1,024 bytes a row for two members.
    assert (peak_of_mixing(21_000) - peak_of_mixing(1000)) / 20_000 < 150
