"""Kernels that map the rows, and then apply another kernel."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from .._families.composite import WrappedFamily
from .._families.structure import belongs_to
from .._utils.types import Array
from ._base import ClosedFormKernel, as_rows, show

#: For each of m motions of the mapped rows: its cause, its column, and (..., m) rates.
Rates = tuple[Array, Array, Array]


class Wrapper(ClosedFormKernel):
    """kernel(map(X), map(Y)). The map's hyperparameter comes first in theta."""

    kernel: Kernel
    _own: str | None = None  # The name of that hyperparameter.

    @abstractmethod
    def _map(self, X: Array, own: Array) -> Array:
        """Map rows, given the logarithm of the hyperparameter."""

    @abstractmethod
    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        """Tell how the mapped rows move, if columns of X move at some rates."""

    def _sources(self, d: int) -> Array:
        """Return, for each mapped column, the one of X's d that it stands for."""
        return np.arange(d)

    def _rates(self, X: Array, own: Array) -> Rates:
        """Tell how the mapped rows move with each entry of `own`."""
        raise NotImplementedError

    @property
    def _specs(self) -> list[Hyperparameter]:
        return [self._hyperparameter(self._own)] if self._own else []

    @property
    def _log_own(self) -> Array:
        return np.log(np.ravel(getattr(self, self._own))) if self._own else np.empty(0)

    @property
    def _n_free(self) -> int:
        return sum(spec.n_elements for spec in self._specs if not spec.fixed)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, also the kernel's, as ``kernel__name``."""
        params = super().get_params(deep=False)
        if deep:
            for name, value in self.kernel.get_params().items():
                params[f"kernel__{name}"] = value
        return params

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The map's hyperparameter, and then the kernel's."""
        inner = self.kernel.hyperparameters
        return self._specs + [h._replace(name=f"kernel__{h.name}") for h in inner]

    @property
    def theta(self) -> Array:
        """The logarithms of the hyperparameters that are not fixed."""
        return np.append(self._log_own[: self._n_free], self.kernel.theta)

    @theta.setter
    def theta(self, theta: Array) -> None:
        size = self._n_free
        if size and self._own:
            setattr(self, self._own, np.exp(theta[:size]).squeeze()[()])
        self.kernel.theta = theta[size:]

    @property
    def bounds(self) -> Array:
        """The bounds of theta."""
        own = [np.log(spec.bounds) for spec in self._specs if not spec.fixed]
        return np.vstack([*own, self.kernel.bounds.reshape(-1, 2)])

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        return self.kernel.diag(self._map(as_rows(X), self._log_own))

    def is_stationary(self) -> bool:
        """Tell whether the kernel depends only on differences of rows."""
        return self.kernel.is_stationary()

    def __repr__(self) -> str:
        if self._own:
            setting = f"{self._own}={show(getattr(self, self._own))}"
        else:
            setting = f"columns={self.columns}"
        return f"{type(self).__name__}({self.kernel}, {setting})"


def _width(kernel: Kernel, scale: ArrayLike) -> int:
    """Guess the number of columns from any vectors of length scales, or return 1."""
    lengths = (v for k, v in kernel.get_params().items() if k.endswith("length_scale"))
    return max(map(np.size, [scale, *lengths]))


@belongs_to(WrappedFamily)
class Columns(Wrapper):
    """A kernel on some of the columns. Sums of these make additive models.

    Parameters
    ----------
    kernel : Kernel
        Any kernel on vectors.
    columns : int, list of int, list of bool or slice
        The positions of the columns that it sees.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> from sklearn_gpcv.kernels import Columns
    >>> Columns(RBF(), [0])([[1.0, 5.0]], [[1.0, -7.0]])
    array([[1.]])
    """

    def __init__(self, kernel: Kernel, columns: Any) -> None:
        self.kernel = kernel
        self.columns = columns

    def _sources(self, d: int) -> Array:
        chosen = self.columns
        index = chosen if isinstance(chosen, slice) else np.ravel(chosen)
        try:
            positions = np.arange(d)[index]
        except IndexError:
            positions = np.arange(0)
        if not len(positions):
            raise ValueError(
                f"Columns needs positions from 0 to {d - 1}, since X has {d} columns "
                f"and a kernel does not see their names. Got {chosen!r}."
            )
        return positions

    def _map(self, X: Array, own: Array) -> Array:
        return X[..., self._sources(X.shape[-1])]

    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        cause, inner = np.nonzero(columns[:, None] == self._sources(X.shape[-1]))
        return cause, inner, rates[..., cause]


@belongs_to(WrappedFamily)
class Warped(Wrapper):
    """A kernel on columns that are each stretched by a monotone curve.

    This lets a function vary faster at one end of a column than at the other. The curve
    is Yeo and Johnson's (2000), with the power ``1 + log(bend)``. It is applied to
    ``(x - centre) / scale``, and the result is multiplied by `scale` again.

    Parameters
    ----------
    kernel : Kernel
        Any kernel on vectors.
    bend : float or array-like of shape (n_features,), default=None
        1 is a straight line. Below 1, large values are drawn together as by a
        logarithm. None is a 1 for each column, if the kernel's length scales or `scale`
        tell their number, and otherwise a single 1.
    bend_bounds : pair of floats or "fixed", default=(0.05, 20.0)
        Where it may move.
    centre, scale : float or array-like of shape (n_features,), default=0.0 and 1.0
        The columns' means and standard deviations, which are not learned.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> from sklearn_gpcv.kernels import Warped
    >>> Warped(RBF([1.0, 2.0]))
    Warped(RBF(length_scale=[1, 2]), bend=[1, 1])
    """

    _own = "bend"

    def __init__(
        self,
        kernel: Kernel,
        bend: ArrayLike | None = None,
        bend_bounds: Any = (0.05, 20.0),
        centre: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        self.kernel = kernel
        self.bend_bounds = bend_bounds
        self.bend = np.ones(_width(kernel, scale)) if bend is None else bend
        self.centre = centre
        self.scale = scale

    def _parts(self, X: Array, own: Array) -> tuple[Array, ...]:
        """Return the sign of u, log(1 + |u|), the power on that side, and the scale."""
        u, scale = self._standardized(X)
        side = np.sign(u)
        power = 1 + side * self._per_column("bend", own, X.shape[-1])
        return side, np.log1p(np.abs(u)), power, scale

    def _map(self, X: Array, own: Array) -> Array:
        side, log, power, scale = self._parts(X, own)
        return scale * side * log * exprel(power * log)

    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        _, log, power, _ = self._parts(X, own)
        slope = np.exp((power - 1) * log)
        return np.arange(len(columns)), columns, rates * slope[..., columns]

    def _rates(self, X: Array, own: Array) -> Rates:
        _, log, power, scale = self._parts(X, own)
        x = power * log  # The derivative of exprel, by its series where that cancels.
        small = np.abs(x) < 1e-4
        exact = (np.exp(x) - exprel(x)) / np.where(small, 1.0, x)
        slope = np.where(small, 0.5 + x / 3, exact)
        columns = np.arange(X.shape[-1])
        return columns % len(own), columns, scale * log * log * slope

    def is_stationary(self) -> bool:
        """Return False: the length scales change from place to place."""
        return False


@belongs_to(WrappedFamily)
class Rotated(Wrapper):
    """A kernel on mixtures of the columns, for functions that vary along oblique axes.

    With ``u = (x - centre) / scale``, the kernel sees ``scale * (u + u @ S)``. S is
    symmetric, with zeros on its diagonal and ``log(mixing)`` above it. Together with
    the kernel's own length scales, this turns and stretches the axes.

    Parameters
    ----------
    kernel : Kernel
        Any kernel on vectors, usually with a length scale for each column.
    mixing : float or array-like of shape (n_pairs,), default=None
        A value for each pair of columns, in the order (0, 1), (0, 2), ..., (1, 2), ...
        1 leaves a pair unmixed. None is a 1 for each pair, if the kernel's length
        scales or `scale` tell their number, and otherwise a single 1.
    mixing_bounds : pair of floats or "fixed", default=(0.1, 10.0)
        Where it may move.
    centre, scale : float or array-like of shape (n_features,), default=0.0 and 1.0
        The columns' means and standard deviations, which are not learned.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> from sklearn_gpcv.kernels import Rotated
    >>> Rotated(RBF([1.0, 1.0, 1.0])).n_dims
    6
    """

    _own = "mixing"

    def __init__(
        self,
        kernel: Kernel,
        mixing: ArrayLike | None = None,
        mixing_bounds: Any = (0.1, 10.0),
        centre: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        if mixing is None:
            d = _width(kernel, scale)
            mixing = np.ones(max(1, d * (d - 1) // 2))
        self.kernel = kernel
        self.mixing = mixing
        self.mixing_bounds = mixing_bounds
        self.centre = centre
        self.scale = scale

    def _matrix(self, d: int, own: Array) -> Array:
        """Return I + S."""
        i, j = np.triu_indices(d, 1)
        if len(own) not in (1, len(i)):
            raise ValueError(
                f"Rotated has {len(own)} values of mixing, but the {d} columns of X "
                f"form {len(i)} pairs. Give one per pair, or a single one."
            )
        T = np.eye(d)
        T[i, j] = own
        T[j, i] = own
        return T

    def _map(self, X: Array, own: Array) -> Array:
        u, scale = self._standardized(X)
        d = X.shape[-1]
        return scale * (u.reshape(-1, d) @ self._matrix(d, own)).reshape(u.shape)

    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        d = X.shape[-1]
        scale = self._per_column("scale", self.scale, d)
        T = self._matrix(d, own) * scale / scale[:, None]
        cause, inner = np.nonzero(T[columns])
        return cause, inner, rates[..., cause] * T[columns[cause], inner]

    def _rates(self, X: Array, own: Array) -> Rates:
        u, scale = self._standardized(X)
        i, j = np.triu_indices(X.shape[-1], 1)
        moved = np.append(i, j)
        by = np.append(j, i)
        return np.arange(len(moved)) % len(own), moved, scale[moved] * u[..., by]
