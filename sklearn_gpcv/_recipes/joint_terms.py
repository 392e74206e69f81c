"""The last term of a recipe, where it has observed slopes or correlated targets."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.arrays import count_known, spreads_of
from .._utils.types import Array
from ..kernels import Coupling, SlopeNoise
from .coordinates import Block, Hyperprior

#: Over the amplitude. With any less, rounding in the differences would outweigh it.
_SLOPE_NOISE = Hyperprior(
    bounds=(1e-10, 1e8), restarts=(1e-4, 1), width=1.0, learned=True, common=30.0
)
_LOADING = Hyperprior(bounds=(1e-9, 1e9), restarts=(0.5, 2), width=2.0)
#: So wide that a target can be an exact multiple of another, plus a drift.
_VARIANCE = Hyperprior(bounds=(1e-9, 1e6), restarts=(0.3, 3), width=12.0)
_NOISE_SHARE = _VARIANCE._replace(width=2.0)
#: The targets share at most this many functions.
_MOST_SHARED = 3
#: At the start, this share of a target's signal is not in those.
_UNSHARED = 0.1
#: Targets are taken to be this alike, with the weight of this many rows.
_USUAL_CORRELATION = 0.5
_ROWS_OF_PRIOR = 3


class NoiseOfSlopes:
    """For each column, the noise of its observed slopes. It follows the amplitude."""

    def __init__(self, X: Array, gradients: Array, *, variance: float) -> None:
        is_observed = count_known(gradients) > 0
        self.ratio = Block(
            "noise of slopes",
            _SLOPE_NOISE,
            tie=np.eye(len(is_observed))[:, is_observed],
            unit=variance / spreads_of(X)[: len(is_observed)] ** 2,
            start=0.3,
        )
        self.blocks = [self.ratio]

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        return SlopeNoise(self.ratio.value, self.ratio.bounds * [1e-10, 1e12])


def _first_loadings(Y: Array) -> Array:
    """Return the main components of the targets, from the rows that have each pair."""
    known = (~np.isnan(Y)).astype(float)
    Z = np.nan_to_num((Y - np.nanmean(Y, axis=0)) / (np.nanstd(Y, axis=0) + 1e-300))
    products = Z.T @ Z + _ROWS_OF_PRIOR * _USUAL_CORRELATION
    correlation = products / (known.T @ known + _ROWS_OF_PRIOR)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    count = min(len(values) - 1, _MOST_SHARED)
    return (vectors * np.sqrt(np.maximum(values, _UNSHARED))).T[::-1][:count]


class TargetTies:
    """How far the targets share their signal, and their noise."""

    def __init__(self, Y: Array) -> None:
        of_signal = _first_loadings(Y)
        loadings = np.append(of_signal, np.tile(of_signal[0] / 2, 2))
        n_targets = Y.shape[1]
        variances = np.repeat([_UNSHARED, 1.0], n_targets)
        self.loadings = Block(
            "loadings", _LOADING, tie=np.eye(len(loadings)), unit=np.exp(loadings)
        )
        self.variances = Block(
            "variances of targets",
            _VARIANCE,
            tie=np.eye(len(variances)),
            unit=variances,
        )
        self.of_noise = Block("noise of targets", _NOISE_SHARE, tie=np.eye(n_targets))
        self.blocks = [self.loadings, self.variances, self.of_noise]

    def swapped(self) -> Array:
        """Return the factors on `variances` that make the second signal the shared."""
        return np.repeat([1 / _UNSHARED, _UNSHARED**2], self.of_noise.size)

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        return Coupling(
            loadings=self.loadings.value,
            loadings_bounds=self.loadings.bounds,
            variances=np.append(self.variances.value, self.of_noise.value),
            variances_bounds=np.vstack([self.variances.bounds, self.of_noise.bounds]),
        )
