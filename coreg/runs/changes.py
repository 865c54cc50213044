"""Detect and describe the differences between a run's stored job and a new job."""

import json
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from coreg.io.textures import texture_files
from coreg.limits import MAX_BYTES, read_bytes
from coreg.runs.folder import Job, escapes_folder
from coreg.runs.pins import spread_over_takes

UPDATABLE_KEYS = ("scans", "landmarks", "scan_info", "pins", "subjects", "subjects_given")
"""The parts of a job that an update may change."""
CHANGED_DEFAULTS: dict[tuple[str, str], tuple[Any, Any]] = {
    ("weights", "smoothness"): (0.004, 0.002),
    ("weights", "creases"): (0.0, 0.01),
    ("relief", "enabled"): (False, True),
}
"""By group and name of a setting: what 0.1.0 and 0.2.0 did by default, and today's default."""
_MAX_LISTED = 5
_FILE_LABELS = {"scans": "the scan", "landmarks": "the landmarks of"}
_ENTRY_LABELS = {"scan_info": "the row of '{}' in --scan-info", "pins": "the pins of '{}'"}


def file_stamp(path: Path | None) -> list[int] | None:
    """Return the size and checksum of a file, then of its buffers and images; None if unknown.

    Modification times are left out, so that a run can resume with a copy of the file.
    """
    if path is None:
        return None
    try:
        pairs = [size_and_checksum(file) for file in (path, *_gltf_buffers(path))]
        pairs += map(_size_and_checksum_or_zero, texture_files(path))
        return [number for pair in pairs for number in pair]
    except OSError:
        return None  # reading the scan will report it


def with_referenced_files(path: Path) -> list[Path]:
    """Return a file's path, then the possible paths of its buffers, material files and images."""
    try:
        return [path, *_gltf_buffers(path), *texture_files(path)]
    except OSError:
        return [path]


def size_and_checksum(path: Path) -> tuple[int, int]:
    if not path.is_file():
        raise FileNotFoundError(path)
    size, checksum = path.stat().st_size, 0
    with path.open("rb") as file:
        while size <= MAX_BYTES and (chunk := file.read(1 << 22)):
            checksum = zlib.crc32(chunk, checksum)
    return size, checksum


def _size_and_checksum_or_zero(path: Path) -> tuple[int, int]:
    try:
        return size_and_checksum(path)
    except (OSError, ValueError):
        return 0, 0


def _gltf_buffers(path: Path) -> list[Path]:
    """Return the separate files in which a `.gltf` file keeps its vertices."""
    if not path.name.lower().removesuffix(".gz").endswith(".gltf") or not path.is_file():
        return []
    try:
        names = [unquote(item["uri"]) for item in json.loads(read_bytes(path))["buffers"]]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []
    return [path.parent / name for name in names if ":" not in name and not escapes_folder(name)]


def with_known_stamps(old: Job, new: Job) -> Job:
    """Return `new`, with the `old` stamp for each file that cannot be read at the moment."""
    return new | {
        kind: {name: value or old[kind].get(name) for name, value in new[kind].items()}
        for kind in _FILE_LABELS
    }


def with_earlier_defaults(old: Job, new: Job) -> Job:
    """Return `new`, with the defaults of the release that began the `old` job in place of today's.

    A run so ends as it began. Its schedule, by which it resumes, depends on the settings.
    """
    settings = dict(new["settings"])
    for (group, name), (earlier, today) in CHANGED_DEFAULTS.items():
        stored = old["settings"].get(group, {}).get(name, earlier)
        if stored == earlier and settings[group][name] == today:
            settings[group] = settings[group] | {name: earlier}
    return new | {"settings": settings}


def changed_scans(old: Job, new: Job) -> list[str]:
    """Return the scans of both jobs whose content, landmarks, --scan-info or pins differ."""
    tables = list(zip(_entries(old), _entries(new), strict=True))
    return [
        name
        for name in new["scans"]
        if name in old["scans"]
        and (
            any(_file_change(old[k], new[k], name) for k in _FILE_LABELS)
            or any(before.get(name, {}) != now.get(name, {}) for before, now in tables)
        )
    ]


def _entries(job: Job) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what --scan-info and --pins say of each scan."""
    pins, is_takes = job.get("pins", {}), "fps" in job["options"]
    return job.get("scan_info", {}), spread_over_takes(pins, job["scans"]) if is_takes else pins


def differences(old: Job, new: Job, ignored: Collection[str] = ()) -> str:
    """Describe the first few changes, or return "" if there are none."""
    skipped = {*ignored, "subjects_given"}
    old, new = ({k: v for k, v in job.items() if k not in skipped} for job in (old, new))
    found = list(_describe_changes(old, new))
    more = f"; and {len(found) - _MAX_LISTED} more" if found[_MAX_LISTED:] else ""
    return "; ".join(found[:_MAX_LISTED]) + more


def _file_change(old: dict[str, Any], new: dict[str, Any], name: str) -> str:
    """Compare stamps up to the shorter one's length: format 1 left out buffers and images."""
    if (name in old) != (name in new):
        return "added" if name in new else "removed"
    pairs = zip(old.get(name) or (), new.get(name) or (), strict=False)
    return "other content" if any(before != after for before, after in pairs) else ""


def _describe_changes(old: Any, new: Any, keys: tuple[str, ...] = ()) -> Iterator[str]:
    if keys and keys[0] in _ENTRY_LABELS:
        old, new = old or {}, new or {}
        changed = (name for name in new | old if old.get(name, {}) != new.get(name, {}))
        yield from map(_ENTRY_LABELS[keys[0]].format, changed)
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*new, *old]):
            if keys and keys[0] in _FILE_LABELS:
                if change := _file_change(old, new, key):
                    yield f"{_FILE_LABELS[keys[0]]} '{key}' ({change})"
            elif keys[:1] == ("settings",) and key not in old:
                continue  # the release that began the run did not have this setting
            elif keys != ("subjects",) or (key in old and key in new):
                yield from _describe_changes(old.get(key), new.get(key), (*keys, key))
    elif old != new:
        if keys[0] in ("model", "network") or keys == ("subjects",):
            change = "added" if old is None else "removed" if new is None else "other content"
            yield f"the {keys[0]} ({change})"
        else:
            name = f"--{keys[1]}" if keys[0] == "options" else ".".join(keys)
            before, after = ("not given" if value is None else value for value in (old, new))
            yield f"{name} (was {before}, is {after})"
