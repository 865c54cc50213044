"""Outward normals for point sets, whether they come with normals or not."""

import numpy as np
from scipy import sparse

from coreg.geometry.rays import sphere_directions
from coreg.geometry.render import Camera, splat
from coreg.linalg.backend import HostArray, Neighbours, dot3, turn

_NEIGHBOURS = 16
_VIEWS = 20
_VOTERS = 3_000
_SPREADING_ROUNDS = 20
_CONSISTENT = 0.7


def estimate_normals(points: HostArray) -> HostArray:
    """Return unit normals (n, 3) of either sign, from each point's neighbourhood."""
    patches = points[Neighbours(points).nearest(points, _NEIGHBOURS)]
    patches -= patches.mean(axis=1, keepdims=True)
    return np.linalg.eigh(patches.mT @ patches)[1][:, :, 0]


def orient_outward(points: HostArray, normals: HostArray, spacing: float) -> HostArray:
    """Flip `normals` (n, 3) to face the directions from which their points can be seen.

    The points are in spatial order. Normals that already agree with the next point's are
    flipped together or not at all.
    """
    adjacent = dot3(normals[1:], normals[:-1])
    if adjacent.sum() > _CONSISTENT * np.abs(adjacent).sum():
        step = max(1, len(points) // _VOTERS)
        votes = _votes(points[::step].copy(), normals[::step], spacing * step**0.5, _VIEWS // 2)
        return normals if votes.sum() > -0.2 * np.abs(votes).sum() else -normals
    votes = _votes(points, normals, spacing, _VIEWS)
    neighbours = Neighbours(points).nearest(points, _NEIGHBOURS)
    alignment = turn(normals[neighbours], normals)
    starts = np.arange(0, neighbours.size + 1, _NEIGHBOURS)
    spread = sparse.csr_array((alignment.ravel() ** 3, neighbours.ravel(), starts))
    spread.resize(len(points), len(points))
    belief = votes
    for _ in range(_SPREADING_ROUNDS):
        belief = votes + spread @ belief / _NEIGHBOURS
    return np.where(belief[:, None] < 0, -normals, normals)


def _votes(points: HostArray, normals: HostArray, spacing: float, views: int) -> HostArray:
    """Return (n,): how much each normal faces the views that see its point."""
    side = int(np.clip(np.linalg.norm(np.ptp(points, axis=0)) / (1.5 * spacing), 16, 512))
    votes = np.zeros(len(points))
    for towards in sphere_directions(views):
        camera = Camera.framing(points, towards, np.array([0.0, 1.0, 0.0]), (side, side))
        front = splat(points, camera, 3)
        seen = front[front >= 0]
        votes[seen] += normals[seen] @ towards
    return votes
