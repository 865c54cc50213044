"""A simulated scanner: range cameras around the body, each giving a patch of the scan."""

import numpy as np

from coreg.geometry.rays import RayCaster
from coreg.geometry.render import Camera
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, area_vectors, normalised

_RAY_SPACING_M = 0.006
_NOISE_M = 0.0004  # the standard deviation of a depth
_MAX_DEPTH_JUMP = 2.5  # within a triangle, in ray spacings: more is a silhouette, not a surface
_MIN_COSINE = 0.55  # a camera gets no return from a surface seen at a flatter angle
_DROPOUTS, _DROPOUT_RADIUS_M = 6, 0.025  # round holes in each scan
# Each camera's yaw and pitch, in degrees: a level ring, two from above and two from below.
_VIEWS = [(yaw, 0.0) for yaw in range(0, 360, 72)] + [(36, 55), (216, 55), (126, -35), (306, -35)]


def scan_mesh(
    vertices: HostArray, faces: HostArray, rng: np.random.Generator
) -> tuple[HostArray, HostArray]:
    """Return a scan (vertices, faces) of a mesh in metres with Y up.

    It has new samples in overlapping patches, depth noise, holes where no camera sees, and a few
    round dropouts.
    """
    caster, normals = RayCaster(vertices, faces), vertex_normals(vertices, faces)
    areas = np.linalg.norm(area_vectors(vertices, faces), axis=1)
    dropouts = vertices[faces[rng.choice(len(faces), _DROPOUTS, p=areas / areas.sum()), 0]]
    size = float(np.linalg.norm(np.ptp(vertices, axis=0)))
    side, spin = int(size / _RAY_SPACING_M), rng.uniform(0, 2 * np.pi)
    patches, triangles, count = [], [], 0
    for yaw, pitch in np.radians(_VIEWS):
        towards = normalised(np.array([np.sin(yaw + spin), np.tan(pitch), np.cos(yaw + spin)]))
        view = Camera.framing(vertices, towards, np.array([0.0, 1.0, 0.0]), (side, side))
        camera = Camera(view.axes, view.centre, _RAY_SPACING_M, side, side)
        corners, barycentric = caster.cast(*camera.rays(size))
        points, facing = ((barycentric[:, None] @ x[corners])[:, 0] for x in (vertices, normals))
        seen = facing @ towards > _MIN_COSINE
        gaps = np.linalg.norm(points[seen, None] - dropouts, axis=2).min(axis=1)
        seen[seen] = gaps > _DROPOUT_RADIUS_M
        grid = _grid_triangles(side)
        grid = grid[seen[grid].all(axis=1)]
        grid = grid[np.ptp((points @ towards)[grid], axis=1) < _MAX_DEPTH_JUMP * _RAY_SPACING_M]
        used, renumbered = np.unique(grid, return_inverse=True)
        patches.append(points[used] + rng.normal(0, _NOISE_M, (len(used), 1)) * towards)
        triangles.append(renumbered.reshape(-1, 3) + count)
        count += len(used)
    return np.vstack(patches), np.vstack(triangles)


def _grid_triangles(side: int) -> HostArray:
    corner = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    return (corner + np.array([0, side, 1, 1, side, side + 1])).reshape(-1, 3)
