"""A limit surface sampled on a regular grid in each face, as one connected mesh."""

from functools import cached_property

import igl
import numpy as np
from scipy import sparse

from coreg.geometry.limit_surface import LimitSurface
from coreg.geometry.quads import Places
from coreg.linalg.backend import HostArray, SparseMatrix, sparse_product
from coreg.linalg.cholesky import Cholesky

SPLITS = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
"""The two ways of cutting a quad into triangles."""


def shorter_splits(vertices: HostArray, quads: HostArray) -> HostArray:
    """Return (quads, 2, 3) corner numbers that split each quad along its shorter diagonal."""
    a, b, c, d = vertices[quads.T]
    return SPLITS[(np.linalg.norm(a - c, axis=1) >= np.linalg.norm(b - d, axis=1)).astype(int)]


def split(per_corner: HostArray, corners: HostArray) -> HostArray:
    """Convert values at the corners of quads (n, 4, ...) to those of triangles (2n, 3, ...)."""
    picked = per_corner[np.arange(len(corners))[:, None, None], corners]
    return picked.reshape(-1, *picked.shape[2:])


class Tessellation:
    """Each face cut into `cuts` x `cuts` quads.

    The cage's own vertices come first. The others follow in the order in which they are met, going
    face by face, with t running fastest. Model files rely on this order.
    """

    def __init__(self, surface: LimitSurface, cuts: int) -> None:
        self.surface, count = surface, len(surface.quads)
        s, t = np.indices((cuts + 1, cuts + 1)).reshape(2, -1)
        bilinear = np.column_stack([(cuts - s) * (cuts - t), s * (cuts - t), s * t, (cuts - s) * t])
        # A grid point is identified by its bilinear weights, which are equal in all its faces.
        keys = np.where(bilinear > 0, surface.quads[:, None] * (cuts**2 + 1) + bilinear, -1)
        keys = np.sort(keys, axis=2).reshape(-1, 4)
        unique, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        is_cage = unique[:, 2] < 0
        order = np.argsort(np.where(is_cage, unique[:, 3] - keys.max() - 1, firsts))
        numbers = np.argsort(order)[which].reshape(count, -1)
        grid = np.column_stack([s, t]) / cuts
        self.places = Places(firsts[order] // len(s), grid[firsts[order] % len(s)])
        """Where each vertex lies on the surface."""
        firsts = np.flatnonzero((s < cuts) & (t < cuts))
        cells = np.column_stack([firsts, firsts + cuts + 1, firsts + cuts + 2, firsts + 1])
        self.quads = numbers[:, cells].reshape(-1, 4)
        self.triangles = self.quads[:, SPLITS[0]].reshape(-1, 3)
        self._corners = grid[cells][:, SPLITS[0]].reshape(-1, 3, 2)

    @cached_property
    def matrix(self) -> SparseMatrix:
        """(V, N): from the cage's vertices to these. Rows are non-negative and sum to one."""
        stencil = self.surface.positions(self.places)
        starts = np.arange(0, stencil.index.size + 1, stencil.index.shape[1])
        matrix = sparse.csr_array((stencil.weights.ravel(), stencil.index.ravel(), starts))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def on(self, values: HostArray) -> HostArray:
        """Interpolate the cage's `values` (N, ...)."""
        return sparse_product(self.matrix, values)

    def fitted(self, values: HostArray) -> HostArray:
        """Return the cage's values (N, ...) whose interpolation is closest to `values` (V, ...)."""
        return self._gram.solve(sparse_product(self.matrix.T, values))

    @cached_property
    def _gram(self) -> Cholesky:
        return Cholesky(self.matrix.T @ self.matrix)

    def locate(self, triangles: HostArray, barycentric: HostArray) -> Places:
        """Convert barycentric points on `self.triangles` to `Places`."""
        faces, within = np.divmod(triangles.astype(np.int64), len(self._corners))
        return Places(faces, np.clip((barycentric[:, None] @ self._corners[within])[:, 0], 0, 1))

    def closest(self, points: HostArray, vertices: HostArray) -> Places:
        """Return the place nearest to each of `points` (n, 3) when this mesh has `vertices`."""
        _, triangles, nearest = igl.point_mesh_squared_distance(points, vertices, self.triangles)
        corners = vertices[self.triangles[triangles].T]
        return self.locate(triangles, igl.barycentric_coordinates(nearest, *corners))
