"""Which family a kernel belongs to.

scikit-learn's kernels are listed here. Ours enter themselves, by `belongs_to`.
"""

from collections.abc import Callable
from typing import TypeVar

from sklearn.gaussian_process import kernels

from .constant import ConstantFamily
from .dot_product import DotProductFamily
from .fallback import Fallback
from .family import Family
from .matern import MaternFamily
from .operators import PowerFamily, ProductFamily, SumFamily
from .periodic import PeriodicFamily
from .rational_quadratic import RationalQuadraticFamily
from .white import WhiteFamily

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


def computed_by(kernel: kernels.Kernel, *, closed_form: bool) -> type[Family]:
    """Return the family that evaluates a kernel. A subclass may compute anything."""
    family = FAMILIES.get(type(kernel), Fallback)
    usable = (closed_form or family.always) and family.has_closed_form(kernel)
    return family if usable else Fallback
