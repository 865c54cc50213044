"""A cloud as the start network's input: evenly spread patches, centred and of unit size."""

from dataclasses import dataclass

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel

POINTS = 2000  # of a scan, among which its patches are chosen
TOKENS, NEIGHBOURS = 192, 12  # patches of a cloud, and points of a patch


@dataclass(frozen=True)
class Tokens:
    patches: HostArray
    """(TOKENS, NEIGHBOURS, 6): positions and normals, each patch's own centre first."""
    index: HostArray
    """(TOKENS,): which points the centres are."""
    centre: HostArray
    radius: float
    """A point p has the position (p - centre) / radius."""

    @classmethod
    def of(cls, points: HostArray, normals: HostArray) -> "Tokens":
        """Choose patches of points (n, 3). The choice is the same in any frame and unit."""
        index = farthest_points(np.ascontiguousarray(points), TOKENS)
        centre = points[index].mean(axis=0)
        radius = float(np.sqrt(3 * np.mean((points[index] - centre) ** 2)))
        near = Neighbours(points).nearest(points[index], NEIGHBOURS)
        patches = np.hstack([(points - centre) / radius, normals])[near]
        return cls(patches.astype(np.float32), index, centre, radius)


@kernel
def farthest_points(points: HostArray, count: int) -> HostArray:
    chosen, gaps = np.zeros(count, np.int64), np.full(len(points), np.inf)
    for step in range(1, count):
        (x, y, z), widest = points[chosen[step - 1]], -1.0
        for row in range(len(points)):
            gap = (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2
            gaps[row] = min(gaps[row], gap)
            if gaps[row] > widest:
                chosen[step], widest = row, gaps[row]
    return chosen
