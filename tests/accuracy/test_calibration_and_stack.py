"""Constants that were chosen for accuracy, each on data that miss it.

Each test fits with the constant as it is, and then with its effect taken away.
"""

from functools import partial

import numpy as np
import pytest
from accuracy_cases import crps, of_corpus, with_and_without
from reference import ESTIMATORS, rmse, table, waves

from sklearn_gpcv._fitting.warping import choose_warp
from sklearn_gpcv._model.settings import Settings
from sklearn_gpcv._solvers.dense.solver import DenseSolver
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

    found, without = with_and_without(
        lambda: mean_coverage(uneven, 80, 15), "_fitting.calibration._CAUTION", 0.0
    )
    assert abs(found - 0.95) < abs(without - 0.95) - 0.008


def test_hyperparameters_count_against_the_rows():
    found, without = with_and_without(
        lambda: mean_coverage(lambda seed: table(230, 6, seed=seed), 30, 10),
        "_fitting.calibration._PER_HYPERPARAMETER",
        0.0,
    )
    assert found > 0.92 > without


def test_bands_stay_finite_with_as_many_hyperparameters_as_rows():
    X, y = table(6, 3)
    model = Exact(AutoKernel(detail_nu=0.5, warp=True, noise="varying"))
    found, without = with_and_without(
        lambda: model.fit(X, X @ [1, 2, 3] + 1e-3 * y)._record.optimism,
        "_fitting.calibration._MOST_FITTED",
        0.999,
    )
    assert found < 4.01 < without


def test_std_still_tells_of_errors_that_are_rare():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(900, 1))
    y = X[:, 0] + np.where(rng.random(900) < 0.02, 1, 1e-3) * rng.normal(size=900)
    model = Neighbors(n_neighbors=6, n_inducing=8, optimizer=None)
    found, without = with_and_without(
        lambda: model.fit(X, y).predict([[0.5]], True)[1][0] / np.std(y - X[:, 0]),
        "_fitting.calibration._MOST_NARROWING",
        1e9,
    )
    assert found > 0.45 > without


def test_heavy_tails_let_two_of_thirty_columns_stand_out():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(380, 30))
    truth = np.sin(6 * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2
    y = truth[:80] + 0.05 * rng.normal(size=80)
    found, without = with_and_without(
        lambda: rmse(Exact().fit(X[:80], y).predict(X[80:]), truth[80:]),
        "_optimize.prior._TAILS",
        1e3,
    )
    assert found < 0.8 * without


@pytest.fixture(scope="module")
def reweighed():
    """Return a function of a table's name that weighs its stack's members anew."""
    from sklearn_gpcv._stacking import estimator

    tables = {}

    def stack_for(name, X, y):
        if name not in tables:
            tables[name] = Stack().fit(X, y)._model().members
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                estimator, "fit_default_members", lambda *a, **k: tables[name]
            )
            patch.setattr("sklearn_gpcv._base.warn_about_fit", lambda model: None)
            return Stack().fit(X, y)

    return stack_for


def small_noisy_tables(reweighed):
    """Return the test CRPS on tables that the plain model suits."""
    losses = []
    for seed in range(5):
        X, y = table(540, 5, seed=seed)
        y += 0.5 * np.random.default_rng(seed).normal(size=540)
        losses.append(crps(reweighed(seed, X[:40], y[:40]), X[40:], y[40:]))
    return np.mean(losses)


def test_few_rows_do_not_hand_the_stack_to_one_flexible_member(reweighed):
    found, without = with_and_without(
        lambda: small_noisy_tables(reweighed), "_fitting.weights._SHRINKAGE", 0.0
    )
    assert found < 0.998 * without


def test_a_poor_member_does_not_set_the_width_of_a_band(reweighed):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (4200, 2))
    centre = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) / 2
    y = np.exp(centre + 0.4 * rng.normal(size=len(X)))
    lowest = X[[centre.argmin()]]
    found, without = with_and_without(
        lambda: np.ptp(reweighed("skewed", X[:200], y[:200]).predict_interval(lowest)),
        "_fitting.weights._OWN_WEIGHT",
        0.0,
    )
    assert found < 0.7 * without


def test_the_weights_guard_the_mean():
    """One member has the better CRPS, by ignoring the third of y that is high."""
    from sklearn_gpcv._distribution.base import Gaussian
    from sklearn_gpcv._fitting.weights import best_weights, default_loss
    from sklearn_gpcv.scoring_rules import CRPS

    Y = np.where(np.arange(300) < 100, 1.0, 0.0)[:, None]
    narrow = Gaussian(0 * Y, 0 * Y + 0.01)
    right_mean = Gaussian(0 * Y + 1 / 3, 0 * Y + 0.9)
    members = [narrow, right_mean]
    loss = partial(default_loss, CRPS(), members, Y, None, n_alike=1, n_errors=300)
    found, without = with_and_without(
        lambda: best_weights(loss(), 2)[0][1],
        "_fitting.weights._MEANS_SHARE",
        0.0,
    )
    assert found > without + 0.05


def learned_warp(X, y):
    """Return the warp that the search finds, before any comparison."""
    model = Exact(warp_y="auto")
    data = model._read(Schema(vector=True), X, y, groups=None, noise_variance=None)
    settings = Settings.of(model, data)
    found = choose_warp(settings.transform(data), settings, DenseSolver(), start=None)
    return found and found.warp


def test_a_target_of_few_values_has_no_shape_to_warp():
    X, y = table(80)
    few = np.array([0.0, 1.0, 30.0])[np.digitize(y, [-0.5, 0.8])]
    found, without = with_and_without(
        lambda: learned_warp(X, few), "_fitting.warping._FEWEST_VALUES", 0
    )
    assert found is None and without is not None


def test_a_cluster_does_not_choose_the_warp():
    """It would squash all of y but the cluster's own values."""
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(size=(30, 2)), 0.5 + 1e-3 * rng.normal(size=(90, 2))])
    y = np.sin(6 * X[:, 0]) * (X[:, 1] - 0.5) ** 2 + np.abs(X[:, 0] - 0.5)
    alone = learned_warp(X[:31], y[:31]).power
    found, without = with_and_without(
        lambda: abs(learned_warp(X, y).power - alone), "_fitting.warping._CROWD", 1000
    )
    assert found < 0.5 * without


def test_a_member_that_was_tuned_on_its_held_out_errors_is_trusted_less(reweighed):
    X, y, X_new, y_new = of_corpus("Stat2Data::RailsTrails")
    found, without = with_and_without(
        lambda: crps(reweighed("RailsTrails", X, y), X_new, y_new),
        "_fitting.mixing._DISCOUNT",
        0.0,
    )
    assert found < 0.99 * without


def test_on_few_rows_each_member_learns_its_own_warp():
    X, y, X_new, y_new = of_corpus("vcdExtra::Geissler")
    found, without = with_and_without(
        lambda: crps(Stack().fit(X, y), X_new, y_new),
        "_fitting.sequence._SURE_OF_WARP",
        0,
    )
    assert found < 0.95 * without
