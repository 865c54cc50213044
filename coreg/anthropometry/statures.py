"""The heights that a user gives for scans of unknown scale."""

import os
from pathlib import Path

from coreg.errors import InputError, note
from coreg.io.lengths import LENGTH_UNITS, split_unit
from coreg.io.numbers import as_number, is_missing
from coreg.messages import MOST_NAMED, counted, listed
from coreg.runs.finished import Source
from coreg.runs.scan_table import ScanTable

_STATURES_M = (0.3, 2.8)
_CM_OR_INCHES = (30, 90)
_METRIC = (1.0, 0.01, 0.001)
_COLUMNS = ("scan|subject", "height|stature")


def _metres(text: str, where: str, title_unit: float | None = None) -> float:
    """Read a height in its own unit, else in that of its column's title.

    Metres, centimetres and millimetres are told apart by the size, unless it could be in inches.
    """
    number, word = split_unit(text)
    unit = LENGTH_UNITS.get(word, title_unit)
    try:
        values = [as_number(number if word in LENGTH_UNITS else text, m) for m in ("", ",", ".")]
    except ValueError:
        values = []
    by_size = not word and unit in (None, *_METRIC)
    for each in filter(None, (unit, *_METRIC) if by_size else (unit,)):
        for value in values:
            if _STATURES_M[0] < value * each < _STATURES_M[1]:
                if each != unit and _CM_OR_INCHES[0] < value < _CM_OR_INCHES[1]:
                    raise InputError(
                        f"{where}: '{text}' may be cm or inches; write {text}cm or {text}in"
                    )
                return round(value * each, 9)  # so that one height in two units is equal
    if values and not word and not by_size:
        raise InputError(f"{where}: '{text}' is no stature in the unit that its column names")
    raise InputError(f"{where}: '{text}' is no stature; write 1.78, 178, 178cm or 70in")


def statures(source: Source, given: float | str | os.PathLike[str] | None) -> dict[str, float]:
    """Return metres by scan, from one height for all, or a table by scan or by subject."""
    if given is None:
        return {}
    if not (path := Path(str(given))).is_file() and path.suffix.lower() not in (".csv", ".tsv"):
        return dict.fromkeys(source.records, _metres(str(given), "--height"))
    subjects = {name: record.get("subject", name) for name, record in source.records.items()}
    owners: dict[str, list[str]] = {}
    for name, subject in subjects.items():
        for owner in dict.fromkeys((name, subject)):
            owners.setdefault(owner, []).append(name)
    table = ScanTable.read(path, _COLUMNS, owners, numeric=True)
    found: dict[str, float] = {}
    for (line, who, height), owner in table.matched:
        if not is_missing(height):
            metres = _metres(height, f"{path}, line {line}", table.unit)
            if any(found.setdefault(name, metres) != metres for name in owners[owner]):
                raise InputError(f"{path}, line {line}: '{who}' already has another height")
    lacking = [name for name in subjects if name not in found]
    if not found:
        name = max(lacking[:MOST_NAMED], key=lambda name: bool(table.hint(name)))
        raise InputError(f"{path}: gives no height for a scan, such as '{name}'{table.hint(name)}")
    table.tell_unmatched(lacking)
    if lacking:
        note(f"{path}: gives no height for {counted(len(lacking), 'scan')}: {listed(lacking)}")
    return found
