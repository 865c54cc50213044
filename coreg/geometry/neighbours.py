"""Nearest-neighbour search. It runs on the host, wherever its points are."""

from functools import cached_property

import numpy as np

from coreg.geometry.box_tree import BoxTree
from coreg.linalg.backend import Array, HostArray, to_host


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


def _checked_host_array(points: Array) -> HostArray:
    host = np.ascontiguousarray(to_host(points), dtype=np.float64)
    if not np.isfinite(host).all():
        raise ValueError("cannot search with points that are not finite")
    return host
