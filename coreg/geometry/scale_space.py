"""Band-pass filters and gradients for values at even samples of a surface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, SparseMatrix, dot3

_NODES_IN_SQUARE = 1.25  # nodes in a square whose side is the band's width
_SURROUND = 2.5  # the width of the subtracted (surround) Gaussian, as a multiple of the band's
_SURROUND_THINNING = 4  # the surround is computed at every fourth node
_PLANE_NODES = 10  # nodes to which a plane is fitted for each gradient


@dataclass(frozen=True, eq=False)
class Band:
    """A difference-of-Gaussians filter from S samples to n nodes: every `step`-th sample."""

    width: float
    step: int
    _blur: SparseMatrix
    _down: SparseMatrix
    _up: SparseMatrix
    _gradient_matrix: SparseMatrix

    @classmethod
    def of(cls, points: HostArray, normals: HostArray, spacing: float, width: float) -> "Band":
        """The samples (S, 3) are in spatial order. The normals separate facing surfaces."""
        ratio = (width / spacing) ** 2
        step, keys = max(round(ratio / _NODES_IN_SQUARE), 1), np.hstack([points, width * normals])
        nodes = keys[::step]
        coarse, half = nodes[::_SURROUND_THINNING], _SURROUND * width / 2**0.5
        return cls(
            width,
            step,
            _matrix(*_gaussian_weights(nodes, keys, width, max(int(16 * ratio), 6)), len(keys)),
            _matrix(*_gaussian_weights(coarse, nodes, half, 40), len(nodes)),
            _matrix(*_gaussian_weights(nodes, coarse, half, 12), len(coarse)),
            _gradient_matrix(nodes, normals[::step], spacing * step**0.5),
        )

    def around(self, values: HostArray) -> HostArray:
        """Return the mean of `values` (n, ...) over each node's surround."""
        return self._up @ (self._down @ values)

    def filtered(self, values: HostArray, known: HostArray) -> tuple[HostArray, HostArray]:
        """Filter `values` (S, C) with confidences `known` (S,). Returns both, (n, C) and (n,)."""
        near = self._blur @ np.column_stack([known[:, None] * values, known])
        far = self.around(near)
        centre, surround = (each[:, :-1] / (each[:, -1:] + 1e-6) for each in (near, far))
        return centre - surround, np.clip(2 * near[:, -1] - 1, 0, 1) ** 2

    def gradients(self, values: HostArray) -> HostArray:
        """Return (n, 3, C): the derivatives of `values` (n, C) along the surface."""
        return (self._gradient_matrix @ values).reshape(len(values), 3, -1)


def _gaussian_weights(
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


def _gradient_matrix(nodes: HostArray, normals: HostArray, spacing: float) -> SparseMatrix:
    """Return (3n, n): the gradient of the weighted least-squares plane at each node."""
    near, weights = _gaussian_weights(nodes, nodes, 1.2 * spacing, _PLANE_NODES)
    offsets, weights = nodes[near, :3], weights[:, :, None]
    offsets -= (weights * offsets).sum(axis=1, keepdims=True)
    offsets -= dot3(offsets, normals[:, None])[:, :, None] * normals[:, None]
    ridge = spacing**2 * (normals[:, :, None] * normals[:, None] + 1e-3 * np.eye(3))
    gradients = np.linalg.solve((weights * offsets).mT @ offsets + ridge, (weights * offsets).mT)
    return _matrix(np.repeat(near, 3, axis=0), gradients, len(nodes))
