"""Problems on which the search, or a prior, makes a large difference.

Each limit lies between today's error and the error without the part that it names.
"""

from unittest import mock

import accuracy_cases as cases
import numpy as np
import pytest
from accuracy_cases import SIMULATORS, crps, of_corpus
from reference import rmse
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv._core.objective import Objective
from sklearn_gpcv._recipes.space import unexplained_columns
from sklearn_gpcv.kernels import AutoKernel

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

PLAIN = Exact()
BENT = Exact(AutoKernel(warp=True))
VARYING = Exact(AutoKernel(noise="varying"))
ROTATED = Exact(AutoKernel(metric="rotated"))
DETAILED = Exact(AutoKernel(detail_nu=0.5))
WARPED = Exact(warp_y="auto")
FLEXIBLE = Exact(AutoKernel(warp=True, noise="varying"), warp_y="auto")


#: What a problem needs, the model, the data, and the limit of the test CRPS.
PROBLEMS = [
    ("a second start for columns that act together", PLAIN, "lme4::VerbAgg", 1.1),
    ("no outliers where there is no noise", Exact(robust=True), "lme4::VerbAgg", 1.04),
    ("shrinkage", PLAIN, cases.few_rows, 0.327),
    ("a warp that reaches past the data", WARPED, SIMULATORS["Borehole"], 0.13),
    ("a learned prior on the length scales", PLAIN, cases.two_of_thirty, 0.0428),
    ("a prior that adapts quickly", PLAIN, "stevedata::anes_partytherms", 0.001),
    ("detail that starts short", DETAILED, SIMULATORS["step"], 0.0328),
    ("detail that starts small", DETAILED, cases.chessboard, 0.135),
    ("a short start that is short", PLAIN, "pscl::iraqVote", 5.06),
    ("a quiet second start", PLAIN, "wooldridge::beveridge", 0.001),
    ("a second start for smooth residuals", PLAIN, cases.ripple, 0.2),
    ("a prior on the bends", BENT, cases.few_rows, 0.337),
    ("a prior on the noise of levels", VARYING, cases.levels, 0.128),
    ("a prior on the rotation", ROTATED, cases.few_rows, 0.437),
    ("a noisy first start", PLAIN, cases.mistakes, 0.218),
    ("a prior on varying noise", VARYING, cases.few_rows, 0.316),
    ("a prior on the power of a warp", WARPED, cases.few_skewed_rows, 1.49),
]


@pytest.mark.parametrize(
    ("need", "model", "case", "limit"), PROBLEMS, ids=[p[0] for p in PROBLEMS]
)
def test_a_hard_problem_is_solved(need, model, case, limit):
    splits = [of_corpus(case)] if isinstance(case, str) else [case(s) for s in range(3)]
    losses = [crps(model.fit(X, y), X_new, y_new) for X, y, X_new, y_new in splits]
    assert np.exp(np.log(losses).mean()) < limit, f"It needs {need}."


@pytest.mark.parametrize(
    ("table", "limit"),
    [("stevedata::gss_spending", 1e-3), ("survival::rhDNase", 13.3)],
    ids=["blanks that stand for a value", "a short start with little noise"],
)
def test_a_hard_table_with_gaps_is_solved(table, limit):
    X, y, X_new, y_new = of_corpus(table, raw=True)
    assert crps(PLAIN.fit(X, y), X_new, y_new) < limit


@pytest.mark.parametrize("seed", range(4))
def test_a_column_that_a_subset_rules_out_comes_back(seed):
    """Only all the rows show the effect of the third column."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(1100, 20))
    a, b, c = X[:, :3].T
    truth = np.sin(6 * a) * np.cos(5 * b) + np.sin(9 * c) * np.sin(9 * a) / 2
    y = truth + 0.1 * rng.normal(size=len(X))
    assert rmse(PLAIN.fit(X[:700], y[:700]).predict(X[700:]), truth[700:]) < 0.1


def test_a_flexible_kernel_does_not_creep_towards_a_formula():
    def n_evaluations():
        with mock.patch.object(
            Objective, "__call__", autospec=True, side_effect=Objective.__call__
        ) as spy:
            for X, y, _, _ in map(cases.formula, range(5)):
                FLEXIBLE.fit(X, y)
        return spy.call_count

    assert n_evaluations() < 700


def test_wild_rows_do_not_hide_a_ripple_in_the_residuals():
    x = np.linspace(0, 1, 200)[:, None]
    residual = np.sin(60 * x)
    residual[[20, 21, 90, 91], 0] = [9, -9, 9, -9]
    assert unexplained_columns(x, residual, np.zeros(1, dtype=bool)) is not None


def test_the_shift_of_a_warp_keeps_clear_of_the_lowest_y():
    """The likelihood of a Box-Cox warp has a spurious peak there."""

    def shifts():
        splits = map(cases.few_skewed_rows, range(6))
        warps = [WARPED.fit(X, y)._record.target.warp for X, y, _, _ in splits]
        return np.ptp(np.log([warp.shift for warp in warps if warp]))

    assert shifts() < 1.8


@pytest.mark.parametrize(
    "kernel",
    [1.0 * RBF([1e4, 5]) + WhiteKernel(0.1), 1e4 * RBF([1, 1]) + WhiteKernel(1e3)],
)
def test_a_users_start_in_the_wrong_units_gets_a_second(kernel):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 6, (160, 2))
    truth = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 2
    y = truth[:60] + 0.05 * rng.normal(size=60)
    model = Exact(kernel, criterion="likelihood")
    assert rmse(model.fit(X[:60], y).predict(X[60:]), truth[60:]) < 0.1


def test_a_length_scale_that_collapses_between_repeats_gets_a_second_start():
    model = Exact(1.0 * RBF([0.3, 5]))

    def error(seed):
        X = np.random.default_rng(seed).uniform(0, 6, (160, 2))
        X[:, 0] = np.round(2 * X[:, 0]) / 2
        y = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 10
        return rmse(model.fit(X[:60], y[:60]).predict(X[60:]), y[60:])

    assert sum(error(seed) > 0.1 for seed in range(60)) < 4
