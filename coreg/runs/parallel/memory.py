"""How much memory this process can get, from the machine and under its control groups."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """Return the memory that can be used without a kill, including free swap and the file cache."""
    memory, swap = psutil.virtual_memory(), psutil.swap_memory().free
    # macOS compresses other programs' memory, and grows its swap on demand.
    machine = memory.total if sys.platform == "darwin" else memory.available
    return max(min([machine + swap, *_free_in_cgroups(swap)]), 0)


def private_bytes(process: psutil.Process) -> int:
    """Return a process's resident memory, minus shared library code, which the system can drop."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def _free_in_cgroups(swap: int) -> Iterator[int]:
    """Yield the free bytes under each cgroup's limit, innermost first. psutil ignores cgroups."""
    for line in _read_or_empty(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        inner = PurePosixPath(name.lstrip("/"))
        for group in (inner, *inner.parents):  # a container sees its own group as the top one
            with suppress(ValueError):  # no such group here, or no limit
                free_bytes = _free_in_cgroup_v1 if controllers else _free_in_cgroup_v2
                yield free_bytes(_GROUPS / controllers / group, swap)


def _free_in_cgroup_v1(group: Path, swap: int) -> int:
    limit = int(_read_or_empty(group / "memory.limit_in_bytes")) + swap
    with suppress(ValueError):
        limit = min(limit, int(_read_or_empty(group / "memory.memsw.limit_in_bytes")))
    return limit - _used_bytes(group, "total_rss", "total_shmem")


def _free_in_cgroup_v2(group: Path, swap: int) -> int:
    with suppress(ValueError):
        swap = min(swap, int(_read_or_empty(group / "memory.swap.max")))
    return int(_read_or_empty(group / "memory.max")) + swap - _used_bytes(group, "anon", "shmem")


def _used_bytes(group: Path, *kinds: str) -> int:
    counts = dict(line.split() for line in _read_or_empty(group / "memory.stat").splitlines())
    return sum(int(counts.get(kind, 0)) for kind in kinds)


def _read_or_empty(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
