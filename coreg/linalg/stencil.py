"""A sparse matrix with equally long rows, which is cheap to build on the host or on the GPU."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coreg.linalg import devices
from coreg.linalg.backend import Array, matvec, namespace
from coreg.linalg.compiler import kernel


@dataclass(frozen=True)
class Stencil:
    """A matrix A of m weighted sums, each over S of `size` points."""

    index: Array
    """(m, S) of type int32."""
    weights: Array
    """(m, S)"""
    size: int

    def on(self, points: Array) -> Array:
        """Return the sums (m, 3) of `points` (size, 3)."""
        if isinstance(points, np.ndarray):
            return _apply(self.index.view(np.uint32), self.weights, np.ascontiguousarray(points))
        xp = namespace(points)
        rows = xp.take(points, xp.reshape(self.index, (-1,)), axis=0)
        return xp.sum(xp.reshape(rows, (*self.index.shape, 3)) * self.weights[:, :, None], axis=1)

    def spread(self, values: Array) -> Array:
        """Distribute `values` (m, 3) to the points by their weights: the adjoint of `on`."""
        if isinstance(values, np.ndarray):
            index = self.index.view(np.uint32)
            return _spread(index, self.weights, np.ascontiguousarray(values), self.size)
        xp = namespace(values)
        sums = xp.reshape(self.weights[:, :, None] * values[:, None, :], (-1, 3))
        return devices.gpu().add_rows(xp.reshape(self.index, (-1,)), sums, self.size)

    def apply_metric(self, metrics: Array, points: Array) -> Array:
        """Return  A' M A points  for `metrics` M (m, 3, 3)."""
        return self.spread(matvec(metrics, self.on(points)))


def mix_rows(tables: Array, which: Array, coefficients: Array) -> Array:
    """Return (m, S): `coefficients` (m, R) times the tables (n, R, S) numbered `which` (m,)."""
    if isinstance(tables, np.ndarray):
        return _mix_rows(tables, which, np.ascontiguousarray(coefficients))
    return (coefficients[:, None, :] @ namespace(tables).take(tables, which, axis=0))[:, 0, :]


@kernel
def _apply(index: NDArray, weights: NDArray, points: NDArray) -> NDArray:
    sums = np.empty((len(index), 3))
    for row in range(len(index)):
        x = y = z = 0.0
        for k in range(index.shape[1]):
            point, weight = index[row, k], weights[row, k]
            x += weight * points[point, 0]
            y += weight * points[point, 1]
            z += weight * points[point, 2]
        sums[row, 0], sums[row, 1], sums[row, 2] = x, y, z
    return sums


@kernel
def _spread(index: NDArray, weights: NDArray, values: NDArray, size: int) -> NDArray:
    sums = np.zeros((size, 3))
    for row in range(len(index)):
        x, y, z = values[row, 0], values[row, 1], values[row, 2]
        for k in range(index.shape[1]):
            point, weight = index[row, k], weights[row, k]
            if weight != 0:  # rows are padded with zeros
                sums[point, 0] += weight * x
                sums[point, 1] += weight * y
                sums[point, 2] += weight * z
    return sums


@kernel
def _mix_rows(tables: NDArray, which: NDArray, coefficients: NDArray) -> NDArray:
    mixed = np.empty((len(which), tables.shape[2]))
    for row in range(len(which)):
        table, out = tables[which[row]], mixed[row]
        out[:] = 0
        for term in range(table.shape[0]):
            coefficient = coefficients[row, term]
            for k in range(table.shape[1]):
                out[k] += coefficient * table[term, k]
    return mixed
