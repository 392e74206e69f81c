"""Models that take dates and values to quantiles of the next values."""

import logging
import time
import warnings

import numpy as np
import pandas as pd
from corpus_fits import LEVELS

#: The levels of the CRPS, and then the ends of the 95% band.
ALL_LEVELS = np.append(LEVELS, [0.025, 0.975])


def _ours(build):
    def forecast(dates, y, future, period):
        model = build().fit(pd.DataFrame({"date": dates}), y)
        return model.predict_quantiles(pd.DataFrame({"date": future}), ALL_LEVELS)

    return forecast


def one_model(**options):
    from sklearn_gpcv import CVGaussianProcessRegressor
    from sklearn_gpcv.kernels import AutoKernel

    return CVGaussianProcessRegressor(AutoKernel(time="date"), **options)


def stack():
    from sklearn_gpcv import StackedGaussianProcessRegressor

    return StackedGaussianProcessRegressor()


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


OURS = {
    "time+warp": _ours(lambda: one_model(warp_y="auto")),
    "time": _ours(one_model),
    "stack": _ours(stack),
}
PEERS = {
    name: _statsforecast(name)
    for name in ("AutoETS", "AutoARIMA", "AutoTheta", "SeasonalNaive")
} | {"Prophet": _prophet}


def score(name, dates, y, n_train, period):
    """Return a model's CRPS, its 95% band's coverage, its seconds and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        forecast = (OURS | PEERS)[name]
        quantiles = forecast(dates[:n_train], y[:n_train], dates[n_train:], period)
        seconds = time.perf_counter() - start
    future = y[n_train:]
    gaps = future[:, None] - quantiles[:, :-2]
    crps = 2 * np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean()
    covered = np.mean((quantiles[:, -2] <= future) & (future <= quantiles[:, -1]))
    return crps, covered, seconds, bool(caught)
