"""Outward normals for point sets, whether they come with normals or not."""

import numpy as np
from scipy import sparse

from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rays import sphere_directions
from coreg.geometry.render import Camera, splat
from coreg.linalg.backend import HostArray, dot3, matvec, normalised
from coreg.linalg.compiler import kernel

_NEIGHBOURS = 16  # in the patch around each point
_VIEWS = 20  # directions from which the points are rendered
_SPREADING_ROUNDS = 20  # in which votes spread to neighbours, and so reach hidden points
_MIN_AGREEMENT = 0.7  # of successive normals: above it, all are flipped together or not at all
_VOTERS = 3_000  # points that decide such a flip
_REGION, _CONTRARY_VOTES = 8, 1.0  # this many points with such votes against prevent a common flip

_BULGE_VOTE = 0.1  # weight of convexity, per view: small, so it decides only where the views cancel
_BULGE_POINTS = 500  # few, so that a patch of them is wide enough to show curvature
_BULGE_GAIN = 5  # a height of a fifth of the patch's radius counts nearly in full
# A scan is a single view if its normals' cosines with their mean exceed both of these on average.
_MIN_MEAN_COSINE = 0.2
_MIN_ABS_COSINE = 0.75
_AWAY_COSINE = -0.3  # in a single view, a normal with a lower cosine is flipped

_PIXEL_SPACINGS = 1.5  # a pixel's side in spacings of the points
_IMAGE_PIXELS = 16, 512  # the least and the most along a view's side
_SPLAT_PIXELS = 3  # a point's side, so that the far surface does not show through


def estimate_normals(points: HostArray, at: HostArray | None = None) -> HostArray:
    """Return unit normals of either sign by local PCA, at each point or at each of `at`."""
    return local_planes(points, points if at is None else at, _NEIGHBOURS)[1]


def local_planes(points: HostArray, at: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """Return centres and unit normals (m, 3) of planes through the `count` points nearest `at`."""
    patches = points[Neighbours(points).nearest(at, count)]
    centres = patches.mean(axis=1)
    patches -= centres[:, None]
    return centres, np.linalg.eigh(patches.mT @ patches)[1][:, :, 0]


def smooth_normals(
    faces: HostArray, vectors: HostArray, samples: Anchors, sides: HostArray
) -> HostArray:
    """Return the interpolated vertex normals (n, 3) of a mesh whose faces may be wound any way.

    `vectors` (F, 3) are the faces' area vectors, and `sides` (n, 3) those of the samples' faces,
    whose signs the result keeps. At each vertex, the faces are flipped to agree with one of them.
    """
    arrays = faces, vectors, samples.corners, samples.barycentric, sides
    return normalised(_blend_normals(*map(np.ascontiguousarray, arrays), samples.vertex_count))


@kernel
def _blend_normals(
    faces: HostArray,
    vectors: HostArray,
    corners: HostArray,
    barycentric: HostArray,
    sides: HostArray,
    count: int,
) -> HostArray:
    guides, sums, blends = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(sides.shape)
    for row in range(len(sides)):
        for corner in range(3):
            for axis in range(3):
                guides[corners[row, corner], axis] = sides[row, axis]
    for face in range(len(faces)):
        x, y, z = vectors[face, 0], vectors[face, 1], vectors[face, 2]
        for corner in range(3):
            vertex = faces[face, corner]
            sign = np.sign(x * guides[vertex, 0] + y * guides[vertex, 1] + z * guides[vertex, 2])
            for axis in range(3):
                sums[vertex, axis] += sign * vectors[face, axis]
    for row in range(len(sides)):
        for corner in range(3):
            vertex = corners[row, corner]
            x, y, z = sums[vertex, 0], sums[vertex, 1], sums[vertex, 2]
            weight = barycentric[row, corner] / (np.sqrt(x * x + y * y + z * z) + 1e-150)
            weight = np.copysign(weight, x * sides[row, 0] + y * sides[row, 1] + z * sides[row, 2])
            for axis in range(3):
                blends[row, axis] += weight * sums[vertex, axis]
    return blends


def orient_outward(points: HostArray, normals: HostArray, spacing: float) -> HostArray:
    """Flip `normals` (n, 3) to face the directions from which their points can be seen.

    The points are in spatial order. Normals that already agree with the next point's are
    flipped together or not at all, unless some region is then seen only from behind. A single view
    can be seen from both sides; there, the side to which the surface bulges decides.
    """
    adjacent = dot3(normals[1:], normals[:-1])
    if adjacent.sum() > _MIN_AGREEMENT * np.abs(adjacent).sum():
        step = max(1, len(points) // _VOTERS)
        voters = points[::step].copy()
        votes = _outward_votes(voters, normals[::step], spacing * step**0.5, _VIEWS // 2)
        sign = np.copysign(1, votes.sum())
        local = sign * votes[Neighbours(voters).nearest(voters, _REGION)].mean(axis=1)
        is_open = np.median(np.abs(local)) < _CONTRARY_VOTES
        if is_open or (local < -_CONTRARY_VOTES).sum() < _REGION:
            return sign * normals
    votes = _outward_votes(points, normals, spacing, _VIEWS)
    neighbours = Neighbours(points).nearest(points, _NEIGHBOURS)
    alignment = matvec(normals[neighbours], normals)
    starts = np.arange(0, neighbours.size + 1, _NEIGHBOURS)
    spread = sparse.csr_array((alignment.ravel() ** 3, neighbours.ravel(), starts))
    spread.resize(len(points), len(points))
    belief = votes
    for _ in range(_SPREADING_ROUNDS):
        belief = votes + spread @ belief / _NEIGHBOURS
    return _flip_to_single_view(np.where(belief[:, None] < 0, -normals, normals))


def _flip_to_single_view(normals: HostArray) -> HostArray:
    """If the scan is a single view, flip normals that face away, as in a hollow such as a palm."""
    cosines = normals @ normalised(normals.mean(axis=0))
    single = cosines.mean() > _MIN_MEAN_COSINE and np.abs(cosines).mean() > _MIN_ABS_COSINE
    return np.where(single & (cosines[:, None] < _AWAY_COSINE), -normals, normals)


def _bulges(points: HostArray, normals: HostArray) -> HostArray:
    """Return (n,) in [-1, 1]: how far each normal points away from the surface around it."""
    coarse = points[:: max(1, len(points) // _BULGE_POINTS)].copy()
    search = Neighbours(coarse)
    around = coarse[search.nearest(coarse, _NEIGHBOURS)]
    radii = np.linalg.norm(around[:, -1] - coarse, axis=1) + 1e-300
    nearest = search.nearest(points)
    heights = dot3(points - around.mean(axis=1)[nearest], normals)
    return np.tanh(_BULGE_GAIN * heights / radii[nearest])


def _outward_votes(points: HostArray, normals: HostArray, spacing: float, views: int) -> HostArray:
    """Return (n,), positive if a normal faces the views that see its point, or a convex side."""
    diagonal = np.linalg.norm(np.ptp(points, axis=0))
    side = int(np.clip(diagonal / (_PIXEL_SPACINGS * spacing), *_IMAGE_PIXELS))
    votes = _BULGE_VOTE * views * _bulges(points, normals)
    half = sphere_directions(views)[: views // 2]
    for towards in (*half, *-half):  # in pairs, so that they cancel on an open sheet
        camera = Camera.framing(points, towards, np.array([0.0, 1.0, 0.0]), (side, side))
        front = splat(points, camera, _SPLAT_PIXELS)
        seen = front[front >= 0]
        votes[seen] += normals[seen] @ towards
    return votes
