"""The quadratic model of a loss: its minimum in a box, and its update after a step."""

from typing import Any

import numpy as np

from .._utils.symmetric import Symmetric, plus_squares, restricted, solve
from .._utils.types import Array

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
