"""Read the TOML files that define points and measurements. docs/measurements.md gives the form.

Only the form is checked here. Whether a name exists depends on the model, so `Tape` checks that.
"""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from coreg.anthropometry.stance import POSTURES
from coreg.errors import InputError, one_line, printable
from coreg.io.text import decode_text
from coreg.limits import read_bytes
from coreg.messages import near_name

SETS = ("iso8559", "iso7250", "health", "all")
DIRECTIONS = {"left": (1, 0, 0), "up": (0, 1, 0), "front": (0, 0, 1)}
DIRECTIONS |= {"right": (-1, 0, 0), "down": (0, -1, 0), "back": (0, 0, -1)}
MAX_BYTES, MAX_DEFINITIONS, MAX_LIST, MAX_DEPTH, MAX_NUMBER = 100_000, 300, 30, 20, 10_000

_ASSETS = Path(__file__).parent / "assets"
_NAME = re.compile(r"[a-z][a-z0-9_]{0,59}")
_OTHER_SIDE = {"left": "right", "right": "left", "Lt.": "Rt.", "Rt.": "Lt."}
_TEXTS = ("about", "standard", "ansur2")

# The forms of a table. Each has its required keys, then "|", then its optional keys.
_POINT_FORMS = (
    "template |",
    "mean |",
    "between fraction |",
    "from offset |",
    "from towards | on",
    "extreme | on above below within",
    "tape | extreme",
)
_EXTENT_FORMS = "points |", "on | above below", "tape |"
_GIRTH_KEYS = "across on taut"
_FORMS = {
    "girth": tuple(f"{key} | {_GIRTH_KEYS}" for key in ("at", "least", "greatest")),
    "length": ("points | facing taut stuck to_floor",),
    "distance": ("points | along", "on along | above below", "tape along |"),
    "height": _EXTENT_FORMS,
    "breadth": _EXTENT_FORMS,
    "depth": _EXTENT_FORMS,
    "angle": ("points |",),
    "area": ("on | above below", "tape |"),
    "volume": ("on | above below",),
    "weight": ("on density | above below",),
    "ratio": ("of |",),
}
_COMMON_KEYS = ("kind", "posture", "needs", *_TEXTS)
_POINT_COUNTS = {"height": (1, MAX_LIST), "angle": (2, 3)}  # other kinds take two or more
_UNITS = {"angle": "deg", "area": "m2", "volume": "l", "weight": "kg", "ratio": ""}
_FROM_SI = {"cm": 100, "l": 1000}
_DIGITS = {"l": 3, "m2": 4, "": 4}

Table = dict[str, Any]
Place = str | Table
"""The name of a point, or a table that says how to find it."""


@dataclass(frozen=True)
class Definition:
    name: str
    keys: Table
    """As in the file. The mean of two sides has the left side's."""
    file: Path
    sides: tuple[str, ...] = ()
    """For the mean of two sides, the names of the left and the right measurement."""

    @property
    def kind(self) -> str:
        return self.keys["kind"]

    @property
    def posture(self) -> str:
        return self.keys.get("posture", "rest")

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "cm")

    @property
    def column(self) -> str:
        return f"{self.name}_{self.unit}" if self.unit else self.name

    def in_unit(self, value: float) -> float | None:
        """Round a value in metres, or their powers, to the column's unit. NaN becomes None."""
        scaled = float(value) * _FROM_SI.get(self.unit, 1)
        return round(scaled, _DIGITS.get(self.unit, 2)) + 0.0 if abs(scaled) < 1e300 else None


