"""Error bars, warps and a stack's weights, each on data where they easily go wrong."""

import numpy as np
import pytest
from accuracy_cases import crps, of_corpus
from reference import ESTIMATORS, rmse, table, waves

from sklearn_gpcv._fitting.warping import choose_warp
from sklearn_gpcv._model.settings import Settings
from sklearn_gpcv._solvers.dense.solver import DenseSolver
from sklearn_gpcv._table.given import Given
from sklearn_gpcv._table.schema import Schema
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import interval_coverage

Exact, Neighbors, Stack = ESTIMATORS
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]


def mean_coverage(make_data, n, seeds, model=None):
    covered = []
    for seed in range(seeds):
        X, y = make_data(seed)
        bounds = (model or Exact()).fit(X[:n], y[:n]).predict_interval(X[n:])
        covered.append(interval_coverage(y[n:], bounds))
    return np.mean(covered)


def test_caution_lifts_the_coverage_where_errors_are_uneven():
    def uneven(seed):
        X, _, truth = waves(400, seed=seed)
        return X, truth + 0.1 * X[:, 0] * np.random.default_rng(seed).normal(size=400)

    assert 0.936 < mean_coverage(uneven, 80, 15) < 0.965


def test_hyperparameters_count_against_the_rows():
    assert mean_coverage(lambda seed: table(230, 6, seed=seed), 30, 10) > 0.92


def test_bands_stay_of_use_with_as_many_hyperparameters_as_rows():
    X, y = table(6, 3)
    model = Exact(AutoKernel(detail_nu=0.5, warp=True, noise="varying"))
    values = X @ [1, 2, 3] + 1e-3 * y
    mean, std = model.fit(X, values).cv_predict(return_std=True)
    assert np.sqrt(np.mean(((values - mean) / std) ** 2)) > 0.3


def test_std_still_tells_of_errors_that_are_rare():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(900, 1))
    y = X[:, 0] + np.where(rng.random(900) < 0.02, 1, 1e-3) * rng.normal(size=900)
    model = Neighbors(n_neighbors=6, n_inducing=8, optimizer=None)
    assert model.fit(X, y).predict([[0.5]], True)[1][0] / np.std(y - X[:, 0]) > 0.45


def test_heavy_tails_let_two_of_thirty_columns_stand_out():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(380, 30))
    truth = np.sin(6 * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2
    y = truth[:80] + 0.05 * rng.normal(size=80)
    assert rmse(Exact().fit(X[:80], y).predict(X[80:]), truth[80:]) < 0.055


def small_noisy_tables():
    """Return the test CRPS on tables that the plain model suits."""
    losses = []
    for seed in range(5):
        X, y = table(540, 5, seed=seed)
        y += 0.5 * np.random.default_rng(seed).normal(size=540)
        losses.append(crps(Stack().fit(X[:40], y[:40]), X[40:], y[40:]))
    return np.mean(losses)


def test_few_rows_do_not_hand_the_stack_to_one_flexible_member():
    assert small_noisy_tables() < 0.358


def test_a_poor_member_does_not_set_the_width_of_a_band():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (4200, 2))
    centre = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 2
    y = np.exp(centre + 0.4 * rng.normal(size=len(X)))
    lowest = X[[centre.argmin()]]
    assert np.ptp(
        Stack().fit(X[:200], y[:200]).predict_interval(lowest)
    ) < 1.3 * 2 * np.exp(centre.min()) * np.sinh(1.96 * 0.4)


def test_the_weights_guard_the_mean():
    """One member has the better CRPS, by ignoring the third of y that is high."""
    from sklearn_gpcv._distribution.base import Gaussian
    from sklearn_gpcv._fitting.weights import best_weights, default_loss
    from sklearn_gpcv.scoring_rules import CRPS

    Y = np.where(np.arange(300) < 100, 1.0, 0.0)[:, None]
    narrow = Gaussian(0 * Y, 0 * Y + 0.01)
    right_mean = Gaussian(0 * Y + 1 / 3, 0 * Y + 0.9)
    members = [narrow, right_mean]
    loss = default_loss(
        CRPS(),
        members,
        Y,
        None,
        row_weights=np.ones(len(Y)),
        alike=np.array([True, False]),
        n_errors=300,
    )
    assert best_weights(loss, 2)[0][1] > 0.8


def learned_warp(X, y):
    """Return the warp that the search finds, before any comparison."""
    model = Exact(warp_y="auto")
    data = model._read(Schema(vector=True), Given(X, y))
    settings = Settings.of(model, data)
    found = choose_warp(settings.transform(data), settings, DenseSolver(), start=None)
    return found and found.warp


def test_a_target_of_few_values_has_no_shape_to_warp():
    X, y = table(80)
    few = np.array([0.0, 1.0, 30.0])[np.digitize(y, [-0.5, 0.8])]
    assert learned_warp(X, few) is None


def test_a_cluster_does_not_choose_the_warp():
    """It would squash all of y but the cluster's own values."""
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(size=(30, 2)), 0.5 + 1e-3 * rng.normal(size=(90, 2))])
    y = np.sin(6 * X[:, 0]) * (X[:, 1] - 0.5) ** 2 + np.abs(X[:, 0] - 0.5)
    alone = learned_warp(X[:31], y[:31]).power
    assert abs(learned_warp(X, y).power - alone) < 0.1


def test_a_member_that_was_tuned_on_its_held_out_errors_is_trusted_less():
    X, y, X_new, y_new = of_corpus("Stat2Data::RailsTrails")
    assert crps(Stack().fit(X, y), X_new, y_new) < 0.061


def test_on_few_rows_each_member_learns_its_own_warp():
    X, y, X_new, y_new = of_corpus("vcdExtra::Geissler")
    assert crps(Stack().fit(X, y), X_new, y_new) < 385
