"""Renders of textured scans against those of their baked registrations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import coreg
from coreg.geometry.render import Camera, visible_faces
from coreg.io.scans import Scan, read_scan
from coreg.io.textures import textured
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source
from eval.bench import Bench, table

_SIDES, _SHAPE = 8, (600, 1000)


def unlit(mesh: Scan, camera: Camera) -> HostArray:
    """Return the mesh's colours (height, width, 3), up to 255, and NaN beside it."""
    seen, barycentric = visible_faces(mesh.vertices, mesh.faces, camera)
    picture = np.full(barycentric.shape, np.nan)
    picture[seen >= 0] = mesh.colours_at(seen[seen >= 0], barycentric[seen >= 0])
    return picture


def differences(source: Source, name: str, scan: Scan) -> list[float]:
    """Return the mean difference, of 255, where both are seen: from each side of the model."""
    result, paint, model = source.scan(name), source.paint(name), source.model
    assert paint is not None and paint.texture is not None and model.template.uv is not None
    ours = textured(result.upright, model.faces, model.template.uv, paint.texture)
    theirs, found = replace(scan, vertices=result.to_scan.inverse()(scan.vertices)), []
    for angle in 2 * np.pi * np.arange(_SIDES) / _SIDES:
        towards = np.array([np.sin(angle), 0, np.cos(angle)])
        camera = Camera.framing(ours.vertices, towards, np.eye(3)[1], _SHAPE)
        found.append(float(np.nanmean(np.abs(unlit(ours, camera) - unlit(theirs, camera)))))
    return found


def run(bench: Bench) -> Iterator[str]:
    if bench.scans is None:
        raise coreg.InputError("this experiment needs --scans, a folder with textured scans")
    source, rows = (
        Source.open(coreg.register(bench.scans, bench.work / "baked", resume=True).path),
        [],
    )
    for file in find_scans([bench.scans]):
        if (scan := read_scan(file.path, textured=True)).coloured:
            found = differences(source, file.name, scan)
            rows.append([file.name, f"{np.mean(found):.1f}", f"{max(found):.1f}"])
    yield table(["difference, of 255", "mean of eight sides", "worst side"], rows)
