"""The connected components ("pieces") of a mesh, and constraints that stitch them together."""

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coreg.linalg.backend import HostArray, SparseMatrix

_MIN_STITCHES = 8  # for each piece, however far it is from the others


def piece_numbers(faces: HostArray) -> HostArray:
    """Return each vertex's connected piece (V,), numbered from 0."""
    return connected_components(igl.adjacency_matrix(faces), directed=False)[1]


def stitches(vertices: HostArray, faces: HostArray, radius: float) -> SparseMatrix:
    """Return (n, V): the differences between vertices and their closest points on other pieces.

    Pieces are attached one by one, the nearest first, by all vertices within `radius` of the rest.
    """
    pieces, rows = piece_numbers(faces), [sparse.csr_array((0, len(vertices)))]
    joined = pieces == np.bincount(pieces).argmax()
    squares, closest = np.full(len(pieces), np.inf), np.zeros(vertices.shape)
    corners, newest = np.zeros(vertices.shape, int), joined
    while len(loose := np.flatnonzero(~joined)):
        added = faces[newest[faces[:, 0]]]
        found, numbers, points = igl.point_mesh_squared_distance(vertices[loose], vertices, added)
        nearer = found < squares[loose]
        i = loose[nearer]
        squares[i], closest[i], corners[i] = found[nearer], points[nearer], added[numbers[nearer]]
        newest = pieces == pieces[loose[squares[loose].argmin()]]
        tied = np.flatnonzero(newest)[np.argsort(squares[newest], kind="stable")]
        tied = tied[: max(_MIN_STITCHES, (squares[newest] < radius**2).sum())]
        weights = igl.barycentric_coordinates(closest[tied], *vertices[corners[tied].T])
        values = np.column_stack([-np.ones(len(tied)), np.nan_to_num(weights, nan=1 / 3)])
        columns, starts = np.column_stack([tied, corners[tied]]), 4 * np.arange(len(tied) + 1)
        entries = values.ravel(), columns.ravel(), starts
        rows.append(sparse.csr_array(entries, shape=(len(tied), len(vertices))))
        joined = joined | newest
    return sparse.csr_array(sparse.vstack(rows))
