"""Refuse a fit that cannot fit in memory, before anything is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from .parallel import n_workers, workers_are_local

#: Below this, asking the system costs more than it is worth.
_TRIVIAL_BYTES = 2**25


class _Cgroup(NamedTuple):
    """Where one version of control groups keeps its figures."""

    mount: str
    limit: str
    usage: str
    prefix: str  # Of the names in memory.stat.


_V2 = _Cgroup("sys/fs/cgroup", "memory.max", "memory.current", prefix="")
_V1 = _Cgroup(
    "sys/fs/cgroup/memory",
    limit="memory.limit_in_bytes",
    usage="memory.usage_in_bytes",
    prefix="total_",
)


def _used(folder: Path, version: _Cgroup, own: int) -> int:
    """Return what a group uses and cannot give back; at worst, the process's `own`."""
    used = own
    with suppress(OSError, ValueError):
        used = int((folder / version.usage).read_text())
        words = (folder / "memory.stat").read_text().split()
        stat = dict(zip(words[::2], map(int, words[1::2])))
        # The kernel drops cached files before it runs out.
        for name in ("active_file", "inactive_file", "slab_reclaimable"):
            used -= stat.get(version.prefix + name, 0)
    return used


def _container_room(own: int, root: Path = Path("/")) -> Iterator[int]:
    """Yield the bytes left in each control group of a process that uses `own`."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            version = _V1 if controllers else _V2
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):  # Limits are inherited.
                folder = root / version.mount / level
                with suppress(OSError, ValueError):  # Absent, or "max".
                    limit = int((folder / version.limit).read_text())
                    yield limit - _used(folder, version, own)


def usable_bytes() -> int:
    """Return how much more memory this process may take."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    room += _container_room(used.rss)
    if hasattr(process, "rlimit"):
        taken = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: used.data}
        limits = {kind: process.rlimit(kind)[0] for kind in taken}
        room += [limit - taken[kind] for kind, limit in limits.items() if limit >= 0]
    return max(0, min(room))


class Purpose(NamedTuple):
    """What memory is needed for, and what to do if there is too little."""

    what: str
    remedy: str


def exact_fit_on(n: int) -> Purpose:
    """Describe an exact fit on n rows."""
    return Purpose(
        what=f"An exact fit on {n:,} rows",
        remedy='Set solver="blocks", or use StackedGaussianProcessRegressor() with no '
        "settings. Their memory grows only linearly.",
    )


def require_memory(purpose: Purpose, doubles: float) -> None:
    """Raise MemoryError unless so many doubles fit."""
    needed = 8 * doubles
    if needed <= _TRIVIAL_BYTES:
        return
    usable = usable_bytes()
    if needed > usable:
        raise MemoryError(
            f"{purpose.what} needs about {needed / 1e9:,.2f} GB of memory, but this "
            f"process may use {usable / 1e9:,.2f} GB. {purpose.remedy}"
        )


def tasks_that_fit(*, shared: float, each: float) -> int:
    """Return how many tasks have room at once, given the doubles that they need."""
    return max(1, int((usable_bytes() / 8 - shared) // each))


def jobs_that_fit(
    purpose: Purpose, *, shared: float, each: float, n_jobs: int | None, n_tasks: int
) -> int | None:
    """Return n_jobs, lowered until the doubles that each worker here needs fit."""
    require_memory(purpose, shared + each)
    workers = n_workers(n_jobs, n_tasks)
    if workers == 1 or not workers_are_local():
        return n_jobs
    room = tasks_that_fit(shared=shared, each=each)
    return n_jobs if room >= workers else room
