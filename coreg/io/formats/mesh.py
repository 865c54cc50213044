"""`Scan`, which every mesh and point parser returns, with its texture and colour conversions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_REPEATED = ("repeat", "repeat")
_MAX_OVERSHOOT_FRACTION = 0.01  # of a file's colour values may be far above full brightness


class ImageUse(NamedTuple):
    """An image, and how a material shows it."""

    source: str | memoryview
    """Its name, or its file's content."""
    wrap: tuple[str, str] = _REPEATED
    """The wrap modes along u and v: "repeat", "clamp" or "mirror"."""
    tint: tuple[float, ...] = (1, 1, 1)
    """Multiplies its linear red, green and blue."""
    folder: str = ""
    """The folder of the file that names the image, relative to the scan's folder."""


class Mapping(NamedTuple):
    """The texture coordinates and images that a file assigns to its m faces."""

    uv: NDArray
    """(m, 3, 2), from the image's lower left corner."""
    numbers: NDArray
    """(m,): each face's image, or -1."""
    images: Sequence[ImageUse]


@dataclass(frozen=True)
class Texture:
    """A `Mapping` whose images have been read."""

    uv: NDArray
    numbers: NDArray
    images: dict[int, NDArray]
    """By image number, (height, width, 3) sRGB bytes. Unreadable images are left out."""
    wraps: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By number, as in `ImageUse`."""


@dataclass(frozen=True)
class Scan:
    """A file's geometry in its own frame and unit, with every vertex, in order."""

    vertices: NDArray
    """(n, 3)"""
    faces: NDArray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """(m, 3); empty for bare points."""
    synthetic: bool = False
    colours: NDArray | None = None
    """(n, 3): sRGB bytes."""
    texture: Texture | None = None
    """None unless `read_scan` was called with `textured`."""
    notes: tuple[str, ...] = ()
    """Warnings about the parts of the texture that could not be read."""
    uncoloured: NDArray | None = None
    """(n,), if only some vertices have colours: true where the row of `colours` is a filler."""

    @property
    def coloured(self) -> bool:
        return self.colours is not None or self.texture is not None

    @property
    def has_pattern(self) -> bool:
        """Whether there is a texture or varied colour. Many programs fill in one plain colour."""
        varied = self.colours is not None and bool((self.colours != self.colours[:1]).any())
        return varied or self.texture is not None

    def colours_at(self, faces: NDArray, barycentric: NDArray) -> NDArray:
        """Return sRGB (k, 3), up to 255, at barycentric points on `faces`; NaN if unknown."""
        values = np.full((len(faces), 3), np.nan)
        if self.colours is not None:
            corners = self.colours.take(self.faces.take(faces, axis=0), axis=0)
            values = (barycentric[:, None] @ corners.astype(float))[:, 0]
        if self.uncoloured is not None:
            values[self.uncoloured[self.faces[faces]].any(axis=1)] = np.nan
        if self.texture is not None:
            u, v = np.einsum("kc,kcx->xk", barycentric, self.texture.uv[faces])
            for number, image in self.texture.images.items():
                mask, (height, width, _) = self.texture.numbers[faces] == number, image.shape
                across, up = self.texture.wraps.get(number, _REPEATED)
                rows = _pixel_indices(1 - v[mask], height, up)
                values[mask] = image[rows, _pixel_indices(u[mask], width, across)]
        return values


def _pixel_indices(coordinates: NDArray, count: int, wrap: str) -> NDArray:
    """Return the pixel indices for texture coordinates along an axis with `count` pixels."""
    if wrap == "mirror":
        coordinates = 1 - np.abs(coordinates % 2 - 1)
    inside = coordinates % 1 if wrap == "repeat" else coordinates
    return (inside * count).clip(0, count - 1).astype(int)


def partly_coloured(scan: Scan, known: NDArray, colours: NDArray) -> Scan:
    """Give the `known` (n,) vertices their `colours`, which have one row for each of them."""
    if not known.any():
        return scan
    if known.all():
        return replace(scan, colours=colours)
    filled = np.tile(colours[0], (len(known), 1))  # a filler that does not change `has_pattern`
    filled[known] = colours
    return replace(scan, colours=filled, uncoloured=~known)


def triangles(corners: NDArray, counts: NDArray) -> NDArray:
    """Triangulate polygons as fans, given their concatenated `corners` and corner `counts`."""
    corners, counts = corners.astype(np.int64), counts.astype(np.int64)
    if (counts == 3).all():
        return corners.reshape(-1, 3)
    fans = np.maximum(counts - 2, 0)
    first = np.repeat(np.cumsum(counts) - counts, fans)
    second = first + 1 + np.arange(fans.sum()) - np.repeat(np.cumsum(fans) - fans, fans)
    return corners[np.column_stack([first, second, second + 1])]


def colour_bytes(values: NDArray) -> NDArray:
    """Return bytes for colours (n, 3) that run to 1, 255 or 65535.

    Filters overshoot, so the range is the smallest that almost no value exceeds by a factor of 2.
    """
    ranges = [255, 65535]
    if values.dtype.kind == "f":
        values = np.nan_to_num(values.astype(float))
        if values.max(initial=0) <= 1 or (values % 1).any():
            ranges.insert(0, 1)
    allowed = _MAX_OVERSHOOT_FRACTION * np.count_nonzero(values > 0)
    full = next((n for n in ranges if np.count_nonzero(values > 2.0 * n) <= allowed), ranges[-1])
    return (values.clip(0.0, float(full)) * (255 / full)).round().astype(np.uint8)


def srgb_bytes(linear: NDArray) -> NDArray:
    """Return bytes for linear colours (n, 3) that run to 1."""
    linear = linear.clip(0, 1)
    encoded = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return colour_bytes(encoded.clip(0, 1))


def linear_colours(colours: NDArray) -> NDArray:
    """The inverse of `srgb_bytes`."""
    encoded = colours / 255
    return np.where(encoded < 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def transform_scan(scan: Scan, matrix: NDArray) -> Scan:
    """Apply a transform (4, 4). If it mirrors, reverse the faces so that they still face out."""
    faces = scan.faces[:, ::-1] if np.linalg.det(matrix) < 0 else scan.faces
    return replace(scan, vertices=scan.vertices @ matrix[:3, :3].T + matrix[:3, 3], faces=faces)


def merge_scans(parts: list[Scan]) -> Scan:
    if not parts:
        return Scan(np.zeros((0, 3)))
    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
    vertices = np.vstack([part.vertices for part in parts])
    faces = np.vstack([part.faces + start for part, start in zip(parts, starts, strict=True)])
    known, colours = [], [np.zeros((0, 3), np.uint8)]
    for part in parts:
        has_colour = np.full(len(part.vertices), part.colours is not None)
        known.append(has_colour if part.uncoloured is None else ~part.uncoloured)
        if part.colours is not None:
            colours.append(part.colours[known[-1]])
    return partly_coloured(Scan(vertices, faces), np.concatenate(known), np.vstack(colours))
