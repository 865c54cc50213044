"""Notice and describe what has changed between a run's job and the one that would resume it."""

import json
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from coreg.io.textures import texture_files
from coreg.limits import MOST_BYTES, read_bytes
from coreg.runs.folder import Job, leaves_folder

GROWING = ("scans", "landmarks", "subjects", "subjects_given")
"""The parts of a job that an update may change."""
_LISTED = 5
_FILES = {"scans": "the scan", "landmarks": "the landmarks of"}


def stamp(path: Path | None) -> list[int] | None:
    """Return the size and checksum of a file, then of its buffers and images; None if unknown.

    Times are left out, so that a copy may resume.
    """
    if path is None:
        return None
    try:
        own = [size_and_checksum(each) for each in (path, *_buffers(path))]
        return [number for pair in (*own, *map(_if_any, texture_files(path))) for number in pair]
    except OSError:
        return None  # reading the scan will report it


def with_referred_files(path: Path) -> list[Path]:
    """Return a file, and where its buffers, material files and images are looked for."""
    try:
        return [path, *_buffers(path), *texture_files(path)]
    except OSError:
        return [path]


def size_and_checksum(path: Path) -> tuple[int, int]:
    if not path.is_file():
        raise FileNotFoundError(path)
    size, checksum = path.stat().st_size, 0
    with path.open("rb") as file:
        while size <= MOST_BYTES and (chunk := file.read(1 << 22)):
            checksum = zlib.crc32(chunk, checksum)
    return size, checksum


def _if_any(path: Path) -> tuple[int, int]:
    try:
        return size_and_checksum(path)
    except (OSError, ValueError):
        return 0, 0


def _buffers(path: Path) -> list[Path]:
    """A `.gltf` file keeps its vertices in others."""
    if not path.name.lower().removesuffix(".gz").endswith(".gltf") or not path.is_file():
        return []
    try:
        names = [unquote(each["uri"]) for each in json.loads(read_bytes(path))["buffers"]]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []
    return [path.parent / name for name in names if ":" not in name and not leaves_folder(name)]


def with_known_stamps(old: Job, new: Job) -> Job:
    """Return `new`, where a file that cannot be read just now counts as unchanged."""
    return new | {
        kind: {name: own or old[kind].get(name) for name, own in new[kind].items()}
        for kind in _FILES
    }


def changed_scans(old: Job, new: Job) -> list[str]:
    """Return the scans of both jobs whose content or landmarks differ."""
    return [
        name
        for name in new["scans"]
        if name in old["scans"] and any(_file_change(old[k], new[k], name) for k in _FILES)
    ]


def differences(old: Job, new: Job, ignored: Collection[str] = ()) -> str:
    """Return the first few changes in words, or nothing if there are none."""
    skipped = {*ignored, "subjects_given"}
    old, new = ({k: v for k, v in job.items() if k not in skipped} for job in (old, new))
    found = list(_changes(old, new))
    return "; ".join(found[:_LISTED]) + (
        f"; and {len(found) - _LISTED} more" if found[_LISTED:] else ""
    )


def _file_change(old: dict[str, Any], new: dict[str, Any], name: str) -> str:
    """Stamps are compared as far as both go: format 1 left out buffers and images."""
    if (name in old) != (name in new):
        return "added" if name in new else "removed"
    pairs = zip(old.get(name) or (), new.get(name) or (), strict=False)
    return "other content" if any(before != after for before, after in pairs) else ""


def _changes(old: Any, new: Any, keys: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*new, *old]):
            if keys and keys[0] in _FILES:
                if how := _file_change(old, new, key):
                    yield f"{_FILES[keys[0]]} '{key}' ({how})"
            elif keys[:1] == ("settings",) and key not in old:
                continue  # the release that began the run did not have it
            elif keys != ("subjects",) or (key in old and key in new):
                yield from _changes(old.get(key), new.get(key), (*keys, key))
    elif old != new:
        if keys[0] in ("model", "network") or keys == ("subjects",):
            how = "added" if old is None else "removed" if new is None else "other content"
            yield f"the {keys[0]} ({how})"
        else:
            name = f"--{keys[1]}" if keys[0] == "options" else ".".join(keys)
            before, after = ("not given" if each is None else each for each in (old, new))
            yield f"{name} (was {before}, is {after})"
