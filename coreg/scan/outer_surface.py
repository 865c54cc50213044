"""Keep what can be seen of a scan from outside.

A Gaussian splat has points under the skin, and a modelled person may have a body inside the
clothes. Depth images of the samples, from all around, tell whether much is hidden. If so, a mesh
keeps the samples from which a ray escapes, and a point cloud the front layer of those images.
Lengths are in spacings of the samples, so no unit is needed.
"""

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rays import RayCaster, sphere_directions
from coreg.geometry.rotations import frame_around
from coreg.geometry.sampling import point_areas
from coreg.io.sniffing import MIN_POINTS
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.compiler import kernel
from coreg.scan.normals import local_planes

_MAX_HIDDEN = 0.2  # fraction of an ordinary scan; crouching hides up to 0.15, as does 4 mm of noise
_PIXEL_SPACINGS = 3  # a surface then leaves one pixel in e^9 empty
_MIN_VIEWS = 2  # axes from which a point of the outer layer is seen; one may look through a gap
_HAZE_RATIO = 1.5  # of the area around a point to that in the denser quarter of its patch
_HAZE_PATCH, _PLANE_PATCH = 64, 24  # points; those of the outer layer are flattened onto a plane
# Half a sphere, as each axis is viewed from both ends. The order spreads the first few evenly.
_AXES = sphere_directions(64)[np.arange(32) * 13 % 32]


def has_inner_parts(points: HostArray, spacing: float) -> bool:
    """Return whether more of the even samples (n, 3) are hidden than in an ordinary scan."""
    hidden = np.ones(len(points), bool)
    for axis in _AXES:
        hidden &= ~_in_front(points, spacing, axis)
        if hidden.mean() < _MAX_HIDDEN:
            return False
    return True


def exposed_on_mesh(points: HostArray, vertices: HostArray, faces: HostArray) -> HostArray:
    """Return (n,): whether a ray escapes from each of the `points` (n, 3) on a mesh."""
    centre = points.mean(axis=0)
    caster, origins = RayCaster(vertices - centre, faces), points - centre
    step, hidden = 1e-4 * np.abs(origins).max(), np.ones(len(points), bool)
    for axis in _AXES:
        for ray in (axis, -axis):
            hidden[hidden] = caster.hits(origins[hidden] + step * ray, ray)[0] >= 0
    return ~hidden


def outer_layer(points: HostArray, spacing: float) -> HostArray:
    """Return points (m, 3) on a thin surface around `points` (n, 3), or these if they are few.

    Haze is left out first, as it would hide thin parts such as fingers. It is sparser than the
    points around it, whereas a plain patch of a splat is sparse all over.
    """
    areas = point_areas(points)
    around = areas[Neighbours(points).nearest(points, _HAZE_PATCH)]
    solid = points[areas < _HAZE_RATIO * np.quantile(around, 0.25, axis=1)]
    views = sum(_in_front(solid, spacing, axis).astype(int) for axis in _AXES)
    if len(outer := solid[views >= _MIN_VIEWS]) < MIN_POINTS:
        return points
    centres, normals = local_planes(outer, outer, _PLANE_PATCH)
    return outer + dot3(centres - outer, normals)[:, None] * normals


def _in_front(points: HostArray, spacing: float, axis: HostArray) -> HostArray:
    """Return (n,): whether each point is within a spacing of its pixel's nearest or farthest."""
    return _at_ends_of_pixels(frame_around(axis, np.ones(3)).T / spacing @ points.T)


@kernel
def _at_ends_of_pixels(local: HostArray) -> HostArray:
    """`local` (3, n) holds the points' places across and up the image, and their depths."""
    # The image is larger than a person, and wraps around, so that far points need no memory.
    count, depths = local.shape[1], local[2]
    side = 1 << int(np.ceil(np.log2(count) / 2))
    nearest, farthest = np.full(side * side, np.inf), np.full(side * side, -np.inf)
    pixels, in_front = np.empty(count, np.int64), np.empty(count, np.bool_)
    for point in range(count):
        column = int(np.floor(local[0, point] / _PIXEL_SPACINGS)) & (side - 1)
        row = int(np.floor(local[1, point] / _PIXEL_SPACINGS)) & (side - 1)
        pixels[point] = pixel = row * side + column
        nearest[pixel] = min(nearest[pixel], depths[point])
        farthest[pixel] = max(farthest[pixel], depths[point])
    for point in range(count):
        pixel, depth = pixels[point], depths[point]
        in_front[point] = min(depth - nearest[pixel], farthest[pixel] - depth) < 1
    return in_front
