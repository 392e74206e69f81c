"""What a search minimises: the likelihood, or a scoring rule on held-out rows."""

from .criterion import (
    LIKELIHOOD,
    RULE_CURVATURE,
    Criterion,
    HeldOutScore,
    criterion_of,
    negative_log_likelihood,
    with_zeros,
)
from .loss_scale import LossScale
