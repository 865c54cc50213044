"""The discrete correspondence updates (supplement, Section 5). They run on the host.

Sliding cannot move a correspondence from one finger to the next, but these updates can. A proposed
place is accepted if its normal agrees with the point's, and it is nearer or the old one faces away.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from coreg.geometry.limit_surface import unit_normals
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.quads import Places
from coreg.geometry.rays import RayCaster
from coreg.joint.cage import Cage
from coreg.joint.scans import ObservedScan
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.stencil import Stencil

Proposal = Callable[[Cage, HostArray, ObservedScan], list[Places]]
"""Proposes surface places for all points of a scan, given its posed cage (N, 3)."""
_SAMPLES_PER_SIDE = 3  # of a face of the cage
_NORMAL_LENGTH = 0.01  # of the template's size: the distance equal to 60 degrees between normals
_FACING_AWAY_COST = 0.1  # of the template's size: added to the distance of a place that faces away


@lru_cache(maxsize=1)
def _samples(cage: Cage) -> tuple[Places, Stencil, tuple[Stencil, Stencil]]:
    shape = len(cage.surface.quads), _SAMPLES_PER_SIDE, _SAMPLES_PER_SIDE
    faces, *grid = np.indices(shape).reshape(3, -1)
    places = Places(faces, (np.column_stack(grid) + 0.5) / _SAMPLES_PER_SIDE)
    return places, cage.surface.positions(places), cage.surface.tangents(places)


def nearest_samples(cage: Cage, posed: HostArray, scan: ObservedScan) -> list[Places]:
    """Update I: the nearest sample of the surface, measured in position and normal together."""
    places, positions, tangents = _samples(cage)
    length = _NORMAL_LENGTH * cage.template.surface.size
    search = Neighbours(np.hstack([positions.on(posed), length * unit_normals(tangents, posed)]))
    nearest = search.nearest(np.hstack([scan.points, length * scan.normals]))
    return [Places(places.faces[nearest], places.coordinates[nearest])]


def ray_hits(cage: Cage, posed: HostArray, scan: ObservedScan) -> list[Places]:
    """Update II: where the point's normal meets the surface, outwards and inwards.

    A ray that misses proposes a place on face 0, which is rejected like any distant place.
    """
    caster = RayCaster(cage.grid.on(posed), cage.grid.triangles)
    hits = (caster.hits(scan.points, sign * scan.normals) for sign in (1, -1))
    return [cage.grid.locate(np.maximum(faces, 0), barycentric) for faces, barycentric in hits]


def best_places(
    cage: Cage,
    posed: HostArray,
    scan: ObservedScan,
    current: Places,
    proposals: tuple[Proposal, ...],
) -> Places:
    """Return the best of each point's `current` and proposed places."""
    options = [current, *(p for propose in proposals for p in propose(cage, posed, scan))]
    penalty, costs = _FACING_AWAY_COST * cage.template.surface.size, []
    for places in options:
        residuals = cage.surface.positions(places).on(posed) - scan.points
        faces_away = dot3(unit_normals(cage.surface.tangents(places), posed), scan.normals) < 0
        costs.append(np.sqrt(dot3(residuals, residuals)) + penalty * faces_away)
    best, rows = np.argmin(costs, axis=0), np.arange(len(scan.points))
    faces = np.array([places.faces for places in options])
    coordinates = np.array([places.coordinates for places in options])
    return Places(faces[best, rows], coordinates[best, rows])
