"""sample_weight: a row's noise is the kernel's over its weight."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    ESTIMATORS,
    all_estimators,
    central_differences,
    frozen,
    mean_loss,
    refits,
    rmse,
    table,
    usual_kernel,
    waves,
)
from sklearn import config_context
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_gpcv._families.structure import without_noise
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.metrics import distribution_scorer, interval_coverage

Exact, Neighbors, Stack = ESTIMATORS
X, y = table(40)
X_NEW, Y_NEW = table(7, seed=1)
WEIGHTS = np.random.default_rng(0).lognormal(2, 1, 40)
SIGNAL = usual_kernel().k1
NOISE = usual_kernel().k2.noise_level

#: Each solves a fixed kernel exactly on so few rows, in its own way.
FIXED = {
    "exact": frozen(),
    "blocks": frozen(solver="blocks"),
    "neighbours": Neighbors(usual_kernel(), optimizer=None, n_neighbors=40),
    "global part": Neighbors(
        usual_kernel(), optimizer=None, n_neighbors=39, n_inducing=39
    ),
}
DEFAULTS = {
    "exact": Exact(),
    "blocks": Exact(solver="blocks"),
    "neighbours": Neighbors(random_state=0),
    "stack": Stack(),
}


def each_of(models):
    return pytest.mark.parametrize("model", models.values(), ids=models)


def parent(weights=WEIGHTS):
    alpha = (NOISE + 1e-10) / weights
    return GaussianProcessRegressor(SIGNAL, alpha=alpha, optimizer=None).fit(X, y)


def cells(n, seed):
    """Return X, means of cells, their counts, and the true means."""
    rng = np.random.default_rng(seed)
    X, _, truth = waves(n, seed=seed)
    counts = np.exp(rng.uniform(0, np.log(200), n)).round()
    return X, truth + rng.normal(size=n) / np.sqrt(counts), counts, truth


@each_of(FIXED)
def test_a_weight_divides_the_noise(model):
    model = clone(model).fit(X, y, sample_weight=WEIGHTS)
    mean, std = parent().predict(X_NEW, return_std=True)
    tolerance = 1e-4 if getattr(model, "n_inducing", 0) == 39 else 1e-8
    expected = mean, np.sqrt(std**2 + NOISE)
    assert_allclose(model.predict(X_NEW, return_std=True), expected, atol=tolerance)
    assert model.kernel_.k2.noise_level == pytest.approx(NOISE)

    new = np.arange(1.0, 8.0)
    half = 1.959964 * np.sqrt(std**2 + NOISE / new)
    found = model.predict_interval(X_NEW, sample_weight=new)
    assert_allclose(found.T, [mean - half, mean + half], atol=1e-6 + tolerance)

    K = SIGNAL(X) + np.diag(NOISE / WEIGHTS)
    _, mean, variance = refits(K, y, LeaveOneOut().split(X))
    assert_allclose(model.cv_predict(True), [mean, np.sqrt(variance)], atol=1e-6)


def test_joint_predictions_are_of_weight_1():
    model = frozen().fit(X, y, sample_weight=WEIGHTS)
    _, signal = parent().predict(X_NEW, return_cov=True)
    _, covariance = model.predict(X_NEW, return_cov=True)
    assert_allclose(covariance, signal + NOISE * np.eye(7), atol=1e-9)
    stack = Stack().fit(X, y, sample_weight=WEIGHTS)
    draws = stack.sample_y(X_NEW, n_samples=4000)
    assert_allclose(draws.std(axis=1), stack.predict(X_NEW, True)[1], rtol=0.08)


def test_the_likelihood_is_the_parents():
    model = frozen().fit(X, y, sample_weight=WEIGHTS)
    expected = parent().log_marginal_likelihood_value_
    assert model.log_marginal_likelihood_value_ == pytest.approx(expected)
    assert model.log_marginal_likelihood(usual_kernel().theta) == pytest.approx(
        expected
    )


def test_the_loss_is_the_weighted_mean_over_refits():
    model = frozen().fit(X, y, sample_weight=WEIGHTS)
    K = SIGNAL(X) + np.diag(NOISE / WEIGHTS)
    _, mean, variance = refits(K, y, LeaveOneOut().split(X))
    losses = [mean_loss("crps", *row[:, None]) for row in np.c_[y, mean, variance]]
    assert model.cv_loss_ == pytest.approx(np.average(losses, weights=WEIGHTS))


def with_gaps():
    _, Y = table(40, n_targets=2)
    Y[::3, 1] = np.nan
    return Y


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("model", "y", "more"),
    [
        (frozen(), y, {}),
        (frozen(), with_gaps(), {"groups": np.arange(40) // 3}),
        (frozen(kernel_gradient="eval_gradient"), y, {}),
        (Exact(AutoKernel(noise="varying")), y, {}),
        (frozen(), y, {"gradients": np.c_[np.cos(X[:, 0]), np.full(40, 0.5)]}),
        (Exact(AutoKernel(targets="correlated")), with_gaps(), {}),
        (Neighbors(usual_kernel(), n_neighbors=6, n_inducing=0), with_gaps(), {}),
        (Neighbors(usual_kernel(), n_neighbors=6, n_inducing=8), y, {}),
    ],
)
def test_the_gradient_is_that_of_the_weighted_loss(model, y, more):
    model = clone(model).fit(X, y, sample_weight=WEIGHTS, **more)
    theta = model.kernel_.theta
    assert model.cv_loss(theta) == pytest.approx(model.cv_loss_, rel=1e-5)
    theta = np.clip(theta + 0.1, -8, 8)
    _, gradient = model.cv_loss(theta, eval_gradient=True)
    expected = central_differences(model.cv_loss, theta, step=1e-3)
    assert_allclose(gradient, expected, atol=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("estimator", [Exact, Neighbors])
@settings(max_examples=8)
@given(seed=st.integers(0, 30))
def test_a_whole_weight_is_so_many_copies(estimator, seed):
    X, y = table(14, seed=seed)
    counts = np.resize([0, 1, 2, 4, 1, 3], 14)
    model = estimator()
    expected = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).predict(X_NEW)
    found = model.fit(X, y, sample_weight=counts).predict(X_NEW)
    assert_allclose(found, expected, atol=1e-6)


def test_alpha_is_divided_as_by_copies():
    counts = np.resize([1, 2, 5], 40)
    model = frozen(RBF(), alpha=0.3).fit(X, y, sample_weight=counts)
    copied = GaussianProcessRegressor(RBF(), alpha=0.3, optimizer=None)
    copied.fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(model.predict(X_NEW, True), copied.predict(X_NEW, True))


@pytest.mark.parametrize("estimator", [Exact, Neighbors])
def test_a_table_that_was_copied_keeps_its_bands_and_its_rows(estimator):
    X, y = table(10)
    once = estimator().fit(X, y)
    thrice = estimator().fit(np.tile(X, (3, 1)), np.tile(y, 3))
    assert thrice.X_train_.shape == (30, 2)
    assert_allclose(thrice.predict(X_NEW, True), once.predict(X_NEW, True), rtol=0.1)
    assert_allclose(
        thrice.cv_predict(True), np.tile(once.cv_predict(True), 3), rtol=0.1
    )


@each_of(DEFAULTS)
@pytest.mark.parametrize("unit", [2.0**-70, 2.0**50])
def test_nothing_depends_on_the_unit_of_the_weights(model, unit):
    def predicted(unit):
        fitted = clone(model).fit(X, np.exp(y), sample_weight=unit * WEIGHTS)
        band = fitted.predict_interval(X_NEW, sample_weight=5 * unit)
        return np.c_[fitted.predict(X_NEW), fitted.predict(X_NEW, True)[0], band]

    assert_allclose(predicted(unit), predicted(1.0), rtol=1e-6)


@each_of(DEFAULTS)
@pytest.mark.parametrize("as_frame", [pd.DataFrame, pl.DataFrame])
def test_a_weight_of_zero_leaves_a_row_out(model, as_frame):
    shops = np.resize(["north", "south"], 40).astype(object)
    kept = np.arange(40) % 7 > 0
    shops[~kept] = "closed"
    frame = as_frame({"a": X[:, 0], "shop": shops.tolist()})
    without = as_frame({"a": X[kept, 0], "shop": shops[kept].tolist()})
    groups = np.arange(40) // 2
    weighted = clone(model).fit(
        frame, np.where(kept, y, np.nan), groups, sample_weight=kept * WEIGHTS
    )
    expected = clone(model).fit(
        without, y[kept], groups[kept], sample_weight=WEIGHTS[kept]
    )
    assert_array_equal(weighted.predict(without), expected.predict(without))
    assert weighted.outliers_.shape == (40,)
    held_out = pickle.loads(pickle.dumps(weighted)).cv_predict()
    assert_allclose(held_out[kept], expected.cv_predict())
    assert_allclose(held_out[~kept], expected.predict(frame)[~kept])


def test_positions_count_the_rows_that_were_left_out():
    weights = np.r_[0, 0, np.ones(38)]
    wild = np.where(np.arange(40) == 9, 50.0, y)
    model = Exact(robust=True).fit(X, wild, sample_weight=weights)
    assert_array_equal(np.flatnonzero(model.outliers_), [9])
    assert "rows 9" in str(model.summary())
    with pytest.warns(UserWarning, match=r"spoiled the fit: 9 "):
        Exact().fit(X, wild, sample_weight=weights)
    listed = frozen(cv=list(KFold(4).split(X))).fit(X, y, sample_weight=weights)
    K = usual_kernel()(X)
    splits = [(a[a > 1], b[b > 1]) for a, b in KFold(4).split(X)]
    assert_allclose(listed.cv_predict()[2:], refits(K, y, splits)[1], atol=1e-7)


@each_of(DEFAULTS)
@pytest.mark.parametrize("weight", [1e-4, 1e-12])
def test_a_wild_row_of_tiny_weight_does_no_harm(model, weight):
    X, y, _ = waves(150)
    X_new, _, truth = waves(200, seed=1)
    clean = rmse(clone(model).fit(X[5:], y[5:]).predict(X_new), truth)
    y[:5] += 10 * np.array([1, -1, 1, 1, -1])
    weights = np.where(np.arange(150) < 5, weight, 1.0)
    found = clone(model).fit(X, y, sample_weight=weights).predict(X_new)
    assert rmse(found, truth) < 1.3 * clean


def test_a_row_of_next_to_no_weight_has_no_say_in_the_warp():
    X, y, _ = waves(80)
    X_new, _, _ = waves(30, seed=1)
    y = np.exp(y)
    y[0] = -9999
    model = Exact(warp_y="auto")
    expected = model.fit(X[1:], y[1:]).predict_interval(X_new)
    model.fit(X, y, sample_weight=np.r_[1e-12, np.ones(79)])
    assert_allclose(model.predict_interval(X_new), expected, rtol=0.01)


@each_of(DEFAULTS)
@pytest.mark.parametrize("weight", [1e4, 1e12])
def test_a_huge_weight_pins_its_row_and_spoils_no_other(model, weight):
    X, y, truth = waves(150)
    X_new, _, new_truth = waves(200, seed=1)
    clean = rmse(clone(model).fit(X, y).predict(X_new), new_truth)
    y[0] = truth[0] + 0.1
    pinned = clone(model).fit(X, y, sample_weight=np.r_[weight, np.ones(149)])
    assert pinned.predict(X[:1]) == pytest.approx(y[:1], abs=0.01)
    assert rmse(pinned.predict(X_new), new_truth) < 1.3 * clean


def test_a_few_light_rows_do_not_set_the_width_of_the_bands():
    X, y, _ = waves(150)
    weights = np.where(np.arange(150) < 5, 1e-5, 1.0)
    _, std = Exact().fit(X, y, sample_weight=weights).predict(X, return_std=True)
    assert np.median(std) == pytest.approx(0.11, rel=0.15)


@pytest.mark.filterwarnings("ignore:The noise does not fall")
@pytest.mark.parametrize("as_copies", [False, True])
def test_weights_that_are_no_precisions_do_not_make_the_kernel_rough(as_copies):
    X, y, _ = waves(210, noise=0.5)
    X_new, _, truth = waves(500, seed=1)
    counts = np.resize([1, 1, 12], 210)
    if as_copies:
        model = Exact().fit(X.repeat(counts, axis=0), y.repeat(counts))
    else:
        model = Exact().fit(X, y, sample_weight=counts)
    of_heavy_alone = Exact().fit(X[2::3], y[2::3]).predict(X_new)
    assert rmse(model.predict(X_new), truth) < 1.05 * rmse(of_heavy_alone, truth)


@pytest.mark.parametrize("solver", ["exact", "blocks"])
def test_partial_fit_keeps_the_unit_of_the_weights(solver):
    model = frozen(solver=solver).fit(X[:20], y[:20], sample_weight=WEIGHTS[:20])
    model.partial_fit(X[20:30], y[20:30])
    last = np.r_[WEIGHTS[30:], 0]
    model.partial_fit(np.r_[X[30:], X[:1]], np.r_[y[30:], 99], sample_weight=last)
    whole = np.r_[WEIGHTS[:20], np.ones(10), WEIGHTS[30:]]
    assert_allclose(model.predict(X_NEW), parent(whole).predict(X_NEW), atol=1e-8)
    expected = frozen().fit(X, y, sample_weight=whole).cv_predict(True)
    assert_allclose(np.array(model.cv_predict(True))[:, :40], expected, atol=1e-8)


def test_the_fitted_kernel_has_the_noise_of_weight_1():
    X, y, counts, _ = cells(300, seed=0)
    model = Exact().fit(X, y, sample_weight=counts)
    assert model.kernel_.k2.noise_level * model._y_train_std**2 == pytest.approx(
        1, 0.25
    )
    again = frozen(model.kernel_, normalize_y=True).fit(X, y, sample_weight=counts)
    assert_allclose(again.predict(X), model.predict(X), atol=1e-6)
    (line,) = (each for each in str(model.summary()).splitlines() if "Noise" in each)
    assert "at weight 1" in line
    assert float(line.split()[-1]) == pytest.approx(1, abs=0.15)


def test_the_learned_metric_takes_weights_into_its_adjoint():
    metric = Exact(solver="blocks", max_iter=2).fit(X, y).kernel_._metric()
    encoded = metric.features.encode(X)
    G = np.asfortranarray(np.diag(np.cos(np.arange(40.0))))

    def loss(theta):
        at = type(metric)(metric.features, metric.parameters.at(theta), metric.nu)
        return G.diagonal() @ at.covariance(encoded, weights=WEIGHTS)[0].diagonal()

    gradient = metric.covariance(encoded, weights=WEIGHTS)[1].contract(G.copy("F"))
    expected = central_differences(loss, metric.parameters.theta)
    assert_allclose(gradient, expected, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, id=name, marks=[] if name == "exact" else pytest.mark.long)
        for name, model in DEFAULTS.items()
    ],
)
def test_means_of_cells_are_predicted_as_with_the_true_noise(model):
    ratios, light, heavy = [], [], []
    for seed in range(4):
        X, y, counts, _ = cells(3000 if model is DEFAULTS["blocks"] else 600, seed)
        X_new, y_new, new, truth = cells(3000, seed + 100)
        told = clone(model).fit(X, y, noise_variance=1 / counts)
        fitted = clone(model).fit(X, y, sample_weight=counts)
        errors = [rmse(each.predict(X_new), truth) for each in (fitted, told)]
        ratios.append(errors[0] / errors[1])
        bands = fitted.predict_interval(X_new, sample_weight=new)
        thirds = np.split(np.argsort(new), 3)
        light.append(interval_coverage(y_new[thirds[0]], bands[thirds[0]]))
        heavy.append(interval_coverage(y_new[thirds[2]], bands[thirds[2]]))
    assert np.mean(ratios) < 1.05
    assert 0.93 < np.mean(light) < 0.97
    assert 0.93 < np.mean(heavy) < 0.97


@pytest.mark.parametrize("model", [Exact(warp_y="log"), Stack()])
def test_under_a_warp_the_means_keep_the_weighted_total(model):
    rng = np.random.default_rng(0)
    X, _, truth = waves(200)
    counts = rng.integers(3, 60, 200)
    y = rng.gamma(counts, np.exp(truth) / counts)
    model = clone(model).fit(X, y, sample_weight=counts)
    for mean in model.predict(X), model.predict(X, True)[0], model.cv_predict():
        assert counts @ mean == pytest.approx(counts @ y, rel=0.02)


def test_jackknife_bands_follow_the_weights():
    X, y, counts, _ = cells(200, seed=0)
    X_new, y_new, new, _ = cells(2000, seed=1)
    model = Exact().fit(X, y, sample_weight=counts)
    bands = model.predict_interval(X_new, 0.9, method="jackknife+", sample_weight=new)
    for rows in new < 5, new > 40:
        assert 0.85 < interval_coverage(y_new[rows], bands[rows]) < 0.96


@pytest.mark.parametrize("model", [Exact(), Stack()])
def test_gradients_are_those_of_predict(model):
    model = clone(model).fit(X, np.exp(y), sample_weight=WEIGHTS)
    found = np.array(model.predict_gradient(X_NEW[:1], return_std=True))[:, 0]
    expected = central_differences(
        lambda x: np.ravel(model.predict([x], True)), X_NEW[0]
    )
    assert_allclose(found, expected.T, rtol=1e-3, atol=1e-5)


@all_estimators
def test_weights_follow_the_rows_under_routing(estimator):
    pipeline = make_pipeline(FunctionTransformer(), estimator())
    scoring = {"crps": distribution_scorer()}
    train, test = np.arange(10, 40), np.arange(10)
    with config_context(enable_metadata_routing=True):
        found = cross_validate(
            pipeline,
            X,
            y,
            cv=[(train, test)],
            scoring=scoring,
            params={"sample_weight": WEIGHTS},
        )
    alone = estimator().fit(X[train], y[train], sample_weight=WEIGHTS[train])
    expected = distribution_scorer()(alone, X[test], y[test], WEIGHTS[test])
    assert found["test_crps"][0] == pytest.approx(expected)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, distribution_scorer()])
def test_a_search_takes_weights_in_silence(routing, scoring):
    search = GridSearchCV(Exact(), {"criterion": ["log"]}, cv=2, scoring=scoring)
    with config_context(enable_metadata_routing=routing):
        search.fit(X, y, sample_weight=WEIGHTS)
    expected = Exact(criterion="log").fit(X, y, sample_weight=WEIGHTS)
    assert_allclose(search.predict(X_NEW), expected.predict(X_NEW))


def test_the_scorer_scores_each_row_at_its_own_weight():
    model = frozen().fit(X, y, sample_weight=WEIGHTS)
    mean, std = parent().predict(X_NEW, return_std=True)
    new = np.arange(7.0)
    rows = np.c_[Y_NEW, mean, std**2][1:] + np.outer(NOISE / new[1:], [0, 0, 1])
    losses = [mean_loss("crps", *row[:, None]) for row in rows]
    found = distribution_scorer()(model, X_NEW, Y_NEW, sample_weight=new)
    assert -found == pytest.approx(np.average(losses, weights=new[1:]))


@all_estimators
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[1, -1, np.ones(38)], "not negative, but row 1"),
        (np.r_[np.inf, np.ones(39)], "finite"),
        (np.r_[np.nan, np.ones(39)], "finite"),
        (np.zeros(40), "Every weight .* is zero"),
        (np.ones(39), "39 entries, but X has 40"),
        (np.arange(39), "39 entries, but X has 40"),
        (np.ones((40, 2)), "one number for each row"),
        (["heavy"] * 40, "one number for each row"),
    ],
)
def test_bad_weights_are_refused(estimator, weights, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(X, y, sample_weight=weights)


def test_a_new_row_of_weight_zero_is_refused():
    with pytest.raises(ValueError, match="infinite noise"):
        frozen().fit(X, y).predict_interval(X[:2], sample_weight=[0, 1])


def test_noise_that_weights_cannot_reach_is_refused():
    class Noise(WhiteKernel):
        pass

    with pytest.raises(ValueError, match=r"sample_weight.*plain WhiteKernel"):
        frozen(RBF() + Noise()).fit(X, y, sample_weight=WEIGHTS)


def test_weights_with_no_noise_to_divide_get_a_warning():
    with pytest.warns(UserWarning, match="next to no effect"):
        frozen(without_noise(SIGNAL)).fit(X, y, sample_weight=WEIGHTS)


def test_weights_that_are_no_precisions_get_a_warning():
    X, y, _ = waves(300, noise=0.5)
    weights = np.where(np.arange(300) % 3, 1.0, 1000.0)
    with pytest.warns(UserWarning, match="does not fall as 1 / sample_weight"):
        Exact().fit(X, y, sample_weight=weights)
