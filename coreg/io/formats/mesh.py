"""What every parser returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coreg.linalg.backend import HostArray

_REPEATED = ("repeat", "repeat")
_OVERSHOOTING_SHARE = 0.01  # of a file's colour values may be far over its full brightness


class ImageUse(NamedTuple):
    """An image, and how a material shows it."""

    source: str | memoryview
    """Its name, or its file's content."""
    wrap: tuple[str, str] = _REPEATED
    """What lies beyond its edges, along u and along v: "repeat", "clamp" or "mirror"."""
    tint: tuple[float, ...] = (1, 1, 1)
    """Multiplies its linear red, green and blue."""
    folder: str = ""
    """That of the file that names it, relative to the scan's."""


class Mapping(NamedTuple):
    """Where a file says that its m faces lie in images."""

    uv: HostArray
    """(m, 3, 2), from the image's lower left corner."""
    numbers: HostArray
    """(m,): each face's image, or -1."""
    images: Sequence[ImageUse]


@dataclass(frozen=True)
class Texture:
    """A `Mapping` whose images have been read."""

    uv: HostArray
    numbers: HostArray
    images: dict[int, HostArray]
    """By number, (height, width, 3) sRGB bytes. Those that could not be read are left out."""
    wraps: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By number, as in `ImageUse`."""


@dataclass(frozen=True)
class Scan:
    """A file's geometry in its own frame and unit, with every vertex, in order."""

    vertices: HostArray
    """(n, 3)"""
    faces: HostArray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """(m, 3); empty for bare points."""
    synthetic: bool = False
    colours: HostArray | None = None
    """(n, 3): sRGB bytes."""
    texture: Texture | None = None
    """Only if it was asked for."""
    notes: tuple[str, ...] = ()
    """What of the texture could not be read."""
    uncoloured: HostArray | None = None
    """(n,), if only some vertices have colours: those whose rows of `colours` mean nothing."""

    @property
    def coloured(self) -> bool:
        return self.colours is not None or self.texture is not None

    @property
    def has_pattern(self) -> bool:
        """Many programs give a bare mesh one colour all over."""
        varied = self.colours is not None and bool((self.colours != self.colours[:1]).any())
        return varied or self.texture is not None

    def colours_at(self, faces: HostArray, barycentric: HostArray) -> HostArray:
        """Return sRGB (k, 3), up to 255, at places on the numbered `faces`; NaN if unknown."""
        values = np.full((len(faces), 3), np.nan)
        if self.colours is not None:
            values = np.einsum("kc,kcx->kx", barycentric, self.colours[self.faces[faces]])
        if self.uncoloured is not None:
            values[self.uncoloured[self.faces[faces]].any(axis=1)] = np.nan
        if self.texture is not None:
            u, v = np.einsum("kc,kcx->xk", barycentric, self.texture.uv[faces])
            for number, image in self.texture.images.items():
                own, (height, width, _) = self.texture.numbers[faces] == number, image.shape
                across, up = self.texture.wraps.get(number, _REPEATED)
                values[own] = image[_pixels(1 - v[own], height, up), _pixels(u[own], width, across)]
        return values


def _pixels(coordinates: HostArray, count: int, wrap: str) -> HostArray:
    """Return the indices along a side of an image, which runs from 0 to 1."""
    if wrap == "mirror":
        coordinates = 1 - np.abs(coordinates % 2 - 1)
    inside = coordinates % 1 if wrap == "repeat" else coordinates
    return (inside * count).clip(0, count - 1).astype(int)


def partly_coloured(scan: Scan, known: HostArray, colours: HostArray) -> Scan:
    """Give the `known` (n,) vertices their `colours`, which have one row for each of them."""
    if not known.any():
        return scan
    if known.all():
        return replace(scan, colours=colours)
    filled = np.tile(colours[0], (len(known), 1))  # which adds no pattern
    filled[known] = colours
    return replace(scan, colours=filled, uncoloured=~known)


def triangles(corners: HostArray, counts: HostArray) -> HostArray:
    """Split polygons, given as all their `corners` in a row and their `counts`, into fans."""
    corners, counts = corners.astype(np.int64), counts.astype(np.int64)
    if (counts == 3).all():
        return corners.reshape(-1, 3)
    fans = np.maximum(counts - 2, 0)
    first = np.repeat(np.cumsum(counts) - counts, fans)
    second = first + 1 + np.arange(fans.sum()) - np.repeat(np.cumsum(fans) - fans, fans)
    return corners[np.column_stack([first, second, second + 1])]


def colour_bytes(values: HostArray) -> HostArray:
    """Return bytes for colours (n, 3) that run to 1, 255 or 65535.

    Filters overshoot, so the smallest range is taken that hardly any value exceeds twofold.
    """
    ranges = [255, 65535]
    if values.dtype.kind == "f":
        values = np.nan_to_num(values.astype(float))
        if values.max(initial=0) <= 1 or (values % 1).any():
            ranges.insert(0, 1)
    allowed = _OVERSHOOTING_SHARE * np.count_nonzero(values > 0)
    full = next((n for n in ranges if np.count_nonzero(values > 2.0 * n) <= allowed), ranges[-1])
    return (values.clip(0.0, float(full)) * (255 / full)).round().astype(np.uint8)


def srgb_bytes(linear: HostArray) -> HostArray:
    """Return bytes for linear colours (n, 3) that run to 1."""
    linear = linear.clip(0, 1)
    curved = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return colour_bytes(curved.clip(0, 1))


def linear_colours(colours: HostArray) -> HostArray:
    """The inverse of `srgb_bytes`."""
    curved = colours / 255
    return np.where(curved < 0.04045, curved / 12.92, ((curved + 0.055) / 1.055) ** 2.4)


def placed(scan: Scan, matrix: HostArray) -> Scan:
    """Apply a transform (4, 4). If it mirrors, the faces are reversed to keep their outside."""
    faces = scan.faces[:, ::-1] if np.linalg.det(matrix) < 0 else scan.faces
    return replace(scan, vertices=scan.vertices @ matrix[:3, :3].T + matrix[:3, 3], faces=faces)


def joined(parts: list[Scan]) -> Scan:
    if not parts:
        return Scan(np.zeros((0, 3)))
    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
    vertices = np.vstack([part.vertices for part in parts])
    faces = np.vstack([part.faces + start for part, start in zip(parts, starts, strict=True)])
    known, colours = [], [np.zeros((0, 3), np.uint8)]
    for part in parts:
        whole = np.full(len(part.vertices), part.colours is not None)
        known.append(whole if part.uncoloured is None else ~part.uncoloured)
        if part.colours is not None:
            colours.append(part.colours[known[-1]])
    return partly_coloured(Scan(vertices, faces), np.concatenate(known), np.vstack(colours))
