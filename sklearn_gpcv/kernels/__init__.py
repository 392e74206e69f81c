"""Kernels beyond scikit-learn's own.

All but :class:`AutoKernel` are ordinary scikit-learn kernels, which also work in
``GaussianProcessRegressor``. scikit-learn optimises the logarithm of a hyperparameter,
so one that may have either sign is stored as its exponential, and 1 means "no effect".
"""

from ._auto import AutoKernel
from ._joint import Coupling as Coupling
from ._joint import SlopeNoise as SlopeNoise
from ._learned import LearnedMetric
from ._leaves import GapNoise as GapNoise
from ._leaves import MixedMatern as MixedMatern
from ._leaves import MixedNoise as MixedNoise
from ._leaves import SeparableMatern, VaryingNoise
from ._tables import DateParts as DateParts
from ._tables import Ranked as Ranked
from ._time import Drift as Drift
from ._time import Memory as Memory
from ._time import Season as Season
from ._wrappers import Columns, Rotated, Warped

__all__ = [
    "AutoKernel",
    "Columns",
    "LearnedMetric",
    "Rotated",
    "SeparableMatern",
    "VaryingNoise",
    "Warped",
]

# So that pickles do not name the private modules.
_BUILT = [
    "Coupling",
    "DateParts",
    "Drift",
    "GapNoise",
    "Memory",
    "MixedMatern",
    "MixedNoise",
    "Ranked",
    "Season",
    "SlopeNoise",
]
for _name in __all__ + _BUILT:
    globals()[_name].__module__ = __name__
