"""Find the scans in files and folders, name them, and assign each to a subject."""

import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePosixPath

from coreg.errors import InputError, note
from coreg.io.scans import FORMATS, may_be_scan, scan_format, without_extensions
from coreg.messages import format_list
from coreg.runs.folder import RunFolder, is_run_folder
from coreg.runs.replacement import run_files, scan_names
from coreg.runs.skipped import (
    NO_POINTS,
    NO_SCANS,
    RESULTS,
    UNLISTABLE,
    UNSUPPORTED,
    describe_skipped,
    duplicate_scans,
    why_skipped,
)
from coreg.runs.subject_table import read_subjects

_FAUST = re.compile(r"tr_scan_(\d\d)\d", re.IGNORECASE)
_CAESAR = re.compile(r"((?:csr|nl_)\d{4})[abc]", re.IGNORECASE)


@dataclass(frozen=True)
class ScanFile:
    name: str
    """The path under the folder given, with forward slashes and without extensions."""
    path: Path
    folder: Path | None = None
    """The folder that holds the scans of this scan's subject, if there is one."""


def find_scans(sources: list[Path]) -> list[ScanFile]:
    """Return the scans of the given files and folders, sorted by name.

    Skipped files that look like scans are listed in a note, or in the error if no scan is found.
    """
    if not sources:
        raise InputError("no scans were given")
    if missing := [source for source in sources if not source.exists()]:
        raise InputError(f"{missing[0]}: no such file or folder")
    skipped: dict[Path, str] = {}
    paths = {source: _scans_in_source(source, sources, skipped) for source in sources}
    skipped |= (copies := duplicate_scans([path for found in paths.values() for path in found]))
    paths = {source: [p for p in found if p not in copies] for source, found in paths.items()}
    if not any(paths.values()):
        causes = describe_skipped({path: why for path, why in skipped.items() if why != NO_SCANS})
        problem = f"{format_list(sources)}: {'hold' if sources[1:] else 'holds'} no scans"
        raise InputError("; ".join([f"{problem} ({', '.join(FORMATS)})", *causes]))
    with_scans = {source: found for source, found in paths.items() if found}
    files = _name_scans(with_scans, _subject_folders(paths))
    for line in describe_skipped(skipped):
        note(line)
    return files


def _scans_in_source(source: Path, sources: list[Path], skipped: dict[Path, str]) -> list[Path]:
    """Return the scans in one of the `sources`. Add to `skipped` what the user should be told."""
    is_only = len(sources) == 1
    if not source.is_dir():
        if (is_only and scan_format(source)) or may_be_scan(source, given=True):
            return [source]  # if it is not a scan, reading it reports the cause
        skipped[source] = why_skipped(source) or (NO_POINTS if scan_format(source) else UNSUPPORTED)
        return []
    is_truth = _is_ground_truth(source) and source.with_name("scans") in sources
    if is_truth or (not is_only and _is_run(source) and not _holds_its_scans(source, source)):
        skipped[source] = RESULTS
        return []
    scans = []
    for path in _walk(source, skipped):
        if may_be_scan(path):
            scans.append(path)
        elif why := why_skipped(path):
            skipped[path] = why
    if not scans:
        skipped.setdefault(source, NO_SCANS)
    return scans


def _walk(root: Path, skipped: dict[Path, str]) -> list[Path]:
    """List files, leaving out hidden ones, coreg's own runs and FAUST's ground truth."""
    paths, visited, results = [], set(), set()

    def record_error(error: OSError) -> None:
        skipped[Path(error.filename)] = UNLISTABLE

    def is_wanted(folder: Path) -> bool:
        if folder in results:
            return False
        if (_is_run(folder) and not _holds_its_scans(folder, root)) or _is_ground_truth(folder):
            skipped[folder] = RESULTS
            return False
        return folder.resolve() not in visited

    for parent, folders, files in os.walk(root, onerror=record_error, followlinks=True):
        here = Path(parent)
        visited.add(here.resolve())
        if _is_run(here) and _holds_its_scans(here, root):
            run = RunFolder(here)
            results |= {run.state, run.registration("any").parent, *run_files(run)}
        folders[:] = [name for name in sorted(folders) if name[0] != "." and is_wanted(here / name)]
        paths += [here / name for name in sorted(files) if name[0] != "."]
    return [path for path in paths if path not in results]


def _is_run(folder: Path) -> bool:
    return os.access(folder, os.X_OK) and is_run_folder(folder)


