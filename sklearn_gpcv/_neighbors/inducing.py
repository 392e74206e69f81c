"""Choose the inducing rows, which carry the global part."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._core.covariance import cross_covariance
from .._families.structure import noise_variance
from .._utils.linalg import pivots
from .._utils.types import Array
from .local import LocalModel

#: Inducing values get this relative noise, so that their covariance can be factorised.
NUGGET = 1e-12
#: They are drawn from this many times as many rows.
_POOL = 8
#: An inducing row is needless if the others leave less than this share of the variance
#: with which its rows can measure it.
_NEEDLESS = 0.03


class Inducing(NamedTuple):
    """Inducing rows. Each training row belongs to the cell of the nearest one."""

    rows: Array
    crowd: Array  # The size of each training row's cell.


def choose_inducing(model: LocalModel, most: int, *, sparing: bool) -> Inducing | None:
    """Spread rows over the data by k-means++. If `sparing`, drop the needless ones."""
    index = model.index
    points = index.tree.data
    n = len(model.X)
    pool = np.random.default_rng(0).choice(n, min(n, _POOL * most), replace=False)
    places = pool
    if len(pool) > most:
        # Late, so that importing the package does not load all of sklearn.cluster.
        from sklearn.cluster import kmeans_plusplus

        centred = points[pool] - np.median(points[pool], axis=0)
        _, chosen = kmeans_plusplus(centred, most, random_state=0, n_local_trials=1)
        places = pool[chosen]
    Z = model.X[index.order[places]]
    K = cross_covariance(model.kernel, Z, Z, closed_form=model.closed_form)
    least = NUGGET * K.diagonal().max()
    if not least > 0:
        return None
    if sparing:
        rows = index.order[pool]
        noise = noise_variance(model.kernel, model.X[rows]) + model.noise[rows].min(1)
        precision = np.mean(1 / np.maximum(noise, least)) * n / len(places)
        least = max(least, _NEEDLESS / precision)
    places = places[pivots(K, least)]
    _, cell = KDTree(points[places]).query(points)
    return Inducing(index.order[places], np.bincount(cell)[cell[index.place]])
