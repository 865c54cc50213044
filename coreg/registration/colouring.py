"""The last step of a run: give the registrations their scans' colours and textures."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from coreg.appearance.baking import ColourSource, texture_image, vertex_colours, with_eyes
from coreg.archive import atomic_write, read_archive, write_archive
from coreg.body.model_file import cached_model
from coreg.body.template import Template
from coreg.errors import InputError
from coreg.geometry.surface import Surface
from coreg.geometry.texels import Texels
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.io.textures import as_jpeg, is_baked
from coreg.linalg.backend import HostArray, dot3
from coreg.registration.request import Request
from coreg.runs.changes import size_and_checksum
from coreg.runs.corpus import ScanFile
from coreg.runs.failure import Failure
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers

_MIN_SIDE = 256
_PIXELS_PER_VERTEX = 4  # for a texture baked from vertex colours; faces fill about half of it
# Of the mesh's size: 0.5 mm, under a pixel of the largest default texture. Baked colours are kept
# until the registration has moved by this much, as an RMS over its area.
_MAX_MOVE = 0.0004


def colour_all(run: RunFolder, request: Request, workers: Workers) -> None:
    """Bake the coloured scans that need it. A failure leaves its registration unchanged."""
    records = run.records()
    scans = [scan for scan in request.scans if records[scan.name].get("has_colours")]
    if not scans:
        return
    add_eyes = not request.options.registered  # meshes given with --registered stay unchanged
    how = request.settings.texture_size, add_eyes, request.subjects is not None
    workers.progress.begin("Baking colours", len(scans))
    results = workers.attempts(_colour_scan, scans, run, *how)
    for scan, result in zip(scans, results, strict=True):
        if isinstance(result, Failure):
            workers.progress.say(f"note: {scan.path}: its colours are left out: {result.reason}")
        workers.progress.advance(scan.name)


@contextmanager
def keeping_colours(run: RunFolder) -> Iterator[None]:
    """Restore the registrations' colours after they are rewritten without access to the scans."""
    paths = [run.registration(n) for n, each in run.records().items() if each.get("has_colours")]
    colours = {path: read_scan(path).colours for path in paths if path.exists()}
    yield
    template = cached_model(run.fitted_model).template
    add_eyes = not run.job()["options"].get("registered")
    for path in filter(Path.exists, colours):
        mesh = read_scan(path)
        vertices = with_eyes(template, mesh.vertices) if add_eyes else mesh.vertices
        write_ply(path, vertices, mesh.faces, mesh.synthetic, colours[path])


def _colour_scan(
    run: RunFolder, max_side: int, add_eyes: bool, trains: bool, file: ScanFile
) -> None:
    """Colour one scan. The registration is written last, as its colours mark the scan as done.

    A training writes all registrations again in each update, so it records what it has baked.
    """
    path, image = run.registration(file.name), run.texture(file.name)
    if (mesh := read_scan(path)).coloured:
        return
    template = cached_model(run.fitted_model).template
    vertices = with_eyes(template, mesh.vertices) if add_eyes else mesh.vertices
    if (colours := _still_valid_colours(run, file.name, mesh)) is None:
        colours = _bake(file, template, vertices, image, max_side)
        if trains:
            baked = {"vertices": mesh.vertices, "colours": colours, "texture": _stamp(image)}
            write_archive(run.baked(file.name), "baked", baked)
    write_ply(path, vertices, mesh.faces, mesh.synthetic, colours)


def _still_valid_colours(run: RunFolder, name: str, mesh: Scan) -> HostArray | None:
    """Return the vertex colours (V, 3) of the last bake, if they and its texture suit `mesh`."""
    with suppress(InputError):  # without a sound record, the scan is baked again
        baked = read_archive(run.baked(name), "baked")
        moves, surface = mesh.vertices - baked["vertices"], Surface(mesh.vertices, mesh.faces)
        is_near = surface.mass @ dot3(moves, moves) < (_MAX_MOVE * surface.size) ** 2
        if is_near and np.array_equal(baked["texture"], _stamp(run.texture(name))):
            return baked["colours"]
    return None


def _stamp(image: Path) -> tuple[int, int]:
    return size_and_checksum(image) if image.is_file() else (0, 0)


def _bake(
    file: ScanFile, template: Template, vertices: HostArray, image: Path, max_side: int
) -> HostArray:
    """Return the vertex colours (V, 3), and write the texture, if there is one, to `image`."""
    source = ColourSource(scan := read_scan(file.path, textured=True))
    colours = vertex_colours(source, vertices, template.faces)
    if max_side and (texels := _texels(template, min(_texture_side(scan), max_side))):
        if image.exists() and not is_baked(image):
            raise InputError(f"{image} lies where its texture would go")
        content = as_jpeg(texture_image(source, texels, vertices, colours))
        with atomic_write(image) as written:
            written.write(content)
    return colours


def _texture_side(scan: Scan) -> int:
    """Return the texture's side in pixels: a power of two that holds about the scan's detail."""
    images = scan.texture.images.values() if scan.texture else ()
    pixels = max(sum(each.size // 3 for each in images), _PIXELS_PER_VERTEX * len(scan.vertices))
    return max(2 ** math.ceil(math.log2(pixels) / 2), _MIN_SIDE)


@lru_cache(maxsize=1)
def _texels(template: Template, side: int) -> Texels | None:
    return None if template.uv is None else Texels.of(template.uv, template.faces, side)
