"""Kernels that wrap no other."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Matern

from .._families.noise import GapNoiseFamily, MixedNoiseFamily, VaryingNoiseFamily
from .._families.radial import MixedFamily, SeparableFamily
from .._families.structure import belongs_to
from .._utils.knots import bumps
from .._utils.types import Array
from ._base import ClosedFormKernel, as_rows, show


@belongs_to(SeparableFamily)
class SeparableMatern(ClosedFormKernel, Matern):
    """A product of one-dimensional Matern kernels, one for each column.

    It suits functions that are built from one-dimensional factors, as many simulators
    are. scikit-learn's ``Matern`` is instead one function of the scaled distance.

    Parameters
    ----------
    length_scale : float or array-like of shape (n_features,), default=1.0
        One for all columns, or one for each.
    length_scale_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        Where the length scales may move.
    nu : {0.5, 1.5, 2.5, inf}, default=1.5
        Smoothness.

    Examples
    --------
    >>> from sklearn_gpcv.kernels import SeparableMatern
    >>> SeparableMatern([1.0, 2.0], nu=0.5)([[0, 0]], [[1, 2]]).round(3)
    array([[0.135]])
    """


@belongs_to(MixedFamily)
class MixedMatern(ClosedFormKernel, Matern):
    """The Matern that AutoKernel builds if some columns are categories.

    The columns that `categorical` marks hold codes of levels. Any two different codes
    are a distance of 1 apart, which is then divided by the column's length scale.
    """

    def __init__(
        self,
        length_scale: ArrayLike,
        length_scale_bounds: Any,
        nu: float,
        categorical: Any,
    ) -> None:
        super().__init__(length_scale, length_scale_bounds, nu)
        self.categorical = categorical


@belongs_to(VaryingNoiseFamily)
class VaryingNoise(ClosedFormKernel):
    """White noise whose variance changes smoothly with the columns.

    With ``u = (x - centre) / scale`` and ``t = 2 * tanh(u / 2)``, the variance is
    ``noise_level * prod(noise_slope ** t * noise_square ** (t**2))`` over the columns.
    Since t is bounded, the variance levels off far from the centre.

    Parameters
    ----------
    noise_level : float, default=1.0
        The variance at the centre.
    noise_slope : float or array-like of shape (n_features,), default=1.0
        Above 1, the variance rises with a column. Give one value for each column to
        learn them separately.
    noise_square : float or array-like of shape (n_features,), default=1.0
        Above 1, the variance rises towards both ends of a column.
    noise_level_bounds, noise_slope_bounds, noise_square_bounds : pair or "fixed"
        Where those may move.
    centre, scale : float or array-like of shape (n_features,), default=0.0 and 1.0
        The columns' means and standard deviations, which are not learned.

    Examples
    --------
    >>> from sklearn_gpcv.kernels import VaryingNoise
    >>> VaryingNoise(0.1, noise_slope=3.0).diag([[-1.0], [0.0], [1.0]]).round(2)
    array([0.04, 0.1 , 0.28])
    """

    def __init__(
        self,
        noise_level: float = 1.0,
        noise_slope: ArrayLike = 1.0,
        noise_square: ArrayLike = 1.0,
        noise_level_bounds: Any = (1e-5, 1e5),
        noise_slope_bounds: Any = (0.02, 50.0),
        noise_square_bounds: Any = (0.1, 10.0),
        centre: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        self.noise_level = noise_level
        self.noise_level_bounds = noise_level_bounds
        self.noise_slope = noise_slope
        self.noise_slope_bounds = noise_slope_bounds
        self.noise_square = noise_square
        self.noise_square_bounds = noise_square_bounds
        self.centre = centre
        self.scale = scale

    hyperparameter_noise_level = property(lambda s: s._hyperparameter("noise_level"))
    hyperparameter_noise_slope = property(lambda s: s._hyperparameter("noise_slope"))
    hyperparameter_noise_square = property(lambda s: s._hyperparameter("noise_square"))

    def _variance(
        self, X: Array, level: Any, slope: Any, square: Any
    ) -> tuple[Array, ...]:
        """Return the variances, t, and the derivative of their logarithm in X."""
        u, scale = self._standardized(X)
        t = 2 * np.tanh(u / 2)
        d = X.shape[-1]
        a = np.log(self._per_column("noise_slope", slope, d))
        b = np.log(self._per_column("noise_square", square, d))
        variance = level * np.exp(((a + b * t) * t).sum(axis=-1))
        return variance, t, (a + 2 * b * t) * (1 - t * t / 4) / scale

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        variance, _, _ = self._variance(
            as_rows(X), self.noise_level, self.noise_slope, self.noise_square
        )
        return variance

    def is_stationary(self) -> bool:
        """Return False: the variance depends on the place."""
        return False

    def __repr__(self) -> str:
        names = [spec.name for spec in self.hyperparameters]
        values = ", ".join(f"{name}={show(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({values})"


@belongs_to(MixedNoiseFamily)
class MixedNoise(VaryingNoise):
    """The varying noise that AutoKernel builds for categories, or for a profile.

    Each row of `levels` holds the position of a column and the code of a level, whose
    name is in `names`. The variance of that level's rows is multiplied by its entry of
    `relative_noise`.

    Along each of the `profiled` columns, the variance also follows a free curve, its
    profile. The further entries of `relative_noise` are the factors at its `knots`.
    """

    # For pickles that have none.
    names: tuple[str, ...] = ()
    profiled: tuple[int, ...] = ()
    knots: Any = ()

    def __init__(
        self,
        noise_level: float,
        noise_slope: ArrayLike,
        noise_square: ArrayLike,
        noise_level_bounds: Any,
        noise_slope_bounds: Any,
        noise_square_bounds: Any,
        centre: ArrayLike,
        scale: ArrayLike,
        levels: Array,
        relative_noise: ArrayLike,
        relative_noise_bounds: Any,
        names: tuple[str, ...] = (),
        profiled: tuple[int, ...] = (),
        knots: Any = (),
    ) -> None:
        super().__init__(
            noise_level=noise_level,
            noise_slope=noise_slope,
            noise_square=noise_square,
            noise_level_bounds=noise_level_bounds,
            noise_slope_bounds=noise_slope_bounds,
            noise_square_bounds=noise_square_bounds,
            centre=centre,
            scale=scale,
        )
        self.levels = levels
        self.relative_noise = relative_noise
        self.relative_noise_bounds = relative_noise_bounds
        self.names = names
        self.profiled = profiled
        self.knots = knots

    hyperparameter_relative_noise = property(
        lambda self: self._hyperparameter("relative_noise")
    )

    def _factor(self, X: Array, relative_noise: ArrayLike) -> tuple[Array, ...]:
        """Return each row's factor, and its log's derivatives in theta and in X."""
        logs = np.log(np.ravel(relative_noise))
        columns, codes = self.levels.T
        shares = [(np.rint(X[..., columns]) == codes).astype(float)]
        along_X = np.zeros(X.shape)
        start = len(codes)
        for column, knots in zip(self.profiled, self.knots):
            curve = bumps(X[..., column], knots)
            own = logs[start : start + len(knots)]
            along_X[..., column] = np.einsum("...l,l->...", curve.slope, own)
            shares.append(curve.value)
            start += len(knots)
        share = np.concatenate(shares, axis=-1)
        return np.exp(np.einsum("...l,l->...", share, logs)), share, along_X

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        factor, _, _ = self._factor(as_rows(X), self.relative_noise)
        return factor * super().diag(X)


@belongs_to(GapNoiseFamily)
class GapNoise(ClosedFormKernel):
    """The noise that AutoKernel gives a row for each of its gaps.

    Each of `columns` holds the variance of the guess that fills a gap, or else 0. The
    row's variance is their sum, weighted by `noise_level`. `gapped` lists the columns
    of X that had those gaps.
    """

    def __init__(
        self,
        noise_level: ArrayLike,
        noise_level_bounds: Any,
        columns: Array,
        gapped: Array,
    ) -> None:
        self.noise_level = noise_level
        self.noise_level_bounds = noise_level_bounds
        self.columns = columns
        self.gapped = gapped

    hyperparameter_noise_level = property(lambda s: s._hyperparameter("noise_level"))

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        return (as_rows(X)[:, self.columns] * self.noise_level).sum(axis=1)

    def is_stationary(self) -> bool:
        """Return False: the variance depends on the row."""
        return False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(noise_level={show(self.noise_level)})"
