"""A `cached_property` with no lock.

Before Python 3.12, the standard one holds a lock for all instances while it computes.
Threads would wait for each other there, and a forked process would wait for ever.
"""

import functools
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Computed when it is first read. Two threads may both compute it."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
