"""A scan's texture. Whatever is wrong with that gives a note, and leaves the geometry usable."""

import gzip
import json
import math
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

import numpy as np
from PIL import Image

from coreg import limits
from coreg.errors import one_line
from coreg.io.formats.gltf_materials import gltf_mapping
from coreg.io.formats.mesh import Mapping, Scan, Texture
from coreg.io.formats.obj import diffuse_maps, library_names, obj_mapping
from coreg.io.formats.ply import image_names, ply_mapping
from coreg.io.scan_names import scan_format
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray

Reader = Callable[[str], bytes]
"""Reads a file of the scan's folder or archive, by its relative name."""
_FORMATS = "JPEG", "PNG", "WEBP", "BMP", "TIFF", "TGA"
_KEPT_PIXELS = 2**25  # of all images together; larger ones are reduced
_MOST_IMAGES = 256
_HEAD_BYTES = 1 << 16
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


def _places(name: str) -> list[str]:
    """Exporters write their own machine's paths, so the bare name is tried too."""
    path = PureWindowsPath(name)
    inside = len(path.parts) > 1 and not path.anchor and ".." not in path.parts
    return [path.as_posix(), path.name] if inside else [path.name]


def _neighbour(read: Reader, name: str) -> bytes:
    *others, bare = _places(name)
    for place in others:
        with suppress(ValueError):
            return read(place)
    return read(bare)


def texture_files(path: Path) -> list[Path]:
    """Return where the material files and images of a scan are looked for, by its first lines."""
    kind, folder, names = scan_format(path), path.parent, list[str]()
    with suppress(Exception):  # reading the scan will report it
        if kind == "gltf":
            uris = (each.get("uri", "data:") for each in json.loads(read_bytes(path))["images"])
            names = [unquote(uri) for uri in uris if not uri.startswith("data:")]
        elif kind in ("obj", "ply") and path.is_file():
            with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
                head = file.read(_HEAD_BYTES)
            names = library_names(head) if kind == "obj" else [*map(os.fsdecode, image_names(head))]
            for library in names[:] if kind == "obj" else ():
                names += diffuse_maps(
                    _neighbour(lambda n: read_bytes(folder / n), library)
                ).values()
    return [folder / place for name in names[:_MOST_IMAGES] for place in _places(name)]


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
