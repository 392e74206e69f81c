"""The constants of the search and of its priors, each on data that miss it."""

from unittest import mock

import accuracy_cases as cases
import numpy as np
import pytest
from accuracy_cases import SIMULATORS, crps, of_corpus, with_and_without
from reference import rmse
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sklearn_gpcv import CVGaussianProcessRegressor as Exact
from sklearn_gpcv._core.objective import Objective
from sklearn_gpcv._recipes import terms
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


def flat(hyperprior):
    return hyperprior._replace(width=30.0, learned=False)


#: The constant, a value that takes its effect away, the model, the data, and the least
#: factor by which the test CRPS then grows.
EFFECTS = [
    ("_fitting.outliers._NO_NOISE", 0.0, Exact(robust=True), "lme4::VerbAgg", 1.05),
    ("_model.settings._SHRINKAGE", 0.0, PLAIN, cases.few_rows, 1.05),
    ("_table.target._MARGIN", 0.0, WARPED, SIMULATORS["Borehole"], 1.05),
    ("_optimize.prior._LOOK_AHEAD", 1e9, PLAIN, cases.two_of_thirty, 1.04),
    ("_optimize.prior._LOOSE", 0.5, PLAIN, "lme4::VerbAgg", 1.5),
    ("_optimize.prior._UPDATES", 1, PLAIN, "stevedata::anes_partytherms", 1.5),
    ("_optimize.prior._WEIGHT", 1e-6, PLAIN, cases.two_of_thirty, 1.04),
    ("_recipes.recipe._DETAIL_LENGTH", 1.0, DETAILED, SIMULATORS["step"], 1.02),
    ("_recipes.recipe._DETAIL_SHARE", 1.0, DETAILED, cases.chessboard, 1.04),
    ("_recipes.space._LONGEST_SHORT", np.inf, PLAIN, "pscl::iraqVote", 1.05),
    (
        "_recipes.space._NOISE_IF_QUIET",
        0.3,
        PLAIN,
        "wooldridge::beveridge",
        1.5,
    ),
    ("_recipes.space._SHORT_SPAN", 1, PLAIN, "lme4::VerbAgg", 1.5),
    ("_recipes.space._FALSE_ALARM", 1e-300, PLAIN, cases.ripple, 1.5),
    ("_recipes.space.FLAT", -1e9, PLAIN, "lme4::VerbAgg", 1.5),
    ("_recipes.space._PRECISE", 1e9, PLAIN, "wooldridge::beveridge", 1.5),
    ("_recipes.terms._BEND", flat(terms._BEND), BENT, cases.few_rows, 1.05),
    (
        "_recipes.terms._LENGTH",
        flat(terms._LENGTH),
        PLAIN,
        cases.two_of_thirty,
        1.1,
    ),
    (
        "_recipes.terms._LEVEL_NOISE",
        flat(terms._LEVEL_NOISE),
        VARYING,
        cases.levels,
        1.02,
    ),
    ("_recipes.terms._MIXING", flat(terms._MIXING), ROTATED, cases.few_rows, 1.01),
    ("_recipes.terms._NOISE", 1e-3, PLAIN, cases.mistakes, 1.05),
    ("_recipes.terms._SLOPE", flat(terms._SLOPE), VARYING, cases.few_rows, 1.08),
    ("_recipes.terms._SQUARE", flat(terms._SQUARE), VARYING, cases.few_rows, 1.015),
    (
        "_fitting.warping._POWER_WIDTH",
        30.0,
        WARPED,
        cases.few_skewed_rows,
        1.03,
    ),
]


@pytest.mark.parametrize(
    ("name", "neutral", "model", "case", "least"), EFFECTS, ids=[e[0] for e in EFFECTS]
)
def test_the_crps_grows_without(name, neutral, model, case, least):
    splits = [of_corpus(case)] if isinstance(case, str) else [case(s) for s in range(3)]

    def log_crps():
        losses = [crps(model.fit(X, y), X_new, y_new) for X, y, X_new, y_new in splits]
        return np.log(losses).mean()

    found, without = with_and_without(log_crps, name, neutral)
    assert np.exp(without - found) > least


