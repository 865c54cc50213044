"""How much memory this process can get, from the machine and under its control groups."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """Return what can be had without killing anything: free swap and the file cache count."""
    memory, swap = psutil.virtual_memory(), psutil.swap_memory().free
    # macOS compresses what other programs hold, and grows its swap as it goes.
    machine = memory.total if sys.platform == "darwin" else memory.available
    return max(min([machine + swap, *_room_in_groups(swap)]), 0)


def own_bytes(process: psutil.Process) -> int:
    """Return its resident memory, less the libraries' code, which the system can drop."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def _room_in_groups(swap: int) -> Iterator[int]:
    """Yield the room under each limit, from the process's group up. psutil knows none of them."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):  # a container sees its own group as the top one
            with suppress(ValueError):  # no such group here, or no limit
                room = _room_of_version_1 if controllers else _room_of_version_2
                yield room(_GROUPS / controllers / group, swap)


def _room_of_version_1(group: Path, swap: int) -> int:
    most = int(_text(group / "memory.limit_in_bytes")) + swap
    with suppress(ValueError):
        most = min(most, int(_text(group / "memory.memsw.limit_in_bytes")))
    return most - _used(group, "total_rss", "total_shmem")


def _room_of_version_2(group: Path, swap: int) -> int:
    with suppress(ValueError):
        swap = min(swap, int(_text(group / "memory.swap.max")))
    return int(_text(group / "memory.max")) + swap - _used(group, "anon", "shmem")


def _used(group: Path, *kinds: str) -> int:
    counts = dict(line.split() for line in _text(group / "memory.stat").splitlines())
    return sum(int(counts.get(kind, 0)) for kind in kinds)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
