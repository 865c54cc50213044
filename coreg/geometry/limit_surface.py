"""The Catmull-Clark limit surface of a closed quad mesh, by Loop and Schaefer's bicubic patches.

Each face has a geometry patch of 4 x 4 control points, and two tangent patches of 3 x 4 control
vectors. Where all four corners have valence four they are exact. Elsewhere the geometry is only
continuous across faces, and the tangent patches give normals that are continuous too.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from coreg.geometry.quads import Places, opposite_sides, walk
from coreg.linalg.backend import Array, HostArray, SparseMatrix, like, namespace, normalised
from coreg.linalg.stencil import Stencil, mix_rows


@dataclass(frozen=True, eq=False)
class LimitSurface:
    """Linear maps from the S vertices around each of F faces to its patches' control points."""

    quads: HostArray
    """(F, 4)"""
    opposite: HostArray
    """(4F,): see `opposite_sides`."""
    around: Array
    """(F, S) vertex indices. Shorter rows are padded with vertices of zero weight."""
    geometry: Array
    """(F, 16, S), row 4i + j being the i-th point along s and the j-th along t."""
    along_s: Array
    """(F, 12, S): 3 along s by 4 along t."""
    along_t: Array
    """(F, 12, S): 4 along s by 3 along t."""

    @classmethod
    def of(cls, quads: HostArray) -> "LimitSurface":
        opposite = opposite_sides(quads)
        controls = _control_matrices(quads, opposite)
        used = reduce(add, map(abs, controls[:16])).tolil().rows
        width = max(map(len, used))
        around = np.array([row + row[:1] * (width - len(row)) for row in used], np.int32)
        real = np.arange(width) < np.array([len(row) for row in used])[:, None]
        faces = np.arange(len(quads))[:, None]
        tables = np.stack([real * each[faces, around].toarray() for each in controls], axis=1)
        return cls(quads, opposite, around, *map(np.copy, np.split(tables, [16, 28], axis=1)))

    @property
    def vertex_count(self) -> int:
        return int(self.quads.max()) + 1

    def on_device_of(self, reference: Array) -> "LimitSurface":
        """Return a copy whose tables are on the device of `reference`."""
        names = "around", "geometry", "along_s", "along_t"
        return replace(self, **{name: like(getattr(self, name), reference) for name in names})

    def walk(self, start: Places, steps: Array) -> Places:
        return walk(self.opposite, start, steps)

    def positions(self, places: Places) -> Stencil:
        """Return the points S(u) of the limit surface, as a linear map of the mesh's vertices."""
        s, t = places.coordinates[:, 0], places.coordinates[:, 1]
        return self._patch(self.geometry, places, _cubic(s), _cubic(t))

    def derivatives(self, places: Places) -> tuple[Stencil, Stencil]:
        """Return the derivatives of `positions` by s and by t."""
        s, t = places.coordinates[:, 0], places.coordinates[:, 1]
        return (
            self._patch(self.geometry, places, _cubic_derivative(s), _cubic(t)),
            self._patch(self.geometry, places, _cubic(s), _cubic_derivative(t)),
        )

    def tangents(self, places: Places) -> tuple[Stencil, Stencil]:
        """Return the two tangent patches, whose cross product is the normal."""
        s, t = places.coordinates[:, 0], places.coordinates[:, 1]
        return (
            self._patch(self.along_s, places, _quadratic(s), _cubic(t)),
            self._patch(self.along_t, places, _cubic(s), _quadratic(t)),
        )

    def _patch(self, tables: Array, places: Places, of_s: Array, of_t: Array) -> Stencil:
        xp = namespace(of_s)
        products = xp.reshape(of_s[:, :, None] * of_t[:, None, :], (-1, tables.shape[1]))
        index = xp.take(self.around, places.faces, axis=0)
        return Stencil(index, mix_rows(tables, places.faces, products), self.vertex_count)


def unit_normals(tangents: tuple[Stencil, Stencil], vertices: Array) -> Array:
    """Return the normals (m, 3) of the surface of `vertices` at the places of `tangents`."""
    first, second = (each.on(vertices) for each in tangents)
    return normalised(namespace(vertices).linalg.cross(first, second))