@dataclass(frozen=True, eq=False)
class Definitions:
    """Named points and measurements. Each that begins with `left_` has its `right_` twin."""

    points: dict[str, Definition] = field(default_factory=dict)
    measurements: dict[str, Definition] = field(default_factory=dict)
    listed: Mapping[Path, tuple[str, ...]] = field(default_factory=dict)
    """The measurements that each file defines or includes, with their sides apart."""

    def with_file(self, path: Path) -> "Definitions":
        content = _read_toml(path)
        points, measurements = dict(self.points), dict(self.measurements)
        for section, known in ("points", points), ("measurements", measurements):
            for name, keys in content.get(section, {}).items():
                try:
                    for each in _parse(name, keys, path, is_point=section == "points"):
                        if known.setdefault(each.name, each) is not each:
                            raise ValueError(f"the name '{each.name}' is taken")
                except ValueError as error:
                    raise definition_error(path, section, name, error) from None
        titles = ["scan", "subject", "status", "note", "estimated", "intervals", "over_cloth"]
        for each in measurements.values():
            if each.column in titles:
                problem = f"the column '{each.column}' is taken"
                raise definition_error(path, "measurements", each.name, problem)
            titles.append(each.column)
        own = [name for name, each in measurements.items() if each.file == path and not each.sides]
        extended = replace(self, points=points, measurements=measurements)
        names: list[str] = []
        for name in content.get("include", []):
            if name not in measurements:
                problem = f"'include': {unknown('measurement', name, measurements)}"
                raise InputError(f"{path}: {problem}")
            names += measurements[name].sides or [name]
        return replace(extended, listed={**self.listed, path: (*names, *own)})

    def of_set(self, name: str) -> list[str]:
        """Return the measurements of one of the `SETS`."""
        if name not in SETS:
            raise InputError(f"--set must be one of {', '.join(SETS)}, not '{printable(name)}'")
        files = _SET_FILES if name == "all" else [_ASSETS / f"{name}.toml"]
        return [each for file in files for each in self.listed[file]]


_SET_FILES = [_ASSETS / f"{name}.toml" for name in (*SETS[:-1], "ansur2")]


@cache
def basic_definitions() -> Definitions:
    """Return the measurements that every table has, and the points that the sets share."""
    return Definitions().with_file(_ASSETS / "basic.toml")


@cache
def built_in_definitions() -> Definitions:
    definitions = basic_definitions()
    for file in _SET_FILES:
        definitions = definitions.with_file(file)
    return definitions


def is_built_in(definition: Definition) -> bool:
    return definition.file.parent == _ASSETS


def definition_error(path: Path, section: str, name: str, problem: object) -> InputError:
    return InputError(printable(f"{path}: [{section}.{name:.60}]: {problem}"))


def unknown(what: str, name: str, names: Any) -> str:
    """Return a message about a name that is not among `names`, with the likely one."""
    near = near_name(name[:100], names)
    return printable(f"there is no {what} '{name:.60}'" + (f"; is it '{near}'?" if near else ""))


