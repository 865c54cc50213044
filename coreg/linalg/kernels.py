"""Compiled host loops for arrays with three columns, on which NumPy and SciPy are slow."""

import numpy as np
from numpy.typing import NDArray

from coreg.linalg.compiler import kernel


@kernel
def rows_product(starts: NDArray, index: NDArray, entries: NDArray, values: NDArray) -> NDArray:
    """Multiply a CSR matrix by `values` (n, 3). Unsigned indices skip Numba's wraparound check."""
    product = np.empty((len(starts) - 1, 3))
    for row in range(len(product)):
        x = y = z = 0.0
        for k in range(starts[row], starts[row + 1]):
            column, entry = index[k], entries[k]
            x += entry * values[column, 0]
            y += entry * values[column, 1]
            z += entry * values[column, 2]
        product[row, 0], product[row, 1], product[row, 2] = x, y, z
    return product


@kernel
def added_rows(index: NDArray, values: NDArray, size: int) -> NDArray:
    """Sum the rows of `values` (n, m) into the rows `index` (n,) of a (size, m) array."""
    sums = np.zeros((size, values.shape[1]))
    for row in range(len(index)):
        for column in range(values.shape[1]):
            sums[index[row], column] += values[row, column]
    return sums


@kernel
def unit_vectors(vectors: NDArray) -> NDArray:
    units = np.empty((len(vectors), 3))
    for row in range(len(vectors)):
        x, y, z = vectors[row, 0], vectors[row, 1], vectors[row, 2]
        scale = 1 / (np.sqrt(x * x + y * y + z * z) + 1e-150)
        units[row, 0], units[row, 1], units[row, 2] = scale * x, scale * y, scale * z
    return units


@kernel
def matrix_vector_products(matrices: NDArray, vectors: NDArray) -> NDArray:
    """Multiply the first three columns of `matrices` (n, D, 3 or more) by `vectors` (n, 3)."""
    products = np.empty(matrices.shape[:2])
    for row in range(len(vectors)):
        x, y, z = vectors[row, 0], vectors[row, 1], vectors[row, 2]
        for i in range(matrices.shape[1]):
            products[row, i] = matrices[row, i, 0] * x + matrices[row, i, 1] * y
            products[row, i] += matrices[row, i, 2] * z
    return products


@kernel
def matrix_products(left: NDArray, right: NDArray) -> NDArray:
    """Multiply matrices (n, 3, 3) in pairs."""
    products = np.empty((len(left), 3, 3))
    for row in range(len(left)):
        for i in range(3):
            x, y, z = left[row, i, 0], left[row, i, 1], left[row, i, 2]
            for j in range(3):
                products[row, i, j] = (
                    x * right[row, 0, j] + y * right[row, 1, j] + z * right[row, 2, j]
                )
    return products


@kernel
def matrix_inverses(matrices: NDArray) -> NDArray:
    """Invert (n, 3, 3) by cofactors."""
    m, inverses = matrices, np.empty((len(matrices), 3, 3))
    for row in range(len(matrices)):
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                inverses[row, a, i] = m[row, j, b] * m[row, k, c] - m[row, j, c] * m[row, k, b]
        determinant = 0.0
        for a in range(3):
            determinant += m[row, 0, a] * inverses[row, a, 0]
        for a in range(3):
            for i in range(3):
                inverses[row, a, i] *= 1 / determinant
    return inverses


@kernel
def _area_vector(vertices: NDArray, a: int, b: int, c: int) -> tuple[float, float, float]:
    x, y, z = vertices[a, 0], vertices[a, 1], vertices[a, 2]
    u, v, w = vertices[b, 0] - x, vertices[b, 1] - y, vertices[b, 2] - z
    x, y, z = vertices[c, 0] - x, vertices[c, 1] - y, vertices[c, 2] - z
    return (v * z - w * y) / 2, (w * x - u * z) / 2, (u * y - v * x) / 2


@kernel
def triangle_vectors(vertices: NDArray, faces: NDArray) -> NDArray:
    """Return half the cross product of each triangle's edges."""
    vectors = np.empty((len(faces), 3))
    for row in range(len(faces)):
        vector = _area_vector(vertices, faces[row, 0], faces[row, 1], faces[row, 2])
        vectors[row, 0], vectors[row, 1], vectors[row, 2] = vector
    return vectors


@kernel
def vertex_vectors(vertices: NDArray, faces: NDArray) -> NDArray:
    """Return the sum of the `triangle_vectors` around each vertex."""
    sums = np.zeros((len(vertices), 3))
    for row in range(len(faces)):
        vector = _area_vector(vertices, faces[row, 0], faces[row, 1], faces[row, 2])
        for corner in range(3):
            for axis in range(3):
                sums[np.uint64(faces[row, corner]), axis] += vector[axis]
    return sums


@kernel
def with_normals(points: NDArray, normals: NDArray, length: float) -> NDArray:
    """Return (n, 6): each point (n, 3), followed by its normal scaled to `length`."""
    rows = np.empty((len(points), 6))
    for row in range(len(points)):
        for axis in range(3):
            rows[row, axis], rows[row, 3 + axis] = points[row, axis], length * normals[row, axis]
    return rows
