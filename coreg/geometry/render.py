"""Orthographic images of meshes (rasterised) and of oriented points (splatted)."""

from dataclasses import dataclass

import numpy as np

from coreg.geometry.rotations import frame_around
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, normalised
from coreg.linalg.compiler import kernel

_LIGHT = normalised(np.array([0.25, 0.45, 1.0]))  # the direction to the light, in camera axes
_AMBIENT = 0.25  # the brightness of a surface that faces away from the light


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
        local = axes @ points.T
        low, high = local.min(axis=1), local.max(axis=1)
        pixel = margin * float(((high - low)[:2] / shape).max())
        return cls(axes, (low + high) / 2 @ axes, pixel, *shape)

    def project(self, points: HostArray) -> HostArray:
        """Return (n, 3): column, row and depth, all in pixels."""
        rows = self.axes * [[1], [-1], [-1]] / self.pixel
        origin = np.array([self.width / 2, self.height / 2, 0]) - rows @ self.centre
        return (rows @ points.T + origin[:, None]).T

    def unproject(self, pixels: HostArray) -> HostArray:
        """Return the points (n, 3) at zero depth that project to `pixels` (n, 2)."""
        local = (pixels - [self.width / 2, self.height / 2]) * [1, -1] * self.pixel
        return self.centre + local @ self.axes[:2]

    def rays(self, distance: float) -> tuple[HostArray, HostArray]:
        """Return the origins (height * width, 3) of the pixels' rays, and their direction."""
        pixels = np.indices((self.height, self.width))[::-1].reshape(2, -1).T + 0.5
        return self.unproject(pixels) + distance * self.axes[2], -self.axes[2]

    def brightness(self, normals: HostArray) -> HostArray:
        return _AMBIENT + (1 - _AMBIENT) * np.maximum(normals @ (_LIGHT @ self.axes), 0)


def render_mesh(
    vertices: HostArray, faces: HostArray, colours: HostArray, cameras: list[Camera]
) -> HostArray:
    """Return the views side by side on white, as RGB in [0, 1]. `colours` is (vertices, 3)."""
    normals, views = vertex_normals(vertices, faces), []
    for camera in cameras:
        shaded = colours * camera.brightness(normals)[:, None]
        seen, barycentric = visible_faces(vertices, faces, camera)
        views.append(np.ones((camera.height, camera.width, 3)))
        shown = seen >= 0
        views[-1][shown] = (barycentric[shown][:, None] @ shaded[faces[seen[shown]]])[:, 0]
    return np.hstack(views)


def visible_faces(
    vertices: HostArray, faces: HostArray, camera: Camera
) -> tuple[HostArray, HostArray]:
    """Return each pixel's face (height, width), or -1, and barycentric weights (..., 3)."""
    projected = np.ascontiguousarray(camera.project(vertices))
    return _rasterise(projected, np.ascontiguousarray(faces), camera.height, camera.width)


@kernel
def _rasterise(
    projected: HostArray, faces: HostArray, height: int, width: int
) -> tuple[HostArray, HostArray]:
    seen, barycentric = np.full((height, width), -1), np.zeros((height, width, 3))
    depths = np.full((height, width), np.inf)
    for face, (a, b, c) in enumerate(faces):
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = projected[a], projected[b], projected[c]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        left, right = max(round(min(ax, bx, cx)), 0), min(round(max(ax, bx, cx)), width)
        for row in range(max(round(min(ay, by, cy)), 0), min(round(max(ay, by, cy)), height)):
            for column in range(left, right):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                v = (x * (cy - ay) - y * (cx - ax)) / area
                w = (y * (bx - ax) - x * (by - ay)) / area
                u = 1 - v - w
                depth = u * az + v * bz + w * cz
                if u >= 0 and v >= 0 and w >= 0 and depth < depths[row, column]:
                    depths[row, column], seen[row, column] = depth, face
                    barycentric[row, column] = u, v, w
    return seen, barycentric


def splat(points: HostArray, camera: Camera, side: int) -> HostArray:
    """Return (height, width): each pixel's front point, or -1. A point is `side` pixels wide."""
    return _front_points(camera.project(points), camera.height, camera.width, side)


@kernel
def _front_points(projected: HostArray, height: int, width: int, side: int) -> HostArray:
    front, depths = np.full((height, width), -1), np.full((height, width), np.inf)
    for point in range(len(projected)):
        left, top = round(projected[point, 0] - side / 2), round(projected[point, 1] - side / 2)
        for row in range(max(top, 0), min(top + side, height)):
            for column in range(max(left, 0), min(left + side, width)):
                if projected[point, 2] < depths[row, column]:
                    front[row, column], depths[row, column] = point, projected[point, 2]
    return front
