"""select_points for a goal, against quadrature and plain sampling."""

import numpy as np
import pandas as pd
import pytest
from campaigns import CLASSIFIERS, failing
from functions import branin, four_branches
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS, frozen, table, usual_kernel
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm, qmc
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv._acquisition import (
    DoubtReduction,
    ExpectedImprovement,
    log_improvement,
)
from sklearn_gpcv.design import select_points

Exact, Neighbors, Stack = ESTIMATORS
X, y = table(10)
CANDIDATES = table(30, seed=1)[0]
GOALS = [
    {},
    {"goal": "minimize"},
    {"goal": "maximize"},
    {"goal": "threshold", "threshold": 0.3},
]
every_goal = pytest.mark.parametrize("goal", GOALS, ids=lambda each: each.get("goal"))


@given(st.floats(-1e4, 30))
def test_the_log_of_the_improvement_is_its_integral(z):
    # The density is taken relative to its greatest value, against underflow.
    top = min(z, 0)
    width = 1 / (1 - top)
    relative, _ = quad(
        lambda t: t * np.exp((top**2 - (z - t) ** 2) / 2), 0, max(z, 0) + 40 * width
    )
    expected = np.log(relative) + norm.logpdf(top)
    assert log_improvement(np.array([z])) == pytest.approx(expected, 1e-9, abs=1e-5)


def sampled_improvements(model, earlier, sign):
    """Draw whole functions, and see by how much each candidate beats the others."""
    rows = np.vstack([CANDIDATES, X, CANDIDATES[earlier]])
    draws = sign * model.sample_y(rows, 100_000, include_noise=False)
    return np.maximum(draws[30:].min(axis=0) - draws[:30], 0).mean(axis=1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("warp", [None, "log"])
@pytest.mark.parametrize("noise", [1e-9, 0.1])
def test_the_expected_improvement_is_that_of_drawn_functions(sign, warp, noise):
    kernel = 0.5 * RBF(1.0) + WhiteKernel(noise)
    model = frozen(kernel, warp_y=warp, normalize_y=True).fit(X, np.exp(y))
    model.variance_scale_ = 1.7
    criterion = ExpectedImprovement(model._model(), CANDIDATES, runs=X, sign=sign)
    picks = select_points(
        model, CANDIDATES, 3, goal="minimize" if sign > 0 else "maximize"
    )
    for k, pick in enumerate(picks):
        expected = sampled_improvements(model, picks[:k], sign)
        found = np.exp(criterion.log_gains())
        assert_allclose(found, expected, atol=0.05 * expected.max())
        assert expected[pick] > 0.95 * expected.max()
        criterion.observe(pick)


def test_the_doubt_is_that_left_by_runs_of_every_outcome():
    model = frozen().fit(X, y)
    mean, C = model.predict(CANDIDATES, return_cov=True, include_noise=False)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    outcomes = np.reshape(np.meshgrid(nodes, nodes), (2, -1))

    def doubt_after(runs):
        noise = usual_kernel().k2.noise_level * np.eye(len(runs))
        root = np.linalg.cholesky(C[np.ix_(runs, runs)] + noise)
        pull = np.linalg.solve(root, C[runs])
        means = mean + outcomes[: len(runs)].T @ pull
        p = ndtr((means - 0.3) / np.sqrt(C.diagonal() - np.sum(pull**2, axis=0)))
        return weights @ np.sum(p * (1 - p), axis=1)

    first, second = select_points(model, CANDIDATES, 2, goal="threshold", threshold=0.3)
    assert first == np.argmin([doubt_after([c]) for c in range(30)])
    expected = [doubt_after([first]) - doubt_after([first, c]) for c in range(30)]
    assert second == np.argmax(expected)
    scores = (mean - 0.3) / np.sqrt(C.diagonal())
    criterion = DoubtReduction(
        model._model(), CANDIDATES, np.arange(30), np.ones(30), scores
    )
    criterion.observe(first)
    assert_allclose(np.exp(criterion.log_gains()), expected, atol=0.01 * max(expected))


def test_a_threshold_is_in_the_units_of_y_under_a_warp():
    options = {"candidates": CANDIDATES, "n_points": 4, "goal": "threshold"}
    plain = frozen(normalize_y=True).fit(X, y)
    warped = frozen(normalize_y=True, warp_y="log").fit(X, np.exp(y))
    expected = select_points(plain, threshold=0.3, **options)
    assert_array_equal(
        select_points(warped, threshold=np.exp(0.3), **options), expected
    )


def test_a_stack_improves_by_all_its_members_with_their_weights():
    kernels = [RBF(s, "fixed") + WhiteKernel(0.3, "fixed") for s in ([1, 9], [9, 1])]
    stack = Stack(kernels).fit(X, y)
    gains = [sampled_improvements(each, [], sign=-1) for each in stack.estimators_]
    picks = set()
    for share in (0.01, 0.5, 0.99):
        stack.weights_ = np.array([share, 1 - share])
        (pick,) = select_points(stack, CANDIDATES, 1, goal="maximize")
        expected = stack.weights_ @ gains
        assert expected[pick] > 0.95 * expected.max()
        picks.add(pick)
    assert len(picks) > 1


@every_goal
def test_pending_runs_count_as_earlier_picks(goal):
    frame, new = (pd.DataFrame(each, columns=["a", "b"]) for each in (X, CANDIDATES))
    pipeline = make_pipeline(StandardScaler(), frozen()).fit(frame, y)
    picks = select_points(pipeline, new, 4, pending=new[:0], **goal)
    rest = select_points(pipeline, new, 2, pending=new.iloc[picks[:2]], **goal)
    assert_array_equal(rest, picks[2:])


@every_goal
@pytest.mark.parametrize("model", [Exact(), Stack()], ids=["exact", "stack"])
def test_a_batch_spreads_out_on_a_frame_with_text(model, goal):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 9, 14), "kind": list("uv" * 7)})
    y = np.sin(frame["x"]) + 0.2 * (frame["kind"] == "u") + rng.normal(0, 0.05, 14)
    grid = pd.DataFrame(
        {"x": np.linspace(0, 9, 200).repeat(2), "kind": list("uv" * 200)}
    )
    picks = select_points(model.fit(frame, y), grid, 4, **goal)
    assert np.ptp(grid["x"][picks]) > 0.5


