"""Each girth compared with a tape that is laid on the scan's own triangles, at the same place.

Only the place comes from coreg. The section and its hull are computed here.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from coreg.anthropometry.table import Measurer, Person, Selection
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray
from coreg.runs.finished import Source
from eval.exports.slices import perimeter, section

_NEAR_M = 0.012  # a point of the scan's section that is farther from the tape is of another part


def laid_girth(scan: Scan, tape: HostArray, near: float) -> float:
    """Return the hull of the scan's section in the plane of `tape` (n, 3), and `near` it."""
    along = np.append(0, np.linalg.norm(np.diff(tape, axis=0), axis=1).cumsum())
    even = np.column_stack([np.interp(np.linspace(0, along[-1], 400), along, x) for x in tape.T])
    centre = even.mean(axis=0)
    axes = np.linalg.svd(even - centre, full_matrices=False)[2][[0, 2, 1]]
    local = (scan.vertices - centre) @ axes.T
    a, b, c = local[scan.faces.T]
    outward = (np.cross(b - a, c - a) * a)[:, ::2].sum(axis=1) * np.linalg.det(axes) > 0
    points = section(local, scan.faces[outward], 0)  # an arm that touches the chest faces inward
    gaps = KDTree(((even - centre) @ axes.T)[:, ::2]).query(points)[0]
    return perimeter(points[gaps < near])


def differences(person: Person, scan: Scan, selection: Selection) -> dict[str, float]:
    """Return by how many metres each girth exceeds the tape on the scan."""
    found, unit = {}, person.scan.to_scan.scale
    for each in selection:
        for name in (each.sides or [each.name]) if each.kind == "girth" else ():
            if (anchors := person.body.reading(name).tape) is not None:
                tape = anchors.on(person.scan.vertices)
                laid = laid_girth(scan, tape, _NEAR_M * unit) / unit
                found[name] = person.value(name) - laid
    return found


def of_run(run: Path, scans: dict[str, Path]) -> Iterator[tuple[str, Person, dict[str, float]]]:
    """Yield the name, the body and the `differences` of each bare scan."""
    source, selection = Source.open(run), Selection.of("all")
    measurer = Measurer(source, selection, {})
    for name, path in scans.items():
        if name in source.fitted and not source.records[name].get("covered"):
            person = measurer.person(name)
            yield name, person, differences(person, read_scan(path), selection)
