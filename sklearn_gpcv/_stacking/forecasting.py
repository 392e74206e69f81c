"""The default stack's use of a date column."""

from collections.abc import Callable

import numpy as np

from .._distribution.mixture import Mixture
from .._exact.model import ExactModel
from .._fitting.comparison import Comparison
from .._forecasting.backtest import Origins
from .._regressor import CVGaussianProcessRegressor
from .._table.data import Observations, TrainingData
from .._utils.types import Array
from ..scoring_rules import ScoringRule
from .members import Arguments, baseline_in_time
from .weights import best_weights, default_loss

#: A column can be time if it has this many different dates...
_FEWEST_DATES = 6
#: ...and is among this many that have the most.
_MOST_COLUMNS = 4
#: A backtest's errors overlap, and count as about this many independent ones.
_ERRORS = 10


def choose_time(
    given: Observations, fit: Callable[[Arguments], CVGaussianProcessRegressor]
) -> str | int | None:
    """Return the date column that makes y most likely, by its name if it has one."""
    counts = {c: len(np.unique(given.X[:, c])) for c in given.schema.dates}
    columns = [c for c, count in counts.items() if count >= _FEWEST_DATES]
    columns = sorted(columns, key=counts.__getitem__, reverse=True)[:_MOST_COLUMNS]
    times = [given.schema.name_of(c) for c in columns]
    if len(times) < 2:
        return times[0] if times else None
    fits = {time: fit(baseline_in_time(time)) for time in times}

    def gain(challenger: str | int, incumbent: str | int) -> float:
        before = fits[incumbent].log_marginal_likelihood_value_
        return fits[challenger].log_marginal_likelihood_value_ - before

    return Comparison(gain).choose(times)


def forecast_weights(
    rule: ScoringRule, members: list[ExactModel], weights: Array, data: TrainingData
) -> Array | None:
    """Weigh the members by a backtest, for rows beyond the training dates.

    Those that do not follow time keep their shares, and compete as one. They do so only
    if there are other columns, since the backtest flatters them: they know y's mean.
    """
    follows = np.array([member.timeline is not None for member in members])
    if not follows.any():
        return None
    timeline = members[follows.argmax()].timeline
    assert timeline
    column = timeline.column
    origins = Origins.of(timeline, data.X, data.given.informative_rows)
    if origins is None or not data.trusted[origins.rows].any():
        return follows / follows.sum()
    groups = list(np.eye(len(members))[follows])
    of_others = np.where(follows, 0.0, weights)
    other_columns = np.delete(data.schema.values_of(data.X), column, axis=1)
    if of_others.any() and np.ptp(other_columns, axis=0).any():
        groups.append(of_others / of_others.sum())

    judged = data.trusted[origins.rows]
    predicted = []
    for shares in groups:
        used = np.flatnonzero(shares)
        forecasts = [members[k].backtest(origins).take(judged) for k in used]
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
