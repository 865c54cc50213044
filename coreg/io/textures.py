"""Read a scan's texture. A broken texture gives a note, and the geometry is still used."""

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
from coreg.io.zipped import ZipReader
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray

Reader = Callable[[str], bytes]
"""Reads a file of the scan's folder or archive, by its relative name."""
_FORMATS = "JPEG", "PNG", "WEBP", "BMP", "TIFF", "TGA"
_IMAGE_ENDINGS = ".jpg", ".jpeg", ".png", ".exr", ".avif"  # that a USDZ may hold
_MAX_TOTAL_PIXELS = 2**25  # of all images together; larger ones are reduced
_MAX_IMAGES = 256
_HEAD_BYTES = 1 << 16
_BAKED_COMMENT = b"baked by coreg"


def with_texture(scan: Scan, kind: str, data: bytes, read: Reader) -> Scan:
    """Return `scan`, which was parsed from `data`, with the texture that `data` refers to."""
    try:
        if not len(scan.faces):
            return scan
        mapping, read = (
            _usdz_mapping(data) if kind == "usdz" else (_parse_mapping(kind, data, read), read)
        )
        if mapping is None:
            return scan
        if not len(mapping.uv) == len(mapping.numbers) == len(scan.faces):
            raise ValueError("not every face has texture coordinates")
        has_uv = (np.abs(mapping.uv) < np.finfo(np.float32).max).all(axis=(1, 2))
        numbers = np.where(has_uv, mapping.numbers, -1).astype(int)
        used = {n: mapping.images[n] for n in np.unique(numbers[numbers >= 0]).tolist()}
        if len(used) > _MAX_IMAGES:
            raise ValueError(f"it has over {_MAX_IMAGES} images")
    except Exception as error:
        return replace(scan, notes=(f"its texture is left out: {one_line(error)}",))
    images, notes = {}, []
    for number, use in used.items():
        try:
            images[number] = _load_image(use, read, _MAX_TOTAL_PIXELS // len(used))
        except Exception as error:
            name = f"'{use.source}'" if isinstance(use.source, str) else f"number {number}"
            notes.append(f"its image {name} is left out: {one_line(error)}")
    uv = np.where(has_uv[:, None, None], mapping.uv, 0)
    texture = Texture(uv, numbers, images, {number: use.wrap for number, use in used.items()})
    return replace(scan, texture=texture if images else None, notes=tuple(notes))


def _load_image(use: ImageUse, read: Reader, most_pixels: int) -> HostArray:
    source = use.source
    content = _read_referenced(read, source, use.folder)[1] if isinstance(source, str) else source
    image = _decode_image(content, most_pixels)
    if use.tint == (1, 1, 1):
        return image
    tinted = srgb_bytes(linear_colours(np.arange(256))[:, None] * np.array(use.tint))
    return np.dstack([tinted[image[..., channel], channel] for channel in range(3)])


def _parse_mapping(kind: str, data: bytes, read: Reader) -> Mapping | None:
    if kind in ("glb", "gltf"):
        return gltf_mapping(data, read)
    if kind == "obj":
        return obj_mapping(data, partial(_read_mtl, read))
    return ply_mapping(data) if kind == "ply" else None


def _usdz_mapping(data: bytes) -> tuple[Mapping | None, Reader]:
    """A USDZ is a zip that holds its own images."""
    package, mapping = ZipReader(zipfile.ZipFile(BytesIO(data))), usdz_mapping(data)
    if mapping is None and any(name.suffix.lower() in _IMAGE_ENDINGS for name in package.names):
        raise ValueError("none of its images is the colour of a UsdPreviewSurface")
    return mapping, lambda name: package.read(PurePosixPath(name))


def _read_mtl(read: Reader, name: str) -> dict[bytes, DiffuseMap]:
    path, content = _read_referenced(read, name)
    return diffuse_maps(content, posixpath.dirname(path))


def _search_paths(name: str, folder: str = "") -> list[str]:
    """Return the paths to try for a `name` in a file in `folder`, relative to the scan's folder.

    Exporters write their own machine's paths, so the bare name is tried too. No path leads outside
    the scan's folder.
    """
    path = PureWindowsPath(name)
    names = [path.name] if path.anchor else [path.as_posix(), path.name]
    places = (posixpath.normpath(posixpath.join(start, n)) for n in names for start in (folder, ""))
    inside = [place for place in dict.fromkeys(places) if place.partition("/")[0] != ".."]
    return inside or ["."]


def _read_referenced(read: Reader, name: str, folder: str = "") -> tuple[str, bytes]:
    """Return the first of a file's `_search_paths` that can be read, and the file's content."""
    *others, last = _search_paths(name, folder)
    for path in others:
        with suppress(ValueError):
            return path, read(path)
    return last, read(last)


def texture_files(path: Path) -> list[Path]:
    """Return the possible paths of the material files and images that a scan's header names."""
    kind, folder, names = scan_format(path), path.parent, list[str]()
    images: list[ImageUse] = []
    with suppress(Exception):  # reading the scan will report it
        if kind == "gltf":
            uris = (item.get("uri", "data:") for item in json.loads(read_bytes(path))["images"])
            names = [unquote(uri) for uri in uris if not uri.startswith("data:")]
        elif kind in ("obj", "ply") and path.is_file():
            with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
                head = file.read(_HEAD_BYTES)
            names = library_names(head) if kind == "obj" else [*map(os.fsdecode, image_names(head))]
            for library in names if kind == "obj" else ():
                maps = _read_mtl(lambda name: read_bytes(folder / name), library)
                images += [diffuse.image for diffuse in maps.values()]
    named = [(name, "") for name in names] + [(str(use.source), use.folder) for use in images]
    # Runs store a checksum per path, so a path beside a material file is listed only if it exists.
    return [
        folder / place
        for name, start in named[:_MAX_IMAGES]
        for place in _search_paths(name, start)
        if place in _search_paths(name) or os.path.isfile(folder / place)  # noqa: PTH113
    ]


def _decode_image(content: bytes | memoryview, most_pixels: int) -> HostArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow warns about sizes and metadata
        try:
            image = Image.open(BytesIO(content), formats=_FORMATS)
        except Image.UnidentifiedImageError:
            raise ValueError(f"it is none of {', '.join(_FORMATS)}") from None
        if (pixels := image.width * image.height) > limits.MAX_PIXELS:
            raise ValueError(f"it has {pixels:,} pixels, over the limit of {limits.MAX_PIXELS:,}")
        return np.asarray(image.convert("RGB").reduce(math.ceil((pixels / most_pixels) ** 0.5)))


def as_jpeg(image: HostArray) -> bytes:
    """Encode bytes (height, width, 3), with a comment by which `is_baked` recognises the file."""
    data = BytesIO()
    Image.fromarray(image).save(data, "JPEG", quality=92, subsampling=0, comment=_BAKED_COMMENT)
    return data.getvalue()


def is_baked(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return _BAKED_COMMENT in file.read(200)
    return False


def textured_scan(vertices: HostArray, faces: HostArray, uv: HostArray, jpeg: bytes) -> Scan:
    """Return a mesh whose `uv` (F, 3, 2) all lie in one image."""
    images = {0: _decode_image(jpeg, limits.MAX_PIXELS)}
    return Scan(vertices, faces, texture=Texture(uv, np.zeros(len(faces), int), images))
