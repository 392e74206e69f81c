"""Descend on the criterion of small blocks of nearby rows, until the judges say stop.

A block's held-out loss is a cheap and noisy estimate of what a leaf will achieve. In a
**pass**, a tree is grown in the current metric, and each of its leaves gives one step.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._core.criteria import Criterion, HeldOutScore
from ..._core.kriging import with_least_jitter
from ..._core.objective import UNUSABLE, Evaluation, Need, Objective
from ..._core.splits import Splits
from ..._optimize.adam import Adam, Steps
from ..._optimize.problem import Descent, Iterate
from ..._optimize.space import Space
from ..._utils import linalg
from ..._utils.arrays import fair_sample
from ..._utils.progress import Report
from ..._utils.spare import SpareMemory
from ..._utils.threads import checkpoint
from ..._utils.types import Array
from .leaves import Rows
from .trees import Tree

K = dict(block=256, steps=500, per=40, looks=3, first=40, most=100_000, stop=0.01, regrow=1)
#: With groups or time, a pass tests this share of the rows and learns from the rest.
_TESTED = 1 / 3


class Block(NamedTuple):
    """Some places among the rows that tune, of which the first may alone be tested."""

    places: Array
    encoded: Array  # Of all those rows.
    n_tested: int | None = None

    def splits(self, *, together: bool) -> Splits:
        """Hold the tested rows out together, or else one at a time."""
        if self.n_tested is None:
            return None
        tested = np.arange(self.n_tested)
        nothing = tested[:0]
        if together:
            return [(tested, nothing)]
        return [(row, nothing) for row in tested[:, None]]


@dataclass(kw_only=True, eq=False)
class Tuning:
    """A descent on some rows, with some judges."""

    table: Rows
    space: Space
    criterion: Criterion
    rows: Array  # Those that tune, and then the judges.
    n_tuning: int
    thirds: list[tuple[Array, Array]]
    groups: Array | None  # Of `rows`, if new rows will be of other groups.
    times: Array | None  # Of `rows`, if new rows will come later.
    rng: np.random.Generator
    report: Report
    single: bool  # Whether single precision is tried.
    spare: SpareMemory = field(default_factory=SpareMemory)

    def __post_init__(self) -> None:
        self.encoded = self.table.encode(self.rows)
        self.single &= linalg.SINGLE_IS_SAFE
        self.n_failures = 0
        self.n_passes = 0

    @property
    def _extrapolates(self) -> bool:
        return self.groups is not None or self.times is not None

    def _places(self, point: Array, encoded: Array) -> Array:
        view = self.table.view.at(self.space.theta(point))
        return view.places(encoded)

    def _routed(
        self, point: Array, encoded: Array, known: Array, tested: Array
    ) -> list[Block]:
        """Send rows down a tree of others, as new rows will be."""
        if not len(known):
            return []
        places = self._places(point, encoded)
        share = max(len(known) / (len(known) + len(tested)), 1 - _TESTED)
        tree = Tree.grow(places[known], round(share * K["block"]), self.rng)
        leaves = tree.leaves()
        blocks = []
        for leaf, rows, weights in tree.route(places[tested]):
            own = self.rng.permutation(tested[rows[weights >= 0.5]])[: K["block"] // 2]
            if len(own):
                joined = np.append(own, known[leaves[leaf]])
                blocks.append(Block(joined, encoded, n_tested=len(own)))
        return blocks

    def _tested(self, is_fair) -> tuple[Array, Array]:
        """Draw the rows to predict from in one pass, and those to predict."""
        n = self.n_tuning
        if self.times is not None:
            times = self.times[:n]
            distinct = np.unique(times)
            origin = self.rng.uniform(0.5, 0.9)
            last, end = np.quantile(distinct, [origin, min(1, origin + 0.2)])
            is_later = (times > last) & (times <= end)
            return np.flatnonzero(times <= last), np.flatnonzero(is_later & is_fair)
        assert self.groups is not None
        if not is_fair.all():  # The folds keep groups whole.
            return np.flatnonzero(~is_fair), np.flatnonzero(is_fair)
        groups = self.rng.permutation(np.unique(self.groups[:n]))
        is_tested = np.isin(self.groups[:n], groups[: round(_TESTED * len(groups))])
        return np.flatnonzero(~is_tested), np.flatnonzero(is_tested)

    def _pass(self, point: Array, *, is_first: bool) -> list[Block]:
        encoded = self.encoded[: self.n_tuning]
        is_fair = np.ones(self.n_tuning, dtype=bool)
        if self.thirds:
            encoded, is_fair = self.thirds[self.n_passes % len(self.thirds)]
        self.n_passes += 1
        if self._extrapolates and self.criterion.holds_out:
            known, tested = self._tested(is_fair)
            if blocks := self._routed(point, encoded, known, tested):
                return blocks
        places = self._places(point, encoded)
        if is_first:  # No metric is known yet.
            places = self.rng.random((len(places), 1))
        blocks = []
        for rows in Tree.grow(places, K["block"], self.rng).leaves():
            fair = rows[is_fair[rows]]
            if len(fair) == len(rows) or not self.criterion.holds_out:
                blocks.append(Block(fair, encoded))
            else:
                joined = np.append(fair, rows[~is_fair[rows]])
                blocks.append(Block(joined, encoded, n_tested=len(fair)))
        return [block for block in blocks if is_fair[block.places].any()]

    def _blocks(self, adam: Adam) -> Iterator[Block]:
        while True:
            is_first = adam.n_done == 0
            blocks = self._pass(adam.point, is_first=is_first)
            for place in self.rng.permutation(len(blocks))[: K["first"] if is_first else 100]:
                yield blocks[place]

    def _evaluate(
        self, block: Block, criterion: Criterion, theta: Array, need: Need
    ) -> Evaluation:
        objective = self.table.objective(
            self.rows[block.places],
            criterion,
            splits=block.splits(together=self._extrapolates),
            encoded=block.encoded[block.places],
            spare=self.spare,
        )
        is_simple = objective.noise.shape[1] == 1 and objective.noise.max() < 1e20
        if self.single and is_simple and not objective.plan.direct:
            with suppress(*UNUSABLE):
                found = replace(objective, single=True)(theta, need)
                self.n_failures = max(0, self.n_failures - 1)
                return found
            self.n_failures += 1
            self.single = self.n_failures < 5

        def attempt(jitter: float) -> Evaluation:
            return replace(objective, jitter=jitter)(theta, need)

        _, found = with_least_jitter(attempt, objective.kernel, len(block.places))
        return found

    def _judges_blocks(self, point: Array) -> list[Block]:
        known = np.arange(self.n_tuning)
        judges = np.arange(self.n_tuning, len(self.rows))
        if self.times is not None:
            last = np.quantile(np.unique(self.times), 0.7)
            known = known[self.times[known] <= last]
            judges = judges[self.times[judges] > last]
        return self._routed(point, self.encoded, known, judges)

    def _judged(self, point: Array, blocks: list[Block]) -> float:
        """Return the judges' mean loss."""
        criterion = HeldOutScore(self.criterion.rule)
        theta = self.space.theta(point)
        losses = [self._evaluate(each, criterion, theta, Need.LOSS).loss for each in blocks]
        return float(np.average(losses, weights=[each.n_tested for each in blocks]))

    def descend(self, start: Array, steps: Steps, *, effort: float, most_passes: int) -> Descent:
        """Return the point that the judges like best."""
        per_pass = math.ceil(self.n_tuning / K["block"])
        n_steps = round(effort * max(K["steps"], self.n_tuning / K["per"]))
        n_steps = max(1, min(n_steps, most_passes * per_pass))
        adam = Adam(start, self.space.bounds, steps, n_steps)
        between = max(math.ceil(n_steps / K["looks"]), 3 * per_pass)
        scale = HeldOutScore(self.criterion.rule).loss_scale(self.table.data.Y[self.rows])
        judges: list[Block] = []
        best = math.inf, 0, start
        looks = []
        with np.errstate(all="ignore"):
            for block in self._blocks(adam):
                checkpoint()
                theta = self.space.theta(adam.point)
                found = self._evaluate(block, self.criterion, theta, Need.GRADIENT)
                gradient = self.space.pull_back(found.gradient)
                adam.step(gradient)
                self.report(self.criterion.name, found.loss, 1)
                is_last = adam.n_done == n_steps
                if not (is_last or adam.n_done % between == 0):
                    continue
                judges = judges or self._judges_blocks(adam.smoothed())
                value = scale.value(self._judged(adam.smoothed(), judges)) if judges else 0
                looks.append(value)
                if value > best[0] + K["stop"]:
                    break
                best = min(value, best[0]), adam.n_done, adam.smoothed()
                if is_last:
                    break
        loss, n_iter, point = best
        LOG.append((np.round(np.array(looks) - loss, 3).tolist(), self.single))
        end = Iterate(point, loss, loss, gradient=np.zeros(len(point)), curvature=None)
        return Descent(end, loss, n_iter, converged=True, prior=None, n=self.n_tuning)
LOG = []
