"""The table of `--measurements`: what each wanted person is to measure."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coreg.anthropometry.measurements import LENGTHS
from coreg.errors import InputError, note
from coreg.io.lengths import LENGTH_UNITS, spelled_out, split_unit
from coreg.io.numbers import as_number, check_unsplit, is_missing
from coreg.io.text import rows_below, table_lines
from coreg.messages import counted, listed, near_name

_UNITS = dict.fromkeys(LENGTHS, LENGTH_UNITS) | {
    "weight": {"kg": 1.0, "g": 0.001, "lb": 0.45359237, "lbs": 0.45359237},
    "volume": {"l": 0.001},
    "age": {"years": 1.0, "y": 1.0, "yr": 1.0, "yrs": 1.0, "months": 1 / 12},
}
"""In metres, kilograms, cubic metres and years. Each column's first holds where none is named."""
_TEXTS = ("name", "sex")
_OTHER_NAMES = {"height": "stature", "bust": "chest", "hips": "hip", "mass": "weight"}
_OTHER_NAMES |= {"gender": "sex", "scan": "name", "id": "name", "person": "name"}
_MEASURE_WRITES = ("subject", "status", "note", "estimated")
_SEXES = dict.fromkeys(("f", "female", "w", "woman", "girl"), False)
_SEXES |= dict.fromkeys(("m", "male", "man", "boy"), True)
_OLDEST = 120


@dataclass(frozen=True)
class Wish:
    where: str
    """The file and line, for messages."""
    name: str
    sizes: dict[str, float]
    """Any of `LENGTHS`, "volume", "weight" and "age", in the units of `_UNITS`."""
    male: bool | None = None


def in_words(name: str, value: float) -> str:
    """Return, say, "84.5 cm"."""
    unit, worth = next(iter(_UNITS[name].items()))
    return f"{value / worth:.4g} {unit}"


def read_wishes(path: Path) -> list[Wish]:
    """Read a table with a header. Its rows get names that can be those of files."""
    headers = [
        ((not line.is_comment, len(known - {None})), delimiter, line, lines)
        for delimiter, lines in table_lines(path).items()
        for line in lines
        if (known := {_column(cell)[0] for cell in line.cells}) - {None, "name"}
    ]
    if not headers:
        titles = ", ".join(f"{name}_{next(iter(units))}" for name, units in _UNITS.items())
        raise InputError(f"{path}: expected a table with any of the columns {titles}, sex")
    _, delimiter, first, lines = max(headers, key=lambda each: each[0])
    header, wishes, empty = first.cells, list[Wish](), list[int]()
    columns = _columns(path, header)
    for line, cells, _ in rows_below(first, lines):
        where = f"{path}, line {line}"
        if re.fullmatch(r"((grand |sub)?totals?|sum):?", cells[0].lower()):
            note(f"{where}: '{cells[0]}' is taken for a sum of other rows, and left out")
            continue
        try:
            if any(cells[len(header) :]):
                check_unsplit(cells, len(header), range(len(header)) if delimiter == "," else ())
                raise ValueError("it has more cells than the table has columns")
            wish = _wish(where, {k: (cells[n], u) for k, (n, u) in columns.items() if cells[n:]})
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        if wish.sizes or wish.male is not None:
            wishes.append(wish)
        else:
            empty.append(line)
    if not wishes:
        raise InputError(f"{path}: has no row with a value")
    if empty:
        note(f"{path}: {counted(len(empty), 'row')} without a value left out: line {listed(empty)}")
    return _named(wishes)


def _column(title: str) -> tuple[str | None, str]:
    """Return what a title such as "Upper arm (mm)" or "waist_cm" holds, and the rest of it."""
    words = re.findall(r"[^\W_]+", spelled_out(title))
    words = [word for word in words if word not in ("circumference", "girth")]
    for count in (2, 1):
        name, unit = "_".join(words[:count]), " ".join(words[count:]).removeprefix("in ")
        name = _OTHER_NAMES.get(name, name)
        if (name in _UNITS and unit in ("", *_UNITS[name])) or (name in _TEXTS and not unit):
            return name, unit
    return None, ""


def _columns(path: Path, header: list[str]) -> dict[str, tuple[int, str]]:
    """Return the place and unit of each known column, and name the others."""
    columns: dict[str, tuple[int, str]] = {}
    for at, title in enumerate(header):
        name, unit = _column(title)
        if name in columns and name != "name":
            raise InputError(f"{path}: '{header[columns[name][0]]}' and '{title}' both give {name}")
        if name is not None:
            columns.setdefault(name, (at, unit))
        elif title and title not in _MEASURE_WRITES:
            near = near_name(title, [f"{name}_{next(iter(own))}" for name, own in _UNITS.items()])
            note(f"{path}: the column '{title}' is not used" + (f"; is it {near}?" if near else ""))
    return columns


def _wish(where: str, cells: dict[str, tuple[str, str]]) -> Wish:
    name, sex = (cells.pop(key, ("", ""))[0].removeprefix("'") for key in _TEXTS)
    if not is_missing(sex) and sex.lower() not in _SEXES:
        raise ValueError(f"the sex '{sex}' is not known; write female or male, or leave it empty")
    sizes = {key: _value(key, *cell) for key, cell in cells.items() if not is_missing(cell[0])}
    if is_missing(name) and not name.isalpha():  # "NA" may be someone's initials
        name = ""
    return Wish(where, name, sizes, _SEXES.get(sex.lower()))


def _value(name: str, cell: str, unit: str) -> float:
    units, (number, own_unit) = _UNITS[name], split_unit(cell)
    number, unit = (number, own_unit) if own_unit in units else (cell, unit)
    worth = units[unit or next(iter(units))]
    try:  # in millimetres or grams, a mark before three digits groups thousands
        marks = ",." if unit == "g" or LENGTH_UNITS.get(unit) == 0.001 else [""]
        value = max(as_number(number, mark) for mark in marks)
    except ValueError:
        raise ValueError(f"the {name} '{cell}' is no number") from None
    if not (0 <= value * worth <= _OLDEST if name == "age" else 0 < value < np.inf):
        raise ValueError(f"no one has the {name} '{cell}'")
    return value * worth


def _named(wishes: list[Wish]) -> list[Wish]:
    named: dict[str, Wish] = {}
    for number, wish in enumerate(wishes):
        name = re.sub(r"[^\w-]+", "_", wish.name).strip("_")[:100] or f"person_{number:03}"
        if name.casefold() in named:
            raise InputError(f"{wish.where}: an earlier row is also named '{name}'")
        named[name.casefold()] = Wish(wish.where, name, wish.sizes, wish.male)
    return [*named.values()]
