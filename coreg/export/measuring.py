"""`coreg measure`: each scan's measurements, and its joints and landmarks."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.export.measurements import LENGTHS, can_measure, measurements
from coreg.export.rest_shape import RestShapes
from coreg.export.source import Registered, Source
from coreg.fitting.placement import UNITS
from coreg.geometry.sections import is_closed, volume
from coreg.io.corpus import scan_key
from coreg.io.text import as_number, read_table

COLUMNS = ("subject", "status", *(f"{name}_cm" for name in LENGTHS), "volume_l", "note")
_STATURES_M = (0.3, 2.8)


def _metres(text: str, where: str) -> float:
    """A bare number is in metres, centimetres or millimetres, unless it could be in inches."""
    match = re.fullmatch(r"([\d.,]+)\s*(m|cm|mm|in)?", text.strip().lower())
    try:
        units = [match[2]] if match and match[2] else ["m", "cm", "mm"]
        heights = [as_number(match[1]) * UNITS[unit] for unit in units] if match else []
    except ValueError:
        heights = []
    if not (plausible := [each for each in heights if _STATURES_M[0] < each < _STATURES_M[1]]):
        raise InputError(f"{where}: '{text}' is no stature; write 1.78, 178, 178cm or 70in")
    if match and not match[2] and 30 < as_number(match[1]) < 90:
        raise InputError(f"{where}: '{text}' may be cm or inches; write {text}cm or {text}in")
    return plausible[0]


def statures(source: Source, given: float | str | os.PathLike[str] | None) -> dict[str, float]:
    """Return metres by scan, from one height for all, or a table by scan or by subject."""
    if given is None:
        return {}
    if not (path := Path(str(given))).is_file() and path.suffix.lower() not in (".csv", ".tsv"):
        return dict.fromkeys(source.records, _metres(str(given), "--height"))
    owners: dict[str, list[str]] = {}
    for name, record in source.records.items():
        for key in {scan_key(name), scan_key(record.get("subject", name))}:
            owners.setdefault(key, []).append(name)
    found: dict[str, float] = {}
    for line, (who, height) in read_table(path, ("scan|subject", "height|height_cm|stature")):
        if height and scan_key(who) in owners:
            metres = _metres(height, f"{path}, line {line}")
            if any(found.setdefault(name, metres) != metres for name in owners[scan_key(who)]):
                raise InputError(f"{path}, line {line}: '{who}' already has another height")
    if not found:
        raise InputError(
            f"{path}: gives no height for a scan, such as '{next(iter(source.records))}'"
        )
    return found


def measured(source: Source, heights: dict[str, float]) -> dict[str, dict[str, Any]]:
    shapes = RestShapes(source.model).of if can_measure(source.model) else Registered.person
    return {name: _row(source, name, shapes, heights.get(name)) for name in source.records}


def _row(
    source: Source, name: str, shapes: Callable[[Registered], BodyModel], stature: float | None
) -> dict[str, Any]:
    """Return a scan's `COLUMNS`. What cannot be measured is None, and the note says why."""
    record, model = source.records[name], source.model
    row = dict.fromkeys(COLUMNS) | {key: record.get(key) for key in ("subject", "status")}
    notes = [record["reason"], *(record.get("notes", []) if stature is None else [])]
    if name in source.fitted and (stature is not None or record["unit"] != "unknown"):
        person = shapes(source.scan(name))
        scale = 1.0 if stature is None else stature / np.ptp(person.mean[:, 1])
        if can_measure(model):
            found = measurements(person)
            row |= {f"{key}_cm": _rounded(100 * scale * found[key]) for key in LENGTHS}
        else:
            notes.append("lengths need the human template's joints and landmarks")
        if is_closed(model.faces):
            row["volume_l"] = round(float(1000 * scale**3 * volume(person.mean, model.faces)), 3)
        if stature is not None:
            notes.append("scaled to the height given")
    return row | {"note": "; ".join(filter(None, notes)) or None}


def _rounded(value: float) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def point_rows(source: Source) -> Iterator[tuple[Any, ...]]:
    """Yield scan, kind, name and x, y, z, in the scan's frame and unit."""
    template = source.model.template
    for name in source.fitted:
        scan = source.scan(name)
        for kind, labels, positions in (
            ("joint", source.model.joint_names, scan.fitted().joints),
            ("landmark", template.landmark_names, template.landmarks.on(scan.vertices)),
        ):
            digits = 5 - int(np.floor(np.log10(scan.to_scan.scale)))
            for label, position in zip(labels, positions.round(digits).tolist(), strict=True):
                yield name, kind, label, *position
