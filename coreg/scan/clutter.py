"""What a scanner saw besides the body: floors, platforms and walls, and pieces that float apart.

Lengths are fractions of the scan's size, sqrt(area), so no unit is needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.normals import estimate_normals

_PLANE_PROBES = 3_000  # points among which a plane is sought
_PLANE_GUESSES = 96  # of those, whose tangent planes are tried
_FEWEST_ON_PLANE = 10  # probes that a plane is fitted to
_PLANE_TOLERANCE = 0.0015  # 2 mm on a person: how far a plane's points lie from it
_ROUGH_TOLERANCE = 0.004  # 5 mm: the same while the plane is only roughly known
_THICK, _LEAST_THICK_SHARE = 4, 0.25  # a plane that is so much rougher must have this of the scan
_PARALLEL_COSINE = np.cos(np.radians(12))  # between a plane's normal and those of its points
_SLAB_HEIGHTS = 6  # median heights of its points: the slab takes in four sigmas of their noise
_SLAB_MARGIN = 1.6  # on nearly their greatest height, which is less where a wall has two faces
_SLAB_SPACINGS = 6  # spacings of the probes: how far the slab extends beyond those seen on it
_LARGEST_BACK = 0.1  # share of the scan
_LEAST_DEPTH = 0.1  # 13 cm, from a back to its front
_COVERED = 0.9  # share of a back that has its front over it
_PIECE_PROBES = 1_500  # points that are linked into pieces
_PIECE_GAP = 0.1  # 13 cm on a person: holes in a scan are narrower


@dataclass(frozen=True)
class Flat:
    """A slab around a plane, as far as the plane was seen."""

    normal: HostArray
    centre: HostArray
    thickness: float
    seen: HostArray
    reach: float

    def holds(self, points: HostArray) -> HostArray:
        inside = np.abs((points - self.centre) @ self.normal) < self.thickness
        gaps = self.seen[Neighbours(self.seen).nearest(points[inside])] - points[inside]
        inside[inside] = np.linalg.norm(gaps, axis=1) < self.reach
        return inside


@dataclass(frozen=True)
class Debris:
    """All that is nearest to a stray one of the probes."""

    probes: HostArray
    stray: HostArray

    def holds(self, points: HostArray) -> HostArray:
        return self.stray[Neighbours(self.probes).nearest(points)]


def find_clutter(points: HostArray, area: float, least_flat: float) -> Flat | Debris | None:
    """Return the largest plane if it has over `least_flat` of the area, else loose pieces.

    `points` (n, 3) are even samples in spatial order.
    """
    probes, linked = (
        points[:: max(1, len(points) // n)].copy() for n in (_PLANE_PROBES, _PIECE_PROBES)
    )
    size, middle = area**0.5, probes.mean(axis=0)
    # Normals come from the points: a coarse mesh's own are rounded off at its creases.
    tried = probes[np.linspace(0, len(probes) - 1, _PLANE_GUESSES).astype(int)]
    guesses = estimate_normals(probes, tried)
    heights = np.abs(guesses @ (probes - middle).T - dot3(guesses, tried - middle)[:, None])
    return (
        _largest_plane(probes, heights, size, least_flat, 1)
        or _largest_plane(probes, heights, size, max(least_flat, _LEAST_THICK_SHARE), _THICK)
        or _loose_pieces(linked, size)
    )


def _largest_plane(
    points: HostArray, heights: HostArray, size: float, least: float, slack: float
) -> Flat | None:
    """`heights` (guesses, n) are the points' distances from each of the planes that are tried."""
    tight, rough = slack * size * _PLANE_TOLERANCE, slack * size * _ROUGH_TOLERANCE
    own = heights[np.count_nonzero(heights < tight, axis=1).argmax()] < rough
    if own.mean() < least / 2:
        return None
    normals = estimate_normals(points, points[own])
    main = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    own[own] = np.abs(normals @ main) > _PARALLEL_COSINE
    if own.mean() < least / 2:
        return None
    normals = estimate_normals(points)
    for thickness in (rough, rough, tight):
        if own.sum() < _FEWEST_ON_PLANE:
            return None
        centre = points[own].mean(axis=0)
        normal = np.linalg.eigh(np.cov((points[own] - centre).T))[1][:, 0]
        heights = np.abs((points - centre) @ normal)
        facing = np.abs(normals @ normal) > _PARALLEL_COSINE
        own = facing & (heights < thickness)
    if own.mean() < least or _is_a_back(points, normals, own, normal, size):
        return None
    middling, most = np.quantile(heights[facing & (heights < 2 * rough)], [0.5, 0.97])
    thickness = max(min(_SLAB_HEIGHTS * middling, _SLAB_MARGIN * most), _PLANE_TOLERANCE * size)
    reach = _SLAB_SPACINGS * size / len(points) ** 0.5
    return Flat(normal, centre, thickness, points[facing & (heights < thickness)], reach)


def _is_a_back(
    points: HostArray, normals: HostArray, own: HostArray, normal: HostArray, size: float
) -> bool:
    """A heavy person's back can be flat, but unlike a floor it has a curved front all over it."""
    heights = (points - points[own].mean(axis=0)) @ normal
    front = np.abs(heights) > _LEAST_DEPTH * size
    if own.mean() > _LARGEST_BACK or not front.any():
        return False
    shadows = points - np.outer(heights, normal)
    above = Neighbours(shadows[front]).nearest(shadows[own])
    gaps = np.linalg.norm(shadows[front][above] - shadows[own], axis=1)
    level = np.abs(normals[front][above] @ normal) > _PARALLEL_COSINE
    return bool((gaps < size / len(points) ** 0.5).mean() > _COVERED and level.mean() < 0.5)


def _loose_pieces(probes: HostArray, size: float) -> Debris | None:
    pairs = cKDTree(probes).query_pairs(_PIECE_GAP * size, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(probes),) * 2)
    count, pieces = connected_components(links, directed=False)
    return Debris(probes, pieces != np.bincount(pieces).argmax()) if count > 1 else None
