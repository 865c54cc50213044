"""The array back end: what the array API standard lacks, and transfers to and from the host.

Mesh-sized arithmetic uses the namespace of the arrays that it is given. The functions here take
and return arrays of any namespace. Sparse products and neighbour search do their work on the host;
the small dense products have a compiled form for host arrays, and stay on the device otherwise.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device
from pykdtree.kdtree import KDTree
from scipy import sparse

from coreg.linalg import kernels

Array: TypeAlias = Any
"""An array of any array API namespace, on any device."""
HostArray: TypeAlias = np.ndarray
SparseMatrix: TypeAlias = sparse.csr_array


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else array_namespace(array)


def to_host(array: Array) -> HostArray:
    return array if isinstance(array, np.ndarray) else np.from_dlpack(array, device="cpu")


def like(values: HostArray, reference: Array) -> Array:
    """Return host `values`, with their dtype, in the namespace and on the device of `reference`."""
    if isinstance(reference, np.ndarray):
        return values
    return namespace(reference).asarray(values, device=device(reference))


def gather(values: Array, index: HostArray) -> Array:
    """Return the rows `values[index]` for a one-dimensional host index."""
    return namespace(values).take(values, like(index, values), axis=0)


def unsigned(index: HostArray) -> HostArray:
    """Return a sparse matrix's indices as the kernels take them."""
    return index.view(np.uint32) if index.itemsize == 4 else index.view(np.uint64)


def sparse_product(matrix: sparse.sparray, values: Array) -> Array:
    """Multiply a sparse (m, n) matrix into the first axis of `values` (n, ...)."""
    host = to_host(values)
    if matrix.format == "csr" and (matrix.shape[1], 3) == host.shape:
        compressed = unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data
        return like(kernels.rows_product(*compressed, np.ascontiguousarray(host)), values)
    product = matrix @ host.reshape(len(host), math.prod(host.shape[1:]))
    return like(product.reshape(matrix.shape[0], *host.shape[1:]), values)


def scatter_add(index: HostArray, values: Array, size: int) -> Array:
    """Sum the rows of `values` (n, ...) into the rows `index` (n,) of a (size, ...) array."""
    count = len(index)
    columns = sparse.csc_array((np.ones(count), index, np.arange(count + 1)), shape=(size, count))
    return sparse_product(columns, values)


def inner(a: Array, b: Array) -> float:
    """Return the sum of the products of all entries."""
    xp = namespace(a)
    return float(xp.reshape(a, (-1,)) @ xp.reshape(b, (-1,)))


def dot3(a: Array, b: Array) -> Array:
    """Return dot products along a last axis of length three."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def normalised(vectors: Array) -> Array:
    """Scale vectors (..., 3) to unit length; a zero vector stays zero."""
    if isinstance(vectors, np.ndarray):
        flat = np.ascontiguousarray(vectors, np.float64).reshape(-1, 3)
        return kernels.unit_vectors(flat).reshape(vectors.shape)
    return vectors / (namespace(vectors).sqrt(dot3(vectors, vectors))[..., None] + 1e-150)


def turn(matrices: Array, vectors: Array) -> Array:
    """Apply the first three columns of each of `matrices` (n, D, 3 or 4) to its vector (n, 3)."""
    if isinstance(vectors, np.ndarray):
        return kernels.matrix_vector_products(matrices, np.ascontiguousarray(vectors))
    return dot3(matrices, vectors[:, None, :])


def compose(left: Array, right: Array) -> Array:
    """Multiply matrices (n, 3, 3) in pairs."""
    return kernels.matrix_products(left, right) if isinstance(left, np.ndarray) else left @ right


def inverses(matrices: Array) -> Array:
    """Invert well-conditioned matrices (n, 3, 3)."""
    if isinstance(matrices, np.ndarray):
        return kernels.matrix_inverses(matrices)
    return namespace(matrices).linalg.inv(matrices)


def area_vectors(vertices: Array, faces: HostArray) -> Array:
    """Return each triangle's normal (faces, 3) with its area as length."""
    if isinstance(vertices, np.ndarray):
        return kernels.triangle_vectors(np.ascontiguousarray(vertices), np.ascontiguousarray(faces))
    a, b, c = (gather(vertices, faces[:, corner]) for corner in range(3))
    return namespace(vertices).linalg.cross(b - a, c - a) / 2


class Neighbours:
    """Nearest-neighbour search among fixed points (n, 3). Spatially sorted queries are faster."""

    def __init__(self, points: Array) -> None:
        self._tree = KDTree(np.ascontiguousarray(to_host(points), dtype=np.float64))

    def nearest(self, queries: Array, count: int = 1) -> HostArray:
        """Return indices of shape (queries,), or (queries, count) when `count` exceeds one."""
        host = np.ascontiguousarray(to_host(queries), dtype=np.float64)
        return self._tree.query(host, k=count, sqr_dists=True)[1].astype(np.int64)
