"""Inside or outside, for a surface that is known only by points (Barill et al., Eq. 3)."""

import numpy as np

from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel


@kernel
def winding_numbers(
    places: HostArray, points: HostArray, normals: HostArray, area: float
) -> HostArray:
    """Return (n,): one inside the surface, zero outside, and about a half in its holes.

    `points` (m, 3) are even samples of an `area`. Nearer to them than their spacing, it is noise.
    """
    sums = np.zeros(len(places))
    for row in range(len(places)):
        for at in range(len(points)):
            height = square = 0.0
            for axis in range(3):
                offset = points[at, axis] - places[row, axis]
                height, square = height + offset * normals[at, axis], square + offset * offset
            sums[row] += height / (square * np.sqrt(square) + 1e-300)
    return sums * area / (4 * np.pi * len(points))
