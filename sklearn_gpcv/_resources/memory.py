"""Refuse an exact fit that cannot fit in memory, before anything is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

#: Below this, asking the system costs more than it is worth.
_TRIVIAL_BYTES = 2**25


def _container_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limits of this process's control groups (v1 and v2)."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                mount, name = "sys/fs/cgroup", "memory.max"
            elif "memory" in controllers.split(","):
                mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
            else:
                continue
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):  # Limits are inherited.
                with suppress(OSError, ValueError):  # Absent, or "max".
                    yield int((root / mount / level / name).read_text())


def usable_bytes() -> int:
    """Return how much more memory this process may take."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    room += [limit - used.rss for limit in _container_limits()]
    if hasattr(process, "rlimit"):
        taken = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: used.data}
        limits = {kind: process.rlimit(kind)[0] for kind in taken}
        room += [limit - taken[kind] for kind, limit in limits.items() if limit >= 0]
    return max(0, min(room))


def require_memory(n: int, doubles: float) -> None:
    """Raise MemoryError unless there is room for so many doubles."""
    needed = 8 * doubles
    if needed > _TRIVIAL_BYTES and needed > (usable := usable_bytes()):
        raise MemoryError(
            f"An exact fit on {n:,} rows needs about {needed / 1e9:,.2f} GB of memory, "
            f"but this process may use {usable / 1e9:,.2f} GB. Use "
            "NearestNeighborGaussianProcessRegressor, whose memory grows only "
            "linearly, or fit on fewer rows."
        )
