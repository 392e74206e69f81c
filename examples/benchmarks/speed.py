"""Time one evaluation of the loss and its gradient, against peers.

    python examples/benchmarks/speed.py [section ...]

Every figure is a ratio of median times, with the contenders taking turns in one run.
The `peers` section needs the `benchmark` extra. fits.py times whole fits.
"""

import tracemalloc
from functools import partial

import numpy as np
from common import (
    compare,
    released,
    run_sections,
)
from scipy.linalg.blas import dgemm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    ConstantKernel,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)

from sklearn_gpcv import CVGaussianProcessRegressor


def problem(n, d):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(n, d))
    y = np.sin(3 * X[:, 0] + X.sum(axis=1)) + 0.1 * rng.normal(size=n)
    matern = Matern(np.full(d, np.sqrt(d) / 2), nu=2.5)
    return X, y, ConstantKernel() * matern + WhiteKernel(0.05)


def ours(n, d, groups=None, **params):
    X, y, kernel = problem(n, d)
    model = CVGaussianProcessRegressor(kernel, optimizer=None, **params)
    return partial(model.fit(X, y, groups).cv_loss, kernel.theta, eval_gradient=True)


def scikit_learn(n, d):
    X, y, kernel = problem(n, d)
    model = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    return partial(model.log_marginal_likelihood, kernel.theta, True, False)


def gpytorch_loo(n, d):
    import gpytorch
    import torch

    X, y, _ = problem(n, d)
    X, y = torch.tensor(X), torch.tensor(y)

    class Model(gpytorch.models.ExactGP):
        def __init__(self):
            super().__init__(X, y, gpytorch.likelihoods.GaussianLikelihood())
            matern = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=d)
            matern.lengthscale = np.sqrt(d) / 2
            self.kernel = gpytorch.kernels.ScaleKernel(matern)

        def forward(self, x):
            zero = torch.zeros(len(x), dtype=x.dtype)
            return gpytorch.distributions.MultivariateNormal(zero, self.kernel(x))

    model = Model().double().train()
    loss = gpytorch.mlls.LeaveOneOutPseudoLikelihood(model.likelihood, model)

    def evaluate():
        model.zero_grad()
        loss(model(X), y).backward()

    return evaluate


def libkriging_loo(n, d):
    import pylibkriging

    X, y, _ = problem(n, d)
    theta = np.full(d, np.sqrt(d) / 2)
    start = {"theta": theta[None, :]}
    model = pylibkriging.Kriging(
        y, X, "matern5_2", "constant", False, "none", "LOO", start
    )
    return partial(model.leaveOneOutFun, theta, True)


def product(n):
    A = np.asfortranarray(np.random.default_rng(0).uniform(size=(n, n)))
    return partial(dgemm, 1.0, A, A, c=A.copy(order="F"), overwrite_c=True)


def run_sklearn():
    for n, d in ((100, 8), (500, 8), (2000, 20)):
        baseline = {f"ours, n={n}, d={d}": ours(n, d)}
        compare(baseline, {"scikit-learn": scikit_learn(n, d)}, 7)
    route = {"eval_gradient route": ours(2000, 20, kernel_gradient="eval_gradient")}
    compare(route, {"scikit-learn": scikit_learn(2000, 20)}, 3)


def run_peers():
    baseline = {"ours": ours(2000, 20)}
    compare(baseline, {"GPyTorch": gpytorch_loo(2000, 20)}, 7)
    compare(baseline, {"pylibkriging": libkriging_loo(2000, 20)}, 3)


def run_blas():
    for n, rounds in ((2000, 15), (4000, 7)):
        compare({f"dgemm, n={n}": product(n)}, {"ours": ours(n, 20)}, rounds)
    compare({"d=2": ours(2000, 2)}, {"d=40": ours(2000, 40)}, 15)


def run_schemes():
    others = {
        "10-fold": ours(2000, 20, cv=10),
        "groups of five": ours(2000, 20, groups=np.arange(2000) // 5),
        "linear trend": ours(2000, 20, trend="linear"),
    }
    compare({"leave-one-out": ours(2000, 20)}, others, 15)


def peak_doubles(call):
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 8, result


def run_memory():
    for d in (2, 20, 100):
        peak, _ = peak_doubles(ours(2000, d))
        print(f"peak memory, d={d}: {peak / 2000**2:.2f} n^2 doubles")


def run_released():
    for n, d in ((100, 8), (500, 8), (2000, 20)):
        X, y, kernel = problem(n, d)
        old = released().CVGaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
        baseline = {f"last release, n={n}": partial(old.cv_loss, kernel.theta, True)}
        compare(baseline, {"ours": ours(n, d)}, 9)


def run_mauna_loa():
    rng = np.random.default_rng(0)
    X = 1958 + np.arange(1500)[:, None] / 52
    y = 1.3 * (X[:, 0] - X.mean()) + 3 * np.sin(2 * np.pi * X[:, 0])
    y += 0.3 * rng.normal(size=len(y))
    kernel = (
        50.0**2 * RBF(50.0)
        + 2.0**2 * RBF(100.0) * ExpSineSquared(1.0, 1.0)
        + 0.5**2 * RationalQuadratic()
        + 0.1**2 * RBF(0.1)
        + WhiteKernel(0.1**2)
    )
    parent = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    model = CVGaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    evaluate = partial(model.cv_loss, kernel.theta, True)
    print(f"peak memory: {peak_doubles(evaluate)[0] / len(y) ** 2:.2f} n^2 doubles")
    theirs = partial(parent.log_marginal_likelihood, kernel.theta, True, False)
    compare({"Mauna Loa kernel, n=1500": evaluate}, {"scikit-learn": theirs}, 5)


if __name__ == "__main__":
    run_sections(globals(), ["sklearn", "blas", "schemes", "memory"])
