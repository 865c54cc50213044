"""Group a run's scans into takes, and put each take's frames in order of time."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np

_LOOSE_TAKE = "take"  # the name of the frames that lie in no sub-folder
_MAX_MISSING = 10  # frames for each one that is there; with more, the numbers are no frame numbers

Timeline = dict[str, int]
"""The number of each of a take's frames, by its scan's name, in order."""


def take_of(name: str) -> str:
    folder = PurePosixPath(name).parent
    return str(folder) if folder.name else _LOOSE_TAKE


def find_takes(names: Iterable[str]) -> dict[str, Timeline]:
    """Return the takes by name. Each is the scans of one folder."""
    takes: dict[str, list[str]] = {}
    for name in sorted(names, key=_natural_key):
        takes.setdefault(take_of(name), []).append(name)
    return {take: dict(zip(x, _frame_numbers(x), strict=True)) for take, x in takes.items()}


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], name


def _frame_numbers(names: list[str]) -> list[int]:
    """Read the numbers from the names, so that a missing frame leaves a gap. Else count from 0.

    The names must differ in one number alone. It may go up in any step, as a time stamp does.
    """
    keys = [_natural_key(name)[0] for name in names]
    if len({len(key) for key in keys}) == 1:
        varying = [values for values in zip(*keys, strict=True) if len(set(values)) > 1]
        if len(varying) == 1 and isinstance(varying[0][0], int):
            steps = np.diff(np.array(varying[0], object)).astype(float)
            usual = max(np.quantile(steps, 0.5, method="lower"), 1)
            if steps.sum() / usual < (_MAX_MISSING + 1) * len(names):
                first, counts = int(varying[0][0] // int(usual)), (steps / usual).round().clip(1)
                return [first + int(each) for each in np.append(0, counts.cumsum())]
    return list(range(len(names)))


def bridged_frames(timeline: Timeline, failed: Iterable[str]) -> list[int]:
    """Return the frames that have no registration, counted from the take's first."""
    first, last = min(timeline.values()), max(timeline.values())
    fitted = {timeline[name] for name in timeline.keys() - set(failed)}
    return [number - first for number in range(first, last + 1) if number not in fitted]
