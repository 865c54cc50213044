"""Sparse Cholesky factorisation: CHOLMOD where it is installed, QDLDL otherwise."""

import math
import os

import numpy as np
import qdldl
from scipy import sparse

from coreg.errors import InputError
from coreg.linalg.backend import Array, HostArray, like, to_host
from coreg.linalg.caches import disk_cached
from coreg.linalg.substitution import SIDES, Panels

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

_INDEFINITE = "the matrix is not finite and positive definite"
_WORTH_KEEPING = 100_000  # a smaller matrix is as quick to factorise as to read
_FLOAT32_RANGE = 1e24  # a diagonal within this factor of 1 is safe in single precision
_Factor = tuple[sparse.csc_array, HostArray]
"""L and a permutation `order`, with  L L' = A[order][:, order]."""


def _factor_cholmod(matrix: sparse.csc_matrix) -> _Factor:
    # On surface meshes the supernodes are too small for the supernodal method to pay.
    try:
        if hasattr(cholmod, "cho_factor"):  # scikit-sparse 0.5
            options = {"lower": True, "order": "amd", "supernodal_mode": "simplicial"}
            factor = cholmod.cho_factor(sparse.csc_array(matrix), **options)
            return factor.get_factor(kind="LL", lower=True), factor.perm
        factor = cholmod.cholesky(matrix, mode="simplicial", ordering_method="amd")
        if (factor.D() <= 0).any():
            raise np.linalg.LinAlgError(_INDEFINITE)
        return factor.L(), factor.P()
    except cholmod.CholmodNotPositiveDefiniteError:
        raise np.linalg.LinAlgError(_INDEFINITE) from None


def _factor_qdldl(matrix: sparse.csc_matrix) -> _Factor:
    try:
        below, diagonal, order = qdldl.Solver(matrix).factors()
    except (RuntimeError, ValueError):  # a pivot is zero
        raise np.linalg.LinAlgError(_INDEFINITE) from None
    if not (diagonal > 0).all():
        raise np.linalg.LinAlgError(_INDEFINITE)
    # A sparse sum with the identity would drop the explicit zeros, which let columns share rows.
    tops, columns = below.indptr[:-1], np.arange(len(diagonal) + 1)
    rows, starts = np.insert(below.indices, tops, columns[:-1]), below.indptr + columns
    entries = np.insert(below.data, tops, 1.0) * np.repeat(np.sqrt(diagonal), np.diff(starts))
    return sparse.csc_array((entries, rows, starts), shape=matrix.shape), order


_FACTORISERS = {"cholmod": _factor_cholmod, "qdldl": _factor_qdldl}


def available_solvers() -> list[str]:
    """Return the installed back ends, the preferred one first."""
    return ["cholmod", "qdldl"] if cholmod else ["qdldl"]


def default_solver() -> str:
    """Return the back end named by the variable COREG_SOLVER, or else the preferred one."""
    installed = available_solvers()
    name = os.environ.get("COREG_SOLVER", "").lower() or installed[0]
    if name not in installed:
        raise InputError(f"COREG_SOLVER={name}: the installed solvers are {', '.join(installed)}")
    return name


class Cholesky:
    """The factorisation of a sparse, symmetric, positive definite (n, n) matrix."""

    def __init__(
        self,
        matrix: sparse.sparray,
        solver: str | None = None,
        rough: bool = False,
        cached: bool = False,
    ) -> None:
        """A `rough` factor is in single precision: quicker, and enough to precondition.

        With `cached`, the factor is cached on disk for other processes and later runs.
        """
        columns = sparse.csc_matrix(matrix, dtype=np.float64)
        if columns.shape[0] != columns.shape[1]:
            raise ValueError(f"cannot factorise a matrix of shape {columns.shape}")
        columns.sum_duplicates()
        name, diagonal = solver or default_solver(), columns.diagonal()
        if not np.isfinite(columns.data).all() or (diagonal <= 0).any():
            raise np.linalg.LinAlgError(_INDEFINITE)
        columns.indices = columns.indices.astype(np.int32)
        columns.indptr = columns.indptr.astype(np.int32)
        single = rough and ((diagonal > 1 / _FLOAT32_RANGE) & (diagonal < _FLOAT32_RANGE)).all()
        dtype = np.float32 if single else np.float64

        def factorise() -> list[HostArray]:
            lower, order = _FACTORISERS[name](columns) if len(diagonal) else (columns, np.zeros(0))
            if not np.isfinite(lower.data).all():
                raise np.linalg.LinAlgError(_INDEFINITE)
            return [*Panels.of(lower, dtype), np.array(order, np.int64)]

        if cached and columns.nnz > _WORTH_KEEPING:
            label = np.array(f"checked panels of four, {name}, {dtype.__name__}")
            arrays = disk_cached([label, columns.indptr, columns.indices, columns.data], factorise)
        else:
            arrays = factorise()
        self._factor, self._order = Panels(*arrays[:-1]), arrays[-1]

    def solve(self, right: Array) -> Array:
        """Solve for every column of `right` (n, ...).

        A GPU's array is solved on the host too. Each row waits for those before it, so cuSPARSE
        takes far longer than the host and both transfers together.
        """
        if not isinstance(right, np.ndarray):
            return like(self.solve(to_host(right)), right)
        columns = right.reshape(len(right), math.prod(right.shape[1:]))
        parts = [
            self._factor.solve(
                np.ascontiguousarray(columns[:, first : first + SIDES], float), self._order
            )
            for first in range(0, max(columns.shape[1], 1), SIDES)
        ]
        return (parts[0] if len(parts) == 1 else np.hstack(parts)).reshape(right.shape)
