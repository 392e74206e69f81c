"""The peers of surrogates.py, each as a function that fits and returns a `predict`."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

_ADAM_STEPS = 200


def gekpls(X, y, gradients):
    """SMT's gradient-enhanced kriging, on the unit cube."""
    from smt.surrogate_models import GEKPLS

    d = X.shape[1]
    model = GEKPLS(
        theta0=[1e-2] * 2,
        xlimits=np.tile([0.0, 1.0], (d, 1)),
        extra_points=min(d, 2),
        n_comp=2,
        print_global=False,
    )
    model.set_training_values(X, y)
    for column in range(d):
        model.set_training_derivatives(X, gradients[:, column], column)
    model.train()
    return lambda rows: model.predict_values(rows).ravel()


def gpytorch_with_gradients(X, y, gradients):
    """GPyTorch's RBF kernel with gradients, on a standardised y in double precision."""
    import gpytorch
    import torch

    d = X.shape[1]
    rows = torch.tensor(X)
    observed = torch.tensor(np.column_stack([y - y.mean(), gradients]) / y.std())
    likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(num_tasks=d + 1)

    class Model(gpytorch.models.ExactGP):
        def __init__(self):
            super().__init__(rows, observed, likelihood)
            self.prior_mean = gpytorch.means.ConstantMeanGrad()
            rbf = gpytorch.kernels.RBFKernelGrad(ard_num_dims=d)
            self.kernel = gpytorch.kernels.ScaleKernel(rbf)

        def forward(self, x):
            normal = gpytorch.distributions.MultitaskMultivariateNormal
            return normal(self.prior_mean(x), self.kernel(x))

    model = Model().double()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, model)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    with gpytorch.settings.max_cholesky_size(10_000):
        for _ in range(_ADAM_STEPS):
            optimizer.zero_grad()
            (-evidence(model(rows), observed)).backward()
            optimizer.step()
    model.eval()

    def predict(new):
        with torch.no_grad(), gpytorch.settings.max_cholesky_size(10_000):
            parts = [model(each).mean[:, 0] for each in torch.tensor(new).split(100)]
        return y.mean() + y.std() * torch.cat(parts).numpy()

    return predict


def multi_fidelity_kriging(X_cheap, y_cheap, X_dear, y_dear):
    """SMT's autoregressive kriging."""
    from smt.applications import MFK

    model = MFK(theta0=[1.0] * X_dear.shape[1], print_global=False)
    model.set_training_values(X_cheap, y_cheap, name=0)
    model.set_training_values(X_dear, y_dear)
    model.train()
    return lambda rows: model.predict_values(rows).ravel()


def monotone_boosting(X, y, signs):
    """scikit-learn's boosted trees, with leaves small enough for few rows."""
    model = HistGradientBoostingRegressor(monotonic_cst=signs, min_samples_leaf=5)
    return model.fit(X, y).predict
