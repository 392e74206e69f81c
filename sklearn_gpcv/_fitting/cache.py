"""Steps that several members of a stack have in common, which are taken only once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, TypeVar

from .._utils.threads import waiting

Result = TypeVar("Result")


@dataclass
class _Entry:
    key: Any
    lock: Any = field(default_factory=Lock)
    results: list[Any] = field(default_factory=list)  # At most one.


class Cache:
    """Results on one table, by all else that decides them.

    Threads may share it. It pickles as empty.
    """

    def __init__(self) -> None:
        self._entries: list[_Entry] = []  # Kernels have no hash.
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()

    def _entry(self, key: Any) -> _Entry:
        with self._lock:
            for entry in self._entries:
                if entry.key == key:
                    return entry
            self._entries.append(_Entry(key))
            return self._entries[-1]

    def once(self, key: Any, compute: Callable[[], Result]) -> Result:
        """Return the result for a key. Compute it, or wait for a thread that does."""
        entry = self._entry(key)
        with waiting(), entry.lock:
            pass
        with entry.lock:
            if not entry.results:
                entry.results.append(compute())
        return entry.results[0]
