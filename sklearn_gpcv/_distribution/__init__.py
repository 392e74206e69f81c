"""The predictive distribution, in y's units.

`base` says what every kind offers. `gaussian`, `transformed` and `mixture` are the
kinds. `readout` makes them from a model's means and variances, with any learned `shape`
of the errors and the `reach` of any warp. `widening` calibrates forecasts, and
`scoring` judges them all.
"""

from .base import Distribution, HeldOutPredictions
from .gaussian import Gaussian
from .mixture import Mixture
from .reach import Reach
from .readout import Readout
from .scoring import mean_losses
from .shape import ErrorShape
from .widening import Widening
