"""The step that chooses how to fill the missing values of X."""

from dataclasses import replace

from .._table.data import Observations
from .._table.missing import Imputer, fill, linear_error
from .comparison import Comparison

#: Medians replace the guesses if a line in them has this many times less squared error.
_FAR_BETTER = 2.0


def with_missing_filled(given: Observations) -> Observations:
    """Learn guesses; or take medians, where a blank stands for a value such as 0."""
    schema = given.schema
    if not schema.incomplete:
        return given

    X = given.X[given.order]
    Y = given.Y[given.order]

    def gain(challenger: Imputer, incumbent: Imputer) -> float:
        return linear_error(incumbent, X, Y) / (linear_error(challenger, X, Y) + 1e-300)

    learned = Imputer.of(X, schema.categorical[: len(schema.types)])
    candidates = [learned, learned.at_medians(X)]
    imputer = Comparison(gain, margin=_FAR_BETTER).choose(candidates)
    return replace(given, X=fill(schema, imputer, given.X), imputer=imputer)
