"""Every pair of features either works in each estimator, or is refused by name.

A new option joins `FEATURES`, and gets its effect in `table_with` or `estimator_with`.
The usual run takes a seeded sample of the pairs, and `-m long` the rest.
"""

import pickle
import warnings
from functools import partial
from itertools import combinations
from typing import NamedTuple
from zlib import crc32

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ESTIMATORS
from scipy.special import expit

from sklearn_gpcv.design import select_points
from sklearn_gpcv.kernels import AutoKernel
from sklearn_gpcv.plotting import (
    CriterionProfileDisplay,
    CrossValidationDisplay,
    ForecastDisplay,
    SliceDisplay,
)

Exact, Neighbors, Stack = ESTIMATORS
N_TRAIN = 56
N_NEW = 6

#: The features that are one parameter of the estimator.
PARAMETERS = {
    "log": {"warp_y": "log"},
    "logit": {"warp_y": "logit"},
    "learned warp": {"warp_y": "auto"},
    "robust": {"robust": True},
    "learned shape": {"error_shape": "learned"},
    "trend": {"trend": "linear"},
}
FEATURES = [
    "time",
    "text",
    "missing in fit",
    "missing in predict",
    "several targets",
    "missing targets",
    "varying noise",
    "groups",
    "known noise",
    "partial_fit",
    *PARAMETERS,
    "ranks",
    "date parts",
    "few values",
    "gradients",
    "monotone",
    "correlated",
    "blocks",
    "weights",
]
#: The pairs that every estimator refuses, and a name that its error must give.
CLASHES = {
    "gradients": {"time", "several targets", "missing targets", "partial_fit"}
    | {"ranks", "date parts", "correlated"},
    "correlated": {"time", "trend", "partial_fit", "monotone"},
    "blocks": {"trend", "gradients", "monotone", "correlated"},
}
#: What an estimator refuses in any pair, and the name that its error must give.
REFUSED = {
    Exact: {},
    Neighbors: {"time": "time", "gradients": "gradients", "correlated": "correlated"},
    Stack: {},
}
#: The features for which an estimator has no parameter or method at all.
NOT_OFFERED = {
    Exact: set(),
    Neighbors: {"trend", "partial_fit", "monotone", "blocks"},
    Stack: {"partial_fit", *PARAMETERS},
}
#: The share of the pairs that the usual run fits. A stack costs as much as five others.
QUICK_SHARE = {Exact: 0.2, Neighbors: 0.15, Stack: 0.05}


