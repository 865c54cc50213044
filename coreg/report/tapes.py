"""`coreg measure --tapes`: a page with each tape drawn on the person, the curves, and sections."""

from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from coreg.anthropometry.definitions import Definition
from coreg.anthropometry.figure import Figure
from coreg.anthropometry.readings import Reading
from coreg.anthropometry.table import Person, Row, Selection
from coreg.export.curves import write_polylines, write_section_dxf, write_section_svg
from coreg.geometry.render import Camera, render_mesh, visible_faces
from coreg.geometry.sections import plane_axes
from coreg.io.text import write_json
from coreg.linalg.backend import HostArray
from coreg.report.sheets import CLAY, camera_for, jpeg_uri, write_sheet

_PIXELS, _REGION_PIXELS = 1000, 200
_LEAST_CROP, _CROP_MARGIN = 170, 1.35  # in pixels; and relative to the tape's size
_DEPTH_TOLERANCE = 10  # pixels by which a tape may lie behind the skin and count as seen
_STEP = 4  # pixels between the points at which a tape is tested for being seen
_TINT = np.array([0.9, 0.3, 0.25])
_OPPOSITE_VIEWS = ("front", "back"), ("left", "right")


def tape_files(folder: Path, selection: Selection) -> list[Path]:
    """Return all that `write_tapes` may write: the page, the curves, and then the sections."""
    girths = [each.name for each in _drawn(selection) if each.kind == "girth"]
    sections = [f"sections/{name}.{ending}" for name in girths for ending in ("svg", "dxf")]
    return [folder / name for name in ("tapes.html", "tapes.json", "on_scan.obj", *sections)]


def _drawn(selection: Selection) -> list[Definition]:
    """Return the measurements, with each mean of two sides replaced by the sides."""
    names = (name for each in selection for name in each.sides or [each.name])
    return [selection.definitions.measurements[name] for name in dict.fromkeys(names)]


def write_tapes(folder: Path, name: str, person: Person, selection: Selection, row: Row) -> None:
    page, curves_file, on_scan_file = tape_files(folder, selection)[:3]
    body, cards, curves, on_scan = person.body, [], {}, {}
    views: dict[str, _View] = {}

    @cache
    def view(posture: str, side: str) -> _View:
        key = f"{posture}-{side}"
        return views.setdefault(key, _View.of(key, body.figure(posture), side))

    for each in _drawn(selection):
        if (value := each.in_unit(person.value(each.name))) is None or each.kind == "ratio":
            continue
        reading, card = body.reading(each.name), {"definition": each, "value": value}
        if reading.curve is None:
            cards.append(card | {"region": _region_picture(body.figure(each.posture), reading)})
            continue
        pairs = ([view(each.posture, s).drawing(reading) for s in two] for two in _OPPOSITE_VIEWS)
        cards.append(card | {"drawings": [max(two, key=lambda d: d["seen"]) for two in pairs]})
        curves[each.column] = {"value": value, "posture": each.posture}
        curves[each.column]["points"] = reading.curve.round(5).tolist()
        if reading.tape is not None:
            on_scan[each.name] = reading.tape.on(person.scan.vertices)
        if reading.outline is not None and reading.axis is not None:
            axes, centre = 1000 * plane_axes(reading.axis), reading.curve.mean(axis=0)
            skin, tape = ((points - centre) @ axes for points in (reading.outline, reading.curve))
            file = folder / "sections" / each.name
            write_section_svg(file.with_suffix(".svg"), f"{each.name}: {value} cm", skin, tape)
            write_section_dxf(file.with_suffix(".dxf"), skin, tape)
    write_json(curves_file, curves)
    write_polylines(on_scan_file, on_scan)
    shown = {"name": name, "row": row, "selection": selection, "cards": cards, "views": views}
    write_sheet(page, "tapes.html.jinja", **shown, synthetic=person.record.get("synthetic"))


@dataclass(frozen=True)
class _View:
    """A picture of one posture from one side, which all its tapes are drawn over."""

    key: str
    camera: Camera
    image: str
    depths: HostArray
    """(height, width), in pixels."""

    @classmethod
    def of(cls, key: str, figure: Figure, side: str) -> "_View":
        camera = camera_for(figure.vertices, side, _PIXELS)
        seen, weights = visible_faces(figure.vertices, figure.faces, camera)
        values = np.array(
            [camera.brightness(figure.normals), camera.project(figure.vertices)[:, 2]]
        )
        shades, depths = (values[:, figure.faces[seen]] * weights).sum(axis=3)
        image = np.where(seen[..., None] < 0, 1, shades[..., None] * CLAY)
        return cls(key, camera, jpeg_uri(image), np.where(seen < 0, np.inf, depths))

    def drawing(self, reading: Reading) -> dict[str, Any]:
        """Return the crop, and the paths of the tape where it is seen and where it is hidden."""
        assert reading.curve is not None
        corners = self.camera.project(reading.curve)
        along = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        steps = np.union1d(along, np.arange(0, along[-1], _STEP))
        points = np.column_stack([np.interp(steps, along, each) for each in corners.T])
        marks = points[:0] if reading.marks is None else self.camera.project(reading.marks)
        seen, paths = self._is_seen(points), {True: "", False: ""}
        for is_seen, run in groupby(range(len(points)), lambda n: seen[n] or reading.tape is None):
            first, *others = run
            part = points[max(first - 1, 0) : first + len(others) + 1]
            paths[bool(is_seen)] += "M" + "L".join(f"{x:.0f} {y:.0f}" for x, y, _ in part)
        shown = np.vstack([points, marks])
        side = max(_CROP_MARGIN * np.ptp(shown, axis=0).max(), _LEAST_CROP)
        left, top, _ = (shown.min(axis=0) + shown.max(axis=0) - side) / 2
        return {
            "view": self.key,
            "box": f"{left:.0f} {top:.0f} {side:.0f} {side:.0f}",
            "solid": paths[True],
            "dashed": paths[False],
            "marks": "".join(f"M{x:.0f} {y:.0f}h0" for x, y, _ in marks),
            # Between views that show as much, the nearer side is chosen.
            "seen": round(seen.mean(), 1) - 1e-4 * points[:, 2].mean(),
        }

    def _is_seen(self, points: HostArray) -> HostArray:
        columns, rows = points[:, :2].astype(int).clip(0, np.array(self.depths.shape[::-1]) - 1).T
        return points[:, 2] < self.depths[rows, columns] + _DEPTH_TOLERANCE


def _region_picture(figure: Figure, reading: Reading) -> str:
    colours = np.tile(CLAY, (len(figure.vertices), 1))
    colours[reading.faces] = _TINT
    camera = camera_for(figure.vertices, "front", _REGION_PIXELS)
    return jpeg_uri(render_mesh(figure.vertices, figure.faces, colours, [camera]))
