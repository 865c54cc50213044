"""The last step of a run: give the registrations their scans' colours and textures."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from coreg.appearance.baking import ColourSource, texture_image, vertex_colours, with_eyes
from coreg.archive import atomic_write
from coreg.body.model_file import cached_model
from coreg.body.template import Template
from coreg.errors import InputError
from coreg.geometry.texels import Texels
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.io.textures import as_jpeg, is_baked
from coreg.registration.request import Request
from coreg.runs.corpus import ScanFile
from coreg.runs.failure import Failure
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers

_LEAST_SIDE = 256
_PIXELS_A_VERTEX = 4  # of a texture from vertex colours, of which faces cover about half


def colour_all(run: RunFolder, request: Request, workers: Workers) -> None:
    """Whatever goes wrong with the colours leaves the registration as it is."""
    records = run.records()
    scans = [scan for scan in request.scans if records[scan.name].get("has_colours")]
    if not scans:
        return
    closing = not request.options.registered  # such meshes stay as they are
    workers.progress.begin("Baking colours", len(scans))
    results = workers.attempts(_colour, scans, run, request.settings.texture_size, closing)
    for scan, result in zip(scans, results, strict=True):
        if isinstance(result, Failure):
            workers.progress.say(f"note: {scan.path}: its colours are left out: {result.reason}")
        workers.progress.advance(scan.name)


@contextmanager
def colours_kept(run: RunFolder) -> Iterator[None]:
    """Give registrations their old colours back, after a change for which no scan is at hand."""
    paths = [run.registration(n) for n, each in run.records().items() if each.get("has_colours")]
    colours = {path: read_scan(path).colours for path in paths if path.exists()}
    yield
    template = cached_model(run.fitted_model).template
    closing = not run.job()["options"].get("registered")
    for path in filter(Path.exists, colours):
        mesh = read_scan(path)
        vertices = with_eyes(template, mesh.vertices) if closing else mesh.vertices
        write_ply(path, vertices, mesh.faces, mesh.synthetic, colours[path])


def _colour(run: RunFolder, most_side: int, closing: bool, file: ScanFile) -> None:
    """The registration goes last, and its colours mark the scan done."""
    path, image = run.registration(file.name), run.texture(file.name)
    if (mesh := read_scan(path)).coloured:
        return
    scan, template = read_scan(file.path, textured=True), cached_model(run.fitted_model).template
    source = ColourSource(scan)
    vertices = with_eyes(template, mesh.vertices) if closing else mesh.vertices
    colours = vertex_colours(source, vertices, mesh.faces)
    if most_side and (texels := _texels(template, min(_side(scan), most_side))):
        if image.exists() and not is_baked(image):
            raise InputError(f"{image} lies where its texture would go")
        content = as_jpeg(texture_image(source, texels, vertices, colours))
        with atomic_write(image) as written:
            written.write(content)
    write_ply(path, vertices, mesh.faces, mesh.synthetic, colours)


def _side(scan: Scan) -> int:
    """Return the power of two that holds about as much detail as the scan has."""
    images = scan.texture.images.values() if scan.texture else ()
    pixels = max(sum(each.size // 3 for each in images), _PIXELS_A_VERTEX * len(scan.vertices))
    return max(2 ** math.ceil(math.log2(pixels) / 2), _LEAST_SIDE)


@lru_cache(maxsize=1)
def _texels(template: Template, side: int) -> Texels | None:
    return None if template.uv is None else Texels.of(template.uv, template.faces, side)
