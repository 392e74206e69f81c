"""Newton's method in a trust region, within bounds.

The quadratic model takes the loss's approximate curvature after a long step, and a
BFGS correction after a short one. Lengths are the largest change in a log
hyperparameter.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.objective import Need
from .._utils.symmetric import Symmetric, plus_diagonal, plus_squares, restricted, solve
from .._utils.types import Array
from .problem import Descent, Iterate, Problem

#: Each coordinate is held or released about once, so this many times is ample.
_CHANGES_PER_COORDINATE = 10
_MOST_GUESSES = 20


def _newton_move(H: Symmetric, slope: Array, free: Array) -> Array:
    """Return the move to the minimum over the free coordinates."""
    move = np.zeros(len(slope))
    if free.any():
        solved = solve(restricted(H, free), slope[free])
        if solved is None:
            solved = slope[free] / H.diagonal()[free]
        move[free] = -solved
    return move


def _guess(H: Symmetric, g: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return a step downhill and the coordinates that it holds at their bounds.

    Many are held or released at once. That is quick, but may go round in circles.
    """
    step = np.zeros(len(g))
    held = np.where(g > 0, lower, -upper) >= 0
    best = (step, held)
    lowest: Any = 0.0
    slope = g
    for _ in range(_MOST_GUESSES):
        wanted = step + _newton_move(H, slope, ~held)
        step = np.minimum(np.maximum(wanted, lower), upper)
        slope = g + H @ step
        blocked = step != wanted
        held = held | blocked
        if (value := step @ (g + slope) / 2) < lowest:
            best = (step, held)
            lowest = value
        if not blocked.any():
            pressed = np.where(step >= upper, slope <= 0, slope >= 0) | (lower == upper)
            if pressed[held].all():
                break
            held = held & pressed
    return best


def bounded_step(
    H: Symmetric, g: Array, lower: Array, upper: Array
) -> tuple[Array, bool]:
    """Minimise g'p + p'Hp / 2 in a box about 0, by a primal active-set method.

    Also tell whether the minimum was reached. If not, the step still leads downhill.
    """
    if len(g) == 1:
        return np.minimum(np.maximum(-g / H.diagonal(), lower), upper), True
    step = solve(H, -g)
    if step is not None and ((step >= lower) & (step <= upper)).all():
        return step, True

    step, held = _guess(H, g, lower, upper)
    slope = g + H @ step
    for _ in range(_CHANGES_PER_COORDINATE * len(g)):
        move = _newton_move(H, slope, ~held)
        ends = np.minimum(np.maximum(step + move, lower), upper)
        blocked = ends != step + move
        if blocked.any():  # Go as far as the first bound, and hold its coordinate.
            reach = np.divide(
                ends - step, move, out=np.full(len(g), 2.0), where=blocked
            )
            first = reach.argmin()
            step += reach[first] * move
            step[first] = ends[first]
            held[first] = True
            slope = g + H @ step
            continue
        step = ends
        slope = g + H @ step
        inward = np.where(step >= upper, slope, -slope)
        inward[~held | (lower == upper)] = 0.0
        # Less than rounding would release a coordinate only to hold it again.
        if inward.max() <= 1e-12 * np.abs(g).max():
            return step, True
        held[inward.argmax()] = False
    return step, False


def secant_update(H: Symmetric, step: Array, change: Array) -> Symmetric:
    """Return the BFGS update, with Powell's damping to keep it positive definite."""
    expected = H @ step
    old = step @ expected
    new = step @ change
    if not old > 0:
        return H
    if new < 0.2 * old:
        mix = 0.8 * old / (old - new)
        change = mix * change + (1 - mix) * expected
        new = 0.2 * old
    rows = np.array([change / np.sqrt(new), expected / np.sqrt(old)])
    updated = plus_squares(H, rows, weights=np.array([1.0, -1.0]))
    # Rounding can take all of a coordinate's curvature away.
    along_each = updated.diagonal()
    usable = np.isfinite(along_each.sum()) and along_each.min() > 0
    return updated if usable else H


