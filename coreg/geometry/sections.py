"""Girths and volumes of meshes."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from coreg.geometry.rotations import frame_around
from coreg.linalg.backend import HostArray, area_vectors, dot3


def girth(vertices: HostArray, faces: HostArray, point: HostArray, normal: HostArray) -> float:
    """Return the length of a tape around the mesh, in the plane through `point` (3,).

    A tape bridges hollows, so this is the perimeter of the section's convex hull. It is NaN if the
    plane misses the mesh.
    """
    local = (vertices - point) @ frame_around(normal, np.eye(3)[np.abs(normal).argmin()])
    edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    start, end = local[edges[np.diff(local[edges, 2] > 0)[:, 0]].T]
    cuts = start + (end - start) * (start[:, 2] / (start[:, 2] - end[:, 2]))[:, None]
    try:
        return float(ConvexHull(cuts[:, :2]).area)  # in two dimensions, the perimeter
    except (QhullError, ValueError):
        return float("nan")


def volume(vertices: HostArray, faces: HostArray) -> float:
    """Return the volume that a closed mesh encloses."""
    corners = vertices[faces[:, 0]] - vertices.mean(axis=0)
    return float(dot3(corners, area_vectors(vertices, faces)).sum() / 3)


def is_closed(faces: HostArray) -> bool:
    edges = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    return bool((np.unique(edges @ [faces.max() + 1, 1], return_counts=True)[1] % 2 == 0).all())