def _cubic(x: Array) -> Array:
    y = 1 - x
    return namespace(x).stack([y * y * y, 3 * x * y * y, 3 * x * x * y, x * x * x], axis=1)


def _cubic_derivative(x: Array) -> Array:
    y = 1 - x
    return namespace(x).stack(
        [-3 * y * y, 3 * y * (y - 2 * x), 3 * x * (2 * y - x), 3 * x * x], axis=1
    )


def _quadratic(x: Array) -> Array:
    y = 1 - x
    return namespace(x).stack([y * y, 2 * x * y, x * x], axis=1)


def _control_matrices(quads: HostArray, opposite: HostArray) -> list[SparseMatrix]:
    """Return the 16 + 12 + 12 control points, each as an (F, V) matrix.

    They are first computed for each side of a face, at the corner where that side starts.
    """
    sides = np.arange(quads.size).reshape(-1, 4)
    after, before = (np.roll(sides, shift, axis=1).ravel() for shift in (-1, 1))
    tails, next_side = quads.ravel(), opposite[before]  # the next side around the corner
    corner = sparse.eye_array(tails.max() + 1, format="csr")[tails]
    valence = np.bincount(tails)[tails]
    if valence.min() < 3:
        raise ValueError("a vertex of the quads has fewer than three faces")
    angle, head, diagonal = 2 * np.pi / valence, corner[after], corner[after[after]]

    def scaled(factors: HostArray, rows: SparseMatrix) -> SparseMatrix:
        return sparse.csr_array(sparse.diags_array(factors, dtype=float) @ rows)

    inside = scaled(
        1 / (valence + 5), scaled(valence, corner) + 2 * (head + corner[before]) + diagonal
    )
    edge = (inside + inside[after[opposite]]) / 2
    limit = scaled(1 / valence, corner @ (corner.T @ inside))

    root = valence * np.sqrt(4 + np.cos(angle / 2) ** 2)
    tangent, side = 0 * corner, np.arange(quads.size)
    for step in range(valence.max()):
        of_head = np.cos(step * angle) * (1 / valence + np.cos(angle / 2) / root)
        tangent += scaled((step < valence) * of_head, head[side])
        tangent += scaled((step < valence) * np.cos((step + 0.5) * angle) / root, diagonal[side])
        side = next_side[side]

    # Derivatives into the face, a third and two thirds along each side. The corrections put those
    # of both faces in one plane with the derivative along the side.
    near, far, middle = np.cos(angle), np.cos(angle)[after], 3 * (edge[opposite] - edge)
    first = 3 * (inside - edge) + (2 * scaled(near, middle) - scaled(far, tangent)) / 3
    second = 3 * (inside[after] - edge[opposite])
    second -= (scaled(near, tangent[opposite]) + 2 * scaled(far, middle)) / 3
    through = 3 * (inside[after] - inside)
    back, back_tangent = edge[opposite], tangent[opposite]

    def of(rows: SparseMatrix, side: int) -> SparseMatrix:
        return rows[side % 4 :: 4]

    geometry = [
        *(of(limit, 0), of(back, 3), of(edge, 3), of(limit, 3)),
        *(of(edge, 0), of(inside, 0), of(inside, 3), of(back, 2)),
        *(of(back, 0), of(inside, 1), of(inside, 2), of(edge, 2)),
        *(of(limit, 1), of(edge, 1), of(back, 1), of(limit, 2)),
    ]

    def parallel_to(e: int) -> list[list[SparseMatrix]]:
        """Return the tangent patch in the direction of side e: 3 along it by 4 away from it."""
        return [
            [of(tangent, e), of(second, e + 3), of(first, e + 3), of(back_tangent, e + 2)],
            [of(middle, e), of(through, e), -of(through, e + 2), -of(middle, e + 2)],
            [-of(back_tangent, e), -of(first, e + 1), -of(second, e + 1), -of(tangent, e + 2)],
        ]

    along_s, along_t = parallel_to(0), parallel_to(1)
    return [
        *geometry,
        *(vector for row in along_s for vector in row),
        *(along_t[j][3 - i] for i in range(4) for j in range(3)),
    ]
