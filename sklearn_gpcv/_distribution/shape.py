"""The shape of the errors, learned from the held-out rows."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._utils.arrays import count_known, quantile_of
from .._utils.types import Array
from .base import NODES, WEIGHTS

#: The errors seen count as much as a Gaussian where this many lie further out.
_HALF_TRUSTED = 6.0
#: Fitted noise makes held-out tails look light, so they are stretched by this share.
_MARGIN = 0.7
#: A tail begins where about this many rows lie further out, and at most this share.
_TAIL_ROWS = 20.0
_TAIL_SHARE = 1 / 15
#: The shape is known for error bars up to this quantile of the held-out rows' own.
_KNOWN_WIDTHS = 0.9
#: A row counts less if its std is below this share of that, as in a tight cluster.
_CROWDED = 0.1
_STEP = NODES[1] - NODES[0]


def _knots(errors: Array, weights: Array, margin: float) -> Array:
    """Return the quantiles of one target's errors at NODES, pulled to a Gaussian's."""
    order = np.argsort(errors)[: count_known(errors)]  # NaN goes last.
    if not len(order):
        return NODES
    weights = weights[order]
    n = weights.sum()
    scores = ndtri(((np.cumsum(weights) - weights / 2) / n).clip(1e-12, 1 - 1e-12))
    seen = np.interp(NODES, scores, errors[order])
    seen += NODES - NODES.clip(scores[0], scores[-1])  # Gaussian, beyond the extremes.

    # Few rows fix the middle, but not the tails, so each step is trusted on its own.
    further_out = 2 * n * ndtr(-np.abs(NODES[1:] - _STEP / 2))
    trust = further_out**2 / (further_out**2 + _HALF_TRUSTED**2)
    steps = trust * np.diff(seen) + (1 - trust) * _STEP
    tail = min(_TAIL_ROWS, _TAIL_SHARE * n)
    steps *= 1 + margin / (1 + (further_out / tail) ** 3)
    knots = np.append(0.0, np.cumsum(steps))
    middle = len(NODES) // 2
    return knots - knots[middle] + trust[middle] * seen[middle]


class ErrorShape(NamedTuple):
    """An increasing map from standard normal scores to errors, for each target.

    A std beyond `widest` comes from distance to the data, of which the held-out errors
    say nothing. So that excess stays Gaussian.
    """

    knots: Array  # Standardised errors at NODES, (len(NODES), n_targets).
    widest: Array

    @classmethod
    def of(
        cls, residual: Array, std: Array, *, is_unseen: bool = False
    ) -> "ErrorShape":
        """Learn from held-out residuals with their std, of rows that may be unseen."""
        widest = np.nan_to_num(quantile_of(std, _KNOWN_WIDTHS), nan=1.0)
        weights = np.minimum(std / (_CROWDED * widest), 1.0)
        of_target = partial(_knots, margin=0.0 if is_unseen else _MARGIN)
        knots = np.column_stack(list(map(of_target, (residual / std).T, weights.T)))
        return cls(knots, widest)

    def centred(self) -> "ErrorShape":
        """Return the same shape with a mean of 0."""
        return self._replace(knots=self.knots - WEIGHTS @ self.knots)

    def _at_node(self, node: Array, std: Array) -> Array:
        known = np.minimum(std, self.widest)
        n_targets = len(self.widest)
        knots = self.knots.take(node * n_targets + np.arange(n_targets))
        return known * knots + (std - known) * NODES.take(node)

    def errors(self, scores: Array, std: Array) -> Array:
        """Take normal scores to the errors of predictions with some std."""
        place = (scores - NODES[0]) / _STEP
        node = place.clip(0, len(NODES) - 2).astype(int)
        left = self._at_node(node, std)
        right = self._at_node(node + 1, std)
        return left + (place - node) * (right - left)

    def _node_below(self, errors: Array, std: Array, target: int) -> Array:
        """Return the last node whose error is at most each of one target's."""
        knots = self.knots[:, target]
        node = np.searchsorted(knots[1:-1], errors / std, side="right")
        is_wide = std > self.widest[target]
        if not is_wide.any():
            return node
        # Each of these has knots of its own, so the binary search is written out.
        errors = errors[is_wide] / self.widest[target]
        excess = std[is_wide] / self.widest[target] - 1
        last = len(NODES) - 2
        own = np.zeros(len(errors), dtype=int)
        for bit in reversed(range(last.bit_length())):
            further = np.minimum(own + 2**bit, last)
            is_below = knots[further] + excess * NODES[further] <= errors
            own = np.where(is_below, further, own)
        node[is_wide] = own
        return node

    def scores(self, errors: Array, std: Array) -> tuple[Array, Array]:
        """Undo `errors`. Also return its derivative there."""
        errors, std = np.broadcast_arrays(errors, std)
        node = np.empty(errors.shape, dtype=int)
        for j in range(errors.shape[-1]):
            node[..., j] = self._node_below(errors[..., j], std[..., j], target=j)
        left = self._at_node(node, std)
        slope = (self._at_node(node + 1, std) - left) / _STEP
        return NODES[node] + (errors - left) / slope, slope
