"""`coreg measure`: each scan's measurements, and its joints and landmarks."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from coreg.anthropometry.estimates import ERRORS_UNDER_CLOTHES, estimates, mirrorable, usable_sides
from coreg.anthropometry.measurements import LENGTHS, Tape, can_measure
from coreg.anthropometry.rest_shape import RestShapes
from coreg.body.model import BodyModel
from coreg.geometry.sections import is_closed, volume
from coreg.runs.finished import RegisteredScan, Source

_COLUMN_OF = {name: f"{name}_cm" for name in LENGTHS} | {"volume": "volume_l"}
COLUMNS = ("subject", "status", *_COLUMN_OF.values(), "note", "estimated")


Row = dict[str, Any]
PointRow = tuple[Any, ...]


def measure_scans(
    source: Source, heights: dict[str, float]
) -> tuple[dict[str, Row], list[PointRow]]:
    """Return each scan's `COLUMNS`, and the rows of its joints and landmarks.

    What cannot be measured is None, and the note says why.
    """
    measurer = _Measurer(source.model)
    rows, points = {}, list[PointRow]()
    for name, record in source.records.items():
        row = dict.fromkeys(COLUMNS) | {key: record.get(key) for key in ("subject", "status")}
        stature = heights.get(name)
        notes = [record["reason"], *(record.get("notes", []) if stature is None else [])]
        if record["status"] != "failed":
            scan = source.scan(name, bare=True)
            points += _point_rows(name, scan)
            if stature is not None or record["unit"] != "unknown":
                parts = record.get("parts") or {}
                row |= measurer.sizes(scan, stature, parts)
                if not measurer.human:
                    notes.append("lengths need the human template's joints and landmarks")
                if stature is not None:
                    notes.append("scaled to the height given")
                hidden = dict.fromkeys(record.get("covered", ()), "covered") | parts
                if estimated := _estimated_columns(row, hidden, scaled=stature is not None):
                    row["estimated"] = " ".join(estimated)
                    causes = ", ".join(f"{part} is {verdict}" for part, verdict in hidden.items())
                    notes.append(f"{causes}, so estimated: {', '.join(estimated)}")
                if record.get("clothed"):
                    notes.append(ERRORS_UNDER_CLOTHES)
        rows[name] = row | {"note": "; ".join(filter(None, notes)) or None}
    return rows, points


class _Measurer:
    """Measures the scans of one model."""

    def __init__(self, model: BodyModel) -> None:
        self._model, self._closed = model, is_closed(model.faces)
        self.human = can_measure(model)
        if self.human:
            self._shapes, self._tape = RestShapes(model), Tape(model)

    def sizes(
        self, scan: RegisteredScan, stature: float | None, unreliable: Collection[str]
    ) -> Row:
        """Return centimetres and litres by column, scaled to `stature` in metres if it is given."""
        if self.human:
            person = self._shapes.of(scan, mirrorable(self._model, unreliable))
            values = self._tape.measure(*person, sides=usable_sides(unreliable))
        else:
            rest = scan.person().mean
            values = {"stature": np.ptp(rest[:, 1]), "volume": volume(rest, self._model.faces)}
        scale = 1.0 if stature is None else stature / values["stature"]
        row = {f"{key}_cm": _rounded(100 * scale * values[key]) for key in LENGTHS if self.human}
        litres = round(float(1000 * scale**3 * values["volume"]), 3)
        return row | {"volume_l": litres if self._closed else None}


def _estimated_columns(row: Row, unreliable: Collection[str], scaled: bool) -> list[str]:
    """Return the filled columns that are estimates."""
    names = estimates(unreliable)
    if scaled and "stature" in names:  # then the scale, and so every other size, is an estimate
        names = [name for name in _COLUMN_OF if name != "stature"]
    return [_COLUMN_OF[name] for name in names if row[_COLUMN_OF[name]] is not None]


def _rounded(value: float) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def _point_rows(name: str, scan: RegisteredScan) -> Iterator[PointRow]:
    """Yield scan, kind, name and x, y, z, in the scan's frame and unit."""
    template, digits = scan.model.template, 5 - int(np.floor(np.log10(scan.to_scan.scale)))
    for kind, labels, positions in (
        ("joint", scan.model.joint_names, scan.fitted().joints),
        ("landmark", template.landmark_names, template.landmarks.on(scan.vertices)),
    ):
        for label, position in zip(labels, positions.round(digits).tolist(), strict=True):
            yield name, kind, label, *position