#: A longer step could strand a hyperparameter on a plateau, near 0 or infinity.
_LONGEST_STEP = 3.0
#: The likelihood's curvature is taken anew after a step this long, or this much gain.
_LONG_STEP = 0.5
_LARGE_GAIN = 0.01
#: A rule's is only borrowed from the likelihood, so its corrections are kept longer,
#: and its first step is no longer than this.
_LONG_STEP_OF_RULE = 1.5
#: A step this short must gain, if the loss falls at both of its ends.
_TINY_STEP = 0.2
#: A last step this short is taken on trust, unless one like it has disappointed.
_SAFE_STEP = 0.05
#: A shorter step changes nothing that floating point can see.
_SHORTEST_STEP = 1e-9
#: The region shrinks, or grows, if the gain over the model's is below or above these.
_POOR = 0.25
_GOOD = 0.75
#: After a step that loses this many times the predicted gain, the model learns nothing.
_WALL = 10.0
#: After this many steps the prior stays as it is, so that the descent must end.
_ADAPTIVE_STEPS = 30
#: A gradient below this multiple of `tol` is level.
_LEVEL = 100.0
#: Each refusal cuts the region to a third, so fewer than this reach the shortest step.
_MOST_REFUSALS = 25


class _Step(NamedTuple):
    """The move to the model's minimum within the region."""

    move: Array
    length: float
    predicted: float  # The model's gain.
    steepest: float  # The largest slope along a coordinate that can move.
    complete: bool  # Whether it reaches the model's minimum, unhindered by the region.