class Table(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    by_row: dict  # Further arguments of fit.
    X_new: pd.DataFrame


def table_with(features, rng):
    """Return rows whose y lies between 0 and 1, so that every warp can take it."""
    n = N_TRAIN + N_NEW
    X = pd.DataFrame({"a": rng.uniform(0, 4, n), "b": rng.uniform(0, 4, n)})
    signal = np.sin(X["a"].to_numpy()) + X["b"].to_numpy() / 4
    if "text" in features:
        X["shop"] = np.resize(["north", "south"], n)
        signal += np.resize([0.0, 0.5], n)
    if {"time", "date parts"} & features:
        days = np.arange(n) // 2
        X["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D")
        signal += days / 40 + 0.8 * (days % 7 > 4)
    noise = 0.05 + 0.05 * X["a"].to_numpy() if "varying noise" in features else 0.1
    y = expit(signal - 1 + noise * rng.normal(size=n))[:N_TRAIN]
    slopes = np.full((N_TRAIN, X.shape[1]), np.nan)
    slopes[:, 1] = y * (1 - y) / 4
    if "few values" in features:
        y = np.clip(y.round(1), 0.2, 0.7)
    if "robust" in features:
        y[np.argsort(y)[3]] = 0.99

    if {"several targets", "missing targets", "correlated"} & features:
        y = np.column_stack([y, (y + rng.uniform(0, 0.1, N_TRAIN)) / 2])
    if "missing targets" in features:
        y[1::4, 1] = np.nan
    if "missing in fit" in features:
        X.loc[2::7, "a"] = np.nan
        if "text" in features:
            X.loc[3::11, "shop"] = None
    X, X_new = X[:N_TRAIN], X[N_TRAIN:].copy()
    if "missing in predict" in features:
        for row, column in enumerate(X_new.columns.drop("a")):
            X_new.iloc[row, X_new.columns.get_loc(column)] = None

    by_row = {}
    if "groups" in features:
        by_row["groups"] = np.arange(N_TRAIN) // 4
    if "known noise" in features:
        by_row["noise_variance"] = rng.uniform(1e-5, 1e-4, N_TRAIN)
    if "weights" in features:  # New rows have their mean, also before a partial_fit.
        by_row["sample_weight"] = np.resize([0.5, 1.0, 1.75, 0.75], N_TRAIN)
    if "gradients" in features:
        slopes[X.isna().any(axis=1) | (np.arange(N_TRAIN) % 2 > 0)] = np.nan
        by_row["gradients"] = slopes
    return Table(X, y, by_row, X_new)


def estimator_with(features, estimator):
    parameters = {}
    for feature in features:
        parameters |= PARAMETERS.get(feature, {})
    kernel = AutoKernel(
        time="day" if "time" in features else None,
        noise="varying" if "varying noise" in features else "constant",
        warp="ranks" if "ranks" in features else False,
        date_parts="date parts" in features,
        targets="correlated" if "correlated" in features else "independent",
    )
    if "blocks" in features:
        parameters["solver"] = "blocks"
        if not {"varying noise", "ranks"} & features:
            kernel.set_params(metric="learned")
    if "monotone" in features:
        parameters["monotonic_cst"] = {"b": 1}
    if estimator is Stack:  # The default one is told its date, or finds it by itself.
        if "time" in features and {"text", "gradients"} & features:
            parameters["time"] = "day"
        has_own = {"varying noise", "ranks", "date parts", "correlated"} & features
        return Stack([kernel, None] if has_own else None, **parameters)
    if "few values" in features:
        parameters["error_shape"] = "learned"
    if estimator is Neighbors:
        parameters |= {"n_neighbors": 8, "n_inducing": 12, "n_held_out": 40}
    return estimator(kernel, random_state=0, **parameters)


def fitted(features, estimator, table, rng=None):
    """Fit in one call or two. Given `rng`, the rows of each come in another order."""
    model = estimator_with(features, estimator)
    calls = {"fit": np.arange(N_TRAIN)}
    if "partial_fit" in features:
        calls = {"fit": np.arange(48), "partial_fit": np.arange(48, N_TRAIN)}
    for method, rows in calls.items():
        rows = rng.permutation(rows) if rng else rows
        by_row = {name: values[rows] for name, values in table.by_row.items()}
        if method == "partial_fit":
            by_row.pop("gradients", None)
        getattr(model, method)(table.X.iloc[rows], table.y[rows], **by_row)
    return model


def predictions(model, X):
    """Return the means, the stds and two quantiles, with the rows first."""
    mean, std = model.predict(X, return_std=True)
    quantiles = model.predict_quantiles(X, [0.1, 0.8])
    return np.concatenate([mean[:, None], std[:, None], quantiles], axis=1)


def check_one_distribution(model, X):
    mean, std = model.predict(X, return_std=True)
    assert (std > 0).all()
    assert_allclose(model.predict(X), mean, rtol=1e-9)

    edges = (1 - np.cos(np.linspace(0, np.pi, 401))) / 2  # Closer in the tails.
    levels = (edges[1:] + edges[:-1]) / 2
    quantiles = model.predict_quantiles(X, levels)
    average = partial(np.average, axis=1, weights=np.diff(edges))
    assert_allclose((average(quantiles) - mean) / std, 0, atol=0.03)
    assert_allclose(np.sqrt(average((quantiles - mean[:, None]) ** 2)), std, rtol=0.1)
    assert_allclose(
        model.predict_interval(X, 0.8), model.predict_quantiles(X, [0.1, 0.9])
    )
    curve, curve_std = model.predict(X, return_std=True, include_noise=False)
    of_curve = model.predict_quantiles(X, levels, include_noise=False)
    assert_allclose((average(of_curve) - curve) / curve_std, 0, atol=0.03)
    spread = np.sqrt(average((of_curve - curve[:, None]) ** 2))
    assert_allclose(spread, curve_std, rtol=0.1)
    if isinstance(model, Neighbors):  # It has no joint distribution to draw from.
        return
    draws = model.sample_y(X, n_samples=4000)
    assert_allclose((draws.mean(axis=-1) - mean) / std, 0, atol=0.08)
    for place in (82, 200, 318):
        quantile = quantiles[:, place, ..., None]
        assert ((draws < quantile).mean(axis=-1) < levels[place] + 0.04).all()
        assert ((draws <= quantile).mean(axis=-1) > levels[place] - 0.04).all()


def check_reports(model, table, features):
    summary = str(model.summary())
    assert "Held-out predictions" in summary and "nan" not in summary
    assert ("Backtest" in summary) == ("time" in features)
    held_out, std = model.cv_predict(return_std=True)
    assert held_out.shape == table.y.shape
    assert np.isfinite(held_out).all() and (std > 0).all()

    refitted, std = model.cv_predict(return_std=True, refit=2)
    limit = 1.0 if "blocks" in features else 0.75  # Those tune on 21 rows.
    assert np.median(np.abs(refitted - held_out) / std) < limit

    target = table.y.ndim - 1
    try:
        display = CrossValidationDisplay.from_estimator(model, target=target)
        last = table.y.reshape(N_TRAIN, -1)[:, target]
        assert_array_equal(display.y_true, last[~np.isnan(last)])
        curve = SliceDisplay.from_estimator(
            model, table.X, "a", target=target, n_points=5
        )
        assert (curve.bounds[:, 0] < curve.bounds[:, 1]).all()
        if not isinstance(model, Stack) and "blocks" not in features:
            profile = CriterionProfileDisplay.from_estimator(model, [0], n_steps=1)
            assert_allclose(profile.losses[0][1], model.cv_loss_, rtol=1e-5)
        kinds = ["forecast"] if "blocks" in features else ["forecast", "components"]
        for kind in kinds if "time" in features else ():
            fan = ForecastDisplay.from_estimator(
                model, table.X_new, kind=kind, target=target
            )
            mean = model.predict(table.X_new).reshape(N_NEW, -1)
            assert_allclose(fan.mean, mean[:, target])
    finally:
        plt.close("all")


def check_next_run(model, table):
    """Of some training rows and a row far from them all, that one tells most."""
    candidates = pd.concat([table.X[:3], table.X[:1].assign(a=9.0, b=9.0)])
    # The far row stands for a whole region, which a run there would all reveal.
    (pick,) = select_points(model, candidates.iloc[[0, 1, 2, 3, 3, 3]], 1)
    assert pick >= 3
    if table.y.ndim > 1:
        with pytest.raises(ValueError, match="goal='maximize' needs a single target"):
            select_points(model, candidates, 1, goal="maximize")
        return
    assert select_points(model, candidates, 1, goal="maximize") == [3]
    # Of two rows, the one that is predicted at the threshold is in doubt.
    medians = model.predict_quantiles(table.X, 0.5, include_noise=False)[:, 0]
    middle, highest = np.argsort(medians)[[N_TRAIN // 2, -1]]
    pair = table.X.iloc[[highest, middle]]
    assert select_points(
        model, pair, 1, goal="threshold", threshold=medians[middle]
    ) == [1]


def names_in_refusal(features, estimator):
    names = [REFUSED[estimator][each] for each in features & REFUSED[estimator].keys()]
    return names + [each for each in features if features & CLASHES.get(each, set())]


def cases():
    rng = np.random.default_rng(0)
    for pair in combinations(FEATURES, 2):
        seed = crc32(
            " + ".join(pair).encode()
        )  # A new feature changes no other's data.
        if all("warp_y" in PARAMETERS.get(feature, ()) for feature in pair):
            continue  # They are values of one parameter.
        for estimator in ESTIMATORS:
            if NOT_OFFERED[estimator].intersection(pair):
                continue
            is_refused = names_in_refusal(set(pair), estimator)
            is_quick = rng.random() < (0.3 if is_refused else QUICK_SHARE[estimator])
            yield pytest.param(
                set(pair),
                estimator,
                seed,
                id=f"{' + '.join(pair)}, {estimator.__name__}",
                marks=[] if is_quick else pytest.mark.long,
            )


@pytest.mark.parametrize("estimator", [Neighbors, Stack])
def test_no_pair_is_left_out_that_an_estimator_offers(estimator):
    names = {
        "partial_fit": "partial_fit",
        "monotone": "monotonic_cst",
        "blocks": "solver",
    }
    names |= {feature: next(iter(own)) for feature, own in PARAMETERS.items()}
    lacking = {
        feature for feature, name in names.items() if not hasattr(estimator(), name)
    }
    assert lacking == NOT_OFFERED[estimator]


@pytest.mark.parametrize(("features", "estimator", "seed"), list(cases()))
def test_a_pair_works_or_is_refused_by_name(features, estimator, seed):
    rng = np.random.default_rng(seed)
    table = table_with(features, rng)
    if "blocks" in features:  # So few rows can mislead the learned metric's noise.
        warnings.filterwarnings("ignore", "The error bars are far too narrow")
    if names := "|".join(names_in_refusal(features, estimator)):
        with pytest.raises(ValueError, match=names):
            fitted(features, estimator, table)
        return

    model = fitted(features, estimator, table)
    together = predictions(model, table.X_new)
    check_one_distribution(model, table.X_new)
    check_reports(model, table, features)
    if estimator is not Neighbors:
        check_next_run(model, table)

    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(predictions(loaded, table.X_new), together, rtol=1e-12)

    alone = [predictions(model, table.X_new[row : row + 1]) for row in range(N_NEW)]
    assert_allclose(np.concatenate(alone), together, rtol=1e-7)

    shuffled = fitted(features, estimator, table, rng)
    rounding = 1e-3 if "gradients" in features else 1e-5  # Differences lose digits.
    assert_allclose(predictions(shuffled, table.X_new), together, atol=rounding)
