"""Distinguish a run's deleted scans from those that cannot be reached at the moment."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from coreg.errors import note
from coreg.io.scan_names import without_extensions
from coreg.messages import format_count, format_list
from coreg.runs.changes import with_referenced_files
from coreg.runs.corpus import ScanFile, name_suffixes
from coreg.runs.folder import Job


def unreachable_scans(
    old: Job, found: list[ScanFile], sources: list[Path], landmarks: Path | None
) -> dict[str, Path]:
    """Return the path that blocks each unreachable scan of the `old` job, and warn the user."""
    files, blocked = {file.name: file.path for file in found}, {}
    if files.keys().isdisjoint(old["scans"]):
        return {}  # these are other scans, or they have other names now
    for name in old["scans"]:
        if name in files:
            obstacles = _unreadable(with_referenced_files(files[name]))
        else:
            # With several sources, a name may begin with the folders above its source.
            tails = name_suffixes(name) if sources[1:] else [name]
            obstacles = (p for root in sources for tail in tails for p in _obstacles(root, tail))
        obstacle = next(obstacles, None)
        if not obstacle and name in files and landmarks and name in old["landmarks"]:
            obstacle = next(_obstacles(landmarks, name), None)
        if obstacle:
            blocked[name] = obstacle
    for path in dict.fromkeys(blocked.values()):
        names = [name for name in blocked if blocked[name] == path]
        kept = f"the results of {format_count(len(names), 'scan')} are kept: {format_list(names)}"
        note(f"{path}: cannot be reached, so {kept}")
    return blocked


def _obstacles(root: Path, name: str) -> Iterator[Path]:
    """Yield the paths that block access to the file `name`, with any extension, under `root`."""
    if os.path.isfile(root):  # noqa: PTH113 - unlike Path's, it raises no PermissionError
        yield from _unreadable([root] * (without_extensions(root.name) == name))
        return
    *folders, stem = name.split("/")
    for depth in range(len(folders) + 1):
        folder = root.joinpath(*folders[:depth])
        try:
            with os.scandir(folder) as listing:
                entries = [entry.name for entry in listing]
        except NotADirectoryError:
            return
        except OSError:
            yield folder
            return
        if not entries and folder.is_symlink():  # a network mount point with nothing mounted
            yield folder
        if folders[depth:] and folders[depth] not in entries:
            return
    yield from _unreadable(folder / file for file in entries if without_extensions(file) == stem)


def _unreadable(files: Iterable[Path]) -> Iterator[Path]:
    """Yield the files that cannot be read, unless they simply do not exist."""
    for file in files:
        try:
            if file.stat() and not os.access(file, os.R_OK):
                yield file
        except (FileNotFoundError, NotADirectoryError):
            yield from (p for p in (file, *file.parents) if p.is_symlink() and not p.exists())
        except ValueError:  # a damaged scan may give an image an impossible file name
            continue
        except OSError:
            yield file
