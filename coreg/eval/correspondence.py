"""FAUST's measure of correspondence error.

A point of scan A is mapped to its closest point on registration A, to the same place on
registration B, and then to the closest point on scan B. The error is its distance from the true
match, which is found in the same way through the ground-truth meshes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coreg.errors import InputError
from coreg.geometry.anchors import Anchors, closest_points
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import Surface
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray
from coreg.runs.folder import RunFolder, is_run_folder
from coreg.runs.replacement import open_run

_POINTS = 500
_FAILED_M = 0.05


@dataclass(frozen=True)
class Case:
    """A scan with a ground-truth registration."""

    name: str
    subject: str
    scan: Path
    truth: Callable[[], Scan]
    reliable: Callable[[Scan], HostArray]
    """Returns the indices of the scan's vertices at which the ground truth is valid."""


def onto_scan(points: HostArray, scan: Scan) -> HostArray:
    if len(scan.faces) == 0:
        return scan.vertices[Neighbours(scan.vertices).nearest(points)]
    return closest_points(points, scan.vertices, scan.faces)


def read_registrations(folder: Path, names: Sequence[str]) -> dict[str, Scan]:
    """Read those of the named meshes that a folder, or a run folder, holds."""
    if is_run_folder(folder) or RunFolder(folder).lacks_job:
        run = open_run(folder)
        fitted = {name for name, record in run.records().items() if record["status"] != "failed"}
        run.require(run.registration(name) for name in names if name in fitted)
        folder = folder / "registrations"
    meshes: dict[str, Scan] = {}
    for name in names:
        path = folder / f"{name}.ply"
        if path.exists() and np.isfinite((mesh := read_scan(path)).vertices).all():
            faces = next(iter(meshes.values()), mesh).faces
            if len(faces) == 0 or not np.array_equal(mesh.faces, faces):
                raise InputError(f"{path}: registrations must be meshes of one topology")
            meshes[name] = Scan(mesh.vertices, faces)
    if len(meshes) < 2:
        raise InputError(f"{folder}: holds fewer than two registrations, such as {names[0]}.ply")
    return meshes


def score(cases: Sequence[Case], registrations: Path) -> dict[str, Any]:
    """Score every ordered pair of scans.

    A scan has failed when it has no registration, or its median error is over 5 cm.
    """
    meshes = read_registrations(registrations, [case.name for case in cases])
    scored = [case for case in cases if case.name in meshes]
    estimated, true, fits, synthetic = [], [], [], False
    for number, case in enumerate(scored):
        scan, truth, mesh = read_scan(case.scan), case.truth(), meshes[case.name]
        points = scan.vertices[np.random.default_rng(number).choice(case.reliable(scan), _POINTS)]
        estimated.append(Anchors.closest(points, mesh.vertices, mesh.faces))
        true.append(Anchors.closest(points, truth.vertices, truth.faces))
        fits.append(np.linalg.norm(estimated[-1].on(mesh.vertices) - points, axis=1).mean())
        synthetic |= scan.synthetic
    errors = np.empty((len(scored), len(scored)))
    for target, case in enumerate(scored):
        vertices, truth_vertices = meshes[case.name].vertices, case.truth().vertices
        matches = [a.on(vertices) for a in estimated] + [a.on(truth_vertices) for a in true]
        on_scan = onto_scan(np.vstack(matches), read_scan(case.scan)).reshape(2, -1, _POINTS, 3)
        errors[:, target] = np.linalg.norm(on_scan[0] - on_scan[1], axis=2).mean(axis=1)
    subjects = np.array([case.subject for case in scored])
    same, other = subjects[:, None] == subjects, ~np.eye(len(scored), dtype=bool)
    medians = np.median(((errors + errors.T) / 2)[other].reshape(len(scored), -1), axis=1)
    good = {case.name for case, median in zip(scored, medians, strict=True) if median <= _FAILED_M}
    first = meshes[scored[0].name]
    surface = Surface(first.vertices, first.faces)

    def mean_cm(pairs: HostArray) -> float | None:
        return round(100 * float(errors[pairs].mean()), 3) if pairs.any() else None

    folded = np.mean([surface.folded_fraction(mesh.vertices) for mesh in meshes.values()])
    return {
        "synthetic": synthetic,
        "scans": len(scored),
        "intra_cm": mean_cm(same & other),
        "inter_cm": mean_cm(~same),
        "fit_mm": round(1000 * float(np.mean(fits)), 2),
        "folded_percent": round(100 * float(folded), 3),
        "failed": [case.name for case in cases if case.name not in good],
    }
