"""Band-pass filters and gradients for values at even samples of a surface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, SparseMatrix, dot3

_NODES_IN_SQUARE = 1.25  # whose side is the band's width
_SURROUND = 2.5  # times the width: that of the Gaussian whose mean is taken away
_SURROUND_THINNING = 4  # it is found at one node in so many
_SLOPE_NODES = 10  # through which a plane is laid


@dataclass(frozen=True, eq=False)
class Band:
    """A difference of two Gaussians, from S samples to n nodes, which are every `step`-th."""

    width: float
    step: int
    _blur: SparseMatrix
    _down: SparseMatrix
    _up: SparseMatrix
    _slopes: SparseMatrix

    @classmethod
    def of(cls, points: HostArray, normals: HostArray, spacing: float, width: float) -> "Band":
        """The samples (S, 3) are in spatial order. Normals keep facing surfaces apart."""
        ratio = (width / spacing) ** 2
        step, places = max(round(ratio / _NODES_IN_SQUARE), 1), np.hstack([points, width * normals])
        nodes = places[::step]
        few, half = nodes[::_SURROUND_THINNING], _SURROUND * width / 2**0.5
        return cls(
            width,
            step,
            _matrix(*_gaussians(nodes, places, width, max(int(16 * ratio), 6)), len(places)),
            _matrix(*_gaussians(few, nodes, half, 40), len(nodes)),
            _matrix(*_gaussians(nodes, few, half, 12), len(few)),
            _slopes(nodes, normals[::step], spacing * step**0.5),
        )

    def around(self, values: HostArray) -> HostArray:
        """Return the mean of `values` (n, ...) over each node's surround."""
        return self._up @ (self._down @ values)

    def passed(self, values: HostArray, known: HostArray) -> tuple[HostArray, HostArray]:
        """Filter `values` (S, C) as far as they are `known` (S,). Returns (n, C), and that (n,)."""
        near = self._blur @ np.column_stack([known[:, None] * values, known])
        far = self.around(near)
        centre, surround = (each[:, :-1] / (each[:, -1:] + 1e-6) for each in (near, far))
        return centre - surround, np.clip(2 * near[:, -1] - 1, 0, 1) ** 2

    def gradients(self, values: HostArray) -> HostArray:
        """Return (n, 3, C): the derivatives of `values` (n, C) along the surface."""
        return (self._slopes @ values).reshape(len(values), 3, -1)


def _gaussians(
    centres: HostArray, points: HostArray, width: float, count: int
) -> tuple[HostArray, HostArray]:
    """Return each centre's `count` nearest points, and their weights, which sum to one."""
    near = Neighbours(points).nearest(centres, min(count, len(points))).reshape(len(centres), -1)
    squares = ((points[near] - centres[:, None]) ** 2).sum(axis=2)
    weights = np.exp(-0.5 * (squares - squares[:, :1]) / width**2)
    return near, weights / weights.sum(axis=1, keepdims=True)


def _matrix(columns: HostArray, entries: HostArray, width: int) -> SparseMatrix:
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def _slopes(nodes: HostArray, normals: HostArray, spacing: float) -> SparseMatrix:
    """Return (3n, n): the slope of the weighted least-squares plane at each node."""
    near, weights = _gaussians(nodes, nodes, 1.2 * spacing, _SLOPE_NODES)
    offsets, weights = nodes[near, :3], weights[:, :, None]
    offsets -= (weights * offsets).sum(axis=1, keepdims=True)
    offsets -= dot3(offsets, normals[:, None])[:, :, None] * normals[:, None]
    ridge = spacing**2 * (normals[:, :, None] * normals[:, None] + 1e-3 * np.eye(3))
    slopes = np.linalg.solve((weights * offsets).mT @ offsets + ridge, (weights * offsets).mT)
    return _matrix(np.repeat(near, 3, axis=0), slopes, len(nodes))
