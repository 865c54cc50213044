"""`coreg measure` compared with slices of the scans themselves."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import coreg
from coreg.eval.correspondence import Case
from coreg.geometry.anchors import Anchors
from coreg.io.scans import read_scan
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import RegisteredScan, Source
from eval.exports.slices import perimeter, stature_and_hip, trunk_section

SLICE_COLUMNS = "scans", "stature: mean error", "bias", "worst", "hip: mean error", "bias", "worst"
_WAIST = [f"{side} {name}" for side in ("Lt.", "Rt.") for name in ("10th Rib", "Iliocristale")]


def _upright(points: HostArray, scan: RegisteredScan) -> HostArray:
    """Return `points` (n, 3) in metres with y up. Only the unit and up axis come from the fit."""
    joints = dict(zip(scan.model.joint_names, scan.fitted().joints, strict=True))
    spine = joints["head"] - joints["pelvis"]
    axis = int(np.abs(spine).argmax())
    return np.roll(points, 1 - axis, axis=1) * np.sign(spine[axis]) / scan.to_scan.scale


def _differences_cm(run: Path, scans: dict[str, Path]) -> Iterator[tuple[float, float]]:
    """Yield by how many cm each scan's stature and hip exceed those of its slices."""
    source, rows = Source.open(run), coreg.measure(run)
    for name, path in scans.items():
        if rows[name]["stature_cm"] is not None:
            scan = read_scan(path)
            sliced = stature_and_hip(_upright(scan.vertices, source.scan(name)), scan.faces)
            (stature, hip), row = 100 * np.array(sliced), rows[name]
            yield row["stature_cm"] - stature, row["hip_cm"] - hip


def against_slices(run: Path, scans: dict[str, Path]) -> list[str]:
    """Return the `SLICE_COLUMNS` for the named `scans` of a run, in which people stand."""
    errors = np.array(list(_differences_cm(run, scans)))
    cells = np.array([np.abs(errors).mean(0), errors.mean(0), np.abs(errors).max(0)])
    return [str(len(errors)), *(f"{x:.2f}" for x in cells.T.ravel())]


def folder_against_slices(folder: Path, work: Path) -> list[str]:
    run = coreg.register(folder, work, resume=True)
    return against_slices(run.path, {file.name: file.path for file in find_scans([folder])})


def true_waist_spread(source: Source, cases: Sequence[Case]) -> float:
    """Return the standard deviation, in cm, of a tape stuck to one person's true meshes.

    The tape is laid in the first pose, at the level of the registration's waist.
    """
    template, meshes = source.model.template, [case.truth() for case in cases]
    landmarks = template.landmarks.on(source.scan(cases[0].name).vertices)
    level = landmarks[list(map(template.landmark_names.index, _WAIST)), 1].mean()
    vertices, faces = meshes[0].vertices, meshes[0].faces
    loop = np.insert(trunk_section(vertices, faces, level), 1, level, axis=1)
    tape, girths = Anchors.closest(loop, vertices, faces), []
    for mesh in meshes:
        points = tape.on(mesh.vertices)
        points -= points.mean(axis=0)
        girths.append(perimeter(points @ np.linalg.eigh(points.T @ points)[1][:, 1:]))
    return float(100 * np.std(girths, ddof=1))
