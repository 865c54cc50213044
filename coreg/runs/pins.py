"""The file of `--pins`: the corrections that the user made in a run's report (docs/formats.md)."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from coreg.errors import InputError, note
from coreg.io.text import read_json
from coreg.messages import format_list, near_name
from coreg.runs.takes import find_takes

FORMAT, VERSION = "coreg-pins", 1
MAX_PINS = 200
"""For each scan."""
_LARGEST = 1e30  # a coordinate beyond it would overflow in the fit
_WEIGHT_TOLERANCE = 1e-3  # so that weights may be rounded
_SWITCHES = "swap_sides", "leave_out"

Corrections = dict[str, dict[str, Any]]
"""The file's entries by scan, without their empty and false values."""


def read_pins(path: Path, names: Collection[str], vertex_count: int) -> Corrections:
    """Check the file against the scans `names` and the template, and return its entries."""
    content = read_json(path, names)
    if content.get("format") != FORMAT or not isinstance(content.get("scans"), dict):
        raise InputError(f'{path}: is not a file of pins, with "format": "{FORMAT}" and "scans"')
    version: Any = content.get("version")
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f'{path}: its "version" must be the number {VERSION}')
    if version > VERSION:
        raise InputError(f"{path}: was written by a later coreg; upgrade to read it")
    _require_object(str(path), content, ("format", "version", "scans"))
    entries = {
        name: _checked_entry(f"{path}, scan '{name}'", entry, vertex_count)
        for name, entry in content["scans"].items()
    }
    if unknown := [name for name in entries if name not in names]:
        hint = f"; is it '{near}'?" if (near := near_name(unknown[0], names)) else ""
        if len(unknown) == len(entries):
            raise InputError(f"{path}: none of its scans, such as '{unknown[0]}', is given{hint}")
        note(f"{path}: these scans are not among those given: {format_list(unknown)}{hint}")
    return {name: entry for name, entry in entries.items() if entry and name in names}


def spread_over_takes(corrections: Corrections, names: Collection[str]) -> Corrections:
    """Give one frame's mark as bare or clothed to its whole take, which has one outfit."""
    spread = dict(corrections)
    for take, timeline in find_takes(names).items():
        marks = {corrections.get(name, {}).get("clothed") for name in timeline} - {None}
        if len(marks) > 1:
            raise InputError(f"--pins marks frames of '{take}' as both bare and clothed")
        for mark in marks:
            spread |= {name: spread.get(name, {}) | {"clothed": mark} for name in timeline}
    return spread


def _checked_entry(where: str, entry: Any, vertex_count: int) -> dict[str, Any]:
    _require_object(where, entry, ("pins", "clothed", *_SWITCHES))
    if entry.get("clothed", "yes") not in ("yes", "no"):
        raise InputError(f'{where}: "clothed" must be "yes" or "no"')
    for key in _SWITCHES:
        if not isinstance(entry.get(key, False), bool):
            raise InputError(f'{where}: "{key}" must be true or false')
    if not isinstance(pins := entry.get("pins", []), list) or len(pins) > MAX_PINS:
        raise InputError(f'{where}: "pins" must be a list of at most {MAX_PINS}')
    for number, pin in enumerate(pins, 1):
        _check_pin(f"{where}, pin {number}", pin, vertex_count)
    return {key: value for key, value in entry.items() if value}


def _check_pin(where: str, pin: Any, vertex_count: int) -> None:
    _require_object(where, pin, ("vertices", "weights", "position"))
    vertices = pin.get("vertices")
    if not _is_triple(vertices, 0, vertex_count - 1) or any(each % 1 for each in vertices):
        raise InputError(
            f'{where}: "vertices" must be three whole numbers from 0 to {vertex_count - 1}; '
            "was the file made for this model?"
        )
    weights = pin.get("weights")
    if not _is_triple(weights, 0, 1) or abs(sum(weights) - 1) > _WEIGHT_TOLERANCE:
        raise InputError(f'{where}: "weights" must be three numbers of 0 or more that sum to 1')
    if not _is_triple(pin.get("position"), -_LARGEST, _LARGEST):
        raise InputError(f'{where}: "position" must be three finite numbers')


def _is_triple(value: Any, low: float, high: float) -> bool:
    is_list = isinstance(value, list) and len(value) == 3
    return is_list and all(type(x) in (int, float) and low <= x <= high for x in value)


def _require_object(where: str, value: Any, keys: tuple[str, ...]) -> None:
    if not isinstance(value, dict):
        raise InputError(f"{where}: expected an object with any of {', '.join(keys)}")
    for key in (key for key in value if key not in keys):
        near = near_name(key, keys)
        hint = f"is it '{near}'?" if near else f"expected {', '.join(keys)}"
        raise InputError(f"{where}: '{key}' is unknown; {hint}")
