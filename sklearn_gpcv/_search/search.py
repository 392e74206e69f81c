"""Which descents to run: starts, restarts, a retry, and shrinkage."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._covariance.structure import is_length_scale
from .._resources.parallel import n_workers, run_tasks
from .._resources.progress import Report, silent
from .._typing import Array
from .loss_scale import flat_loss
from .optimize import Descent, Loss, Optimizer, Target
from .space import Space

#: Strength of the pull on length scales during the approach, in units of `shrinkage`.
_TETHER = 2.0


@dataclass(frozen=True)
class Search:
    """A search for hyperparameters on n rows."""

    space: Space
    optimizer: Optimizer
    n: int
    restarts: list[Array]
    n_jobs: int | None = None
    report: Report = silent

    def minimize(self, loss: Loss) -> Descent:
        """Return the best descent from the start and the restarts."""
        target = Target(loss, self.space)
        starts = self.space.starts
        first = starts[0] if len(starts) == 1 else target.best_of(starts).point
        if not self.space.scales and not callable(self.optimizer.method):
            first = self._approach(target, first)
        best = self._best_descent(target, first)
        if self.space.scales and best.converged and not callable(self.optimizer.method):
            return self._retry(target, best)
        return best

    def shrink(self, loss: Loss, likelihood: Loss, shrinkage: float) -> Descent:
        """Minimise the loss near the likelihood's optimum."""
        # Made first, so that a faulty rule is reported at once.
        target = Target(loss, self.space, strength=shrinkage / self.n)
        start = self.minimize(likelihood).best.point
        target.anchor = self.space.theta(start)
        return self.optimizer.descend(target, start, self.report)

    def _approach(self, target: Target, start: Array) -> Array:
        """Descend roughly, with the length scales tethered to their start.

        An early long step can otherwise strand one on a plateau, near 0 or infinity.
        A start with short length scales may suit just one column and trap the others,
        so the first start, with long ones, is tried as well.
        """
        space, rough = self.space, self.optimizer.loosened(1e-3)
        lengths = is_length_scale(space.kernel)
        same = np.allclose(
            (space.theta(start) - space.theta(space.starts[0]))[lengths], 0
        )
        ends = []
        for point in [start] if same else [start, space.starts[0]]:
            tether = lengths * _TETHER / self.n
            tethered = Target(target.loss, space, space.theta(point), tether)
            ends.append(rough.descend(tethered, point, self.report).best)
        return min(ends, key=lambda end: end.loss).point

    def _best_descent(self, target: Target, first: Array) -> Descent:
        starts = [(first, False), *((start, True) for start in self.restarts)]
        # Workers cannot reach the bar, so it moves as each of them finishes.
        live = n_workers(self.n_jobs, len(starts)) == 1
        run = partial(_descend, self.optimizer, target, self.report if live else silent)

        def report(done: Descent) -> None:
            self.report(target.name, done.best.loss, 0 if live else done.n_evaluations)

        descents = run_tasks(run, starts, self.n_jobs, self.n, report)
        return min(descents, key=lambda descent: descent.best.value)

    def _retry(self, target: Target, found: Descent) -> Descent:
        """Descend again from a start that suits the data, if the fit looks stuck.

        A start in the wrong units sits on a plateau, where K is nearly diagonal or
        nearly constant and the gradient says nothing.
        """
        Y, start, end = target.loss.Y, self.space.starts[0], found.best.point
        wanted = list(np.clip(self.space.suited(), *self.space.bounds.T))
        lengths = is_length_scale(self.space.kernel)
        misplaced = np.abs(start - wanted[0]) > np.log(np.where(lengths, 10, 100))
        collapsed = lengths & (end < wanted[0] - np.log(30))
        flat = found.best.value > target.scale(flat_loss(target.loss.rule, Y))[0] - 0.2
        if not (flat or misplaced.any() or collapsed.any()):
            return found
        guess = target.best_of(wanted)
        unmoved = (lengths & misplaced & (np.abs(end - start) < 0.01)).any()
        # A fit with half the error of a fair guess had a start worth respecting.
        respected = guess.value > found.best.value + np.log(2) and not (flat or unmoved)
        if respected or np.isinf(guess.value):
            return found
        again = self.optimizer.descend(target, guess.point, self.report, guess=True)
        return again if again.best.value < found.best.value - 1e-4 else found


def _descend(
    optimizer: Optimizer, target: Target, report: Report, start: tuple[Array, bool]
) -> Descent:
    return optimizer.descend(target, start[0], report, guess=start[1])
