"""A scan's texture. Whatever is wrong with that gives a note, and leaves the geometry usable."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path, PureWindowsPath

import numpy as np
from PIL import Image

from coreg import limits
from coreg.errors import one_line
from coreg.io.formats.gltf_materials import gltf_mapping
from coreg.io.formats.mesh import Mapping, Scan, Texture
from coreg.io.formats.obj import obj_mapping
from coreg.io.formats.ply import ply_mapping
from coreg.linalg.backend import HostArray

Reader = Callable[[str], bytes]
"""Reads a file of the scan's folder or archive, by its relative name."""
_FORMATS = "JPEG", "PNG", "WEBP", "BMP", "TIFF", "TGA"
_KEPT_PIXELS = 2**25  # of all images together; larger ones are reduced
_MOST_IMAGES = 256
_BAKED_COMMENT = b"baked by coreg"


def with_texture(scan: Scan, kind: str, data: bytes, read: Reader) -> Scan:
    """Return the `scan` that was parsed from `data`, with the texture that this names."""
    try:
        if (mapping := _mapping(kind, data, read)) is None or not len(scan.faces):
            return scan
        if not len(mapping.uv) == len(mapping.numbers) == len(scan.faces):
            raise ValueError("not every face has texture coordinates")
        placed = (np.abs(mapping.uv) < np.finfo(np.float32).max).all(axis=(1, 2))
        numbers = np.where(placed, mapping.numbers, -1).astype(int)
        used = {n: mapping.sources[n] for n in np.unique(numbers[numbers >= 0]).tolist()}
        if len(used) > _MOST_IMAGES:
            raise ValueError(f"it has over {_MOST_IMAGES} images")
    except Exception as error:
        return replace(scan, notes=(f"its texture is left out: {one_line(error)}",))
    images, notes = {}, []
    for number, source in used.items():
        try:
            content = _neighbour(read, source) if isinstance(source, str) else source
            images[number] = _decoded(content, _KEPT_PIXELS // len(used))
        except Exception as error:
            name = f"'{source}'" if isinstance(source, str) else f"number {number}"
            notes.append(f"its image {name} is left out: {one_line(error)}")
    uv = np.where(placed[:, None, None], mapping.uv, 0)
    return replace(
        scan, texture=Texture(uv, numbers, images) if images else None, notes=tuple(notes)
    )


def _mapping(kind: str, data: bytes, read: Reader) -> Mapping | None:
    if kind in ("glb", "gltf"):
        return gltf_mapping(data, read)
    if kind == "obj":
        return obj_mapping(data, partial(_neighbour, read))
    return ply_mapping(data) if kind == "ply" else None


def _neighbour(read: Reader, name: str) -> bytes:
    """Exporters write their own machine's paths, so the bare name is tried too."""
    path = PureWindowsPath(name)
    if len(path.parts) > 1 and not path.anchor and ".." not in path.parts:
        with suppress(ValueError):
            return read(path.as_posix())
    return read(path.name)


def _decoded(content: bytes | memoryview, most_pixels: int) -> HostArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's, on sizes and metadata
        try:
            image = Image.open(BytesIO(content), formats=_FORMATS)
        except Image.UnidentifiedImageError:
            raise ValueError(f"it is none of {', '.join(_FORMATS)}") from None
        if (pixels := image.width * image.height) > limits.MOST_PIXELS:
            raise ValueError(f"it has {pixels:,} pixels, over the limit of {limits.MOST_PIXELS:,}")
        return np.asarray(image.convert("RGB").reduce(math.ceil((pixels / most_pixels) ** 0.5)))


def as_jpeg(image: HostArray) -> bytes:
    """Encode bytes (height, width, 3), with a comment by which `is_baked` knows the file."""
    data = BytesIO()
    Image.fromarray(image).save(data, "JPEG", quality=92, subsampling=0, comment=_BAKED_COMMENT)
    return data.getvalue()


def is_baked(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _BAKED_COMMENT in file.read(200)
    return False


def textured(vertices: HostArray, faces: HostArray, uv: HostArray, jpeg: bytes) -> Scan:
    """Return a mesh whose `uv` (F, 3, 2) all lie in one image."""
    images = {0: _decoded(jpeg, limits.MOST_PIXELS)}
    return Scan(vertices, faces, texture=Texture(uv, np.zeros(len(faces), int), images))
