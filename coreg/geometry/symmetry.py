"""Mirror symmetry about the plane x = 0."""

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray

POINT_SIGNS = np.array([-1.0, 1.0, 1.0])
"""What mirroring does to a position or an offset."""
AXIS_SIGNS = -POINT_SIGNS
"""What mirroring does to an axis-angle rotation."""
MIRROR_TOLERANCE = 1e-6
"""Of a mesh's size: a vertex may miss its twin's image by single precision's rounding."""


def mirror_map(points: HostArray, tolerance: float) -> HostArray | None:
    """Return the index (n,) of each point's mirror image, or None if the set is not symmetric."""
    partner = Neighbours(points).nearest(points * POINT_SIGNS)
    exact = np.abs(points[partner] - points * POINT_SIGNS).max() <= tolerance
    return partner if exact and (partner[partner] == np.arange(len(points))).all() else None


def mirror_faces(faces: HostArray, mirror: HostArray) -> HostArray | None:
    """Return each face's mirror image (faces,), or None if the triangulation is not symmetric."""
    own, mirrored = np.sort(faces, axis=1), np.sort(mirror[faces], axis=1)
    own_order, mirrored_order = np.lexsort(own.T), np.lexsort(mirrored.T)
    if not np.array_equal(own[own_order], mirrored[mirrored_order]):
        return None
    return own_order[np.argsort(mirrored_order)]
