"""Sparse Cholesky factorisation: CHOLMOD where it is installed, QDLDL otherwise."""

import os
from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from coreg.errors import InputError
from coreg.linalg.backend import Array, HostArray, like, to_host

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

_Solve = Callable[[HostArray], HostArray]


def _factor_cholmod(matrix: sparse.csc_matrix) -> _Solve:
    # On surface meshes the supernodes are too small for the supernodal method to pay.
    if hasattr(cholmod, "cho_factor"):  # scikit-sparse 0.5
        return cholmod.cho_factor(sparse.csc_array(matrix), supernodal_mode="simplicial").solve
    return cholmod.cholesky(matrix, mode="simplicial", ordering_method="amd").solve_A


def _factor_qdldl(matrix: sparse.csc_matrix) -> _Solve:
    solver = qdldl.Solver(matrix)
    return lambda columns: np.stack([solver.solve(column) for column in columns.T.copy()], axis=1)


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

    def __init__(self, matrix: sparse.sparray, solver: str | None = None) -> None:
        columns = sparse.csc_matrix(matrix, dtype=np.float64)
        if columns.shape[0] != columns.shape[1]:
            raise ValueError(f"cannot factorise a matrix of shape {columns.shape}")
        if not np.isfinite(columns.data).all() or (columns.diagonal() <= 0).any():
            raise np.linalg.LinAlgError("the matrix is not finite and positive definite")
        columns.sum_duplicates()
        columns.indices = columns.indices.astype(np.int32)
        columns.indptr = columns.indptr.astype(np.int32)
        self._solve = _FACTORISERS[solver or default_solver()](columns)

    def solve(self, right: Array) -> Array:
        """Solve for every column of `right` (n, ...)."""
        host = to_host(right)
        solution = self._solve(host.reshape(len(host), -1))
        return like(np.ascontiguousarray(solution).reshape(host.shape), right)
