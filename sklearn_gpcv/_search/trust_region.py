"""Newton's method in a trust region, within bounds.

The quadratic model takes the loss's approximate curvature after a long step, and a
BFGS correction after a short one. Lengths are the largest change in a log
hyperparameter.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from .._typing import Array
from .problem import Descent, Iterate, Problem

#: A longer step could strand a hyperparameter on a plateau, near 0 or infinity.
_LONGEST_STEP = 3.0
#: The likelihood's curvature is taken anew after a step this long, or this much gain.
_LONG_STEP, _LARGE_GAIN = 0.5, 0.01
#: A rule's is only borrowed from the likelihood, so its corrections are kept longer,
#: and its first step is no longer than this.
_LONG_STEP_OF_RULE = 1.5
#: Over a step this short, the gradients at its ends must tell the sign of the gain.
_TINY_STEP = 0.2
#: A last step this short is taken on trust, unless one like it has disappointed.
_SAFE_STEP = 0.05
#: A shorter step changes nothing that floating point can see.
_SHORTEST_STEP = 1e-9
#: The region shrinks, or grows, if the gain over the model's is below or above these.
_POOR, _GOOD = 0.25, 0.75
#: After this many steps the prior stays as it is, so that the descent must end.
_ADAPTIVE_STEPS = 30
#: A gradient below this multiple of `tol` is level.
_LEVEL = 100.0


def _bounded_step(H: Array, g: Array, lower: Array, upper: Array) -> Array:
    """Minimise g'p + p'Hp / 2 in a box about 0, by a primal active-set method."""
    if len(g) == 1:
        return np.minimum(np.maximum(-g / H[0], lower), upper)
    _, step, failed = dposv(H, -g)
    if not failed and ((step >= lower) & (step <= upper)).all():
        return step
    step, slope = np.zeros(len(g)), g
    held = np.where(g > 0, lower, -upper) >= 0
    for _ in range(3 * len(g)):
        if not held.all():
            free = ~held
            move = np.zeros(len(g))
            _, move[free], failed = dposv(H[free][:, free], -slope[free])
            if failed:
                move[free] = -slope[free] / H.diagonal()[free]
            ends = np.minimum(np.maximum(step + move, lower), upper)
            blocked = ends != step + move
            if blocked.any():
                reach = np.divide(
                    ends - step, move, out=np.full(len(g), 2.0), where=blocked
                )
                first = reach.argmin()
                step += reach[first] * move
                step[first], held[first], slope = ends[first], True, g + H @ step
                continue
            step = ends
            if not held.any():
                break
            slope = g + H @ step
        inward = held * np.where(step >= upper, slope, -slope) * (lower < upper)
        if inward.max() <= 0:
            break
        held[inward.argmax()] = False
    return step


def _secant_update(H: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update, with Powell's damping to keep it positive definite."""
    expected = H @ step
    old, new = step @ expected, step @ change
    if not old > 0:
        return H
    if new < 0.2 * old:
        mix = 0.8 * old / (old - new)
        change, new = mix * change + (1 - mix) * expected, 0.2 * old
    return H + change[:, None] * (change / new) - expected[:, None] * (expected / old)


def _model(problem: Problem, at: Iterate, gradient: Array) -> Array:
    """Return the Hessian of the quadratic model."""
    H = at.curvature.copy()
    # This alone keeps a flat direction's step within the longest.
    damping = np.abs(gradient) / _LONGEST_STEP + 1e-12 * H.diagonal() + 1e-30
    if problem.penalty:
        H += problem.penalty.precision
        if problem.loss.criterion.has_own_curvature:
            # Where a prior holds a slope, the loss is an exponential's tail, whose
            # curvature is about that slope. The average information misses it.
            damping += np.abs(gradient - at.gradient)
    H.flat[:: len(H) + 1] += damping
    return H


def descend(problem: Problem, at: Iterate, max_iter: int, tol: float) -> Descent:
    """Descend from an iterate that has a gradient and a curvature."""
    lower, upper = problem.space.bounds.T
    likelihood = problem.loss.criterion.has_own_curvature
    problem = problem.adapted(at)
    value, gradient = problem.total(at)
    H, curvature = _model(problem, at, gradient), at.curvature
    radius = _LONGEST_STEP if likelihood else _LONG_STEP_OF_RULE
    gains: list[float] = []
    n_contradictions, smooth = 0, True
    while True:
        box = (
            np.maximum(lower - at.point, -radius),
            np.minimum(upper - at.point, radius),
        )
        step = _bounded_step(H, gradient, *box)
        moves = step.tolist()  # Python is quicker than NumPy on so few numbers.
        length = max(map(abs, moves))
        steepest = max(
            abs(g) if move else 0.0 for g, move in zip(gradient.tolist(), moves)
        )
        predicted = -step @ (gradient + H @ step / 2)
        # With no penalty, a rule can be far flatter than its model, so ask for more.
        confirmed = (
            likelihood
            or problem.penalty
            or (
                sum(gains[-1:]) <= tol
                if steepest <= _LEVEL * tol
                else len(gains) > 2 and sum(gains[-3:]) <= tol
            )
        )
        # Values that contradict the gradients are rounding error: no step can help.
        stuck = n_contradictions > 1 or length < _SHORTEST_STEP
        converged = bool((predicted <= tol and confirmed) or steepest <= tol or stuck)
        if converged or len(gains) == max_iter:
            best = at._replace(curvature=curvature)
            if converged and smooth and length < _SAFE_STEP:
                best = best._replace(point=np.clip(at.point + step, lower, upper))
            return problem.ended(best, n_iter=max(1, len(gains)), converged=converged)

        long = length > _LONG_STEP_OF_RULE
        if likelihood:
            long = length > _LONG_STEP or predicted > _LARGE_GAIN
        trial = problem(np.minimum(np.maximum(at.point + step, lower), upper), 1 + long)
        new_value, new_gradient = problem.total(trial)
        gain = value - new_value
        if long and gain > 0:
            if len(gains) < _ADAPTIVE_STEPS:
                problem = problem.adapted(trial)
                new_value, new_gradient = problem.total(trial)
            H, curvature = _model(problem, trial, new_gradient), trial.curvature
        elif gain > -np.inf:
            H = _secant_update(H, step, new_gradient - gradient)
            if length < _TINY_STEP and gain < 0 < -step @ (gradient + new_gradient):
                n_contradictions += 1
        if not gain > _POOR * predicted:
            radius = length / (2 if gain > 0 else 3)
            smooth &= length > _TINY_STEP and gain > -np.inf
        elif gain > _GOOD * predicted:
            radius = min(max(radius, 2 * length), _LONGEST_STEP)
        if gain > 0:
            at, value, gradient = trial, new_value, new_gradient
            gains.append(gain)
