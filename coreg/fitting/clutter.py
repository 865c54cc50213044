"""What a scanner saw besides the body: floors, platforms and walls, and pieces that float apart.

Lengths are fractions of the scan's size, sqrt(area), so no unit is needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from coreg.geometry.normals import estimate_normals
from coreg.linalg.backend import HostArray, Neighbours, dot3

_PROBES, _GUESSES, _LINKED = 3_000, 96, 1_500
_THICKNESS, _ROUGH = 0.0015, 0.004
_PARALLEL = np.cos(np.radians(12))
_GAP = 0.1  # 13 cm on a person: holes in a scan are narrower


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
    """Everything but the largest piece."""

    probes: HostArray
    stray: HostArray

    def holds(self, points: HostArray) -> HostArray:
        return self.stray[Neighbours(self.probes).nearest(points)]


def find_clutter(points: HostArray, area: float, least_flat: float) -> Flat | Debris | None:
    """Return the largest plane if it has over `least_flat` of the area, else loose pieces.

    `points` (n, 3) are even samples in spatial order.
    """
    probes, linked = (points[:: max(1, len(points) // n)].copy() for n in (_PROBES, _LINKED))
    return _largest_plane(probes, area**0.5, least_flat) or _loose_pieces(linked, area**0.5)


def _largest_plane(points: HostArray, size: float, least: float) -> Flat | None:
    """Normals come from the points: a coarse mesh's own are rounded off at its creases."""
    tried = points[np.linspace(0, len(points) - 1, _GUESSES).astype(int)]
    guesses, middle = estimate_normals(points, tried), points.mean(axis=0)
    heights = np.abs(guesses @ (points - middle).T - dot3(guesses, tried - middle)[:, None])
    own = heights[(heights < _THICKNESS * size).sum(axis=1).argmax()] < _ROUGH * size
    normals = estimate_normals(points, points[own])
    main = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    own[own] = np.abs(normals @ main) > _PARALLEL
    if own.mean() < least / 2:
        return None
    normals = estimate_normals(points)
    for thickness in (_ROUGH, _ROUGH, _THICKNESS):
        if own.sum() < 10:
            return None
        centre = points[own].mean(axis=0)
        normal = np.linalg.eigh(np.cov((points[own] - centre).T))[1][:, 0]
        heights, facing = np.abs((points - centre) @ normal), np.abs(normals @ normal) > _PARALLEL
        own = facing & (heights < thickness * size)
    if own.mean() < least:
        return None
    spread = float(np.median(heights[facing & (heights < 2 * _ROUGH * size)]))
    thickness, reach = max(6 * spread, _THICKNESS * size), 6 * size / len(points) ** 0.5
    return Flat(normal, centre, thickness, points[facing & (heights < thickness)], reach)


def _loose_pieces(probes: HostArray, size: float) -> Debris | None:
    pairs = cKDTree(probes).query_pairs(_GAP * size, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(probes),) * 2)
    count, pieces = connected_components(links, directed=False)
    return Debris(probes, pieces != np.bincount(pieces).argmax()) if count > 1 else None
