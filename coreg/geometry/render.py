"""Orthographic pictures of meshes (ray cast) and of oriented points (splatted)."""

from dataclasses import dataclass

import numpy as np

from coreg.geometry.rays import RayCaster
from coreg.geometry.rotations import frame_around
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, normalised

_LIGHT = normalised(np.array([0.25, 0.45, 1.0]))


@dataclass(frozen=True)
class Camera:
    """An orthographic view. Pixel (0, 0) has its corner at the top left."""

    axes: HostArray
    """(3, 3) rows: right, up, and towards the viewer."""
    centre: HostArray
    pixel: float
    """The side of one pixel, in the scene's unit."""
    width: int
    height: int

    @classmethod
    def framing(
        cls,
        points: HostArray,
        towards: HostArray,
        up: HostArray,
        shape: tuple[int, int],
        margin: float = 1.05,
    ) -> "Camera":
        """Return a view of (width, height) pixels from direction `towards` that holds `points`."""
        axes = frame_around(towards, np.cross(up, towards)).T
        local = points @ axes.T
        low, high = local.min(axis=0), local.max(axis=0)
        pixel = margin * float(((high - low)[:2] / shape).max())
        return cls(axes, (low + high) / 2 @ axes, pixel, *shape)

    def project(self, points: HostArray) -> HostArray:
        """Return (n, 3): column, row and depth, all in pixels."""
        local = (points - self.centre) @ self.axes.T / self.pixel
        return local * [1, -1, -1] + [self.width / 2, self.height / 2, 0]

    def unproject(self, pixels: HostArray) -> HostArray:
        """Return the points (n, 3) at zero depth that project to `pixels` (n, 2)."""
        local = (pixels - [self.width / 2, self.height / 2]) * [1, -1] * self.pixel
        return self.centre + local @ self.axes[:2]

    def rays(self, distance: float) -> tuple[HostArray, HostArray]:
        """Return the origins (height * width, 3) of the pixels' rays, and their direction."""
        pixels = np.indices((self.height, self.width))[::-1].reshape(2, -1).T + 0.5
        return self.unproject(pixels) + distance * self.axes[2], -self.axes[2]

    def brightness(self, normals: HostArray) -> HostArray:
        return 0.25 + 0.75 * np.maximum(normals @ (_LIGHT @ self.axes), 0)


def render_mesh(
    vertices: HostArray, faces: HostArray, colours: HostArray, cameras: list[Camera]
) -> HostArray:
    """Return the views side by side on white, as RGB in [0, 1]. `colours` is (vertices, 3)."""
    caster, normals = RayCaster(vertices, faces), vertex_normals(vertices, faces)
    distance = 2 * float(np.linalg.norm(np.ptp(vertices, axis=0)))
    views = []
    for camera in cameras:
        corners, barycentric = caster.cast(*camera.rays(distance))
        hit = corners[:, 0] >= 0
        shaded = colours * camera.brightness(normals)[:, None]
        image = np.ones((len(hit), 3))
        image[hit] = (barycentric[hit, None] @ shaded[corners[hit]])[:, 0]
        views.append(image.reshape(camera.height, camera.width, 3))
    return np.hstack(views)


def splat(points: HostArray, camera: Camera, side: int) -> HostArray:
    """Return (height, width): the front point in each pixel, or -1. A point covers side^2."""
    column, row, depth = camera.project(points).T
    left, top = np.round([column - side / 2, row - side / 2]).astype(np.int64)
    inside = (left >= 0) & (top >= 0) & (left + side <= camera.width)
    order = np.flatnonzero(inside & (top + side <= camera.height))
    order = order[np.argsort(depth[order])]
    first = top[order] * camera.width + left[order]
    ranks = np.full(camera.height * camera.width, len(order))
    for down, across in np.ndindex(side, side):
        np.minimum.at(ranks, first + down * camera.width + across, np.arange(len(order)))
    return np.append(order, -1)[ranks].reshape(camera.height, camera.width)
