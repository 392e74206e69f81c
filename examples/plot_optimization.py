"""
Minimise an expensive function
==============================

Bayesian optimisation fits a model to the evaluations so far, and evaluates next where
the model expects the largest improvement on the best value. The function here is
Branin's, a standard test with three minima of 0.398.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm, qmc

from sklearn_gpcv import CVGaussianProcessRegressor

BOX = np.array([[-5.0, 10.0], [0.0, 15.0]])
MINIMUM = 5 / (4 * np.pi)


def branin(X):
    a, b = X.T
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def expected_improvement(model, X, best):
    """Return it, with its derivatives in the mean and in the std."""
    mean, std = model.predict(X, return_std=True)
    z = (best - mean) / std
    return std * (z * norm.cdf(z) + norm.pdf(z)), -norm.cdf(z), norm.pdf(z)


def propose(model, best, rng):
    """Climb from the best of many random points, along the exact gradient."""
    candidates = rng.uniform(*BOX.T, (1000, 2))
    values = expected_improvement(model, candidates, best)[0]

    def objective(x):
        value, by_mean, by_std = expected_improvement(model, x[None], best)
        d_mean, d_std = model.predict_gradient(x[None], return_std=True)
        unit = -values.max()  # Keeps the optimiser's tolerances meaningful.
        return value[0] / unit, (by_mean * d_mean + by_std * d_std)[0] / unit

    return minimize(objective, candidates[values.argmax()], jac=True, bounds=BOX).x


# %%
# Every third step fits the kernel again, starting from the last one. The steps between
# only add their row.
rng = np.random.default_rng(0)
X = qmc.scale(qmc.LatinHypercube(2, seed=0).random(6), *BOX.T)
y = branin(X)
model = CVGaussianProcessRegressor(warm_start=True)
for step in range(29):
    if step % 3 == 0:
        model.fit(X, y)
    else:
        model.partial_fit(X[-1:], y[-1:])
    X = np.vstack([X, propose(model, y.min(), rng)])
    y = np.append(y, branin(X[-1]))
print(f"After {len(y)} evaluations, the best is {y.min() - MINIMUM:.1e} too high.")

# %%
# Each smooth draw is one function that agrees with the data. The places where the draws
# are lowest show where the minimum may still be.
a, b = np.meshgrid(*(np.linspace(*side, 44) for side in BOX))
grid = np.column_stack([a.ravel(), b.ravel()])
early = CVGaussianProcessRegressor().fit(X[:15], y[:15])
lowest = grid[early.sample_y(grid, 200, include_noise=False).argmin(axis=0)]

_, (left, right) = plt.subplots(ncols=2, figsize=(9, 4.2), layout="constrained")
left.contour(a, b, np.log(branin(grid)).reshape(a.shape), colors="0.8")
left.plot(*lowest.T, "o", alpha=0.2, label="minima of draws after 15 evaluations")
left.plot(*X.T, "k+", label="all evaluations")
left.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
left.set(xlabel="First input", ylabel="Second input")
right.semilogy(1 + np.arange(len(y)), np.minimum.accumulate(y) - MINIMUM)
right.set(xlabel="Evaluations", ylabel="Best value, less the true minimum")
plt.show()
