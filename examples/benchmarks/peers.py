"""Other packages' default models, behind fit and predict. See the benchmark extra."""

import numpy as np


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


class NGBoost:
    def fit(self, X, y):
        from ngboost import NGBRegressor

        self.model = NGBRegressor(verbose=False, random_state=0).fit(X, y)
        return self

    def predict(self, X, return_std):
        parameters = self.model.pred_dist(X).params
        return parameters["loc"], parameters["scale"]


class CatBoost:
    def fit(self, X, y):
        from catboost import CatBoostRegressor

        self.model = CatBoostRegressor(
            loss_function="RMSEWithUncertainty",
            verbose=False,
            allow_writing_files=False,
            thread_count=1,
        ).fit(X, y)
        return self

    def predict(self, X, return_std):
        mean, variance = self.model.predict(X).T
        return mean, np.sqrt(variance)
