"""Whether a finished descent calls for another, and from where."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .problem import Descent, Problem
from .recipe import RecipeSpace
from .residuals import unexplained_columns
from .space import UserSpace

#: A fit is flat if it lowers log(error) by less than this...
FLAT = 0.2
#: ...and precise if by more than this.
_PRECISE = 2.0
#: From this many rows, the search starts from a fit on some of them.
SUBSET_FROM = 600
#: A start is misplaced if it is this many times off what suits the data...
_MISPLACED_LENGTH = 10.0
_MISPLACED_VARIANCE = 100.0
#: ...and a length scale has collapsed if it ends this many times too short.
_COLLAPSED = 30.0
#: A hyperparameter whose logarithm changed by less than this did not move.
_UNMOVED = 0.01


class Start(NamedTuple):
    """A point, and the problem to descend on from there."""

    problem: Problem
    point: Array


def second_start(problem: Problem, found: Descent) -> Start | None:
    """Return another start, if the fit gives cause."""
    space = problem.space
    if isinstance(space, RecipeSpace):
        return _for_recipe(space, problem, found)
    assert isinstance(space, UserSpace)
    return _for_users_kernel(space, problem, found)


def _for_recipe(space: RecipeSpace, problem: Problem, found: Descent) -> Start | None:
    if not space.terms.signals:  # The priors of time leave it one optimum.
        return None
    X, residual = problem.loss.residuals(space.theta(found.best.point))
    of_X = space.geometry.role == "value"
    if space.terms.temporal:
        of_X = space.geometry.varying
    columns = of_X.copy()
    found_in = unexplained_columns(
        X[:, of_X], residual, space.geometry.categorical[of_X]
    )
    if found_in is not None:
        columns[of_X] = found_in
        return Start(problem, space.short_start(X, columns))
    if len(X) >= SUBSET_FROM:  # The subset has had the two chances below.
        return None
    gain = problem.gain(found.best)
    if gain < FLAT:  # Columns may only act together.
        assert space.prior
        loose = problem.with_prior(space.prior.loosened())
        return Start(loose, space.short_start(X, of_X))
    if gain > _PRECISE:
        # A noisy start picks one of many optima before it has seen their detail.
        return Start(problem, space.quiet_start())
    return None


def _for_users_kernel(
    space: UserSpace, problem: Problem, found: Descent
) -> Start | None:
    """Return a start that suits the data, if the fit looks stuck.

    A start in the wrong units sits on a plateau, where K is nearly diagonal or nearly
    constant and the gradient says nothing.
    """
    end = found.best.point
    suited = space.clip(space.suited)
    is_length = space.is_length
    limit = np.where(is_length, _MISPLACED_LENGTH, _MISPLACED_VARIANCE)
    misplaced = np.abs(space.start - suited[0]) > np.log(limit)
    collapsed = is_length & (end < suited[0] - np.log(_COLLAPSED))
    flat = problem.gain(found.best) < FLAT
    if not (flat or misplaced.any() or collapsed.any()):
        return None
    guess = problem.best_of(suited)
    unmoved = is_length & misplaced & (np.abs(end - space.start) < _UNMOVED)
    # A fit with half the error of a fair guess had a start worth respecting.
    if guess.value > found.total + np.log(2) and not (flat or unmoved.any()):
        return None
    return Start(problem, guess.point)
