"""Descend on the criterion of small blocks of nearby rows, until the judges say stop.

A block's held-out loss is a cheap and noisy estimate of what a leaf will achieve. In a
**pass**, a tree is grown in the current metric, and each of its leaves gives one step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ..._core.criteria import Criterion, HeldOutScore, LossScale
from ..._core.kriging import with_least_jitter
from ..._core.objective import UNUSABLE, Evaluation, Need
from ..._core.splits import Splits
from ..._optimize.adam import Adam, Steps
from ..._optimize.problem import Descent, Iterate
from ..._optimize.space import Space
from ..._utils import linalg
from ..._utils.progress import Report
from ..._utils.spare import SpareMemory
from ..._utils.threads import checkpoint
from ..._utils.types import Array
from ...scoring_rules import ScoringRule, SquaredError, _mean_loss
from .leaves import Rows
from .trees import Tree

#: The rows in a block.
_BLOCK = 256
#: A descent has at least this many steps, and one for so many rows.
_FEWEST_STEPS = 320
_ROWS_PER_STEP = 40
#: A pass ends after this many steps; the first, whose blocks are random, after fewer.
_LONGEST_PASS = 100
_FIRST_PASS = 40
#: After this many steps, so many blocks try any jumps. One must save this much error.
_JUMP_AFTER = 80
_JUMP_BLOCKS = 4
_WORTH_A_JUMP = 0.1
#: The judges look at most this often, and at least this many passes apart.
_MOST_LOOKS = 6
_PASSES_APART = 3
#: They stop the descent once log(error) is this far above its lowest.
_WORSE = 0.01
#: With groups, a pass tests this share of them.
_TESTED = 1 / 3
#: With time, it forecasts this share of the times, from an origin between these shares.
_AHEAD = 0.2
_ORIGINS = (0.5, 0.9)
#: Single precision is given up once its failures exceed its successes by this many.
_MOST_FAILURES = 5

#: From a point, it lists others that no small step leads to.
Jumps = Callable[[Array], list[Array]]


class _WithSquaredError(ScoringRule):
    """A rule, with the gradient of the squared error added to its own.

    A proper score alone lets the mean go wrong where y is skewed. The two are weighed
    as their logarithms would be, by their running means.
    """

    def __init__(self, rule: ScoringRule, scale: LossScale) -> None:
        self.rule = rule
        self.scale = scale
        self.usual: Array | None = None

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> Any:
        score = _mean_loss(self.rule, y, mean, variance)
        errors = mean - y
        latest = np.array([score.loss, np.mean(errors**2) + 1e-300])
        self.usual = latest if self.usual is None else 0.95 * self.usual + 0.05 * latest
        loss, square = self.usual
        d_mean = len(y) * score.d_mean + errors / (square * self.scale.slope(loss))
        return np.full(len(y), score.loss), d_mean, len(y) * score.d_variance


class Encoding(NamedTuple):
    """The rows that tune, and a mark on those whose own y has no part in that."""

    encoded: Array
    is_fair: Array


class Block(NamedTuple):
    """Some places among encoded rows. Given a count, only the first are tested."""

    places: Array
    encoded: Array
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
    #: The passes take turns among these, if the kernel's own encoding depends on y.
    encodings: Sequence[Encoding]
    groups: Array | None  # Of `rows`, if new rows will be of other groups.
    times: Array | None  # Of `rows`, if new rows will come later.
    rng: np.random.Generator
    report: Report
    tries_single: bool
    spare: SpareMemory = field(default_factory=SpareMemory)
    n_failures: int = 0

    def __post_init__(self) -> None:
        self.encoded = self.table.encode(self.rows)
        if not self.encodings:
            n = self.n_tuning
            self.encodings = [Encoding(self.encoded[:n], np.ones(n, dtype=bool))]

    @property
    def _extrapolates(self) -> bool:
        return self.groups is not None or self.times is not None

    def _places(self, point: Array, encoded: Array) -> Array:
        return self.table.view.at(self.space.theta(point)).places(encoded)

    def _routed(
        self, point: Array, encoded: Array, *, known: Array, tested: Array
    ) -> list[Block]:
        """Send rows down a tree of others, as new rows will be."""
        if not len(known):
            return []
        places = self._places(point, encoded)
        share = max(len(known) / (len(known) + len(tested)), 1 - _TESTED)
        tree = Tree.grow(places[known], round(share * _BLOCK), self.rng)
        leaves = tree.leaves()
        blocks = []
        for leaf, rows, weights in tree.route(places[tested]):
            own = self.rng.permutation(tested[rows[weights >= 0.5]])[: _BLOCK // 2]
            if len(own):
                joined = np.append(own, known[leaves[leaf]])
                blocks.append(Block(joined, encoded, n_tested=len(own)))
        return blocks

    def _split(self, is_fair: Array) -> tuple[Array, Array]:
        """Mark the rows that a pass predicts from, and the later or other ones."""
        if self.times is not None:
            times = self.times[: self.n_tuning]
            origin = self.rng.uniform(*_ORIGINS)
            last, end = np.quantile(np.unique(times), [origin, min(1, origin + _AHEAD)])
            return times <= last, (times > last) & (times <= end) & is_fair
        assert self.groups is not None
        if not is_fair.all():  # The fair rows are whole groups.
            return ~is_fair, is_fair
        groups = self.groups[: self.n_tuning]
        labels = self.rng.permutation(np.unique(groups))
        is_tested = np.isin(groups, labels[: round(_TESTED * len(labels))])
        return ~is_tested, is_tested

    def _pass(self, point: Array, number: int) -> list[Block]:
        encoded, is_fair = self.encodings[number % len(self.encodings)]
        if self._extrapolates and self.criterion.holds_out:
            known, tested = map(np.flatnonzero, self._split(is_fair))
            # Too few groups or times leave none to test.
            if blocks := self._routed(point, encoded, known=known, tested=tested):
                return blocks
        places = self.rng.random((len(encoded), 1))  # No metric is known at first.
        if number:
            places = self._places(point, encoded)
        blocks = []
        for rows in Tree.grow(places, _BLOCK, self.rng).leaves():
            fair = rows[is_fair[rows]]
            if not len(fair):
                continue
            if len(fair) == len(rows) or not self.criterion.holds_out:
                blocks.append(Block(fair, encoded))
            else:
                joined = np.append(fair, rows[~is_fair[rows]])
                blocks.append(Block(joined, encoded, n_tested=len(fair)))
        return blocks

    def _blocks(self, adam: Adam) -> Iterator[Block]:
        for number in count():
            blocks = self._pass(adam.point, number)
            longest = _LONGEST_PASS if number else _FIRST_PASS
            for place in self.rng.permutation(len(blocks))[:longest]:
                yield blocks[place]

    def _evaluate(
        self, block: Block, criterion: Criterion, point: Array, need: Need
    ) -> Evaluation:
        checkpoint()
        theta = self.space.theta(point)
        objective = self.table.objective(
            self.rows[block.places],
            criterion,
            splits=block.splits(together=self._extrapolates),
            encoded=block.encoded[block.places],
            spare=self.spare,
        )
        single = self.tries_single and self.n_failures < _MOST_FAILURES
        is_simple = objective.noise.shape[1] == 1 and objective.noise.max() < 1e20
        if single and is_simple and linalg.SINGLE_IS_SAFE and not objective.plan.direct:
            with suppress(*UNUSABLE):
                found = replace(objective, single=True)(theta, need)
                self.n_failures = max(0, self.n_failures - 1)
                return found
            self.n_failures += 1

        def attempt(jitter: float) -> Evaluation:
            return replace(objective, jitter=jitter)(theta, need)

        _, found = with_least_jitter(attempt, objective.kernel, len(block.places))
        return found

    def _try_jumps(self, adam: Adam, blocks: list[Block], jumps: Jumps) -> None:
        """Take the best jump, if it clearly lowers the squared error of some blocks."""
        criterion = HeldOutScore(SquaredError())

        def error(point: Array) -> float:
            found = [self._evaluate(b, criterion, point, Need.LOSS) for b in blocks]
            return sum(each.loss for each in found)

        points = jumps(adam.point)
        errors = list(map(error, points))
        if min(errors) < (1 - _WORTH_A_JUMP) * error(adam.point):
            adam.jump(points[np.argmin(errors)])

    def _blocks_of_judges(self, point: Array) -> list[Block]:
        known = np.arange(self.n_tuning)
        judges = np.arange(self.n_tuning, len(self.rows))
        if self.times is not None:
            last = np.quantile(np.unique(self.times), np.mean(_ORIGINS))
            known = known[self.times[known] <= last]
            judges = judges[self.times[judges] > last]
        return self._routed(point, self.encoded, known=known, tested=judges)

    def _judged(self, point: Array, blocks: list[Block]) -> float:
        """Return the judges' mean loss."""
        criterion = HeldOutScore(self.criterion.rule)
        found = [self._evaluate(each, criterion, point, Need.LOSS) for each in blocks]
        counts = [each.n_tested or 0 for each in blocks]
        return float(np.average([each.loss for each in found], weights=counts))

    def descend(
        self,
        start: Array,
        steps: Steps,
        *,
        effort: float,
        most_passes: int,
        jumps: Jumps | None = None,
    ) -> Descent:
        """Take a share of the usual steps, or else as many as the judges allow."""
        per_pass = math.ceil(self.n_tuning / _BLOCK)
        n_steps = round(effort * max(_FEWEST_STEPS, self.n_tuning / _ROWS_PER_STEP))
        n_steps = min(n_steps, most_passes * per_pass)
        n_looks = int(np.clip(n_steps // (_PASSES_APART * per_pass), 1, _MOST_LOOKS))
        adam = Adam(start, self.space.bounds, steps, n_steps)
        scale = LossScale.of(self.criterion.rule, self.table.data.Y[self.rows])
        criterion = self.criterion
        if criterion.holds_out:
            criterion = HeldOutScore(_WithSquaredError(criterion.rule, scale))

        blocks = self._blocks(adam)
        judges: list[Block] = []  # The same at each look, so that luck cancels.
        lowest = math.inf
        point = start
        n_iter = 0
        with np.errstate(all="ignore"):
            for look in range(1, n_looks + 1):
                while adam.n_done < n_steps * look // n_looks:
                    if jumps is not None and adam.n_done == _JUMP_AFTER:
                        self._try_jumps(adam, list(islice(blocks, _JUMP_BLOCKS)), jumps)
                    found = self._evaluate(
                        next(blocks), criterion, adam.point, Need.GRADIENT
                    )
                    adam.step(self.space.pull_back(found.gradient))
                    self.report(self.criterion.name, found.loss, 1)
                if n_looks > 1:
                    judges = judges or self._blocks_of_judges(adam.smoothed())
                if judges:
                    value = scale.value(self._judged(adam.smoothed(), judges))
                    if value > lowest + _WORSE:
                        break
                    lowest = min(lowest, value)
                point = adam.smoothed()
                n_iter = math.ceil(adam.n_done / per_pass)
        end = Iterate(point, lowest, lowest, np.zeros(len(point)), curvature=None)
        return Descent(end, lowest, n_iter, converged=True, prior=None, n=self.n_tuning)