def _read_toml(path: Path) -> Table:
    try:
        content = tomllib.loads(decode_text(read_bytes(path, MAX_BYTES)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(printable(f"{path}: not valid TOML: {one_line(error)}")) from None
    types = {"points": dict, "measurements": dict, "include": list}
    for key, value in content.items():
        if key not in types:
            advice = "a file has [points], [measurements.NAME] and include"
            raise InputError(printable(f"{path}: '{key:.60}' is not known; {advice}"))
        if not isinstance(value, types[key]) or not all(isinstance(v, str) for v in value):
            expected = "a list of names" if key == "include" else "a table"
            raise InputError(f"{path}: '{key}' must be {expected}")
    if not content.get("measurements") and not content.get("include"):
        raise InputError(f"{path}: has no measurement; begin one with [measurements.NAME]")
    if sum(map(len, content.values())) > MAX_DEFINITIONS:
        raise InputError(f"{path}: has over {MAX_DEFINITIONS} points and measurements")
    return content


def _parse(name: str, keys: Any, path: Path, is_point: bool) -> list[Definition]:
    """Return a definition and, if it is of the left side, its twin and the mean of both."""
    if not _NAME.fullmatch(name):
        raise ValueError("a name has up to 60 of a-z, 0-9 and _, and begins with a letter")
    if is_point:
        _check_point(keys, 0)
        keys = {"mean": [keys]} if isinstance(keys, str) else keys
    else:
        _check_measurement(keys)
    found = [Definition(name, keys, path)]
    if name.startswith("left_"):
        found.append(Definition(_mirrored(name), _mirrored(keys), path))
        if not is_point:
            sides = name, _mirrored(name)
            found.append(Definition(name.removeprefix("left_"), keys, path, sides))
    return found


def _mirrored(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: v if k in _TEXTS else _mirrored(v) for k, v in value.items()}
    if _is_vector(value):
        return [-value[0], *value[1:]]
    if isinstance(value, list):
        return [_mirrored(each) for each in value]
    if isinstance(value, str):
        return re.sub(r"^(left|right)(?=_|$)|^[LR]t\.", lambda side: _OTHER_SIDE[side[0]], value)
    return value


def _check_measurement(keys: Any) -> None:
    if not isinstance(keys, dict):
        raise ValueError("it must be a table, with a 'kind'")
    if not isinstance(kind := keys.get("kind"), str) or kind not in _FORMS:
        raise ValueError(f"'kind' must be one of {', '.join(_FORMS)}")
    _check_table(keys, _FORMS[kind], _COMMON_KEYS, f"this {kind}", 0)
    least, most = _POINT_COUNTS.get(kind, (2, MAX_LIST))
    if "points" in keys and not least <= len(keys["points"]) <= most:
        raise ValueError(f"'points' must list {least} to {most} points")


def _check_point(value: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(f"its points are nested over {MAX_DEPTH} deep")
    if isinstance(value, dict):
        _check_table(value, _POINT_FORMS, (), "a point", depth + 1)
    elif not isinstance(value, str):
        raise ValueError("a point must be a name or a table, such as { template = [x, y, z] }")


def _check_table(
    table: Table, forms: tuple[str, ...], common: tuple[str, ...], what: str, depth: int
) -> None:
    parsed = [[part.split() for part in form.split("|")] for form in forms]
    known = {key for form in parsed for keys in form for key in keys}.union(common)
    for key in table:
        if key not in known:
            raise ValueError(f"for {what}, {unknown('key', key, sorted(known))}")
    given = set(table).difference(common)
    if not any({*needed} <= given <= {*needed, *optional} for needed, optional in parsed):
        ways = (" and ".join(n) + (f" (with {', '.join(o)})" if o else "") for n, o in parsed)
        raise ValueError(f"{what} takes {'; or '.join(ways)}")
    for key, value in table.items():
        is_valid, expected = _VALUES[key]
        if not is_valid(value, depth):
            raise ValueError(f"'{key}' must be {expected}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_NUMBER


def _is_vector(value: Any, depth: int = 0) -> bool:
    return isinstance(value, list) and len(value) == 3 and all(map(_is_number, value))


def _is_point(value: Any, depth: int) -> bool:
    if is_point := isinstance(value, str | dict):
        _check_point(value, depth)
    return is_point


def _are_points(value: Any, depth: int) -> bool:
    is_list = isinstance(value, list) and 0 < len(value) <= MAX_LIST
    return is_list and all(_is_point(each, depth) for each in value)


def _is_pair(value: Any, depth: int) -> bool:
    return _are_points(value, depth) and len(value) == 2


def _are_names(value: Any, depth: int) -> bool:
    return _are_points(value, depth) and all(isinstance(each, str) for each in value)


def _is_direction(value: Any, depth: int) -> bool:
    if isinstance(value, str):
        return value in DIRECTIONS
    return any(value) if _is_vector(value) else _is_pair(value, depth)


_VALUES: dict[str, tuple[Callable[[Any, int], bool], str]] = {
    **dict.fromkeys(("at", "from", "above", "below"), (_is_point, "a point")),
    **dict.fromkeys(("points", "mean"), (_are_points, f"a list of up to {MAX_LIST} points")),
    **dict.fromkeys(("between", "least", "greatest"), (_is_pair, "a list of two points")),
    **dict.fromkeys(
        ("across", "along", "towards", "facing", "extreme"),
        (_is_direction, f"one of {', '.join(DIRECTIONS)}, or [x, y, z], or a list of two points"),
    ),
    **dict.fromkeys(("kind", "tape", *_TEXTS), (lambda v, _: isinstance(v, str), "text")),
    **dict.fromkeys(
        ("within", "density"),
        (lambda v, _: _is_number(v) and v > 0, f"a number above 0, up to {MAX_NUMBER}"),
    ),
    "on": (lambda v, d: isinstance(v, str) or _are_names(v, d), "a region, or a list of them"),
    "needs": (_are_names, "a list of parts"),
    "of": (lambda v, d: _are_names(v, d) and len(v) == 2, "a list of two measurements"),
    "template": (lambda v, d: _is_vector(v) or _is_point(v, d), "[x, y, z] or a point"),
    "fraction": (lambda v, d: _is_number(v) or _is_point(v, d), "a number or a point"),
    "offset": (_is_vector, "[x, y, z], in statures"),
    **dict.fromkeys(
        ("taut", "stuck", "to_floor"), (lambda v, _: isinstance(v, bool), "true or false")
    ),
    "posture": (lambda v, _: v in tuple(POSTURES), f"one of {', '.join(POSTURES)}"),
}
"""For each key, the test of its value, and what is expected."""
