"""Find what a scanner saw besides the body: floors, platforms, walls and loose pieces.

Lengths are fractions of the scan's size, sqrt(area), so no unit is needed.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.normals import estimate_normals

_PLANE_PROBES = 3_000  # points among which a plane is sought
_PLANE_GUESSES = 96  # probes whose tangent planes are tried
_MIN_ON_PLANE = 10  # probes needed to fit a plane
_PLANE_TOLERANCE = 0.0015  # 2 mm on a person: how far a plane's points lie from it
_ROUGH_TOLERANCE = 0.004  # 5 mm: the same while the plane is only roughly known
_NOISY_SLACK, _MIN_NOISY_AREA = 4, 0.25  # tolerances are so much wider for planes of this area
_PARALLEL_COSINE = np.cos(np.radians(12))  # between a plane's normal and those of its points
_SLAB_HEIGHTS = 6  # the slab's half-thickness in median heights of its points: four sigmas of noise
_SLAB_MARGIN = 1.6  # or, if less, in 97th percentiles of those heights, as for a two-sided wall
_SLAB_SPACINGS = 6  # how far the slab extends sideways beyond its points, in probe spacings
_MAX_BACK_AREA = 0.1  # fraction of the scan's area: a larger plane is not a person's back
_MIN_BODY_DEPTH = 0.1  # 13 cm, from a person's back to their front
_MIN_COVERED = 0.9  # fraction of a back that must have the body's front over it
_PIECE_PROBES = 1_500  # points that are linked into pieces
_PIECE_GAP = 0.1  # 13 cm on a person: holes in a scan are narrower

Region = Callable[[HostArray], HostArray]
"""Returns whether each of the points (n, 3) lies in it."""


def find_clutter(points: HostArray, area: float, min_plane: float) -> Region | None:
    """Return the largest plane if it has over `min_plane` of the area, else loose pieces.

    `points` (n, 3) are even samples in spatial order.
    """
    probes, linked = (
        points[:: max(1, len(points) // n)].copy() for n in (_PLANE_PROBES, _PIECE_PROBES)
    )
    size, middle = area**0.5, probes.mean(axis=0)
    # Estimate normals from the points: a coarse mesh's normals are rounded off at its creases.
    tried = probes[np.linspace(0, len(probes) - 1, _PLANE_GUESSES).astype(int)]
    guesses = estimate_normals(probes, tried)
    heights = np.abs(guesses @ (probes - middle).T - dot3(guesses, tried - middle)[:, None])
    return (
        _largest_plane(probes, heights, size, min_plane, 1)
        or _largest_plane(probes, heights, size, max(min_plane, _MIN_NOISY_AREA), _NOISY_SLACK)
        or _loose_pieces(linked, size)
    )


def _largest_plane(
    points: HostArray, heights: HostArray, size: float, min_area: float, slack: float
) -> Region | None:
    """`heights` (guesses, n) are the points' distances from each of the planes that are tried."""
    tight, rough = slack * size * _PLANE_TOLERANCE, slack * size * _ROUGH_TOLERANCE
    inliers = heights[np.count_nonzero(heights < tight, axis=1).argmax()] < rough
    if inliers.mean() < min_area / 2:
        return None
    normals = estimate_normals(points, points[inliers])
    main = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    inliers[inliers] = np.abs(normals @ main) > _PARALLEL_COSINE
    if inliers.mean() < min_area / 2:
        return None
    normals = estimate_normals(points)
    for thickness in (rough, rough, tight):
        if inliers.sum() < _MIN_ON_PLANE:
            return None
        centre = points[inliers].mean(axis=0)
        normal = np.linalg.eigh(np.cov((points[inliers] - centre).T))[1][:, 0]
        heights = np.abs((points - centre) @ normal)
        facing = np.abs(normals @ normal) > _PARALLEL_COSINE
        inliers = facing & (heights < thickness)
    if inliers.mean() < min_area or _is_back_of_body(points, normals, inliers, normal, size):
        return None
    median, high = np.quantile(heights[facing & (heights < 2 * rough)], [0.5, 0.97])
    thickness = max(min(_SLAB_HEIGHTS * median, _SLAB_MARGIN * high), _PLANE_TOLERANCE * size)
    reach = _SLAB_SPACINGS * size / len(points) ** 0.5
    seen = points[facing & (heights < thickness)]

    def in_slab(places: HostArray) -> HostArray:
        inside = np.abs((places - centre) @ normal) < thickness
        gaps = seen[Neighbours(seen).nearest(places[inside])] - places[inside]
        inside[inside] = np.linalg.norm(gaps, axis=1) < reach
        return inside

    return in_slab


def _is_back_of_body(
    points: HostArray, normals: HostArray, inliers: HostArray, normal: HostArray, size: float
) -> bool:
    """Tell a heavy person's flat back from a floor: it has a curved surface over all of it."""
    heights = (points - points[inliers].mean(axis=0)) @ normal
    front = np.abs(heights) > _MIN_BODY_DEPTH * size
    if inliers.mean() > _MAX_BACK_AREA or not front.any():
        return False
    projected = points - np.outer(heights, normal)
    above = Neighbours(projected[front]).nearest(projected[inliers])
    gaps = np.linalg.norm(projected[front][above] - projected[inliers], axis=1)
    level = np.abs(normals[front][above] @ normal) > _PARALLEL_COSINE
    return bool((gaps < size / len(points) ** 0.5).mean() > _MIN_COVERED and level.mean() < 0.5)


def _loose_pieces(probes: HostArray, size: float) -> Region | None:
    pairs = cKDTree(probes).query_pairs(_PIECE_GAP * size, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(probes),) * 2)
    count, pieces = connected_components(links, directed=False)
    loose = pieces != np.bincount(pieces).argmax()
    return (lambda places: loose[Neighbours(probes).nearest(places)]) if count > 1 else None
