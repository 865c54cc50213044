"""Nearest-neighbour search. It runs on the host, wherever its points are."""

from functools import cached_property

import numpy as np
from scipy import sparse

from coreg.geometry.box_tree import BoxTree
from coreg.linalg.backend import Array, HostArray, SparseMatrix, to_host


class Neighbours:
    """Nearest-neighbour search among fixed points (n, 3 to 7). Columns 0 to 2 are the position."""

    def __init__(self, points: Array) -> None:
        self.points = _checked_host_array(points)

    @cached_property
    def _boxes(self) -> BoxTree:
        return BoxTree(self.points)

    def nearest(self, queries: Array, count: int = 1) -> HostArray:
        """Return indices of shape (queries,), or (queries, count) when `count` exceeds one."""
        found = self._boxes.nearest(_checked_host_array(queries), count)
        return found[:, 0] if count == 1 else found

    def nearest_both_ways(self, others: Array) -> tuple[HostArray, HostArray]:
        """Return the nearest point to each of `others`, and the nearest of those to each point."""
        return self._boxes.nearest_both_ways(_checked_host_array(others))


def interpolation_weights(points: HostArray, centres: HostArray, count: int) -> SparseMatrix:
    """Return weights (points, centres) that blend the values at the `count` nearest centres.

    They fall to zero where a centre ceases to be among the nearest, so the result is continuous.
    """
    near = Neighbours(centres).nearest(points, count := min(count, len(centres)))
    gaps = np.linalg.norm(centres[near] - points[:, None], axis=2)
    weights = (1 - gaps / (gaps[:, -1:] + 1e-300)) ** 2 + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    starts, shape = np.arange(0, near.size + 1, count), (len(points), len(centres))
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), shape=shape)


def _checked_host_array(points: Array) -> HostArray:
    host = np.ascontiguousarray(to_host(points), dtype=np.float64)
    if not np.isfinite(host).all():
        raise ValueError("cannot search with points that are not finite")
    return host
