"""Smooth a range camera's quantised depth, which turns a curved surface into terraces."""

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, normalised

_PROBES = 600  # points whose tangent planes are compared
_PARALLEL_COSINE = np.cos(np.radians(1.5))
_MIN_PARALLEL = 0.4  # fraction of the probes whose planes must be parallel
_MIN_LEVELS = 6
_STEP_RANGE = 0.003, 0.06  # of the scan's size: smaller steps are harmless, larger are real
_SPACING = 0.6  # of the points that are kept, as a fraction of a step
_NEIGHBOURS, _ROUNDS = 12, 60  # of the smoothing


def without_terraces(points: HostArray, size: float) -> HostArray | None:
    """Return some of the points (n, 3) on a smooth surface, or None if their depth has no steps.

    The points are in spatial order. Each moves along the depth only, by at most half a step.
    The steps may grow with the distance, and the camera may look any way.
    """
    search, probes = Neighbours(points), points[:: max(1, len(points) // _PROBES)]
    near = points[search.nearest(probes, 4)] - probes[:, None]
    normals = normalised(np.cross(near[:, 1], near[:, 2]) + np.cross(near[:, 1], near[:, 3]) / 3)
    cosines = normals @ normals.T
    agreeing = cosines[(np.abs(cosines) > _PARALLEL_COSINE).sum(axis=1).argmax()]
    if (level := np.abs(agreeing) > _PARALLEL_COSINE).mean() < _MIN_PARALLEL:
        return None
    axis = normalised(np.median(agreeing[level, None] * normals[level], axis=0))
    seen = np.sort(probes[level] @ axis)
    groups = np.split(seen, 1 + np.flatnonzero(np.diff(seen) > _STEP_RANGE[0] * size))
    levels = np.array([group.mean() for group in groups])
    steps = np.diff(levels)
    if len(levels) < _MIN_LEVELS or np.median(steps) > _STEP_RANGE[1] * size:
        return None
    # A mesher leaves gaps between the terraces, and a point's neighbours must reach across them.
    points = points[:: max(round(len(points) * (_SPACING * np.median(steps) / size) ** 2), 1)]
    depths = smooth = points @ axis
    half = np.interp(depths, levels[1:], np.minimum(steps, 2 * np.median(steps))) / 2
    # Shrink the depth, so that neighbours are found as if the steps were already smooth.
    squashed = points - 0.75 * np.outer(depths, axis)
    around = Neighbours(squashed).nearest(squashed, _NEIGHBOURS)
    for _ in range(_ROUNDS):
        smooth = smooth[around].mean(axis=1).clip(depths - half, depths + half)
    return points + np.outer(smooth - depths, axis)
