"""Stature and hip girth of a standing scan, from its own triangles and with no model."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from coreg.linalg.backend import HostArray

# These constants are fractions of the stature.
_HIP_LEVELS = np.linspace(0.46, 0.57, 45)  # covers the buttock heights of 99.8% of ANSUR II
_GAP = 0.015  # points of a section that are nearer than this belong to one loop
_NEAR_PEAK = 0.001  # the buttocks' peak is all levels that protrude within this of the maximum
_ANKLES, _TOES = (0.06, 0.1), (0.005, 0.025)


def section(vertices: HostArray, faces: HostArray, level: float) -> HostArray:
    """Return the points (n, 2), as x and z, where the mesh's edges cross y = `level`."""
    edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    start, end = vertices[edges[np.diff(vertices[edges, 1] > level)[:, 0]].T]
    return (start + (end - start) * ((level - start[:, 1]) / (end - start)[:, 1])[:, None])[:, ::2]


def perimeter(points: HostArray) -> float:
    """Return the length of a tape around `points` (n, 2)."""
    return float(ConvexHull(points).area)


def trunk_section(vertices: HostArray, faces: HostArray, level: float) -> HostArray:
    """Return the loops of a section that are at least half as wide as the widest."""
    points, gap = section(vertices, faces, level), _GAP * np.ptp(vertices[faces, 1])
    pairs = KDTree(points).query_pairs(gap, output_type="ndarray")
    pairs = np.vstack([pairs, np.arange(len(points)).reshape(-1, 2)])  # each face gives two
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    count, loops = connected_components(graph, directed=False)
    widths = np.array([np.linalg.norm(np.ptp(points[loops == n], axis=0)) for n in range(count)])
    return points[widths[loops] > widths.max() / 2]


def stature_and_hip(vertices: HostArray, faces: HostArray) -> tuple[float, float]:
    """Measure a mesh with y up and its hands clear of its hips, in its own unit.

    The hip girth is taken horizontally, where the buttocks protrude most.
    """
    heights = vertices[faces, 1]
    floor, stature = heights.min(), np.ptp(heights)
    loops = [trunk_section(vertices, faces, floor + s * stature) for s in _HIP_LEVELS]
    ankles, toes = (
        np.vstack([section(vertices, faces, floor + s * stature) for s in np.linspace(*span, 5)])
        for span in (_ANKLES, _TOES)
    )
    lowest = loops[0] - loops[0].mean(axis=0)  # wider than deep, even under a belly
    back = np.linalg.eigh(lowest.T @ lowest)[1][:, 0]
    back *= np.sign(back @ (ankles.mean(axis=0) - toes.mean(axis=0)))
    protrusions = np.array([(loop @ back).max() for loop in loops])
    peak = np.flatnonzero(protrusions > protrusions.max() - _NEAR_PEAK * stature)
    return float(stature), perimeter(loops[peak[len(peak) // 2]])
