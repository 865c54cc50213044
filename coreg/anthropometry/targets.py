"""Read the table of `--measurements`: the target measurements of each body to be made.

The column `name`, `scan` or `id` names the bodies. A row that begins with Total or Sum is left out.
A row without an age is an adult's, unless only a child has such sizes.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coreg.anthropometry.definitions import built_in_definitions
from coreg.anthropometry.measurements import LENGTHS
from coreg.errors import InputError, note
from coreg.io.lengths import LENGTH_UNITS, spell_out_units, split_unit
from coreg.io.numbers import as_number, check_unsplit, is_missing
from coreg.io.person_cells import IS_MALE, WEIGHT_UNITS
from coreg.io.text import rows_below, table_lines
from coreg.messages import format_count, format_list, near_name

_UNITS = dict.fromkeys(LENGTHS, LENGTH_UNITS) | {
    "weight": WEIGHT_UNITS,
    "volume": {"l": 0.001},
    "age": {"years": 1.0, "y": 1.0, "yr": 1.0, "yrs": 1.0, "months": 1 / 12},
}
"""Factors to metres, kilograms, cubic metres and years. A column's first unit is its default."""
_TITLES = [f"{name}_{next(iter(units))}" for name, units in _UNITS.items()]
_TEXT_COLUMNS = ("name", "sex")
_SYNONYMS = {"height": "stature", "bust": "chest", "hips": "hip", "mass": "weight"}
_SYNONYMS |= {"gender": "sex", "scan": "name", "id": "name", "person": "name"}
_IGNORED_COLUMNS = ("subject", "status", "note", "estimated")  # `coreg measure` writes these
_MAX_AGE = 120


@dataclass(frozen=True)
class BodyTargets:
    where: str
    """The file and line, for messages."""
    name: str
    sizes: dict[str, float]
    """Any of `LENGTHS`, "volume", "weight" and "age", in the units of `_UNITS`."""
    male: bool | None = None


def with_unit(name: str, value: float) -> str:
    """Format a value in its default unit, such as "84.5 cm"."""
    unit, factor = next(iter(_UNITS[name].items()))
    return f"{value / factor:.4g} {unit}"


def read_targets(path: Path) -> list[BodyTargets]:
    """Read a table with a header. Each row gets a unique name that is safe as a file name."""
    headers = [
        ((not line.is_comment, len(known - {None})), delimiter, line, lines)
        for delimiter, lines in table_lines(path).items()
        for line in lines
        if (known := {_parse_title(cell)[0] for cell in line.cells}) - {None, "name"}
    ]
    if not headers:
        titles = ", ".join(_TITLES)
        raise InputError(f"{path}: expected a table with any of the columns {titles}, sex")
    _, delimiter, first, lines = max(headers, key=lambda entry: entry[0])
    header, targets, empty = first.cells, list[BodyTargets](), list[int]()
    columns = _parse_header(path, header)
    for line, cells, _ in rows_below(first, lines):
        where = f"{path}, line {line}"
        if re.fullmatch(r"((grand |sub)?totals?|sum):?", cells[0].lower()):
            note(f"{where}: '{cells[0]}' is taken for a sum of other rows, and left out")
            continue
        try:
            if any(cells[len(header) :]):
                check_unsplit(cells, len(header), range(len(header)) if delimiter == "," else ())
                raise ValueError("it has more cells than the table has columns")
            row = {key: (cells[n], unit) for key, (n, unit) in columns.items() if cells[n:]}
            target = _parse_row(where, row)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        if target.sizes or target.male is not None:
            targets.append(target)
        else:
            empty.append(line)
    if not targets:
        raise InputError(f"{path}: has no row with a value")
    if empty:
        count = format_count(len(empty), "row")
        note(f"{path}: {count} without a value left out: line {format_list(empty)}")
    return _with_file_names(targets)


def _parse_title(title: str) -> tuple[str | None, str]:
    """Return the quantity and the unit of a title such as "Upper arm (mm)" or "waist_cm"."""
    words = re.findall(r"[^\W_]+", spell_out_units(title))
    words = [word for word in words if word not in ("circumference", "girth")]
    for count in (2, 1):
        name, unit = "_".join(words[:count]), " ".join(words[count:]).removeprefix("in ")
        name = _SYNONYMS.get(name, name)
        if (name in _UNITS and unit in ("", *_UNITS[name])) or (name in _TEXT_COLUMNS and not unit):
            return name, unit
    return None, ""


def _parse_header(path: Path, header: list[str]) -> dict[str, tuple[int, str]]:
    """Return the index and unit of each known column, and warn of the others."""
    columns: dict[str, tuple[int, str]] = {}
    of_sets = {each.column for each in built_in_definitions().measurements.values()}
    for index, title in enumerate(header):
        name, unit = _parse_title(title)
        if name in columns and name != "name":
            raise InputError(f"{path}: '{header[columns[name][0]]}' and '{title}' both give {name}")
        if name is not None:
            columns.setdefault(name, (index, unit))
        elif title and title not in _IGNORED_COLUMNS and title not in of_sets:
            near = near_name(title, _TITLES)
            note(f"{path}: the column '{title}' is not used" + (f"; is it {near}?" if near else ""))
    if unused := [title for title in header if title in of_sets and not _parse_title(title)[0]]:
        note(f"{path}: bodies are not made to meet {format_list(unused)}")
    return columns


def _parse_row(where: str, cells: dict[str, tuple[str, str]]) -> BodyTargets:
    name, sex = (cells.pop(k, ("", ""))[0].removeprefix("'") for k in _TEXT_COLUMNS)
    if not is_missing(sex) and sex.lower() not in IS_MALE:
        raise ValueError(f"the sex '{sex}' is not known; write female or male, or leave it empty")
    sizes = {k: _parse_value(k, *cell) for k, cell in cells.items() if not is_missing(cell[0])}
    if is_missing(name) and not name.isalpha():  # "NA" may be someone's initials
        name = ""
    return BodyTargets(where, name, sizes, IS_MALE.get(sex.lower()))


def _parse_value(name: str, cell: str, unit: str) -> float:
    units, (number, own_unit) = _UNITS[name], split_unit(cell)
    number, unit = (number, own_unit) if own_unit in units else (cell, unit)
    factor = units[unit or next(iter(units))]
    try:  # in millimetres or grams, a separator before three digits groups thousands
        separators = ",." if unit == "g" or LENGTH_UNITS.get(unit) == 0.001 else [""]
        value = max(as_number(number, separator) for separator in separators)
    except ValueError:
        raise ValueError(f"the {name} '{cell}' is not a number") from None
    if not (0 <= value * factor <= _MAX_AGE if name == "age" else 0 < value < np.inf):
        raise ValueError(f"no one has the {name} '{cell}'")
    return value * factor


def _with_file_names(targets: list[BodyTargets]) -> list[BodyTargets]:
    named: dict[str, BodyTargets] = {}
    for number, target in enumerate(targets):
        name = re.sub(r"[^\w-]+", "_", target.name).strip("_")[:100] or f"person_{number:03}"
        if name.casefold() in named:
            raise InputError(f"{target.where}: an earlier row is also named '{name}'")
        named[name.casefold()] = BodyTargets(target.where, name, target.sizes, target.male)
    return [*named.values()]
