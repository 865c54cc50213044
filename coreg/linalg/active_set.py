"""A convex quadratic over a product of simplices, by a primal-dual active set.

Minimises  x'Hx - 2b'x  subject to x >= 0 and each group of entries summing to one. An entry held
at zero is released when its multiplier turns negative, so on convergence the optimum is exact.
"""

import numpy as np
from scipy import sparse

from coreg.linalg.backend import HostArray, SparseMatrix
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.solution import Solution


def minimise_on_simplices(
    hessian: SparseMatrix,
    right: HostArray,
    groups: HostArray,
    start: HostArray,
    *,
    tolerance: float,
    max_steps: int = 100,
) -> Solution[HostArray]:
    """Return a feasible x (n,) that is no worse than the feasible `start`.

    `right` is b, and `groups` (n,) numbers each entry's simplex from zero. Each step factorises
    once. It has converged when no entry or scaled multiplier is below `-tolerance`.
    """
    solution, free = start, start > 0
    diagonal, steps, converged = hessian.diagonal(), 0, False
    while steps < max_steps and not converged:
        pivots = _largest_of_each_group(solution, groups)
        solution = _minimise_on_face(hessian, right, groups, free, pivots)
        gradient = hessian @ solution - right
        multipliers = gradient - gradient[pivots][groups]
        violated = np.where(free, solution, multipliers / diagonal) < -tolerance
        free, steps, converged = free ^ violated, steps + 1, not violated.any()
    clipped = np.maximum(solution, 0)
    feasible = _line_search(hessian, right, start, clipped / np.bincount(groups, clipped)[groups])
    return Solution(feasible, steps, "converged" if converged else "step limit")


def _line_search(
    hessian: SparseMatrix, right: HostArray, start: HostArray, goal: HostArray
) -> HostArray:
    """Return `goal` if it is better than `start`, or else the best point between them.

    Along the line the energy is a parabola, so the goal is better if its minimum is past halfway.
    """
    step = goal - start
    curvature = step @ (hessian @ step)
    if curvature <= 0:
        return start
    length = step @ (right - hessian @ start) / curvature
    return start + step * (1.0 if length > 0.5 else max(length, 0.0))


def _largest_of_each_group(values: HostArray, groups: HostArray) -> HostArray:
    return np.lexsort((values, groups))[np.cumsum(np.bincount(groups)) - 1]


def _minimise_on_face(
    hessian: SparseMatrix, right: HostArray, groups: HostArray, free: HostArray, pivots: HostArray
) -> HostArray:
    """Minimise with only `free` entries non-zero. Each group's pivot is one minus the others."""
    corner = np.zeros(len(groups))
    corner[pivots] = 1
    unknowns = np.flatnonzero(free & (corner == 0))
    count = len(unknowns)
    if count == 0:
        return corner
    rows = np.concatenate([unknowns, pivots[groups[unknowns]]])
    basis = sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (rows, np.tile(np.arange(count), 2))),
        shape=(len(groups), count),
    )
    reduced = Cholesky(basis.T.tocsr() @ hessian @ basis)
    return corner + basis @ reduced.solve(basis.T @ (right - hessian @ corner))
