"""Named coordinates of a search, each with a start, bounds and a prior."""

from typing import Any, NamedTuple

import numpy as np

from .._optimize.prior import Group, Prior
from .._optimize.space import Links
from .._utils.types import Array


class Hyperprior(NamedTuple):
    """What is known of one kind of coordinate before any data."""

    bounds: tuple[float, float]  # As factors.
    restarts: tuple[float, float]  # Over the unit, as the bounds are.
    width: float  # Of the prior, in logs.
    learned: bool = False  # Whether the data decide the width.
    common: float = 0.0  # The prior's width for what the coordinates share.


class Block(NamedTuple):
    """The coordinates of one hyperparameter, which is unit * exp(tie @ coordinates)."""

    name: str
    hyperprior: Hyperprior
    tie: Array = np.ones((1, 1))  # 0 or 1, (entries of the hyperparameter, coordinates)
    unit: Array | float = 1.0
    start: float = 1.0  # As a factor.

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.tie.shape[1]

    @property
    def units(self) -> Array:
        """The unit of each entry."""
        return np.zeros(len(self.tie)) + self.unit

    @property
    def _n_moves(self) -> Array:
        """The number of coordinates that move each entry."""
        entries = np.flatnonzero(self.tie) // max(self.size, 1)
        return np.bincount(entries, minlength=len(self.tie))

    @property
    def value(self) -> Any:
        """The hyperparameter at the start: a float, or a vector."""
        values = self.units * self.start**self._n_moves
        return values[0] if len(values) == 1 else values

    @property
    def bounds(self) -> Array:
        """The bounds of each entry. One that no coordinate moves is pinned."""
        moves = self._n_moves[:, None]
        return self.units[:, None] * np.array(self.hyperprior.bounds) ** moves


class Layout:
    """Blocks side by side, in the order of theta."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.in_point: dict[str, slice] = {}
        self.in_theta: dict[str, slice] = {}
        n_coordinates = 0
        n_entries = 0
        for block in blocks:
            self.in_point[block.name] = slice(n_coordinates, n_coordinates + block.size)
            self.in_theta[block.name] = slice(n_entries, n_entries + len(block.tie))
            n_coordinates += block.size
            n_entries += len(block.tie)

    def _for_each_coordinate(self, values: list[Any]) -> Array:
        return np.repeat(values, [block.size for block in self.blocks], axis=0)

    def origin(self) -> Array:
        """Return theta at the point 0."""
        return np.log(np.concatenate([block.units for block in self.blocks]))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of entries of theta, and that of coordinates."""
        last = self.blocks[-1].name
        return self.in_theta[last].stop, self.in_point[last].stop

    def links(self, block: Block) -> Links:
        """Return how a block's entries of theta move with its coordinates."""
        entries, coordinates = np.divmod(np.flatnonzero(block.tie), max(block.size, 1))
        return Links(
            entries=self.in_theta[block.name].start + entries,
            coordinates=self.in_point[block.name].start + coordinates,
            rates=np.ones(len(entries)),
        )

    def start(self) -> Array:
        """Return the starting point."""
        return np.log(self._for_each_coordinate([b.start for b in self.blocks]))

    def bounds(self) -> Array:
        """Return the box of the point."""
        return np.log(
            self._for_each_coordinate([b.hyperprior.bounds for b in self.blocks])
        )

    def restart_bounds(self) -> Array:
        """Return the box from which restarts are drawn."""
        boxes = [block.hyperprior.restarts for block in self.blocks]
        return np.log(self._for_each_coordinate(boxes))

    def prior(self) -> Prior:
        """Return the prior, which is centred on the start."""
        groups = [
            Group(
                at=self.in_point[block.name],
                usual=block.hyperprior.width,
                common=block.hyperprior.common,
                width=block.hyperprior.width,
            )
            for block in self.blocks
            if block.hyperprior.learned and block.size
        ]
        widths = self._for_each_coordinate([b.hyperprior.width for b in self.blocks])
        return Prior(self.start(), widths**2, tuple(groups))
