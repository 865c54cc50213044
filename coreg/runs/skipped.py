"""Explain why files that a user may have meant as scans were skipped."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from coreg.errors import InputError
from coreg.io.landmarks import is_landmark_table
from coreg.io.scan_names import DEVICE_FORMATS, format_rank, same_scan_key, scan_format
from coreg.io.scans import begins_with_points, open_zipped_scan
from coreg.io.sniffing import has_number_rows
from coreg.io.zipped import NoScanError
from coreg.messages import format_count, format_list

UNSUPPORTED = "in a format that coreg does not read"
PACKED = "that must be unpacked first"
ZIP_WITHOUT_SCAN = "with no scan inside"
UNPACKED = "whose scan is also there unpacked"
DUPLICATE = "beside a scan of the same name"
NO_POINTS = "with no point cloud of x, y and z"
UNLISTABLE = "that cannot be listed"
NO_SCANS = "with no scans"
RESULTS = "with a run or FAUST's ground truth"

_UNSUPPORTED_FORMATS = {
    *("ptx", "ptg", "xyzn", "xyzrgb", "rcp", "rcs", "fls", "zfs"),
    *("usd", "usda", "usdc", "dae", "3mf", "amf", "3ds", "3dm", "abc", "x3d", "u3d"),
    *("vtk", "vtp", "vtu", "vrm", "ctm", "blend", "c4d", "ztl", "splat", "ksplat", "sog"),
    *("step", "stp", "iges", "igs"),
}
_COLUMN_FORMATS = {"tsv", "dat"}
_ARCHIVES = {"7z", "rar", "tar", "tgz", "bz2", "xz", "zst"}


def why_skipped(path: Path) -> str | None:
    """Return why a file is not read as a scan, or None if nobody would expect it to be."""
    if (known := scan_format(path)) == "zip":
        return _why_zip_skipped(path)
    if known == "txt":
        return NO_POINTS if has_number_rows(path) else None
    if known:
        return None if is_landmark_table(path) else NO_POINTS
    kind = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    if kind in _ARCHIVES:
        return PACKED
    if kind in _UNSUPPORTED_FORMATS or (kind in _COLUMN_FORMATS and begins_with_points(path)):
        return UNSUPPORTED
    return None


def _why_zip_skipped(path: Path) -> str:
    try:
        with open_zipped_scan(path):
            return PACKED
    except InputError as error:
        return ZIP_WITHOUT_SCAN if isinstance(error.__cause__, NoScanError) else PACKED


def duplicate_scans(scans: Collection[Path]) -> dict[Path, str]:
    """Return the files that hold the same scan as another, which is read in their place."""
    found, by_size = {}, dict[int, list[Path]]()
    for path in scans:
        with suppress(OSError):
            by_size.setdefault(path.stat().st_size, []).append(path)
    for path in (path for path in scans if scan_format(path) == "zip"):
        with suppress(InputError), open_zipped_scan(path) as archive:
            if any(map(archive.was_unpacked_to, by_size.get(archive.size, ()))):
                found[path] = UNPACKED
    best = dict[str, Path]()
    for path in sorted((path for path in scans if path not in found), key=format_rank):
        first = best.setdefault(same_scan_key(path.parent.resolve() / path.name), path)
        if scan_format(path) in DEVICE_FORMATS and first.resolve() != path.resolve():
            found[path] = DUPLICATE
    return found


def describe_skipped(skipped: dict[Path, str]) -> list[str]:
    """Return one line for each cause, with the number and the names of its paths."""
    causes: dict[str, list[Path]] = {}
    for path in sorted(skipped):
        causes.setdefault(skipped[path], []).append(path)
    lines = []
    for cause, paths in causes.items():
        noun = "folder" if cause in (UNLISTABLE, NO_SCANS, RESULTS) else "file"
        lines.append(f"skipped {format_count(len(paths), noun)} {cause}: {format_list(paths)}")
    return lines
