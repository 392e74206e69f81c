"""The default stack's use of a date column."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._distribution import Mixture
from .._held_out import Origins
from .._inputs.observations import Observations
from .._inputs.training import TrainingData
from .._typing import Array
from ..scoring_rules import ScoringRule
from .members import Parameters, plain_in_time
from .weights import best_weights, default_loss

#: A column can be time if it has this many different dates...
_FEWEST_DATES = 6
#: ...and is among this many that have the most.
_MOST_COLUMNS = 4
#: A backtest's errors overlap, and count as about this many independent ones.
_ERRORS = 10


def choose_time(
    given: Observations, names: Any, fit: Callable[[Parameters], Any]
) -> str | int | None:
    """Return the date column that makes y most likely, by its name if it has one."""
    counts = {c: len(np.unique(given.X[:, c])) for c in given.schema.dates}
    columns = [c for c, count in counts.items() if count >= _FEWEST_DATES]
    columns = sorted(columns, key=counts.__getitem__, reverse=True)[:_MOST_COLUMNS]
    times = [c if names is None else str(names[c]) for c in columns]
    if len(times) < 2:
        return times[0] if times else None
    likelihoods = [fit(plain_in_time(t)).log_marginal_likelihood_value_ for t in times]
    return times[int(np.argmax(likelihoods))]


def forecast_weights(
    rule: ScoringRule, members: list[Any], weights: Array, data: TrainingData
) -> Array | None:
    """Weigh the members by a backtest, for rows beyond the training dates.

    Those that do not follow time keep their shares, and compete as one. They do so only
    if there are other columns, since the backtest flatters them: they know y's mean.
    """
    follows = np.array([member._timeline is not None for member in members])
    if not follows.any():
        return None
    column = members[follows.argmax()]._timeline.column
    origins = Origins.of(data.X[:, column])
    assert origins
    groups = list(np.eye(len(members))[follows])
    of_others = np.where(follows, 0.0, weights)
    other_columns = np.delete(data.schema.values_of(data.X), column, axis=1)
    if of_others.any() and np.ptp(other_columns, axis=0).any():
        groups.append(of_others / of_others.sum())

    judged = data.trusted[origins.rows]
    if not judged.any():
        return follows / follows.sum()
    predicted = []
    for shares in groups:
        used = np.flatnonzero(shares)
        forecasts = [members[k]._backtest(origins).take(judged) for k in used]
        predicted.append(Mixture(shares[used], forecasts))
    loss = default_loss(
        rule,
        list(predicted),
        data.given.Y[origins.rows[judged]],
        data.target,
        n_alike=int(follows.sum()),
        n_errors=_ERRORS,
    )
    return best_weights(loss, len(groups)) @ np.array(groups)
