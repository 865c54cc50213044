"""Depth that a range camera has rounded to steps, which turns a curved surface into terraces."""

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, normalised

_PROBES = 600  # points whose tangent planes are compared
_PARALLEL_COSINE = np.cos(np.radians(1.5))
_LEAST_LEVEL_SHARE = 0.4  # of the probes, whose planes must all be parallel
_FEWEST_LEVELS = 6
_STEPS = 0.003, 0.06  # of the scan's size: lesser ones do no harm, and greater ones are shelves
_SPACING = 0.6  # of a step: that of the points that are kept
_NEIGHBOURS, _ROUNDS = 12, 60  # of the smoothing


def without_terraces(points: HostArray, size: float) -> HostArray | None:
    """Return some of the points (n, 3) on a smooth surface, or None if their depth has no steps.

    They are in spatial order. Each moves along the depth only, and by no more than half a step.
    The steps may grow with the distance, and the camera may look any way.
    """
    search, probes = Neighbours(points), points[:: max(1, len(points) // _PROBES)]
    near = points[search.nearest(probes, 4)] - probes[:, None]
    normals = normalised(np.cross(near[:, 1], near[:, 2]) + np.cross(near[:, 1], near[:, 3]) / 3)
    cosines = normals @ normals.T
    agreeing = cosines[(np.abs(cosines) > _PARALLEL_COSINE).sum(axis=1).argmax()]
    if (level := np.abs(agreeing) > _PARALLEL_COSINE).mean() < _LEAST_LEVEL_SHARE:
        return None
    axis = normalised(np.median(agreeing[level, None] * normals[level], axis=0))
    seen = np.sort(probes[level] @ axis)
    groups = np.split(seen, 1 + np.flatnonzero(np.diff(seen) > _STEPS[0] * size))
    levels = np.array([group.mean() for group in groups])
    steps = np.diff(levels)
    if len(levels) < _FEWEST_LEVELS or np.median(steps) > _STEPS[1] * size:
        return None
    # A mesher leaves gaps between the terraces, and a point's neighbours must reach across them.
    points = points[:: max(round(len(points) * (_SPACING * np.median(steps) / size) ** 2), 1)]
    depths = smooth = points @ axis
    half = np.interp(depths, levels[1:], np.minimum(steps, 2 * np.median(steps))) / 2
    # Nearness across a step counts as it will once the step is gone.
    squashed = points - 0.75 * np.outer(depths, axis)
    around = Neighbours(squashed).nearest(squashed, _NEIGHBOURS)
    for _ in range(_ROUNDS):
        smooth = smooth[around].mean(axis=1).clip(depths - half, depths + half)
    return points + np.outer(smooth - depths, axis)
