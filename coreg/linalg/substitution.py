"""Forward and back substitution with a sparse Cholesky factor, for up to four right-hand sides.

The factor is stored in panels of up to four columns that share their rows, so that a row of
unknowns is read once for all four. In a Cholesky factor most neighbouring columns can share them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coreg.linalg.compiler import kernel
from coreg.linalg.lanes import filled, four, store

SIDES = 4
"""The number of right-hand sides that are solved in one pass."""


class Panels(NamedTuple):
    """A lower triangular matrix. A panel's first rows are those of its own columns."""

    firsts: NDArray
    starts: NDArray
    """Both (panels + 1,): each panel's first column, and its first index into `rows`."""
    rows: NDArray
    entries: NDArray
    """(m,) and (m, 4): the panels' row numbers, and their values."""

    @classmethod
    def of(cls, lower: sparse.csc_array, dtype: type) -> "Panels":
        """`lower` is square, with every diagonal entry stored and none above."""
        lower.sum_duplicates()
        starts, size = lower.indptr[:-1], lower.shape[0]
        is_full_square = lower.shape[1] == size and np.diff(lower.indptr).all()
        if not is_full_square or (lower.indices[starts] != np.arange(size)).any():
            raise ValueError("the factor is not lower triangular with a full diagonal")
        columns = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32, copy=False)
        firsts, starts = _group_columns(*columns)
        panels = cls(
            firsts, starts, np.empty(starts[-1], np.uint32), np.zeros((starts[-1], 4), dtype)
        )
        _pack(*panels, *columns, lower.data)
        return panels

    def solve(self, right: NDArray, order: NDArray) -> NDArray:
        """Return x with  L L' x[order] = right[order],  for (n, up to 4) in double precision."""
        if not len(right) == len(order) == self.firsts[-1] or right.shape[1] > SIDES:
            raise ValueError(f"right-hand sides of shape {right.shape} do not match the factor")
        return _substitute(*self, right, order)


@kernel
def _group_columns(indptr: NDArray, indices: NDArray) -> tuple[NDArray, NDArray]:
    """Return `firsts` and `starts`. A panel's last column has all the rows of those before it."""
    size, count = len(indptr) - 1, 0
    firsts, starts = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for column in range(size):
        height, before = indptr[column + 1] - indptr[column], column - firsts[count]
        if before == 3 or height == 1 or not _shares_rows_with_next(indptr, indices, column):
            firsts[count + 1], starts[count + 1] = column + 1, starts[count] + before + height
            count += 1
    return firsts[: count + 1], starts[: count + 1]


@kernel
def _shares_rows_with_next(indptr: NDArray, indices: NDArray, column: int) -> bool:
    """Return whether the next column is this one's parent, and has each of its other rows."""
    below, other, end = indptr[column] + 1, indptr[column + 1], indptr[column + 2]
    if indices[below] != column + 1:
        return False
    for entry in range(below, indptr[column + 1]):
        while other < end and indices[other] < indices[entry]:
            other += 1
        if other == end or indices[other] != indices[entry]:
            return False
    return True


@kernel
def _pack(
    firsts: NDArray,
    starts: NDArray,
    rows: NDArray,
    entries: NDArray,
    indptr: NDArray,
    indices: NDArray,
    data: NDArray,
) -> None:
    slots = np.empty(len(indptr), np.uint64)
    for panel in range(len(firsts) - 1):
        first, last, slot = firsts[panel], firsts[panel + 1] - 1, starts[panel]
        for entry in range(indptr[last] - last + first, indptr[last + 1]):
            rows[slot] = indices[entry] if entry >= indptr[last] else first + slot - starts[panel]
            slots[rows[slot]] = slot
            slot += 1
        for column in range(first, last + 1):
            for entry in range(indptr[column], indptr[column + 1]):
                entries[slots[indices[entry]], column - first] = data[entry]


@kernel
def _substitute(
    firsts: NDArray,
    starts: NDArray,
    rows: NDArray,
    entries: NDArray,
    right: NDArray,
    order: NDArray,
) -> NDArray:
    values, scale = np.zeros((len(right) + 3, 4), entries.dtype), 1e-300
    for entry in right.ravel():  # rescale, as single precision has a narrow range
        scale = max(scale, abs(entry))
    for row in range(len(right)):
        for side in range(right.shape[1]):
            values[row, side] = right[order[row], side] * (1 / scale)
    for panel in range(len(firsts) - 1):
        first, width, top = firsts[panel], firsts[panel + 1] - firsts[panel], starts[panel]
        for j in range(width):
            x = four(values, 4 * (first + j))
            for before in range(j):
                x = x - four(values, 4 * (first + before)) * entries[top + j, before]
            store(values, 4 * (first + j), x * (1 / entries[top + j, j]))
        a, b = four(values, 4 * first), four(values, 4 * first + 4)
        c, d = four(values, 4 * first + 8), four(values, 4 * first + 12)
        for k in range(np.uint64(top + width), np.uint64(starts[panel + 1])):
            x = four(values, 4 * rows[k]) - a * entries[k, 0] - b * entries[k, 1]
            store(values, 4 * rows[k], x - c * entries[k, 2] - d * entries[k, 3])
    sums = np.empty((4, 4), entries.dtype)
    for panel in range(len(firsts) - 2, -1, -1):
        first, width, top = firsts[panel], firsts[panel + 1] - firsts[panel], starts[panel]
        a = b = c = d = filled(four(values, 0), 0)
        for k in range(np.uint64(top + width), np.uint64(starts[panel + 1])):
            x = four(values, 4 * rows[k])
            a, b = a + x * entries[k, 0], b + x * entries[k, 1]
            c, d = c + x * entries[k, 2], d + x * entries[k, 3]
        store(sums, 0, a)
        store(sums, 4, b)
        store(sums, 8, c)
        store(sums, 12, d)
        for j in range(width - 1, -1, -1):
            x = four(values, 4 * (first + j)) - four(sums, 4 * j)
            for after in range(j + 1, width):
                x = x - four(values, 4 * (first + after)) * entries[top + after, j]
            store(values, 4 * (first + j), x * (1 / entries[top + j, j]))
    solution = np.empty(right.shape)
    for row in range(len(right)):
        for side in range(right.shape[1]):
            solution[order[row], side] = scale * values[row, side]
    return solution