@pytest.mark.parametrize(
    ("name", "neutral", "table"),
    [
        ("_fitting.rows._FAR_BETTER", np.inf, "stevedata::gss_spending"),
        ("_recipes.space._NOISE_IF_SHORT", 0.3, "survival::rhDNase"),
    ],
)
def test_the_crps_on_a_table_with_gaps_grows_without(name, neutral, table):
    X, y, X_new, y_new = of_corpus(table, raw=True)
    found, without = with_and_without(
        lambda: crps(PLAIN.fit(X, y), X_new, y_new), name, neutral
    )
    assert without > 1.05 * found


def test_a_flexible_kernel_does_not_creep_towards_a_formula():
    def n_evaluations():
        with mock.patch.object(
            Objective, "__call__", autospec=True, side_effect=Objective.__call__
        ) as spy:
            for X, y, _, _ in map(cases.formula, range(5)):
                FLEXIBLE.fit(X, y)
        return spy.call_count

    found, without = with_and_without(n_evaluations, "_fitting.sequence._FORMULA", 0.0)
    assert found < 0.85 * without


def test_wild_rows_do_not_hide_a_ripple_in_the_residuals():
    x = np.linspace(0, 1, 200)[:, None]
    residual = np.sin(60 * x)
    residual[[20, 21, 90, 91], 0] = [9, -9, 9, -9]
    found, without = with_and_without(
        lambda: unexplained_columns(x, residual, np.zeros(1, dtype=bool)),
        "_recipes.space._CLIP",
        1e9,
    )
    assert found is not None and without is None


def test_the_shift_of_a_warp_keeps_clear_of_the_lowest_y():
    """The likelihood of a Box-Cox warp has a spurious peak there."""

    def shifts():
        splits = map(cases.few_skewed_rows, range(6))
        warps = [WARPED.fit(X, y)._record.target.warp for X, y, _, _ in splits]
        return np.ptp(np.log([warp.shift for warp in warps if warp]))

    found, without = with_and_without(shifts, "_fitting.warping._SHIFT_WIDTH", 30.0)
    assert found < 0.7 * without


@pytest.mark.parametrize(
    ("name", "neutral", "kernel"),
    [
        ("_MISPLACED_LENGTH", 1e99, 1.0 * RBF([1e4, 5]) + WhiteKernel(0.1)),
        ("_MISPLACED_VARIANCE", 1e99, 1e4 * RBF([1, 1]) + WhiteKernel(1e3)),
    ],
)
def test_a_users_start_in_the_wrong_units_gets_a_second(name, neutral, kernel):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 6, (160, 2))
    truth = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 2
    y = truth[:60] + 0.05 * rng.normal(size=60)
    model = Exact(kernel, criterion="likelihood")
    found, without = with_and_without(
        lambda: rmse(model.fit(X[:60], y).predict(X[60:]), truth[60:]),
        f"_optimize.user_space.{name}",
        neutral,
    )
    assert found < 0.7 * without


def test_a_length_scale_that_collapses_between_repeats_gets_a_second_start():
    model = Exact(1.0 * RBF([0.3, 5]))

    def error(seed):
        X = np.random.default_rng(seed).uniform(0, 6, (160, 2))
        X[:, 0] = np.round(2 * X[:, 0]) / 2
        y = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 10
        return rmse(model.fit(X[:60], y[:60]).predict(X[60:]), y[60:])

    found, without = with_and_without(
        lambda: np.array([error(seed) for seed in range(60)]),
        "_optimize.user_space._COLLAPSED",
        1e99,
    )
    assert np.sum(found < 0.5 * without) > np.sum(found > 2 * without)
