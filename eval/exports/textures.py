"""Renders of textured scans against those of their baked registrations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import coreg
from coreg.geometry.render import Camera, visible_faces
from coreg.io.scans import Scan, read_scan
from coreg.io.textures import textured_scan
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source
from eval.bench import Bench, table

_VIEWS, _IMAGE_SIZE = 8, (600, 1000)


def unlit(mesh: Scan, camera: Camera) -> HostArray:
    """Return the mesh's colours (height, width, 3), from 0 to 255, with NaN as background."""
    faces, barycentric = visible_faces(mesh.vertices, mesh.faces, camera)
    picture = np.full(barycentric.shape, np.nan)
    picture[faces >= 0] = mesh.colours_at(faces[faces >= 0], barycentric[faces >= 0])
    return picture


def differences(source: Source, name: str, scan: Scan) -> list[float]:
    """Return each view's mean colour difference (0 to 255), over the pixels that show both."""
    result, paint, model = source.scan(name), source.paint(name), source.model
    assert paint is not None and paint.texture is not None and model.template.uv is not None
    baked = textured_scan(result.upright, model.faces, model.template.uv, paint.texture)
    original, means = replace(scan, vertices=result.to_scan.inverse()(scan.vertices)), []
    for angle in 2 * np.pi * np.arange(_VIEWS) / _VIEWS:
        towards = np.array([np.sin(angle), 0, np.cos(angle)])
        camera = Camera.framing(baked.vertices, towards, np.eye(3)[1], _IMAGE_SIZE)
        means.append(float(np.nanmean(np.abs(unlit(baked, camera) - unlit(original, camera)))))
    return means


def run(bench: Bench) -> Iterator[str]:
    if bench.scans is None:
        raise coreg.InputError("this experiment needs --scans, a folder with textured scans")
    source, rows = (
        Source.open(coreg.register(bench.scans, bench.work / "baked", resume=True).path),
        [],
    )
    for file in find_scans([bench.scans]):
        if (scan := read_scan(file.path, textured=True)).coloured:
            by_view = differences(source, file.name, scan)
            rows.append([file.name, f"{np.mean(by_view):.1f}", f"{max(by_view):.1f}"])
    yield table(["difference, of 255", "mean of eight sides", "worst side"], rows)
