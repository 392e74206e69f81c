"""select_points, against refits."""

import copy
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from functions import branin
from numpy.testing import assert_array_equal
from reference import ESTIMATORS, frozen, rmse, table
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_gpcv.design import select_points
from sklearn_gpcv.kernels import AutoKernel

Exact, Neighbors, Stack = ESTIMATORS


@pytest.mark.parametrize("trend", [None, "linear"])
def test_each_pick_leaves_the_least_variance_after_a_refit(trend):
    X, y = table(10)
    candidates = table(30, seed=1)[0]
    picks = select_points(frozen(trend=trend).fit(X, y), candidates, 4)

    def variance_with(chosen):
        rows = np.vstack([X, candidates[chosen]])
        model = frozen(trend=trend).fit(rows, np.zeros(len(rows)))
        _, std = model.predict(candidates, return_std=True, include_noise=False)
        return np.inf if len(set(chosen)) < len(chosen) else np.mean(std**2)

    for k, pick in enumerate(picks):
        assert pick == np.argmin([variance_with([*picks[:k], c]) for c in range(30)])


@pytest.mark.parametrize("estimator", [Exact, Stack])
def test_batches_of_picks_beat_a_hypercube(estimator):
    def error(rows):
        return rmse(Exact().fit(rows, branin(rows)).predict(new), branin(new))

    new = qmc.Sobol(2, seed=9).random(512)
    ratios = []
    for seed in range(3):
        candidates = qmc.Sobol(2, seed=seed).random(512)
        X = qmc.LatinHypercube(2, seed=seed).random(15)
        for _ in range(3):
            picks = select_points(estimator().fit(X, branin(X)), candidates, 5)
            X = np.vstack([X, candidates[picks]])
        ratios.append(error(X) / error(qmc.LatinHypercube(2, seed=seed).random(30)))
    assert np.mean(ratios) < 0.8


def test_a_pipeline_and_a_frame_give_the_picks_of_the_model():
    X, y = table(15)
    candidates = table(50, seed=1)[0]
    expected = select_points(Exact().fit(X, y), candidates, 5)
    frame, new = (pd.DataFrame(each, columns=["a", "b"]) for each in (X, candidates))
    new.index = new.index[::-1]
    pipeline = make_pipeline(StandardScaler(), Exact()).fit(frame, y)
    assert_array_equal(select_points(pipeline, new, 5), expected)


def test_it_takes_text_gaps_and_correlated_targets_and_never_repeats():
    X, Y = table(40, n_targets=2)
    Y[:, 1] = 2 * Y[:, 0] + 0.01 * Y[:, 1]
    Y[::2, 0] = np.nan
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "kind": list("uv" * 20)})
    frame.loc[::7, "b"] = np.nan
    model = Exact(AutoKernel(targets="correlated")).fit(frame, Y)
    candidates = pd.concat([frame[:7], frame[:1].assign(a=30.0, b=30.0)])
    picks = select_points(model, candidates, 8)
    assert picks[0] == 7  # Far from all the runs.
    assert sorted(picks) == list(range(8))


@pytest.mark.usefixtures("loaded_loops")
def test_many_candidates_take_bounded_memory():
    model = Exact().fit(*table(30))
    candidates = table(10_000, seed=1)[0]
    tracemalloc.start()
    select_points(model, candidates, 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 4


def test_what_cannot_be_done_is_refused():
    X, y = table(20)
    for count in (0, 21, 1.5):
        with pytest.raises(ValueError, match="from 1 to the 20 candidates"):
            select_points(Exact().fit(X, y), X, count)
    with pytest.raises(
        ValueError, match="NearestNeighborGaussianProcessRegressor lacks"
    ):
        select_points(Neighbors().fit(X, y), X, 1)
    with pytest.raises(TypeError, match="Got Ridge"):
        select_points(Ridge().fit(X, y), X, 1)
    with pytest.raises(ValueError, match="not fitted"):
        select_points(Exact(), X, 1)


def drop_in_variance(model, y, candidates, pick):
    """Return how far one more run lowers the function's variance at each candidate."""
    grown = copy.deepcopy(model).partial_fit(candidates[[pick]], y[:1])
    _, before = model.predict(candidates, return_std=True, include_noise=False)
    _, after = grown.predict(candidates, return_std=True, include_noise=False)
    return before**2 - after**2


@pytest.mark.filterwarnings("ignore:The error bars are far too")
def test_a_stack_picks_by_all_its_members_with_their_weights():
    X, y = table(12)
    candidates = 2 * table(25, seed=2)[0]
    kernels = [
        RBF(scales, "fixed") + WhiteKernel(0.05, "fixed")
        for scales in ([1, 30], [30, 1])
    ]
    stack = Stack(kernels).fit(X, y)
    drops = [
        [drop_in_variance(member, y, candidates, c).mean() for c in range(25)]
        for member in stack.estimators_
    ]
    picks = set()
    for share in np.linspace(0.02, 0.98, 9):
        stack.weights_ = np.array([share, 1 - share])
        (pick,) = select_points(stack, candidates, 1)
        assert pick == np.argmax(stack.weights_ @ drops)
        picks.add(pick)
    assert len(picks) > 1


def test_variance_counts_in_the_units_of_y_under_a_warp():
    """The gap on the left is the wider, but y is far larger on the right."""
    x = np.concatenate(
        [np.arange(0, 1.1, 0.25), np.arange(4, 7.1, 0.25), [9.5, 9.75, 10]]
    )
    candidates = np.linspace(0, 10, 101)[:, None]
    kernel = RBF(1.0) + WhiteKernel(1e-4)
    of_log = frozen(kernel, normalize_y=True).fit(x[:, None], x)
    warped = frozen(kernel, normalize_y=True, warp_y="log").fit(x[:, None], np.exp(x))
    assert 1 < candidates[select_points(of_log, candidates, 1)].item() < 4
    assert 7 < candidates[select_points(warped, candidates, 1)].item() < 9.5


def test_a_target_counts_by_its_calibration_and_not_by_its_units():
    """Each target lacks one end of the range, where only that one is unsure."""
    x = np.linspace(0, 10, 41)
    Y = np.column_stack([np.sin(x), 1000 * np.cos(x)])
    Y[x < 2.9, 0] = np.nan
    Y[x > 7.1, 1] = np.nan
    model = frozen(RBF(1.0) + WhiteKernel(1e-4), normalize_y=True).fit(x[:, None], Y)
    for scale, is_left in [([4.0, 1.0], True), ([1.0, 4.0], False)]:
        model.variance_scale_ = np.array(scale)
        assert (x[select_points(model, x[:, None], 1)].item() < 5) == is_left
