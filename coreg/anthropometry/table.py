"""`coreg measure`: each scan's measurements with their intervals, and its joints and landmarks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from coreg.anthropometry.definitions import (
    Definition,
    Definitions,
    basic_definitions,
    built_in_definitions,
)
from coreg.anthropometry.estimates import mirrorable
from coreg.anthropometry.figure import Unmeasurable
from coreg.anthropometry.intervals import SIGMAS_90, BodyErrors, ErrorModel
from coreg.anthropometry.made_bodies import MadeBodies
from coreg.anthropometry.measurements import LENGTHS, Measured, Tape
from coreg.anthropometry.over_cloth import Cloth
from coreg.anthropometry.rest_shape import RestShape, RestShapes
from coreg.messages import format_list
from coreg.runs.finished import RegisteredScan, Source
from coreg.runs.folder import Record

BASIC = (*LENGTHS, "volume")
_POWERS = {"cm": 1, "m2": 2, "l": 3, "kg": 3, "deg": 0}  # of the body's scale, by unit

Row = dict[str, Any]
PointRow = tuple[Any, ...]


@dataclass(frozen=True)
class Selection:
    """What to measure: `BASIC`, and then the measurements of a set and of a user's file."""

    definitions: Definitions
    names: tuple[str, ...]

    @classmethod
    def of(cls, set_name: str | None = None, file: Path | None = None) -> "Selection":
        if set_name is None and file is None:
            return cls(basic_definitions(), BASIC)
        definitions = built_in_definitions()
        names = [*BASIC, *(() if set_name is None else definitions.of_set(set_name))]
        if file is not None:
            definitions = definitions.with_file(file)
            names += definitions.listed[file]
        return cls(definitions, tuple(dict.fromkeys(names)))

    def __iter__(self) -> Iterator[Definition]:
        return (self.definitions.measurements[name] for name in self.names)

    @property
    def columns(self) -> list[str]:
        titles, count = [each.column for each in self], len(BASIC)
        return ["subject", "status", *titles[:count], "note", "estimated", *titles[count:]]


@dataclass(frozen=True, eq=False)
class Person:
    """One scan's body, at the given height if there is one."""

    scan: RegisteredScan
    record: Record
    shape: RestShape
    """Before it is scaled."""
    body: Measured
    errors: BodyErrors | None
    """None if the body is no estimate, or not a human's."""
    scale: float | None
    """The factor that gave it the height."""
    lacking: dict[str, str] = field(default_factory=dict)
    """Why the model cannot give a measurement, for those that were asked for."""

    @property
    def hidden(self) -> dict[str, str]:
        """Each part that is covered, unseen or doubtful, and which of these."""
        covered = dict.fromkeys(self.record.get("covered", ()), "covered")
        return covered | (self.record.get("parts") or {})

    def value(self, name: str) -> float:
        try:
            return self.body.value(name)
        except Unmeasurable as error:
            self.lacking[name] = str(error)
            return np.nan

    def sigma(self, name: str) -> float:
        """Return the standard deviation of a measurement's error, or NaN."""
        if self.errors is None or not np.isfinite(value := self.value(name)):
            return np.nan
        loadings = self.errors.loadings(self.body.sensitivity(name))
        if self.scale is not None:  # an error in the stature is then one in the scale
            relative = self.errors.loadings(self.body.sensitivity("stature")) / self.value(
                "stature"
            )
            loadings -= self._power(name) * value * relative
        return float(np.linalg.norm(loadings))

    def is_estimate(self, name: str) -> bool:
        if self.scale is not None and self.body.tape.human:
            if name == "stature":
                return False
            if not self.body.is_sound("stature", self.hidden):  # then the scale is an estimate
                return True
        return not self.body.is_sound(name, self.hidden)

    def over_cloth(self, name: str) -> float:
        """Return a covered girth over its cover. NaN for any other, or for one leg in a skirt."""
        definition, covered = self.body.definitions[name], self.record.get("covered") or {}
        if definition.kind != "girth" or not covered or not np.isfinite(self.value(name)):
            return np.nan
        if definition.sides:
            return float(np.mean([self.over_cloth(side) for side in self.body.inputs(name)]))
        tape, parts = self.body.reading(name).tape, self.body.tape
        assert tape is not None
        under = {parts.part_names[part] for part in parts.vertex_parts[tape.corners[:, 0]]}
        covers, legs = {covered.get(part) for part in under}, under & {"left_leg", "right_leg"}
        if covers == {None} or (len(legs) == 1 and covered.get(min(legs)) == "skirt"):
            return np.nan
        region = parts.region(definition.keys.get("on", "body"))
        return (self.scale or 1) * self._cloth.girth(tape, region.vertices)

    @cached_property
    def _cloth(self) -> Cloth:
        return Cloth(self.scan)

    def _power(self, name: str) -> int:
        if (definition := self.body.definitions[name]).kind != "ratio":
            return _POWERS[definition.unit]
        first, second = map(self._power, definition.keys["of"])
        return first - second


