"""The family of each kernel, and what can be read off a tree of kernels.

scikit-learn's kernels are listed here. Ours enter themselves, by `belongs_to`.
"""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import kernels
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .composite import Fallback, PowerFamily, ProductFamily, SumFamily, WrappedFamily
from .family import Family, Scales
from .noise import WhiteFamily
from .radial import MaternFamily, PeriodicFamily, RationalQuadraticFamily
from .simple import ConstantFamily, DotProductFamily

KernelClass = TypeVar("KernelClass", bound=type)

FAMILIES: dict[type, type[Family]] = {
    kernels.Sum: SumFamily,
    kernels.Product: ProductFamily,
    kernels.Exponentiation: PowerFamily,
    kernels.ConstantKernel: ConstantFamily,
    kernels.WhiteKernel: WhiteFamily,
    kernels.RBF: MaternFamily,
    kernels.Matern: MaternFamily,
    kernels.RationalQuadratic: RationalQuadraticFamily,
    kernels.ExpSineSquared: PeriodicFamily,
    kernels.DotProduct: DotProductFamily,
}


def belongs_to(family: type[Family]) -> Callable[[KernelClass], KernelClass]:
    """Return a decorator that enters a class of kernels in the table."""

    def enter(kernel_class: KernelClass) -> KernelClass:
        FAMILIES[kernel_class] = family
        return kernel_class

    return enter


def family_of(kernel: kernels.Kernel) -> type[Family]:
    """Return the family that knows what a kernel's hyperparameters mean."""
    for kernel_class in type(kernel).__mro__:
        if kernel_class in FAMILIES:
            return FAMILIES[kernel_class]
    return Fallback


def computed_by(kernel: kernels.Kernel) -> type[Family]:
    """Return the family that evaluates a kernel. A subclass may compute anything."""
    family = FAMILIES.get(type(kernel), Fallback)
    return family if family.has_closed_form(kernel) else Fallback


class _Uncompiled(kernels.Exponentiation):
    """The first power of a kernel. As a subclass, it is asked for its own gradient."""

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        return self.kernel(X, Y, eval_gradient=eval_gradient)

    def __repr__(self) -> str:
        return repr(self.kernel)


def on_path(kernel: Kernel, kernel_gradient: str) -> Kernel:
    """Return an equal kernel, whose gradient takes the path that the user chose."""
    family = computed_by(kernel)
    if kernel_gradient == "auto" or family is Fallback or family.noise:
        return kernel
    if not family.always:
        return _Uncompiled(kernel, exponent=1)
    bound = copy(kernel)
    for name in family.operands:
        setattr(bound, name, on_path(getattr(kernel, name), kernel_gradient))
    return bound


def _operands(kernel: Kernel) -> Iterator[Kernel]:
    for value in kernel.get_params(deep=False).values():
        for part in value if isinstance(value, list | tuple) else [value]:
            if isinstance(part, Kernel):
                yield part


def walk(kernel: Kernel) -> Iterator[Kernel]:
    """Yield a kernel and every kernel inside it, users' wrappers included."""
    yield kernel
    for part in _operands(kernel):
        yield from walk(part)


def walk_with_columns(kernel: Kernel, columns: Array) -> Iterator[tuple[Kernel, Array]]:
    """Yield each kernel of `walk` with those of some columns that it sees."""
    yield kernel, columns
    if family_of(kernel) is WrappedFamily:
        columns = columns[kernel._sources(len(columns))]
    for part in _operands(kernel):
        yield from walk_with_columns(part, columns)


def log_parameters(kernel: Kernel) -> tuple[Array, Array]:
    """Return theta and its bounds. As in scikit-learn, a negative bound is none."""
    with np.errstate(all="ignore"):
        theta = kernel.theta
        bounds = kernel.bounds.reshape(-1, 2)
    return theta, np.where(np.isnan(bounds), -np.inf, bounds)


def has_noise(kernel: Kernel) -> bool:
    """Tell whether the kernel has a noise term."""
    return any(family_of(part).noise for part in walk(kernel))


def without_noise(kernel: Kernel) -> Kernel:
    """Return a copy with every noise term switched off."""
    kernel = clone(kernel)
    for part in walk(kernel):
        if name := family_of(part).noise:
            part.set_params(**{name: 0.0, f"{name}_bounds": "fixed"})
    return kernel


