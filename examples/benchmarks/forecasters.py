"""Models that take dates and values to quantiles of the next values."""

import logging
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from common import package_at
from corpus_fits import LEVELS

import sklearn_gpcv

#: The levels of the CRPS, and then the ends of the 95% band.
ALL_LEVELS = np.append(LEVELS, [0.025, 0.975])


def one_model(package=sklearn_gpcv, **options):
    kernel = package.kernels.AutoKernel(time="date")
    return package.CVGaussianProcessRegressor(kernel, **options)


def stack(package=sklearn_gpcv):
    return package.StackedGaussianProcessRegressor()


def _ours(build, package):
    def forecast(dates, y, future, period):
        model = build(package).fit(pd.DataFrame({"date": dates}), y)
        return model.predict_quantiles(pd.DataFrame({"date": future}), ALL_LEVELS)

    return forecast


def _statsforecast(name):
    """These are also told the length of the season."""

    def forecast(dates, y, future, period):
        from statsforecast import models

        widths = np.round(100 * np.abs(2 * ALL_LEVELS - 1)).astype(int).tolist()
        model = getattr(models, name)(season_length=period).fit(y)
        found = model.predict(len(future), level=sorted(set(widths)))
        sides = np.where(ALL_LEVELS < 0.5, "lo", "hi")
        return np.column_stack([found[f"{s}-{w}"] for s, w in zip(sides, widths)])

    return forecast


def _prophet(dates, y, future, period):
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    logging.getLogger("prophet").disabled = True
    np.random.seed(0)
    model = Prophet().fit(pd.DataFrame({"ds": dates, "y": y}))
    draws = model.predictive_samples(pd.DataFrame({"ds": future}))["yhat"]
    return np.quantile(draws, ALL_LEVELS, axis=1).T


@cache
def _chronos_pipeline():
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def _chronos(dates, y, future, period):
    """A pretrained model, whose training may have included these very series."""
    levels, places = np.unique(ALL_LEVELS, return_inverse=True)
    quantiles, _ = _chronos_pipeline().predict_quantiles(
        [y], prediction_length=len(future), quantile_levels=levels.tolist()
    )
    return quantiles[0][0].numpy()[:, places]


#: Each takes the package, at any commit, to an estimator.
OURS = {
    "time+warp": partial(one_model, warp_y="auto"),
    "time": one_model,
    "stack": stack,
}
PEERS = {
    name: _statsforecast(name)
    for name in ("AutoETS", "AutoARIMA", "AutoTheta", "SeasonalNaive")
} | {"Prophet": _prophet, "Chronos-2": _chronos}


def forecaster(name):
    """Return the model of a name. One of ours may go on with @ and a commit."""
    if name in PEERS:
        return PEERS[name]
    model, _, commit = name.partition("@")
    return _ours(OURS[model], package_at(commit) if commit else sklearn_gpcv)


def score(name, dates, y, n_train, period):
    """Return a model's CRPS, its 95% band's coverage, its seconds and its warnings."""
    forecast = forecaster(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        quantiles = forecast(dates[:n_train], y[:n_train], dates[n_train:], period)
        seconds = time.perf_counter() - start
    future = y[n_train:]
    gaps = future[:, None] - quantiles[:, :-2]
    crps = 2 * np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean()
    covered = np.mean((quantiles[:, -2] <= future) & (future <= quantiles[:, -1]))
    return crps, covered, seconds, bool(caught)