def _holds_its_scans(run: Path, root: Path) -> bool:
    """Return whether a run was written into the folder of its scans, which lies under `root`."""
    places = {root / tail for name in scan_names(RunFolder(run)) for tail in name_suffixes(name)}
    for folder in {place.parent for place in places if place.parent.is_relative_to(run)}:
        with suppress(OSError):
            scans = filter(scan_format, folder.iterdir())
            if any(folder / without_extensions(scan.name) in places for scan in scans):
                return True
    return False


def name_suffixes(name: str) -> list[str]:
    """Return "a/b/c", "b/c" and "c": a scan's possible names relative to one of several sources."""
    parts = name.split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _is_ground_truth(folder: Path) -> bool:
    return folder.name == "registrations" and folder.with_name("scans").is_dir()


def _subject_folders(paths: dict[Path, list[Path]]) -> set[Path]:
    """Return the given folders that each hold one subject, as those of `scans/*` do.

    Such a folder is given together with a sibling, or has the same name as one that is. The
    exceptions are capture sessions, which have a sub-folder for each subject: a folder with most of
    its scans in sub-folders, or with a sub-folder of the same name as a session has.
    """
    absolute = {source: _absolute(source) for source in paths}
    parent_counts = Counter(folder.parent for folder in set(absolute.values()))
    names = {folder.name for folder in absolute.values() if parent_counts[folder.parent] > 1}
    subfolders = {  # the first sub-folder of each scan, or "" for none
        source: ["".join(path.parent.relative_to(source).parts[:1]) for path in found]
        for source, found in paths.items()
        if source.is_dir() and absolute[source].name in names
    }
    sessions = (found for found in subfolders.values() if 2 * found.count("") < len(found))
    in_sessions = {name for found in sessions for name in found if name}
    return {source for source, found in subfolders.items() if in_sessions.isdisjoint(found)}


def _name_scans(paths: dict[Path, list[Path]], subject_folders: set[Path]) -> list[ScanFile]:
    """Name each source's scans, prefixed with the fewest parent folders that make them unique."""
    roots = {source: source if source.is_dir() else source.parent for source in paths}
    folders = {source: _absolute(root) for source, root in roots.items()}
    levels = zip(*(base.parts for base in folders.values()), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    for depth in range(max(len(base.parts) for base in folders.values()) - shared + 1):
        files = []
        for source, base in folders.items():
            prefix = base.parts[max(shared, len(base.parts) - depth, 1) :]
            is_subject = source in subject_folders or (prefix and not source.is_dir())
            for path in paths[source]:
                parts = path.relative_to(roots[source]).parts
                folder = base if is_subject else base / parts[0] if parts[1:] else None
                files.append(ScanFile(without_extensions("/".join(prefix + parts)), path, folder))
        found = {file.name: file for file in reversed(files)}
        clashes = [file for file in files if not _same_path(found[file.name].path, file.path)]
        if not clashes:
            return [found[name] for name in sorted(found)]
    name, path = clashes[0].name, clashes[0].path
    raise InputError(
        f"{found[name].path} and {path} would both be named '{name}'; rename or move one"
    )


def _absolute(path: Path) -> Path:
    """Unlike `resolve`, this keeps the name that the user gave to a link."""
    return Path(os.path.normpath(path.absolute()))


def _same_path(first: Path, second: Path) -> bool:
    return first == second or first.resolve() == second.resolve()


def assign_subjects(files: list[ScanFile], table: Path | None) -> dict[str, str]:
    """Return each scan's subject, from the table, or its FAUST or CAESAR name, or its folder."""
    if table is not None:
        return read_subjects(table, [file.name for file in files], _names_with_parent(files))
    subjects, folders, any_given = {}, set[Path](), False
    for file in files:
        path = PurePosixPath(file.name)
        if known := _FAUST.fullmatch(path.name) or _CAESAR.fullmatch(path.name):
            subjects[file.name] = str(path.with_name(known[1].lower()))
        elif file.folder is None:
            subjects[file.name] = file.name
        else:
            subjects[file.name] = file.folder.name
            folders.add(file.folder)
            any_given |= len(path.parts) == 1
    if any_given or len({folder.parent for folder in folders}) > 1:
        note(
            "each of these folder names is taken for one person: "
            f"{format_list(sorted({folder.name for folder in folders}))}; "
            "if that is wrong, give --subjects or the folder that holds a folder for each person"
        )
    return subjects


def _names_with_parent(files: list[ScanFile]) -> dict[str, str]:
    """Return the scans' names relative to the parent folder, so that a table may use either."""
    parents = {file.name: _absolute(file.path).parents[file.name.count("/")].name for file in files}
    longer = {name: f"{folder}/{name}" for name, folder in parents.items()}
    return {name: other for name, other in longer.items() if other not in parents}