def with_noise_times(kernel: Kernel, factor: float) -> Kernel:
    """Return the kernel with a multiple of its noise, and of that noise's bounds."""
    if factor == 1:
        return kernel
    kernel = clone(kernel)
    for part in walk(kernel):
        if name := family_of(part).noise:
            setattr(part, name, np.multiply(getattr(part, name), factor))
            bounds = getattr(part, f"{name}_bounds")
            if not isinstance(bounds, str):
                setattr(part, f"{name}_bounds", np.multiply(bounds, factor))
    return kernel


def hides_noise(kernel: Kernel) -> bool:
    """Tell whether some noise is computed by a kernel that has no closed form here."""
    family = computed_by(kernel)
    if family is Fallback:
        return has_noise(kernel)
    return any(hides_noise(getattr(kernel, name)) for name in family.operands)


def fallback_arrays(kernel: Kernel, *, eval_gradient: bool, moves: int = 0) -> int:
    """Estimate the n x n arrays that the leaves without a closed form need."""
    family = computed_by(kernel)
    if family is Fallback:  # A tensor is built from temporaries of its own size.
        size = len(theta_names(kernel)) + moves if eval_gradient else 0
        return 3 * (1 + size) if size else 1
    if family.has_own:
        moves += 2 * len(_own_names(kernel))
    return sum(
        fallback_arrays(getattr(kernel, name), eval_gradient=eval_gradient, moves=moves)
        for name in family.operands
    )


def _own_names(kernel: Kernel) -> list[tuple[str, int | None]]:
    """Name the entries of theta that belong to no operand."""
    family = family_of(kernel)
    if family.operands and not family.has_own:
        return []
    names = [
        (spec.name, i if spec.n_elements > 1 else None)
        for spec in kernel.hyperparameters
        if not (spec.fixed or (family.operands and "__" in spec.name))
        for i in range(spec.n_elements)
    ]
    if type(kernel) in FAMILIES or family.operands:
        return names
    with np.errstate(divide="ignore"):
        size = kernel.n_dims  # It differs if the kernel defines theta in its own way.
    return names if len(names) == size else [("theta", i) for i in range(size)]


def theta_names(kernel: Kernel) -> list[tuple[str, int | None]]:
    """Name each entry of theta, with its position if it is part of a vector."""
    # An operator's own `hyperparameters` forgets which of its operands' are fixed.
    return _own_names(kernel) + [
        (f"{operand}__{name}", position)
        for operand in family_of(kernel).operands
        for name, position in theta_names(getattr(kernel, operand))
    ]


def suited_thetas(kernel: Kernel, scales: list[Scales]) -> Array:
    """Return a theta that suits each of the scales; NaN where no family has a view."""
    family = family_of(kernel)
    names = _own_names(kernel)
    starts = [family.start(kernel, each) for each in scales]
    own = np.full((len(scales), len(names)), np.nan)
    for values, start in zip(own, starts):
        for i, (name, position) in enumerate(names):
            if name in start:
                values[i] = np.ravel(start[name])[position or 0]
    parts = [np.log(own)]
    for name in family.operands:
        inner_scales = [start[name] for start in starts]
        parts.append(suited_thetas(getattr(kernel, name), inner_scales))
    return np.hstack(parts)


def length_scales(kernel: Kernel, d: int) -> Array:
    """Return each column's length scale in the first term that has one, or else NaN."""
    family = family_of(kernel)
    found = np.full(d, np.nan)
    if family.length and np.size(getattr(kernel, family.length)) in (1, d):
        found[:] = getattr(kernel, family.length)
    if not family.operands:
        return found
    # `start` tells which columns an operand sees, by the spreads that it passes on.
    seen = family.start(kernel, Scales(signal=1.0, noise=1.0, spread=np.arange(d)))
    for name in reversed(family.operands):
        columns = seen[name].spread
        inner = length_scales(getattr(kernel, name), len(columns))
        columns, first = np.unique(columns, return_index=True)  # Not a date's parts.
        found[columns] = np.where(np.isnan(inner[first]), found[columns], inner[first])
    return found


def noise_variance(kernel: Kernel, X: Array) -> Array:
    """Return the part of kernel.diag(X) that is noise."""
    return prior_variance(kernel, X) - prior_variance(without_noise(kernel), X)


def prior_variance(kernel: Kernel, X: Array) -> Array:
    """Return kernel.diag(X) as floats."""
    return np.asarray(kernel.diag(X), dtype=np.float64)
