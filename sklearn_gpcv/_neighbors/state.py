"""What a nearest-neighbour fit leaves on the estimator."""

from dataclasses import dataclass
from typing import Any

from sklearn.gaussian_process.kernels import Kernel

from .._criteria import Criterion
from .._state import State
from .._typing import Array
from .index import NeighborIndex


@dataclass(frozen=True, kw_only=True)
class NeighborState(State):
    """All that the nearest-neighbour estimator has."""

    kernel_: Kernel
    cv_loss_: float
    jitter_: float
    n_iter_: int
    _criterion: Criterion
    _n_dims: int
    _k: int
    _index: NeighborIndex
    _metric: Array  # With the next two, all that it takes to build the index again.
    _level_ranks: dict[int, Array]
    _labels: Array | None
    _sets: Array  # Of the loss.
    _low_rank: dict[str, Any] | None  # A dictionary, so that pickles name no class.
