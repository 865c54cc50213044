"""Read the table of `--scan-info`: what the user knows of each scan, and of the person in it."""

import re
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import Any

from coreg.errors import InputError, note
from coreg.io.lengths import LENGTH_UNITS, split_title
from coreg.io.numbers import is_missing
from coreg.io.person_cells import IS_MALE, WEIGHT_UNITS, parse_height, parse_weight
from coreg.io.text import table_lines
from coreg.messages import near_name
from coreg.runs.scan_table import ScanTable

_COLUMNS = ("clothed", "unit", "height", "weight", "sex")
_SYNONYMS = {"stature": "height", "mass": "weight", "gender": "sex", "units": "unit"}
_CLOTHED = dict.fromkeys(("yes", "y", "true", "1"), "yes") | {"auto": "auto"}
_CLOTHED |= dict.fromkeys(("no", "n", "false", "0"), "no")


def read_scan_info(
    path: Path, names: Collection[str], units: dict[str, float]
) -> dict[str, dict[str, Any]]:
    """Return every scan's filled cells by column. Heights are in metres, and weights in kilograms.

    A row names one of the scans `names`, or a folder of them; the scan's own row counts first.
    `units` are the names that the column `unit` may give, and their lengths in metres.
    """
    lineages = {name: [name, *map(str, PurePosixPath(name).parents[:-1])] for name in names}
    keys = list(dict.fromkeys(key for lineage in lineages.values() for key in lineage))
    words = {word: name for name in units for word, m in LENGTH_UNITS.items() if m == units[name]}
    sexes = {word: "male" if male else "female" for word, male in IS_MALE.items()}
    choices, cells = {"clothed": _CLOTHED, "unit": words, "sex": sexes}, dict[str, Any]()
    for column, title in _titles(path, keys).items():
        numeric, name = column not in choices, split_title(title)[0]
        table = ScanTable.read(path, ("scan", name), keys, numeric)
        for row, key in (pair for pair in table.matched if not is_missing(pair[0].value)):
            where, text = f"{path}, line {row.line}", row.value.removeprefix("'")
            value: float | str | None
            if column == "height":
                value = parse_height(text, where, table.unit)
            elif column == "weight":
                unit = [word for word in _words(title) if word in WEIGHT_UNITS]
                value = parse_weight(text, where, *unit[:1])
            elif (value := choices[column].get(text.lower())) is None:
                allowed = ", ".join(dict.fromkeys(choices[column].values()))
                raise InputError(f"{where}: {column} must be one of {allowed}, not '{text}'")
            if cells.setdefault(key, {}).setdefault(column, value) != value:
                raise InputError(f"{where}: '{row.name}' already has another {column}")
    if not table.matched:
        first = next(iter(names))
        raise InputError(f"{path}: has no row for a scan, such as '{first}'{table.hint(first)}")
    table.warn_unmatched()
    return {
        name: {
            column: value for key in lineage[::-1] for column, value in cells.get(key, {}).items()
        }
        for name, lineage in lineages.items()
    }


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _column(title: str) -> str | None:
    """Return the column that a title such as "Weight (lb)" or "height_cm" stands for."""
    first, *rest = _words(split_title(title)[0]) or [""]
    name = _SYNONYMS.get(first, first)
    return name if name in _COLUMNS and set(rest) <= {"in", *WEIGHT_UNITS} else None


def _titles(path: Path, keys: list[str]) -> dict[str, str]:
    """Return the title of each column that the table has, and warn of those that are not used."""
    lines = [line for each in table_lines(path, keys).values() for line in each]
    for line in sorted(lines, key=lambda line: line.is_comment):
        others = [title for title in line.cells if title and split_title(title)[0] != "scan"]
        if len(others) == sum(map(bool, line.cells)) or not any(map(_column, others)):
            continue
        titles: dict[str, str] = {}
        for title in others:
            if (column := _column(title)) and titles.setdefault(column, title) != title:
                raise InputError(f"{path}: '{titles[column]}' and '{title}' both give the {column}")
            if not column and title.lower() != "subject":  # the table may serve --subjects too
                hint = f"; is it {near}?" if (near := near_name(title, _COLUMNS)) else ""
                note(f"{path}: the column '{title}' is not used{hint}")
        return titles
    raise InputError(
        f"{path}: expected a table with the column scan, and any of {', '.join(_COLUMNS)}"
    )