class _Walk:
    """The state of a descent."""

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self.has_own_curvature = problem.loss.criterion.has_own_curvature
        self.radius = _LONGEST_STEP if self.has_own_curvature else _LONG_STEP_OF_RULE
        self.gains: list[float] = []
        self.n_contradictions = 0
        self.smooth = True
        self.problem = problem.adapted(start)
        self._move_to(start)
        self._take_curvature()

    def _move_to(self, iterate: Iterate) -> None:
        self.at = iterate
        self.value, self.gradient = self.problem.total(iterate)

    def _take_curvature(self) -> None:
        """Build the model's Hessian from the curvature at the current iterate."""
        self.curvature = self.at.curvature
        H = self.curvature
        # This alone keeps a flat direction's step within the longest.
        damping = np.abs(self.gradient) / _LONGEST_STEP
        damping += 1e-12 * H.diagonal() + 1e-30
        if self.problem.penalty:
            H = H + self.problem.penalty.precision
            if self.has_own_curvature:
                # Where a prior holds a slope, the loss is an exponential's tail, whose
                # curvature is about that slope. The average information misses it.
                damping += np.abs(self.gradient - self.at.gradient)
        self.H = plus_diagonal(H, damping)

    def go_on_precisely(self) -> None:
        """Evaluate the current point again in double precision, and keep the model."""
        self.problem = self.problem.precise()
        self._move_to(self.problem.evaluate(self.at.point, Need.GRADIENT))
        self.radius = max(self.radius, _TINY_STEP)
        self.n_contradictions = 0
        self.smooth = True

    def propose(self) -> _Step:
        """Return the best step that the model knows."""
        bounds = self.problem.space.bounds
        lower = np.maximum(bounds[:, 0] - self.at.point, -self.radius)
        upper = np.minimum(bounds[:, 1] - self.at.point, self.radius)
        move, solved = bounded_step(self.H, self.gradient, lower, upper)
        length = float(np.abs(move).max())
        room_downhill = np.where(self.gradient > 0, lower, upper)
        return _Step(
            move=move,
            length=length,
            predicted=-move @ (self.gradient + self.H @ move / 2),
            steepest=np.abs(self.gradient).max(where=room_downhill != 0, initial=0.0),
            complete=solved and length < self.radius,
        )

    def has_converged(self, step: _Step, tol: float) -> bool:
        """Tell whether no step can gain more than `tol`."""
        if step.steepest <= tol:
            return True
        # Values that contradict the gradients are rounding error: no step can help.
        if self.n_contradictions > 1 or self.radius < _SHORTEST_STEP:
            return True
        if not step.predicted <= tol:
            return False
        if self.problem.penalty and step.complete:
            return True
        # With no penalty the loss can be far flatter than its model, so ask for more.
        if step.steepest <= _LEVEL * tol:
            trusted = self.has_own_curvature and step.complete
            return trusted or sum(self.gains[-1:]) <= tol
        return len(self.gains) > 2 and sum(self.gains[-3:]) <= tol

    def attempt(self, step: _Step) -> None:
        """Take a step if it gains, and learn from it either way."""
        if self.has_own_curvature:
            long = step.length > _LONG_STEP or step.predicted > _LARGE_GAIN
        else:
            long = step.length > _LONG_STEP_OF_RULE
        point = self.problem.space.clip(self.at.point + step.move)
        trial = self.problem(point, Need.CURVATURE if long else Need.GRADIENT)
        value, gradient = self.problem.total(trial)
        gain = self.value - value
        if self.problem.is_coarse and not long and np.isfinite(gain):
            # In single precision, the slopes tell a small gain better than the values.
            gain = -step.move @ (self.gradient + gradient) / 2
        self._resize_region(step, gain)

        if long and gain > 0:
            if len(self.gains) < _ADAPTIVE_STEPS:
                self.problem = self.problem.adapted(trial)
            self._move_to(trial)
            self._take_curvature()
        else:
            self._correct_model(step, gain, gradient)
            if gain > 0:
                self._move_to(trial)
        if gain > 0:
            self.gains.append(gain)

    def _resize_region(self, step: _Step, gain: float) -> None:
        if not gain > max(_POOR * step.predicted, 0.0):
            self.radius = step.length / (2 if gain > 0 else 3)
            if step.length <= _TINY_STEP or not np.isfinite(gain):
                self.smooth = False
        elif gain > _GOOD * step.predicted:
            self.radius = min(max(self.radius, 2 * step.length), _LONGEST_STEP)

    def _correct_model(self, step: _Step, gain: float, gradient: Array) -> None:
        if not np.isfinite(gain):
            return
        slope = step.move @ gradient
        if self.problem.prior:
            # A kink counts too. A recipe's rough terms have many, with no gain beyond.
            slope += step.move @ self.gradient
        if step.length < _TINY_STEP and slope < 0 and gain < 0:
            self.n_contradictions += 1
        # The slope of a far wall would pass for a huge curvature here.
        if gain > -_WALL * step.predicted:
            self.H = secant_update(self.H, step.move, gradient - self.gradient)

    def ended(self, last: _Step, *, converged: bool) -> Descent:
        """Sum up the descent, with a last step if that is safe."""
        best = self.at._replace(curvature=self.curvature)
        if converged and self.smooth and last.length < _SAFE_STEP:
            best = best._replace(point=self.problem.space.clip(best.point + last.move))
        n_iter = max(1, len(self.gains))
        return self.problem.ended(best, n_iter=n_iter, converged=converged)


def descend(
    problem: Problem, start: Iterate, *, max_iter: int, tol: float, ends_precisely: bool
) -> Descent:
    """Descend from an iterate that has a gradient and a curvature."""
    # An overflow in the model leads to a refused step, or to an end that is reported.
    with np.errstate(all="ignore"):
        walk = _Walk(problem, start)
        for _ in range(_MOST_REFUSALS * (max_iter + 1)):
            step = walk.propose()
            converged = walk.has_converged(step, tol)
            # A short step that fails may be a matter of precision.
            needs_digits = (converged and ends_precisely) or not walk.smooth
            if walk.problem.is_coarse and needs_digits:
                walk.go_on_precisely()
                continue
            if converged:
                return walk.ended(step, converged=True)
            if len(walk.gains) == max_iter or not np.isfinite(step.length):
                break
            walk.attempt(step)
        return walk.ended(step, converged=False)
