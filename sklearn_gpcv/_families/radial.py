"""Kernels of the differences between two rows, in units of some length scales."""

import math
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import FAR
from .._utils.types import Array
from . import loops
from .family import Binding, Family, Motion, Scales
from .terms import Derivatives, ProfileTerm, Term

#: The centre of the rows is found from at most this many of them.
_PROBES = 48
#: nu -> the profile of a Matern, and the factor on its distance.
_MATERN = {
    0.5: (loops.MATERN_12, 1.0),
    1.5: (loops.MATERN_32, math.sqrt(3)),
    2.5: (loops.MATERN_52, math.sqrt(5)),
    math.inf: (loops.EXPONENTIAL, math.sqrt(0.5)),
}
#: nu -> the metric whose exponential is that Matern along one column.
_SEPARABLE = {
    0.5: loops.ABSOLUTE,
    1.5: loops.FACTOR_32,
    2.5: loops.FACTOR_52,
    math.inf: loops.SQUARE,
}


def _centre(binding: Binding) -> Array:
    """Return a point among most training rows. About it, scaling loses no digits."""
    rows = binding.X if binding.motion else binding.moving
    if rows.ndim == 3:  # The last row of a set may be a query from very far away.
        return rows[:, :1]
    if not len(rows):
        return np.zeros(1)
    probes = np.sort(rows[:: 1 + len(rows) // _PROBES], axis=0)
    return probes[len(probes) // 2]


def _scaled(binding: Binding, factors: Array) -> tuple[Array, Array | None]:
    """Return the coordinates of X and of any Y, for a factor on each column."""
    centre = _centre(binding)
    if binding.Y is None and binding.X.ndim == 2:
        return (binding.X - centre) * factors, None
    reach = FAR / factors  # A query may lie so far out that its square would overflow.

    def within_reach(rows: Array) -> Array:
        centred = rows - centre
        np.maximum(centred, -reach, out=centred)
        np.minimum(centred, reach, out=centred)
        return np.multiply(centred, factors, out=centred)

    other = None if binding.Y is None else within_reach(binding.Y)
    return within_reach(binding.X), other


def _of_lengths(at: slice | None, d: int) -> list[Derivatives]:
    """List the derivatives in a length scale for each column, or in one for all."""
    if at is None:
        return []
    columns = np.arange(d)
    places = at.start + columns % (at.stop - at.start)
    return [Derivatives(places, columns, factor=-1.0)]


def _term(
    binding: Binding,
    factors: Array,
    derivatives: list[Derivatives],
    *,
    profile: int,
    metric: int = loops.SQUARE,
    shape: float = 0.0,
) -> list[Term]:
    """Return a profile of the columns times some factors, or times one for all."""
    factors = np.zeros(binding.X.shape[-1]) + factors
    if binding.motion:
        derivatives = [*derivatives, binding.motion.of_scaled(factors)]
    term = ProfileTerm.of(
        *_scaled(binding, factors),
        profile=profile,
        metrics=metric,
        derivatives=derivatives,
        single=binding.single,
        shape=shape,
    )
    return [term]


def _of_one_length(at: slice | None) -> list[Derivatives]:
    return Derivatives.of_one(at, [loops.OF_STRETCH], factor=-2.0)


class RadialFamily(Family):
    """A kernel with length scales in the units of X."""

    length = "length_scale"

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        size = np.size(kernel.length_scale)
        spread = scales.spread
        if not spread.any() or size not in (1, len(spread)):
            return {}
        if size == 1:
            return {"length_scale": np.hypot.reduce(spread)}
        each = np.where(spread > 0, spread, np.nan)
        return {"length_scale": each * np.count_nonzero(spread) ** 0.5}


class MaternFamily(RadialFamily):
    """An RBF is a Matern with an infinite nu."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        length_scale, at = binding.parameter(kernel, "length_scale")
        d = binding.X.shape[-1]
        if length_scale.size not in (1, d):
            raise ValueError(
                f"The kernel {kernel} has {length_scale.size} length scales, but X has "
                f"{d} columns. Give one per column, or a single one."
            )
        profile, stretch = _MATERN[getattr(kernel, "nu", math.inf)]
        is_shared = length_scale.size == 1
        derivatives = _of_one_length(at) if is_shared else _of_lengths(at, d)
        return _term(binding, stretch / length_scale, derivatives, profile=profile)

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return getattr(kernel, "nu", math.inf) in _MATERN


class MixedFamily(MaternFamily):
    """A Matern whose distance also counts the categories in which two rows differ."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        if kernel.nu not in _MATERN:
            raise ValueError(
                "With categorical columns, nu must be 0.5, 1.5, 2.5 or inf. Got "
                f"{kernel.nu}."
            )
        length_scale, at = binding.parameter(kernel, "length_scale")
        profile, stretch = _MATERN[kernel.nu]
        factors = stretch / length_scale
        marked = np.asarray(kernel.categorical, dtype=bool)
        Z, Z_other = _scaled(binding, factors)
        for coordinates, rows in (Z, binding.X), (Z_other, binding.Y):
            if coordinates is not None and rows is not None:
                coordinates[..., marked] = np.rint(rows[..., marked])

        derivatives = _of_lengths(at, len(marked))
        if motion := binding.motion:  # A level cannot move a little.
            kept = ~marked[motion.columns]
            of_numbers = Motion(*(each[..., kept] for each in motion))
            derivatives.append(of_numbers.of_scaled(factors))
        term = ProfileTerm.of(
            Z,
            Z_other,
            profile=profile,
            metrics=np.where(marked, loops.LEVEL, loops.SQUARE),
            derivatives=derivatives,
            single=binding.single,
            weights=factors**2,
        )
        return [term]


class SeparableFamily(RadialFamily):
    """A product of Materns over the columns."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        if kernel.nu not in _SEPARABLE:
            raise ValueError(
                f"SeparableMatern needs nu to be 0.5, 1.5, 2.5 or inf. Got {kernel.nu}."
            )
        length_scale, at = binding.parameter(kernel, "length_scale")
        d = binding.X.shape[-1]
        _, stretch = _MATERN[kernel.nu]
        return _term(
            binding,
            stretch / kernel._per_column("length_scale", length_scale, d),
            _of_lengths(at, d),
            profile=loops.EXPONENTIAL,
            metric=_SEPARABLE[kernel.nu],
        )


class RationalQuadraticFamily(RadialFamily):
    """k = (1 + r^2)^-alpha, with r in units of sqrt(2 alpha) length scales."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        alpha, at_alpha = binding.parameter(kernel, "alpha")
        length_scale, at = binding.parameter(kernel, "length_scale")
        derivatives = [
            *_of_one_length(at),
            *Derivatives.of_one(at_alpha, [loops.OF_SHAPE]),
            *Derivatives.of_one(at_alpha, [loops.OF_STRETCH], factor=-1.0),
        ]
        factor = 1 / (np.sqrt(2 * alpha) * length_scale)
        return _term(
            binding, factor, derivatives, profile=loops.RATIONAL, shape=alpha.item()
        )

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.length_scale)


class PeriodicFamily(Family):
    """k = exp(-2 sin(pi r)^2 / length_scale^2), with r = distance / periodicity."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        width, at_width = binding.parameter(kernel, "length_scale")
        period, at_period = binding.parameter(kernel, "periodicity")
        derivatives = [
            *Derivatives.of_one(at_width, [loops.OF_SHAPE], factor=-2.0),
            *_of_one_length(at_period),
        ]
        shape = (2 / width**2).item()
        return _term(
            binding, 1 / period, derivatives, profile=loops.PERIODIC, shape=shape
        )

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not (np.ndim(kernel.length_scale) or np.ndim(kernel.periodicity))
