"""The heights that a user gives for scans of unknown scale."""

import os
from pathlib import Path

from coreg.errors import InputError, note
from coreg.io.lengths import LENGTH_UNITS, split_unit
from coreg.io.numbers import as_number, is_missing
from coreg.messages import MAX_NAMED, format_count, format_list
from coreg.runs.finished import Source
from coreg.runs.scan_table import ScanTable

_STATURES_M = (0.3, 2.8)
_AMBIGUOUS = (30, 90)
_METRIC = (1.0, 0.01, 0.001)
_COLUMNS = ("scan|subject", "height|stature")


def _parse_height(text: str, where: str, title_unit: float | None = None) -> float:
    """Parse a height to metres. Its unit is the one in the text, or else in the column's title.

    Metres, centimetres and millimetres are told apart by magnitude, unless it could be inches.
    """
    number, word = split_unit(text)
    unit = LENGTH_UNITS.get(word, title_unit)
    try:
        values = [as_number(number if word in LENGTH_UNITS else text, m) for m in ("", ",", ".")]
    except ValueError:
        values = []
    by_size = not word and unit in (None, *_METRIC)
    for scale in filter(None, (unit, *_METRIC) if by_size else (unit,)):
        for value in values:
            if _STATURES_M[0] < value * scale < _STATURES_M[1]:
                if scale != unit and _AMBIGUOUS[0] < value < _AMBIGUOUS[1]:
                    advice = f"write {text}cm or {text}in"
                    raise InputError(f"{where}: '{text}' may be cm or inches; {advice}")
                return round(value * scale, 9)  # so that one height in two units is equal
    if values and not word and not by_size:
        raise InputError(f"{where}: '{text}' is not a stature in the unit that its column names")
    raise InputError(f"{where}: '{text}' is not a stature; write 1.78, 178, 178cm or 70in")


def statures(source: Source, given: float | str | os.PathLike[str] | None) -> dict[str, float]:
    """Return metres by scan, from one height for all, or a table by scan or by subject."""
    if given is None:
        return {}
    if not (path := Path(str(given))).is_file() and path.suffix.lower() not in (".csv", ".tsv"):
        return dict.fromkeys(source.records, _parse_height(str(given), "--height"))
    subjects = {name: record.get("subject", name) for name, record in source.records.items()}
    scans_of: dict[str, list[str]] = {}
    for name, subject in subjects.items():
        for key in dict.fromkeys((name, subject)):
            scans_of.setdefault(key, []).append(name)
    table = ScanTable.read(path, _COLUMNS, scans_of, numeric=True)
    heights: dict[str, float] = {}
    for (line, who, height), key in table.matched:
        if not is_missing(height):
            metres = _parse_height(height, f"{path}, line {line}", table.unit)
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
