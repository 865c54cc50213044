"""Discrete differential operators of a triangle mesh (linear finite elements).

The quadratic forms are those of the mesh scaled to unit area, so a weight put on one of them does
not depend on the mesh's size or resolution.
"""

from functools import cached_property

import igl
import numpy as np
from scipy import sparse

from coreg.geometry.pieces import stitches
from coreg.linalg import kernels
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    area_vectors,
    dot3,
    inner,
    like,
    namespace,
    normalised,
    scatter_add,
    sparse_product,
)

_STITCH_RADIUS = 0.003  # fraction of the mesh's size: 4 mm on a person
_STITCH_STIFFNESS = 10  # relative to the median diagonal entry of the bilaplacian


def vertex_normals(vertices: Array, faces: HostArray) -> Array:
    """Return area-weighted unit normals (vertices, 3)."""
    if isinstance(vertices, np.ndarray):
        return normalised(kernels.vertex_vectors(*map(np.ascontiguousarray, (vertices, faces))))
    vectors, count = area_vectors(vertices, faces), vertices.shape[0]
    first, second, third = (scatter_add(faces[:, corner], vectors, count) for corner in range(3))
    return normalised(first + second + third)


def along_surface(vectors: Array, vertices: Array, faces: HostArray) -> Array:
    """Project `vectors` (V, 3) onto the tangent planes of the mesh's vertices."""
    normals = vertex_normals(vertices, faces)
    return vectors - dot3(vectors, normals)[:, None] * normals


class Surface:
    """The operators of a fixed mesh of V vertices and F faces, each built on first use."""

    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        self.vertices, self.faces = vertices, faces
        vectors = area_vectors(vertices, faces)
        self.face_areas = np.linalg.norm(vectors, axis=1)
        self.face_normals = normalised(vectors)
        self.area = float(self.face_areas.sum())
        self.size = self.area**0.5
        """sqrt(area), about 1.3 m for an adult. Lengths in settings are fractions of it."""
        fractions = np.repeat(self.face_areas / (3 * self.area), 3)
        self.mass = np.bincount(faces.ravel(), fractions, len(vertices))
        """(V,): the fraction of the area around each vertex. It sums to one."""

    @cached_property
    def face_mean(self) -> SparseMatrix:
        """(F, V): the mean over each face's corners."""
        count = self.faces.size
        entries = (np.full(count, 1 / 3), self.faces.flatten(), np.arange(0, count + 1, 3))
        return sparse.csr_array(entries, shape=(len(self.faces), len(self.vertices)))

    @cached_property
    def gradient(self) -> SparseMatrix:
        """(3F, V): row 3f + i is the derivative along axis i within face f."""
        by_axis = sparse.csr_array(igl.grad(self.vertices, self.faces))
        return by_axis[np.arange(by_axis.shape[0]).reshape(3, -1).T.ravel()]

    @cached_property
    def divergence(self) -> SparseMatrix:
        """(V, 3F): the adjoint of `gradient` under the face areas."""
        areas = sparse.diags_array(np.repeat(self.face_areas, 3))
        return sparse.csr_array(self.gradient.T @ areas)

    @cached_property
    def tangent_projectors(self) -> HostArray:
        """(F, 3, 3): I - nn'."""
        return np.eye(3) - self.face_normals[:, :, None] * self.face_normals[:, None, :]

    @cached_property
    def laplacian(self) -> SparseMatrix:
        """(V, V): the positive semi-definite cotangent matrix L."""
        return sparse.csr_array(self.divergence @ self.gradient)

    @cached_property
    def bilaplacian(self) -> SparseMatrix:
        """(V, V): L M^-1 L, the Laplacian energy (Chen et al., Eq. 3).

        It includes the `stitching`, so that a smooth deformation keeps loose pieces together.
        """
        energy = self.laplacian @ sparse.diags_array(1 / self.mass) @ self.laplacian
        energy += _STITCH_STIFFNESS * np.median(energy.diagonal()) * self.stitching
        return sparse.csr_array(energy)

    @cached_property
    def stitching(self) -> SparseMatrix:
        """(V, V): the summed squares of a field's jumps between loose pieces, if any."""
        ties = stitches(self.vertices, self.faces, _STITCH_RADIUS * self.size)
        return sparse.csr_array(ties.T @ ties)

    @cached_property
    def face_pairs(self) -> HostArray:
        """(pairs, 2): the faces that share an edge."""
        across = igl.triangle_triangle_adjacency(self.faces)[0]
        first, corner = np.nonzero(across > np.arange(len(self.faces))[:, None])
        return np.column_stack([first, across[first, corner]])

    @cached_property
    def face_laplacian(self) -> SparseMatrix:
        """(F, F): the Dirichlet energy of per-face values (Chen et al., Eq. 20-21)."""
        first, second = self.face_pairs.T
        identity = sparse.eye_array(len(self.faces), format="csr")
        difference = identity[first] - identity[second]
        centres = self.face_mean @ self.vertices
        squared = ((difference @ centres) ** 2).sum(axis=1)
        weights = (self.face_areas[first] + self.face_areas[second]) / (3 * squared)
        return sparse.csr_array(difference.T @ sparse.diags_array(weights) @ difference)

    def jacobians(self, positions: Array) -> Array:
        """Return (F, 3, 3): maps of this mesh's edges onto those of `positions` (V, 3).

        Each maps its face's normal to zero.
        """
        rows = sparse_product(self.gradient, positions)
        return namespace(rows).reshape(rows, (-1, 3, 3)).mT

    def jacobians_adjoint(self, jacobians: Array) -> Array:
        """Return (V, 3): the area-weighted adjoint of `jacobians`."""
        return sparse_product(self.divergence, namespace(jacobians).reshape(jacobians.mT, (-1, 3)))

    def face_energy(self, values: Array) -> float:
        """Return the integral of |values|^2 for per-face `values` (F, 3, 3)."""
        return inner(values, like(self.face_areas[:, None, None], values) * values)

    def folded_fraction(self, positions: HostArray) -> float:
        """Return the fraction of edges at which `positions` (V, 3) bends by over 90 degrees."""
        first, second = area_vectors(positions, self.faces).take(self.face_pairs.T, axis=0)
        return float((dot3(first, second) < 0).mean())
