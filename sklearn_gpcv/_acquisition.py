"""What a further run at each candidate is worth, under one Gaussian process.

Each criterion sees the candidates and then any pending runs, as filled rows. It is told
of each run that will be made, and never of its y, so that a batch spreads out.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy.special import erfcx, logsumexp, ndtr, ndtri, owens_t, softmax
from scipy.stats import qmc

from ._distribution.base import log_normal_density
from ._model.model import KernelModel
from ._utils.arrays import spread_of
from ._utils.linalg import EPS, blocks
from ._utils.types import Array

#: Variances below this multiple of the prior's rounding error say nothing.
_ROUNDING = 100.0
#: The expected improvement is a mean over draws of the values so far. They have about
#: this many values in all, but are no fewer and no more than these.
_DRAWN_VALUES = 2**17
_DRAWS = (2**6, 2**12)
#: They come from Sobol sequences of this many dimensions.
_DIMENSIONS = 32
#: A run can be the best so far if it is within this many standard deviations of that.
_PLAUSIBLE = 4.0
_MOST_PLAUSIBLE = 100
#: Entries in one batch of draws and candidates.
_BATCH = 2**16
#: Under a warp, an improvement is integrated at these nodes, over so many deviations.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH = 5.0


class _Belief:
    """The function at some rows, as runs at a few of them reveal it.

    Arrays begin with an axis for the targets that differ in variance. A run takes the
    outer product of its `update` off the covariance, whatever its y.
    """

    def __init__(self, model: KernelModel, X: Array) -> None:
        self.process = model.process
        self.X = X
        self.centre, variance = model.process.moments(X, include_noise=False)
        self.variance = np.maximum(variance.T, 0.0)
        signal, noise = model.process.signal_and_noise(X)
        known = model.observation.known_noise(None, len(X))
        noise = model.data.weight_unit * (noise + model.observation.new_alpha)
        noise = noise + model.target.scale_variance(known, self.centre)
        rounding = np.broadcast_to(_ROUNDING * EPS * signal + 1e-300, noise.shape)
        self.rounding = rounding.T[: len(self.variance)]
        self.noise = noise.T[: len(self.variance)] + self.rounding
        self.updates: list[Array] = []

    def covariance_with(self, places: Array | list[int]) -> Array:
        """Return the covariances with some of the rows, before any further run."""
        return self.process.cross_covariance(self.X, self.X[places])

    def observe(self, place: int, noise: Array, column: Array | None = None) -> Array:
        """Count a run, and return its update. `column` is from `covariance_with`."""
        if column is None:
            column = self.covariance_with([place])[:, :, 0]
        for earlier in self.updates:
            column = column - earlier * earlier[:, place, None]
        update = column / np.sqrt(self.variance + noise)[:, place, None]
        self.updates.append(update)
        self.variance = np.maximum(self.variance - update**2, 0.0)
        return update


class Criterion(ABC):
    """The worth of one more run."""

    @abstractmethod
    def log_gains(self) -> Array:
        """Return its logarithm at each row."""

    @abstractmethod
    def observe(self, place: int) -> None:
        """Count a run at one of the rows."""


def log_of(values: Array) -> Array:
    """Return the logarithm, which is minus infinity for 0 and any rounding below it."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


class _AtReferences(Criterion):
    """A sum, over some **references** among the rows, of what a run tells of each."""

    def __init__(self, model: KernelModel, X: Array, references: Array) -> None:
        self.belief = _Belief(model, X)
        self.references = references
        self.covariance = self.belief.covariance_with(references)

    def observe(self, place: int) -> None:
        update = self.belief.observe(place, self.belief.noise)
        for C, own in zip(self.covariance, update):
            for part in blocks(len(C), 1000):
                C[part] -= np.outer(own[part], own[self.references])


class VarianceReduction(_AtReferences):
    """A run at c lowers the variance at r by cov(r, c)^2 / (var(c) + noise).

    That is the criterion of Cohn (1996).
    """

    def __init__(
        self, model: KernelModel, X: Array, references: Array, shares: Array
    ) -> None:
        super().__init__(model, X, references)
        # Each variance counts in units of its target's own.
        centre = self.belief.centre[references]
        unit = spread_of(model.data.observed)
        slope = model.target.slope(centre) * np.where(unit > 0, unit, 1.0)
        weights = model.observation.variance_scale / slope**2
        weights = np.broadcast_to(weights, centre.shape).T * shares
        self.weights = weights.reshape(len(self.covariance), -1, len(references)).sum(1)

    def log_gains(self) -> Array:
        C = self.covariance
        squares = np.einsum("pcr,pcr,pr->pc", C, C, self.weights)
        gains = squares / (self.belief.variance + self.belief.noise)
        return log_of(gains.sum(axis=0))


