"""Pictures of a fitted model. They need matplotlib."""

from ._cross_validation import CrossValidationDisplay
from ._forecast import ForecastDisplay
from ._profile import CriterionProfileDisplay
from ._slice import SliceDisplay

__all__ = [
    "CriterionProfileDisplay",
    "CrossValidationDisplay",
    "ForecastDisplay",
    "SliceDisplay",
]
