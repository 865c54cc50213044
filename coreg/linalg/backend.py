"""The array back end: what the array API standard lacks, and transfers to and from the host.

Mesh-sized arithmetic uses the namespace of its arguments. The functions here take NumPy or GPU
arrays: NumPy arrays go to a compiled kernel, and GPU arrays stay on their device.
"""

import math
import sys
import weakref
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace
from scipy import sparse

from coreg.linalg import devices, kernels

Array: TypeAlias = Any
"""An array on the host or on the GPU, used only as the array API standard allows."""
HostArray: TypeAlias = np.ndarray
SparseMatrix: TypeAlias = sparse.csr_array


def namespace(array: Array) -> Any:
    if isinstance(array, np.ndarray):
        return np
    if isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ())):
        from array_api_compat import torch  # `torch.compile` warns of the general look-up's caches

        return torch
    return array_namespace(array)


def to_host(array: Array) -> HostArray:
    return array if isinstance(array, np.ndarray) else devices.gpu().download(array)


def to_device(values: HostArray, device: str) -> Array:
    """Return host `values` on one of `devices.DEVICES`."""
    return values if device == "cpu" else devices.gpu().upload(values)


def like(values: HostArray, reference: Array) -> Array:
    """Return host `values`, with their dtype, in the namespace and on the device of `reference`."""
    return values if isinstance(reference, np.ndarray) else devices.gpu().upload(values)


def gather(values: Array, index: HostArray) -> Array:
    """Return the rows `values[index]` for a one-dimensional host index."""
    return namespace(values).take(values, like(index, values), axis=0)


def plain(values: HostArray) -> HostArray:
    """Return contiguous, writable doubles, as a kernel is compiled anew for each other kind."""
    is_plain = values.flags.carray and values.dtype == np.float64
    return values if is_plain else np.array(values, np.float64, order="C")


def unsigned(index: HostArray) -> HostArray:
    """View a sparse matrix's indices as unsigned integers, which the kernels expect."""
    return index.view(np.uint32) if index.itemsize == 4 else index.view(np.uint64)


_uploaded: dict[int, Any] = {}


def uploaded(matrix: sparse.sparray) -> Any:
    """Return the GPU's copy of a matrix, which is cached until the matrix is deleted."""
    if id(matrix) not in _uploaded:
        canonical = sparse.csr_array(matrix, copy=True)
        canonical.sum_duplicates()
        _uploaded[id(matrix)] = devices.gpu().matrix(canonical)
        weakref.finalize(matrix, _uploaded.pop, id(matrix), None)
    return _uploaded[id(matrix)]


def sparse_product(matrix: sparse.sparray, values: Array) -> Array:
    """Return `matrix` (m, n) times `values` (n, ...). The matrix is cached: do not modify it."""
    xp, shape = namespace(values), (matrix.shape[0], *values.shape[1:])
    if xp is np and matrix.format == "csr" and (matrix.shape[1], 3) == values.shape:
        compressed = unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data
        return kernels.rows_product(*compressed, np.ascontiguousarray(values))
    columns = xp.reshape(values, (values.shape[0], math.prod(values.shape[1:])))
    if xp is np:
        return (matrix @ columns).reshape(shape)
    if matrix.nnz == 0 or columns.size == 0:
        return xp.zeros(shape, dtype=xp.float64, device=values.device)
    return xp.reshape(devices.gpu().product(uploaded(matrix), columns), shape)


def scatter_add(index: HostArray, values: Array, size: int) -> Array:
    """Sum the rows of `values` (n, ...) into the rows `index` (n,) of a (size, ...) array."""
    if not isinstance(values, np.ndarray):
        return devices.gpu().add_rows(like(index, values), values, size)
    rows = np.ascontiguousarray(values, np.float64).reshape(len(index), math.prod(values.shape[1:]))
    sums = kernels.added_rows(np.ascontiguousarray(index, np.int64), rows, size)
    return sums.reshape(size, *values.shape[1:])


def inner(a: Array, b: Array) -> float:
    """Return the sum of the products of all entries."""
    xp = namespace(a)
    return float(np.vdot(a, b) if xp is np else xp.reshape(a, (-1,)) @ xp.reshape(b, (-1,)))


def dot3(a: Array, b: Array) -> Array:
    """Return dot products along a last axis of length three."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def normalised(vectors: Array) -> Array:
    """Scale vectors (..., 3) to unit length; a zero vector stays zero."""
    if isinstance(vectors, np.ndarray):
        flat = np.ascontiguousarray(vectors, np.float64).reshape(-1, 3)
        return kernels.unit_vectors(flat).reshape(vectors.shape)
    return vectors / (namespace(vectors).sqrt(dot3(vectors, vectors))[..., None] + 1e-150)


def matvec(matrices: Array, vectors: Array) -> Array:
    """Apply the first three columns of `matrices` (..., D, 3 or 4) to `vectors` (..., 3)."""
    paired = matrices.shape[:-2] == vectors.shape[:-1]
    if isinstance(vectors, np.ndarray) and paired and np.float64 in (matrices.dtype, vectors.dtype):
        rows = np.ascontiguousarray(vectors).reshape(-1, 3)
        products = kernels.matrix_vector_products(matrices.reshape(-1, *matrices.shape[-2:]), rows)
        return products.reshape(matrices.shape[:-1])
    return dot3(matrices, vectors[..., None, :])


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
