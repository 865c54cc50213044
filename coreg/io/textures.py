"""A scan's texture. Whatever is wrong with that gives a note, and leaves the geometry usable."""

import gzip
import json
import math
import os
import posixpath
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import unquote

import numpy as np
from PIL import Image

from coreg import limits
from coreg.errors import one_line
from coreg.io.formats.gltf_materials import gltf_mapping
from coreg.io.formats.mesh import ImageUse, Mapping, Scan, Texture, linear_colours, srgb_bytes
from coreg.io.formats.mtl import DiffuseMap, diffuse_maps, library_names
from coreg.io.formats.obj import obj_mapping
from coreg.io.formats.ply import image_names, ply_mapping
from coreg.io.formats.usdz import usdz_mapping
from coreg.io.scan_names import scan_format
from coreg.io.zipped import Members
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray

Reader = Callable[[str], bytes]
"""Reads a file of the scan's folder or archive, by its relative name."""
_FORMATS = "JPEG", "PNG", "WEBP", "BMP", "TIFF", "TGA"
_IMAGE_ENDINGS = ".jpg", ".jpeg", ".png", ".exr", ".avif"  # that a USDZ may hold
_KEPT_PIXELS = 2**25  # of all images together; larger ones are reduced
_MOST_IMAGES = 256
_HEAD_BYTES = 1 << 16
_BAKED_COMMENT = b"baked by coreg"


def with_texture(scan: Scan, kind: str, data: bytes, read: Reader) -> Scan:
    """Return the `scan` that was parsed from `data`, with the texture that this names."""
    try:
        if not len(scan.faces):
            return scan
        mapping, read = (
            _usdz_mapping(data) if kind == "usdz" else (_mapping(kind, data, read), read)
        )
        if mapping is None:
            return scan
        if not len(mapping.uv) == len(mapping.numbers) == len(scan.faces):
            raise ValueError("not every face has texture coordinates")
        placed = (np.abs(mapping.uv) < np.finfo(np.float32).max).all(axis=(1, 2))
        numbers = np.where(placed, mapping.numbers, -1).astype(int)
        used = {n: mapping.images[n] for n in np.unique(numbers[numbers >= 0]).tolist()}
        if len(used) > _MOST_IMAGES:
            raise ValueError(f"it has over {_MOST_IMAGES} images")
    except Exception as error:
        return replace(scan, notes=(f"its texture is left out: {one_line(error)}",))
    images, notes = {}, []
    for number, use in used.items():
        try:
            images[number] = _image(use, read, _KEPT_PIXELS // len(used))
        except Exception as error:
            name = f"'{use.source}'" if isinstance(use.source, str) else f"number {number}"
            notes.append(f"its image {name} is left out: {one_line(error)}")
    uv = np.where(placed[:, None, None], mapping.uv, 0)
    texture = Texture(uv, numbers, images, {number: use.wrap for number, use in used.items()})
    return replace(scan, texture=texture if images else None, notes=tuple(notes))


def _image(use: ImageUse, read: Reader, most_pixels: int) -> HostArray:
    source = use.source
    content = _neighbour(read, source, use.folder)[1] if isinstance(source, str) else source
    image = _decoded(content, most_pixels)
    if use.tint == (1, 1, 1):
        return image
    tinted = srgb_bytes(linear_colours(np.arange(256))[:, None] * np.array(use.tint))
    return np.dstack([tinted[image[..., channel], channel] for channel in range(3)])


def _mapping(kind: str, data: bytes, read: Reader) -> Mapping | None:
    if kind in ("glb", "gltf"):
        return gltf_mapping(data, read)
    if kind == "obj":
        return obj_mapping(data, partial(_library, read))
    return ply_mapping(data) if kind == "ply" else None


def _usdz_mapping(data: bytes) -> tuple[Mapping | None, Reader]:
    """A USDZ is a zip that holds its own images."""
    package, mapping = Members(zipfile.ZipFile(BytesIO(data))), usdz_mapping(data)
    if mapping is None and any(name.suffix.lower() in _IMAGE_ENDINGS for name in package.names):
        raise ValueError("none of its images is the colour of a UsdPreviewSurface")
    return mapping, lambda name: package.read(PurePosixPath(name))


def _library(read: Reader, name: str) -> dict[bytes, DiffuseMap]:
    place, content = _neighbour(read, name)
    return diffuse_maps(content, posixpath.dirname(place))


def _places(name: str, folder: str = "") -> list[str]:
    """Return where to look for what a file in `folder` names: from there, then from the scan.

    Exporters write their own machine's paths, so the bare name is tried too. No place lies outside
    the scan's folder.
    """
    path = PureWindowsPath(name)
    names = [path.name] if path.anchor else [path.as_posix(), path.name]
    places = (posixpath.normpath(posixpath.join(start, n)) for n in names for start in (folder, ""))
    inside = [place for place in dict.fromkeys(places) if place.partition("/")[0] != ".."]
    return inside or ["."]


def _neighbour(read: Reader, name: str, folder: str = "") -> tuple[str, bytes]:
    """Return the first of the file's `_places` that can be read, and its content."""
    *others, last = _places(name, folder)
    for place in others:
        with suppress(ValueError):
            return place, read(place)
    return last, read(last)


def texture_files(path: Path) -> list[Path]:
    """Return where the material files and images of a scan are looked for, by its first lines."""
    kind, folder, names = scan_format(path), path.parent, list[str]()
    images: list[ImageUse] = []
    with suppress(Exception):  # reading the scan will report it
        if kind == "gltf":
            uris = (each.get("uri", "data:") for each in json.loads(read_bytes(path))["images"])
            names = [unquote(uri) for uri in uris if not uri.startswith("data:")]
        elif kind in ("obj", "ply") and path.is_file():
            with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
                head = file.read(_HEAD_BYTES)
            names = library_names(head) if kind == "obj" else [*map(os.fsdecode, image_names(head))]
            for library in names if kind == "obj" else ():
                maps = _library(lambda name: read_bytes(folder / name), library)
                images += [each.image for each in maps.values()]
    named = [(name, "") for name in names] + [(str(use.source), use.folder) for use in images]
    # Runs store a checksum for each of these, so a place beside a material file adds one only if
    # a file is there.
    return [
        folder / place
        for name, start in named[:_MOST_IMAGES]
        for place in _places(name, start)
        if place in _places(name) or os.path.isfile(folder / place)  # noqa: PTH113
    ]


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
