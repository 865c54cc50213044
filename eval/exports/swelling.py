"""Whether `coreg compare` finds a litre that is added to the belly of a scan."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

import coreg
from coreg.anthropometry.difference import changes, skin_changes
from coreg.anthropometry.table import Measurer, Selection
from coreg.geometry.sections import volume
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray, area_vectors, normalised
from coreg.runs.finished import RegisteredScan, Source
from eval.bench import table

_WIDTH_M = 0.07  # the swelling's standard deviation: its peak is then about 3 cm
_NEAR_M = 0.2  # skin this near its centre is the right place


def _navel(model: coreg.BodyModel) -> int:
    """Return the vertex in the middle of the belly."""
    marks = dict(
        zip(model.template.landmark_names, model.template.landmarks.on(model.mean), strict=True)
    )
    place = (marks["Substernale"] + (marks["Lt. ASIS"] + marks["Rt. ASIS"]) / 2) / 2
    return int(np.linalg.norm(model.mean - place, axis=1).argmin())


def _swollen(points: HostArray, scan: RegisteredScan) -> HostArray:
    """Push out `points` (n, 3), in metres, by what adds a litre to the registration."""
    faces, navel = scan.model.faces, _navel(scan.model)
    centre = scan.vertices[navel]
    near = np.linalg.norm(scan.vertices - centre, axis=1) < _WIDTH_M
    outward = normalised(vertex_normals(scan.vertices, faces)[near].mean(axis=0))

    def push(places: HostArray) -> HostArray:
        squares = ((places - centre) ** 2).sum(axis=1, keepdims=True)
        return np.exp(-squares / (2 * _WIDTH_M**2)) * outward

    gain = volume(scan.vertices + push(scan.vertices), faces) - volume(scan.vertices, faces)
    return points + 0.001 / gain * push(points)  # a push in one direction adds volume linearly


def found_litres(run: Path, scans: Mapping[str, Path], work: Path) -> str:
    """Swell and register the named `scans` of a run, and compare each with itself."""
    source, selection, rows = Source.open(run), Selection.of("health"), []
    for name, path in scans.items():
        mesh = read_scan(path)
        write_ply(
            work / "scans" / f"{name}.ply", _swollen(mesh.vertices, source.scan(name)), mesh.faces
        )
    swollen = coreg.register(work / "scans", work / "run", clothed="no", jobs=1, resume=True).path
    measurers = [Measurer(each, selection, {}) for each in (source, Source.open(swollen))]
    for name in scans:
        before, after = (measurer.person(name) for measurer in measurers)
        found, rest, model = changes(before, after, selection), before.shape.vertices, source.model
        heights = skin_changes(model, rest, after.shape.vertices)
        gaps = np.linalg.norm(rest - rest[_navel(model)], axis=1)
        areas = np.linalg.norm(area_vectors(rest, model.faces), axis=1)
        near = 1000 * areas @ (heights * (gaps < _NEAR_M))[model.faces].mean(axis=1)
        litres = [found[f"{part}volume_l"]["change"] for part in ("", "trunk_", "abdomen_")]
        rows.append(
            [*litres, near, 100 * gaps[heights.argmax()], found["abdomen_volume_l"]["changed"]]
        )
    titles = (
        "whole, l",
        "trunk, l",
        "abdomen, l",
        "map within 20 cm, l",
        "peak off by, cm",
        "abdomen marked",
    )
    cells = {"mean": np.mean(rows, 0), "least": np.min(rows, 0), "most": np.max(rows, 0)}
    header = [f"{len(rows)} scans", *titles]
    return table(header, ([label, *(f"{x:.2f}" for x in xs)] for label, xs in cells.items()))
