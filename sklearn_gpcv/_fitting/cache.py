"""Steps that several members of a stack have in common, which are taken only once."""

from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


class Cache:
    """Results on one table, by all else that decides them."""

    def __init__(self) -> None:
        self._entries: list[tuple[Any, Any]] = []  # Kernels have no hash.

    def once(self, key: Any, compute: Callable[[], Result]) -> Result:
        """Return the result for a key, and compute it if it is not known."""
        for known, result in self._entries:
            if known == key:
                return result
        result = compute()
        self._entries.append((key, result))
        return result
