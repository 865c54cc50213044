"""Winding numbers of a surface that is given as oriented points (Barill et al., Eq. 3)."""

import numpy as np

from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel


@kernel
def winding_numbers(
    queries: HostArray, points: HostArray, normals: HostArray, area: float
) -> HostArray:
    """Return (n,): one inside the surface, zero outside, and about a half in its holes.

    `points` (m, 3) are even samples of an `area`. Queries closer than their spacing are noisy.
    """
    sums = np.zeros(len(queries))
    for row in range(len(queries)):
        for point in range(len(points)):
            height = square = 0.0
            for axis in range(3):
                offset = points[point, axis] - queries[row, axis]
                height, square = height + offset * normals[point, axis], square + offset * offset
            sums[row] += height / (square * np.sqrt(square) + 1e-300)
    return sums * area / (4 * np.pi * len(points))