class Measurer:
    """Measures the scans of one source. `heights` are in metres, by scan."""

    def __init__(self, source: Source, selection: Selection, heights: dict[str, float]) -> None:
        self.source, self.selection, self._heights = source, selection, heights
        self.tape = Tape(source.model, selection.definitions)

    @cached_property
    def _estimators(self) -> tuple[RestShapes, ErrorModel]:
        return RestShapes(self.source.model), ErrorModel(self.source.model)

    def person(self, name: str) -> Person:
        """Return the body of a scan that did not fail."""
        scan, record = self.source.scan(name, bare=True), self.source.records[name]
        unreliable, errors, scale = record.get("parts") or {}, None, None
        if self.tape.human and not isinstance(self.source, MadeBodies):
            shapes, error_model = self._estimators
            shape = shapes.of(scan, mirrorable(self.source.model, unreliable))
            errors = error_model.of(scan, record, shape)
        else:
            shape = RestShape(*scan.person()(), 0 * scan.parameters.pose)
        body = self.tape.on(*shape, unreliable)
        if name in self._heights:
            stature = body.value("stature") if self.tape.human else body.figure("rest").height
            scale = self._heights[name] / stature
            body = self.tape.on(scale * shape[0], scale * shape[1], shape.scanned, unreliable)
        return Person(scan, record, shape, body, errors, scale)

    def row(self, name: str) -> tuple[Row, list[PointRow], Person | None]:
        """Return a scan's columns, the rows of its joints and landmarks, and its body.

        What cannot be measured is None, and the note says why. The row also has "intervals" and
        "over_cloth", each by column.
        """
        record, person, points = self.source.records[name], None, []
        row: Row = dict.fromkeys(self.selection.columns) | {"intervals": {}, "over_cloth": {}}
        row |= {key: record.get(key) for key in ("subject", "status")}
        notes = [record["reason"], *(() if name in self._heights else record.get("notes", ()))]
        if has_size(record, name in self._heights):
            notes += self._fill(row, person := self.person(name))
        if record["status"] != "failed":
            scan = person.scan if person else self.source.scan(name, bare=True)
            points = list(_point_rows(name, scan))
        return row | {"note": "; ".join(filter(None, notes)) or None}, points, person

    def _fill(self, row: Row, person: Person) -> list[str]:
        """Enter the measurements, and return the notes on them."""
        estimated, notes = [], []
        for each in self.selection:
            if not np.isfinite(value := person.value(each.name)):
                continue
            row[each.column] = each.in_unit(value)
            if np.isfinite(margin := SIGMAS_90 * person.sigma(each.name)):
                ends = max(value - margin, 0), value + margin
                row["intervals"][each.column] = tuple(map(each.in_unit, ends))
            if np.isfinite(over := person.over_cloth(each.name)):
                row["over_cloth"][each.column] = each.in_unit(over)
            estimated += [each.column] * person.is_estimate(each.name)
        if not self.tape.human:
            notes.append("lengths need the human template's joints and landmarks")
        elif empty := [each for each in self.selection if row[each.column] is None]:
            cause = person.lacking.get(empty[0].name, "its tape finds no skin")
            notes.append(f"not measured: {format_list([each.column for each in empty])} ({cause})")
        if person.scale is not None:
            notes.append("scaled to the height given")
        if estimated:
            row["estimated"] = " ".join(estimated)
            causes = ", ".join(f"{part} is {verdict}" for part, verdict in person.hidden.items())
            more = f" and {len(estimated) - len(BASIC)} more" * (len(estimated) > len(BASIC))
            notes.append(f"{causes}, so estimated: {', '.join(estimated[: len(BASIC)])}{more}")
        return notes


def has_size(record: Record, has_height: bool) -> bool:
    """Return whether a scan was registered, and its size is known."""
    return record["status"] != "failed" and (has_height or record["unit"] != "unknown")


def _point_rows(name: str, scan: RegisteredScan) -> Iterator[PointRow]:
    """Yield scan, kind, name and x, y, z, in the scan's frame and unit."""
    template, digits = scan.model.template, 5 - int(np.floor(np.log10(scan.to_scan.scale)))
    for kind, labels, positions in (
        ("joint", scan.model.joint_names, scan.fitted().joints),
        ("landmark", template.landmark_names, template.landmarks.on(scan.vertices)),
    ):
        for label, position in zip(labels, positions.round(digits).tolist(), strict=True):
            yield name, kind, label, *position
