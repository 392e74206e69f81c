"""A continuous prediction, taken to the values that y can have."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._utils.linalg import blocks
from .._utils.types import Array
from .base import FINE_NODES, NODES, Atoms, Distribution
from .support import Staircase, Support

#: Values whose moments are integrated at once.
_BATCH = 256


@dataclass(frozen=True)
class Supported(Distribution):
    """y = support(v), where v has the distribution `beneath`."""

    beneath: Distribution
    support: Support

    def take(self, rows: Array | slice) -> "Supported":
        return Supported(self.beneath.take(rows), self.support)

    def __len__(self) -> int:
        return len(self.beneath)

    def continuous(self) -> Distribution:
        return self.beneath

    def quantiles(self, levels: Array) -> Array:
        return self.support.forward(self.beneath.quantiles(levels))

    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        values, weights = self.beneath.atoms(nodes)
        return Atoms(self.support.forward(values), weights)

    def cdf(self, y: Array) -> Array:
        highest = self.support.backward(y)
        is_infinite = np.isinf(highest)
        inside = self.beneath.cdf(np.where(is_infinite, y, highest))
        return np.where(is_infinite, highest > 0, inside)

    def log_density(self, y: Array) -> Array:
        """A lump has no density, so return that of the variable beneath."""
        return self.beneath.log_density(y)

    def normal_scores(self, y: Array) -> Array:
        """A lump spans many scores, so return the least extreme of them."""
        levels = np.array([self.cdf(np.nextafter(y, -np.inf)), self.cdf(y)])
        lowest, highest = ndtri(levels.clip(1e-16, 1 - 1e-16))
        return np.clip(0.0, lowest, highest)

    def moments(self) -> tuple[Array, Array]:
        shape = len(self), len(self.support.staircases)
        mean = np.empty(shape)
        std = np.empty(shape)
        for part in blocks(shape[0], max(1, _BATCH // shape[1])):
            mean[part], std[part] = self.take(part)._moments()
        return mean, np.maximum(std, np.spacing(np.abs(mean)) + 1e-150)

    def _moments(self) -> tuple[Array, Array]:
        """Integrate over the atoms. At each jump, the cdf corrects their error."""
        continuous, weights = self.beneath.atoms(NODES)
        y = self.support.with_straight_ends().forward(continuous)
        middle = y[len(NODES) // 2].copy()  # Keeps the digits of a narrow distribution.
        first = np.sum(weights * (y - middle), axis=0)
        second = np.sum(weights * (y - middle) ** 2, axis=0)
        below_jumps = self.beneath.cdf(self._jumps()[:, None])
        for j, staircase in enumerate(self.support.staircases):
            jumps = staircase.jumps
            of_atoms = _share_below(staircase, continuous[..., j], weights[..., 0])
            missed = of_atoms - below_jumps[: len(jumps), :, j]
            lower = staircase.values[jumps, None] - middle[:, j]
            upper = staircase.values[jumps + 1, None] - middle[:, j]
            first[:, j] += np.sum(missed * (upper - lower), axis=0)
            second[:, j] += np.sum(missed * (upper**2 - lower**2), axis=0)
        lowest, highest = self.support.limits()  # Against rounding.
        mean = np.clip(middle + first, lowest, highest)
        return mean, np.sqrt(np.maximum(second - first**2, 0.0))

    def _jumps(self) -> Array:
        """Return where each target jumps, in a column that is padded with a value."""
        staircases = self.support.staircases
        count = max(len(each.jumps) for each in staircases)
        places = np.tile([each.values[0] for each in staircases], (count, 1))
        for j, each in enumerate(staircases):
            places[: len(each.jumps), j] = each.ends[each.jumps]
        return places


def _share_below(staircase: Staircase, atoms: Array, weights: Array) -> Array:
    """Return, for each jump and row, the weight of the atoms that have not made it."""
    places = staircase.ends[staircase.jumps]
    n = atoms.shape[1]
    cells = np.searchsorted(places, atoms) * n + np.arange(n)
    weights = np.broadcast_to(weights, atoms.shape)
    totals = np.bincount(
        cells.ravel(), weights.ravel(), minlength=(len(places) + 1) * n
    )
    return np.cumsum(totals.reshape(-1, n), axis=0)[:-1]
