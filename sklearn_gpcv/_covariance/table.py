"""Which family a kernel belongs to. A new family gets one row here."""

from sklearn.gaussian_process import kernels

from ..kernels import (
    Columns,
    MixedMatern,
    Rotated,
    SeparableMatern,
    VaryingNoise,
    Warped,
)
from .constant import ConstantFamily
from .dot_product import DotProductFamily
from .fallback import Fallback
from .family import Family
from .matern import MaternFamily
from .mixed import MixedFamily
from .operators import PowerFamily, ProductFamily, SumFamily
from .periodic import PeriodicFamily
from .rational_quadratic import RationalQuadraticFamily
from .separable import SeparableFamily
from .varying_noise import VaryingNoiseFamily
from .white import WhiteFamily
from .wrapped import WrappedFamily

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
    MixedMatern: MixedFamily,
    SeparableMatern: SeparableFamily,
    VaryingNoise: VaryingNoiseFamily,
    Columns: WrappedFamily,
    Warped: WrappedFamily,
    Rotated: WrappedFamily,
}


def family_of(kernel: kernels.Kernel) -> type[Family]:
    """Return the family that knows what a kernel's hyperparameters mean."""
    return next((FAMILIES[t] for t in type(kernel).__mro__ if t in FAMILIES), Fallback)


def computed_by(kernel: kernels.Kernel, closed_form: bool) -> type[Family]:
    """Return the family that evaluates a kernel. A subclass may compute anything."""
    family = FAMILIES.get(type(kernel), Fallback)
    usable = (closed_form or family.always) and family.has_closed_form(kernel)
    return family if usable else Fallback
