"""What every parser returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coreg.linalg.backend import HostArray


class Mapping(NamedTuple):
    """Where a file says that its m faces lie in images."""

    uv: HostArray
    """(m, 3, 2), from the image's lower left corner."""
    numbers: HostArray
    """(m,): each face's image, or -1."""
    sources: Sequence[str | memoryview]
    """Each image's name, or its file's content."""


@dataclass(frozen=True)
class Texture:
    """A `Mapping` whose images have been read."""

    uv: HostArray
    numbers: HostArray
    images: dict[int, HostArray]
    """By number, (height, width, 3) sRGB bytes. Those that could not be read are left out."""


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
        if self.texture is not None:
            u, v = np.einsum("kc,kcx->xk", barycentric, self.texture.uv[faces])
            for number, image in self.texture.images.items():
                own, (height, width, _) = self.texture.numbers[faces] == number, image.shape
                rows, columns = (1 - v[own]) % 1 * height, u[own] % 1 * width
                values[own] = image[rows.astype(int) % height, columns.astype(int) % width]
        return values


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
    """Return bytes for colours (n, 3) that run to 1, 255 or 65535."""
    values = np.nan_to_num(values.astype(float)) if values.dtype.kind == "f" else values
    most = float(values.max(initial=0))
    full = 1 if most <= 1 and values.dtype.kind == "f" else 255 if most <= 255 else 65535
    return (values.clip(0, most) * (255 / full)).round().clip(0, 255).astype(np.uint8)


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
    colours = [part.colours for part in parts if part.colours is not None]
    return Scan(
        np.vstack([part.vertices for part in parts]),
        np.vstack([part.faces + start for part, start in zip(parts, starts, strict=True)]),
        colours=np.vstack(colours) if len(colours) == len(parts) else None,
    )
