"""Other packages' default models, behind fit and predict. See the benchmark extra."""

import re
import time
from functools import partial

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler


class BoTorch:
    """SingleTaskGP, on inputs scaled to the unit cube as its manual asks."""

    def fit(self, X, y):
        import torch
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from botorch.models.transforms import Normalize
        from gpytorch.mlls import ExactMarginalLogLikelihood

        torch.manual_seed(0)
        self.model = SingleTaskGP(
            torch.tensor(X),
            torch.tensor(y)[:, None],
            input_transform=Normalize(X.shape[1]),
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))
        return self

    def predict(self, X, return_std):
        import torch

        with torch.no_grad():
            posterior = self.model.posterior(torch.tensor(X), observation_noise=True)
            return posterior.mean.numpy()[:, 0], posterior.variance.sqrt().numpy()[:, 0]


class GpFlash:
    """Its default Matern 5/2 with estimated noise, on standardised columns and y."""

    def fit(self, X, y):
        from gpflash import GaussianProcess

        self.scaler = StandardScaler().fit(X)
        self.mean, self.std = y.mean(), y.std()
        self.model = GaussianProcess().fit(
            self.scaler.transform(X), (y - self.mean) / self.std, sig2_f_val=-1.0
        )
        return self

    def predict(self, X):
        found = self.model.predict(self.scaler.transform(X), return_var=False)
        return self.mean + self.std * found.mean_post_vec


def _one_hot():
    """Return an encoder that spreads text into indicators, and keeps numbers."""
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    is_text = make_column_selector(dtype_exclude=["number", "bool"])
    return make_column_transformer((encoder, is_text), remainder="passthrough")


class WithErrors:
    """A model of the mean, whose quantiles add its errors on a held-out quarter."""

    def fit(self, X, y):
        n = 3 * len(y) // 4
        self.errors = y[n:] - self._fitted(X[:n], y[:n]).predict(X[n:])
        self.model = self._fitted(X, y)
        return self

    def predict(self, X):
        return self.model.predict(X)

    def predict_quantiles(self, X, levels):
        return self.predict(X)[:, None] + np.quantile(self.errors, levels)


class CatBoostWithErrors(WithErrors):
    """CatBoost with 300 trees."""

    def _fitted(self, X, y):
        from catboost import CatBoostRegressor

        model = CatBoostRegressor(
            iterations=300, verbose=False, allow_writing_files=False, thread_count=1
        )
        return make_pipeline(_one_hot(), model).fit(X, y)


class DefaultCatBoost(WithErrors):
    """CatBoost at its defaults, which takes text as categories."""

    def _fitted(self, X, y):
        from catboost import CatBoostRegressor

        text = list(X.select_dtypes(exclude=["number", "bool"]))
        model = CatBoostRegressor(
            cat_features=text, verbose=False, allow_writing_files=False, thread_count=1
        )
        # It takes a missing number, but no missing label.
        labels = FunctionTransformer(lambda X: X.fillna(dict.fromkeys(text, "")))
        return make_pipeline(labels, model).fit(X, y)


class GaussianCatBoost:
    """DefaultCatBoost on arrays. Its deviation is that of its held-out errors."""

    def fit(self, X, y):
        self.model = DefaultCatBoost().fit(pd.DataFrame(X), y)
        return self

    def predict(self, X, return_std):
        std = np.sqrt(np.mean(self.model.errors**2))
        return self.model.predict(pd.DataFrame(X)), np.full(len(X), std)


class BoostingWithErrors(WithErrors):
    """HistGradientBoostingRegressor, which takes gaps as they are."""

    def _fitted(self, X, y):
        has_values = make_column_transformer(
            ("passthrough", list(X.dropna(axis=1, how="all")))
        )
        has_values.set_output(transform="pandas")
        model = HistGradientBoostingRegressor(random_state=0)
        return make_pipeline(has_values, _one_hot(), model).fit(X, y)


class QuantileForest:
    """The quantile-forest package's default random forest."""

    def fit(self, X, y):
        from quantile_forest import RandomForestQuantileRegressor

        self.encoder = _one_hot().fit(X)
        self.model = RandomForestQuantileRegressor(random_state=0)
        self.model.fit(self.encoder.transform(X), y)
        return self

    def predict(self, X):
        return self.model.predict(self.encoder.transform(X), quantiles="mean")

    def predict_quantiles(self, X, levels):
        return self.model.predict(self.encoder.transform(X), quantiles=list(levels))


def dates_in(X):
    """List the columns of text that are ISO dates."""
    text = X.select_dtypes(exclude=["number", "bool"])
    return [c for c in text if text[c].dropna().str.match(r"\d{4}-\d\d-\d\d").all()]


class TreesOnLargeTables(WithErrors):
    """Boosted trees on all cores, with text as categories and dates in parts.

    `seconds` leaves out the second fit, which only the quantiles need.
    """

    def __init__(self, make, most_levels=None):
        self.make = make
        self.most_levels = most_levels

    def _prepared(self, X):
        X = X.copy()
        for column in self.dates:
            dates = pd.to_datetime(X.pop(column))
            X[f"{column} days"] = (dates - pd.Timestamp(0)).dt.days
            for part in "hour", "day_of_week", "day_of_year":
                X[f"{column} {part}"] = getattr(dates.dt, part)
        for column, levels in self.levels.items():
            codes = levels.get_indexer(X[column]) + 1
            X[column] = pd.Categorical(codes, categories=range(len(levels) + 1))
        return X.rename(columns=lambda name: re.sub(r"\W", "_", name))

    def fit(self, X, y):
        self.dates = dates_in(X)
        text = X.drop(columns=self.dates).select_dtypes(exclude=["number", "bool"])
        self.levels = {
            c: text[c].value_counts().index[: self.most_levels] for c in text
        }
        return super().fit(self._prepared(X), y)

    def _fitted(self, X, y):
        start = time.perf_counter()
        model = self.make(list(X.select_dtypes("category"))).fit(X, y)
        self.seconds = time.perf_counter() - start
        return model

    def predict(self, X):
        return self.model.predict(self._prepared(X))


def _catboost(text):
    from catboost import CatBoostRegressor

    return CatBoostRegressor(
        cat_features=text, verbose=False, allow_writing_files=False
    )


def _lightgbm(text):
    from lightgbm import LGBMRegressor

    return LGBMRegressor(verbose=-1)


def _boosting(text):
    return HistGradientBoostingRegressor(
        categorical_features="from_dtype", random_state=0
    )


#: Each at its defaults.
TREES = {
    "CatBoost": partial(TreesOnLargeTables, _catboost),
    "LightGBM": partial(TreesOnLargeTables, _lightgbm),
    "boosting": partial(TreesOnLargeTables, _boosting, most_levels=250),
}
