"""The one comparison, by which a fit chooses among candidates of any kind."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

Option = TypeVar("Option")


@dataclass(frozen=True)
class Comparison(Generic[Option]):
    """A measure of how much better one candidate is than another, and a margin."""

    gain: Callable[[Option, Option], float]  # Of a challenger, over the incumbent.
    margin: float = 0.0

    def prefers(self, challenger: Option, incumbent: Option) -> bool:
        """Tell whether a challenger wins by more than the margin."""
        return bool(self.gain(challenger, incumbent) > self.margin)

    def choose(self, candidates: Iterable[Option]) -> Option:
        """Return the first candidate, unless a later one is clearly better."""
        remaining = iter(candidates)
        best = next(remaining)
        for challenger in remaining:
            if self.prefers(challenger, best):
                best = challenger
        return best