class DoubtReduction(_AtReferences):
    """The fall in the **doubt** p (1 - p), where p is the chance of passing a bar.

    Let the bar lie a standard deviations from the mean, and the runs explain a share s
    of the variance. The doubt that is expected after them is 2 T(a, sqrt((1 - s) /
    (1 + s))), with Owen's function T (Bect et al., 2012; Chevalier et al., 2014).
    """

    def __init__(
        self,
        model: KernelModel,
        X: Array,
        references: Array,
        shares: Array,
        scores: Array,
    ) -> None:
        """`scores` is a at the references."""
        super().__init__(model, X, references)
        self.shares = shares
        self.scores = scores
        self.at_first = (self.belief.variance + self.belief.rounding)[0, references]

    def _doubt(self, variance: Array) -> Array:
        left = np.clip(variance / self.at_first, 0.0, 1.0)
        return 2 * owens_t(self.scores, np.sqrt(left / (2 - left)))

    def log_gains(self) -> Array:
        (variance,) = self.belief.variance
        (noise,) = self.belief.noise
        explained = self.covariance[0] ** 2 / (variance + noise)[:, None]
        now = variance[self.references]
        return log_of((self._doubt(now) - self._doubt(now - explained)) @ self.shares)


def log_improvement(z: Array) -> Array:
    """Return log E[max(z - Z, 0)] for a standard normal Z, with no underflow."""
    far = np.minimum(z, -1.0)
    # The difference is about 1 / z^2, and is lost in rounding beyond that bound.
    near = np.maximum(far, -1e6)
    rest = 1 + near * np.sqrt(np.pi / 2) * erfcx(-near / np.sqrt(2))
    found = log_normal_density(far) + np.log(rest)
    is_near = z > -1
    z = z[is_near]
    found[is_near] = np.log(z * ndtr(z) + np.exp(log_normal_density(z)))
    return found


@lru_cache(maxsize=8)
def _normal_scores(count: int, seed: int) -> Array:
    """Return draws that are more evenly spread than random ones."""
    return ndtri(qmc.Sobol(_DIMENSIONS, seed=seed).random(count).clip(1e-9))


def _plausibly_best(model: KernelModel, X: Array, sign: float) -> Array:
    """Return those of some rows at which sign * the function may be lowest."""
    centre, variance = model.process.moments(X, include_noise=False)
    mean = sign * centre[:, 0]
    scale = model.observation.variance_scale
    reach = _PLAUSIBLE * np.sqrt(scale * np.maximum(variance[:, 0], 0.0))
    order = np.argsort(mean - reach / 2, kind="stable")
    order = order[(mean - reach)[order] <= np.min(mean + reach)]
    return X[order[:_MOST_PLAUSIBLE]]


class ExpectedImprovement(Criterion):
    """By how much a run's true value is expected to beat those of all earlier runs.

    Noise hides the earlier values, and pending ones are unknown. So they are drawn, and
    the improvement has a closed form given each draw (Letham et al., 2019). It is kept
    as a logarithm, since it soon underflows (Ament et al., 2023).
    """

    def __init__(self, model: KernelModel, X: Array, runs: Array, sign: float) -> None:
        """It seeks the least of sign * y. `runs` are the rows to beat."""
        self.model = model
        self.sign = sign
        self.n = len(X)
        self.n_draws = 2 ** int(np.log2(np.clip(_DRAWN_VALUES / len(X), *_DRAWS)))
        runs = _plausibly_best(model, runs, sign)
        self.belief = _Belief(model, np.concatenate([X, runs]))
        self.gain = np.sqrt(np.squeeze(model.observation.variance_scale))
        # One row stands for all draws, until some value is unsure.
        self.means = sign * self.belief.centre.T
        self.best = np.full((1, 1), np.inf)
        places = self.n + np.arange(len(runs))
        columns = self.belief.covariance_with(places)
        for k, place in enumerate(places.tolist()):
            self.observe(place, columns[:, :, k])

    def observe(self, place: int, column: Array | None = None) -> None:
        belief = self.belief
        if belief.variance[0, place] > _ROUNDING * belief.rounding[0, place]:
            sequence, dimension = divmod(len(belief.updates), _DIMENSIONS)
            scores = _normal_scores(self.n_draws, sequence)[:, [dimension]]
            update = belief.observe(place, belief.rounding, column)
            self.means = self.means + self.gain * scores * update
        self.best = np.minimum(self.best, self.means[:, [place]])

    def _signed_y(self, values: Array) -> Array:
        y = self.model.target.inverse(self.sign * values[..., None])
        if soft_clip := self.model.observation.soft_clip:
            y = soft_clip.forward(y)
        return self.sign * y[..., 0]

    def _stretch(self, z: Array, std: Array) -> Array | float:
        """Return the improvement in y's units, over that in the model's."""
        if self.model.target.warp is None:
            return self.model.target.scale.item()
        first = np.maximum(z - _REACH, 0.0)
        last = np.maximum(z, 0.0) + _REACH / (1 + np.maximum(-z, 0.0) / 2)
        steps = first + (last - first) * (1 + _NODES[:, None, None]) / 2
        chances = softmax(steps * (z - steps / 2), axis=0)
        chances *= _NODE_WEIGHTS[:, None, None]
        gains = self._signed_y(self.best) - self._signed_y(self.best - steps * std)
        return np.sum(chances * gains, axis=0) / np.sum(chances * steps * std, axis=0)

    def log_gains(self) -> Array:
        belief = self.belief
        stds = self.gain * np.sqrt(belief.variance + belief.rounding)[0, : self.n]
        found = np.empty(self.n)
        for part in blocks(self.n, _BATCH // len(self.means)):
            std = stds[part]
            z = (self.best - self.means[:, part]) / std
            logs = log_improvement(z) + log_of(std * self._stretch(z, std))
            found[part] = logsumexp(logs, axis=0) - np.log(len(z))
        return found