def test_a_chance_multiplies_the_worth_of_a_run():
    model = frozen().fit(X, y)
    gains = sampled_improvements(model, [], sign=1)
    rows = CANDIDATES[[gains.argmax()]] + [[0, 0], [0.01, 0]]
    for chances in [0.9, 1.0], [1.0, 0.9]:
        (pick,) = select_points(model, rows, 1, goal="minimize", feasible=chances)
        assert pick == np.argmax(chances)


def test_where_runs_fail_few_are_picked():
    share, regret = failing(CLASSIFIERS["process"], "minimize", seed=0)
    assert share < 0.25
    assert regret < 0.5


@every_goal
def test_a_candidate_with_no_chance_is_never_picked(goal):
    allowed = CANDIDATES[:, 0] > 0
    count = int(allowed.sum())
    picks = select_points(
        frozen().fit(X, y), CANDIDATES, count, feasible=allowed, **goal
    )
    assert_array_equal(np.sort(picks), np.flatnonzero(allowed))


def test_a_run_that_breaks_a_constraint_is_none_to_beat():
    """The lowest values are forbidden. Only a wide gap could hide their like."""
    x = np.r_[np.arange(0, 6.1, 0.75), 10][:, None]
    y = np.where(x[:, 0] < 1, -3, (x[:, 0] - 3.4) ** 2 / 10)
    model = frozen(RBF(1.0) + WhiteKernel(1e-6), normalize_y=True).fit(x, y)
    grid = np.linspace(0, 10, 201)[:, None]
    allowed = (grid[:, 0] > 2.5) & (grid[:, 0] < 6.2)
    (pick,) = select_points(model, grid, 1, goal="minimize", feasible=allowed)
    assert 2.5 < grid[pick, 0] < 4


def test_a_run_is_not_repeated_once_the_best_is_found():
    grid = np.linspace(-1, 1, 21)[:, None]
    model = Exact().fit(grid[::2], grid[::2, 0] ** 2)
    twice = np.vstack([grid, grid])
    picks = select_points(model, twice, 5, goal="minimize")
    assert (picks % 21 % 2 == 1).all()
    assert len(set(picks % 21)) == 5


@pytest.mark.parametrize("threshold", [1e3, -1.0])
def test_a_threshold_out_of_reach_still_gives_different_picks(threshold):
    model = Exact(warp_y="log").fit(X, np.exp(y))
    picks = select_points(model, CANDIDATES, 3, goal="threshold", threshold=threshold)
    assert len(set(picks)) == 3


def test_among_very_many_candidates_the_promising_are_kept():
    model = frozen().fit(X, y)
    many = table(25_000, seed=2)[0]
    (pick,) = select_points(model, many, 1, goal="minimize")
    gains = ExpectedImprovement(model._model(), many, runs=X, sign=1).log_gains()
    assert pick == gains.argmax()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator", [Exact, pytest.param(Stack, marks=pytest.mark.long)]
)
def test_batches_find_branins_minimum(estimator):
    pool = qmc.Sobol(2, seed=0).random(2048)
    X = qmc.LatinHypercube(2, seed=0).random(6)
    for _ in range(7):
        picks = select_points(estimator().fit(X, branin(X)), pool, 4, goal="minimize")
        X = np.vstack([X, pool[picks]])
    assert branin(X).min() <= np.sort(branin(pool))[2]


def test_few_runs_find_a_rare_failure():
    population = np.random.default_rng(0).normal(size=(50_000, 2))
    threshold = np.quantile(four_branches(population), 0.002)
    X = 2 * norm.ppf(qmc.LatinHypercube(2, seed=0).random(40))
    for _ in range(6):
        model = Exact().fit(X, four_branches(X))
        picks = select_points(
            model, population, 4, goal="threshold", threshold=threshold
        )
        X = np.vstack([X, population[picks]])
    assert np.mean(model.predict(population) < threshold) == pytest.approx(0.002, 0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "minimise"}, "goal must be one of"),
        ({"goal": "threshold"}, "needs threshold="),
        ({"goal": "threshold", "threshold": np.nan}, "a finite number"),
        ({"threshold": 1.0}, 'needs goal="threshold"'),
        ({"feasible": np.ones((30, 2))}, "predict_proba"),
        ({"feasible": np.full(30, 1.5)}, "chance from 0 to 1"),
        ({"feasible": np.arange(30) < 1}, "the 1 candidates that are feasible"),
        ({"pending": np.ones((1, 3))}, "3 features"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        select_points(frozen().fit(X, y), CANDIDATES, 2, **options)


def test_a_goal_needs_one_target_and_covariances():
    with pytest.raises(ValueError, match="needs a single target"):
        select_points(Exact().fit(*table(n_targets=2)), X, 1, goal="minimize")
    with pytest.raises(ValueError, match="NeighborGaussianProcessRegressor lacks"):
        select_points(Neighbors().fit(X, y), CANDIDATES, 1, goal="maximize")
