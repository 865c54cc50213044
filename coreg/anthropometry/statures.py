"""The heights that a user gives for scans of unknown scale.

A number without a unit is in m, cm or mm, whichever gives 0.3 to 2.8 m. One between 30 and 90 is
refused, as it may be in inches. Scans without a height keep their own size.
"""

import os
from pathlib import Path

from coreg.errors import InputError, note
from coreg.io.numbers import is_missing
from coreg.io.person_cells import parse_height
from coreg.messages import MAX_NAMED, format_count, format_list
from coreg.runs.finished import Source
from coreg.runs.scan_table import ScanTable

_COLUMNS = ("scan|subject", "height|stature")


def statures(source: Source, given: float | str | os.PathLike[str] | None) -> dict[str, float]:
    """Return metres by scan, from one height for all, or a table by scan or by subject."""
    if given is None:
        return {}
    if not (path := Path(str(given))).is_file() and path.suffix.lower() not in (".csv", ".tsv"):
        return dict.fromkeys(source.records, parse_height(str(given), "--height"))
    subjects = {name: record.get("subject", name) for name, record in source.records.items()}
    scans_of: dict[str, list[str]] = {}
    for name, subject in subjects.items():
        for key in dict.fromkeys((name, subject)):
            scans_of.setdefault(key, []).append(name)
    table = ScanTable.read(path, _COLUMNS, scans_of, numeric=True)
    heights: dict[str, float] = {}
    for (line, who, height), key in table.matched:
        if not is_missing(height):
            metres = parse_height(height, f"{path}, line {line}", table.unit)
            if any(heights.setdefault(name, metres) != metres for name in scans_of[key]):
                raise InputError(f"{path}, line {line}: '{who}' already has another height")
    missing = [name for name in subjects if name not in heights]
    if not heights:
        name = max(missing[:MAX_NAMED], key=lambda name: bool(table.hint(name)))
        raise InputError(f"{path}: gives no height for a scan, such as '{name}'{table.hint(name)}")
    table.warn_unmatched(missing)
    if missing:
        count = format_count(len(missing), "scan")
        note(f"{path}: gives no height for {count}: {format_list(missing)}")
    return heights
