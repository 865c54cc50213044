"""Mirror symmetry about the plane x = 0."""

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray

POINT_SIGNS = np.array([-1.0, 1.0, 1.0])
"""Mirroring multiplies a position or an offset by these."""
AXIS_SIGNS = -POINT_SIGNS
"""Mirroring multiplies an axis-angle vector by these."""
MIRROR_TOLERANCE = 1e-6
"""The allowed asymmetry, as a fraction of a mesh's size: single precision's rounding error."""


def mirror_map(points: HostArray, tolerance: float) -> HostArray | None:
    """Return the index (n,) of each point's mirror image, or None if the set is not symmetric."""
    partner = Neighbours(points).nearest(points * POINT_SIGNS)
    exact = np.abs(points[partner] - points * POINT_SIGNS).max() <= tolerance
    return partner if exact and (partner[partner] == np.arange(len(points))).all() else None


def mirror_faces(faces: HostArray, mirror: HostArray) -> HostArray | None:
    """Return each face's mirror image (faces,), or None if the triangulation is not symmetric."""
    original, mirrored = np.sort(faces, axis=1), np.sort(mirror[faces], axis=1)
    order, mirrored_order = np.lexsort(original.T), np.lexsort(mirrored.T)
    if not np.array_equal(original[order], mirrored[mirrored_order]):
        return None
    return order[np.argsort(mirrored_order)]
