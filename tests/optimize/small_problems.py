"""Seeded small problems, and what L-BFGS-B can still gain after a fit."""

import warnings

import numpy as np
from scipy.optimize import minimize
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C

from sklearn_gpcv import CVGaussianProcessRegressor

KERNELS = [
    lambda d: RBF(1.0),
    lambda d: C() * RBF(1.0),
    lambda d: C() * RBF(np.ones(d)) + WhiteKernel(),
    lambda d: C() * Matern(np.ones(d), nu=1.5),
    lambda d: C() * Matern(1.0, nu=2.5) + WhiteKernel(0.1),
    lambda d: C() * RationalQuadratic() + WhiteKernel(),
    lambda d: C() * RBF(1.0) + C() * DotProduct() + WhiteKernel(),
]


def small_fit(seed, estimator=CVGaussianProcessRegressor):
    """Fit 5 to 12 rows, by the likelihood for even seeds and the CRPS for odd ones."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(5, 13), rng.choice([1, 1, 2, 3])
    X = rng.uniform(0, rng.choice([3, 10]), (n, d))
    if rng.integers(2):
        X[:, 0] = rng.permutation(n + 3)[:n]
    y = X[:, 0] * np.sin(X.sum(axis=1)) + rng.choice([0, 0.1, 1]) * rng.normal(size=n)
    model = estimator(
        KERNELS[seed % len(KERNELS)](d),
        criterion="crps" if seed % 2 else "likelihood",
        normalize_y=bool(rng.integers(2)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Many of these kernels do not suit their data.
        return model.fit(X, rng.choice([1, 10]) * y)


def remaining_gain(model):
    """Return the further gain in nats; for the CRPS, in n log(loss), its like."""
    n = len(model.X_train_)

    def in_nats(theta):
        loss, gradient = model.cv_loss(theta, eval_gradient=True)
        if model.criterion == "likelihood":
            return n * loss, n * gradient
        return n * np.log(loss), n * gradient / loss

    theta, bounds = model.kernel_.theta, model.kernel_.bounds
    result = minimize(in_nats, theta, jac=True, bounds=bounds, method="L-BFGS-B")
    return in_nats(theta)[0] - result.fun
