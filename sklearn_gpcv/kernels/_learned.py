"""The kernel that is learned from large tables."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from .._families.features import Features
from .._families.learned import LearnedFamily, Metric, Parameters
from .._families.learned_loops import N_SUMS, N_WARPS
from .._families.structure import belongs_to
from .._utils.linalg import symmetrize
from .._utils.types import Array
from ._base import as_rows

#: Its steps are short and few, so these hold no hyperparameter back.
_BOUNDS = (1e-100, 1e100)


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return _are_equal(tuple(first.items()), tuple(second.items()))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    return np.array_equal(first, second)


@belongs_to(LearnedFamily)
class LearnedMetric(Kernel):
    """The kernel that ``AutoKernel(metric="learned")`` builds from a table.

    It is the sum of a Matern kernel in learned oblique axes, a term that changes along
    each column separately as trees do, and noise. Both terms see each column through a
    learned monotone warp. Their amplitudes and the noise vary from row to row.
    :ref:`The method <blocks-method>` has the formula.

    It is not meant to be built by hand. It has thousands of hyperparameters, so
    ``eval_gradient=True`` suits only a few dozen rows.

    Parameters
    ----------
    features : dict
        The knots of each column, and the levels of text. These are not learned.
    nu : {0.5, 1.5, 2.5, inf}
        Smoothness of the Matern kernel.
    amplitude : ndarray of shape (2,)
        The usual standard deviation of each term.
    bin_weight, column_weight : ndarray
        Their product is the rise of each warp between two knots.
    mixing : ndarray
        The exponential of the matrix that turns the warped columns into axes.
    noise_level : float
        The usual variance of the noise.
    variation : ndarray
        The factors by which the amplitudes and the noise change between two knots.
    amplitude_bounds, noise_level_bounds : pair of floats or "fixed"
        Where the amplitudes and the noise may move.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn_gpcv import CVGaussianProcessRegressor
    >>> X, y = make_friedman1(500, noise=1.0, random_state=0)
    >>> kernel = CVGaussianProcessRegressor(solver="blocks").fit(X, y).kernel_
    >>> type(kernel).__name__, kernel(X[:3]).shape
    ('LearnedMetric', (3, 3))
    """

    def __init__(
        self,
        features: dict[str, Any],
        nu: float,
        amplitude: Array,
        bin_weight: Array,
        column_weight: Array,
        mixing: Array,
        noise_level: float,
        variation: Array,
        amplitude_bounds: Any = _BOUNDS,
        noise_level_bounds: Any = _BOUNDS,
    ) -> None:
        self.features = features
        self.nu = nu
        self.amplitude = amplitude
        self.bin_weight = bin_weight
        self.column_weight = column_weight
        self.mixing = mixing
        self.noise_level = noise_level
        self.variation = variation
        self.amplitude_bounds = amplitude_bounds
        self.noise_level_bounds = noise_level_bounds

    @classmethod
    def _of(cls, metric: Metric, *, largest_amplitude: float) -> "LearnedMetric":
        features = metric.features
        values = {
            name: np.exp(logs).ravel()
            for name, logs in metric.parameters._asdict().items()
        }
        values["noise_level"] = values["noise_level"].item()
        fields = {name: vars(features)[name] for name in features.__dataclass_fields__}
        bounds = 1e-50 * largest_amplitude, largest_amplitude
        return cls(features=fields, nu=metric.nu, amplitude_bounds=bounds, **values)

    def _metric(self) -> Metric:
        features = Features(**self.features)
        n_axes = len(features.knots) + features.n_slots
        with np.errstate(divide="ignore"):  # The noise may be switched off.
            parameters = Parameters(
                amplitude=np.log(self.amplitude),
                bin_weight=np.log(self.bin_weight).reshape(-1, N_WARPS),
                column_weight=np.log(self.column_weight).reshape(-1, N_WARPS),
                mixing=np.log(self.mixing).reshape(n_axes, -1),
                noise_level=np.log(np.ravel(self.noise_level)),
                variation=np.log(self.variation).reshape(-1, N_SUMS),
            )
        return Metric(features, parameters, self.nu)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The hyperparameters, in the order of theta."""
        return [
            Hyperparameter(
                name,
                value_type="numeric",
                bounds=getattr(self, f"{name}_bounds", _BOUNDS),
                n_elements=np.size(getattr(self, name)),
            )
            for name in Parameters._fields
        ]

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel k(X, Y) and, if asked, its gradient in theta."""
        if Y is not None and eval_gradient:
            raise ValueError("Gradient can only be evaluated when Y is None.")
        metric = self._metric()
        encoded = metric.features.encode(as_rows(X))
        if Y is not None:
            other = metric.features.encode(as_rows(Y))
            return metric.across(metric.points(encoded), metric.points(other))
        K, _ = metric.covariance(encoded)
        symmetrize(K)
        return (K, self._gradient(metric, encoded)) if eval_gradient else K

    def _gradient(self, metric: Metric, encoded: Array) -> Array:
        """Take each entry of K back through the adjoint."""
        specs = self.hyperparameters
        sizes = [spec.n_elements for spec in specs]
        is_free = np.repeat([not spec.fixed for spec in specs], sizes)
        n = len(encoded)
        J = np.empty((n, n, is_free.sum()))
        for i, j in combinations_with_replacement(range(n), 2):
            rows = encoded[sorted({i, j})]
            _, adjoint = metric.covariance(rows)
            G = np.zeros((len(rows), len(rows)), order="F")
            G[-1, 0] = 1 / len(rows)
            J[i, j] = J[j, i] = adjoint.contract(G)[is_free]
        return J

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        metric = self._metric()
        points = metric.points(metric.features.encode(as_rows(X)))
        return points.signal + points.noise

    def is_stationary(self) -> bool:
        """Return False: the length scales and the variance depend on the place."""
        return False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LearnedMetric):
            return False
        return _are_equal(self.get_params(), other.get_params())

    def __repr__(self) -> str:
        return f"LearnedMetric(nu={self.nu:g}, {self.n_dims:,} hyperparameters)"
