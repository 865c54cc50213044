"""Nearest-neighbour search in a tree of boxes, for eight queries at once, in single precision.

Points and queries are sorted along one Morton curve, so that eight queries in a row need much the
same boxes of the tree. The boxes bound the first three coordinates. Up to four more, such as a
normal, count in the distance.
"""

import numpy as np
from numpy.typing import NDArray

from coreg.linalg.compiler import kernel
from coreg.linalg.lanes import any_below, eight, filled, four, least, store, where_below

_MAX_COORDINATES = 7
_LEAF_SIZE = 24  # a box with at most this many points is not split
_BITS = 10  # of a cell's number along each axis
_PROBES = 24  # points from whose quantiles the grid is placed, so that outliers do not stretch it
_MAX_EXTENT = 1e18  # in grid widths; coordinates are clamped so that squares fit single precision
_MAX_DEPTH = 3 * _BITS + 34  # a level for each bit, and for each halving of one cell's points


class BoxTree:
    def __init__(self, points: NDArray) -> None:
        """`points` (n, 3 to 7) are finite and contiguous, in double precision."""
        if not len(points) or not 3 <= points.shape[1] <= _MAX_COORDINATES:
            raise ValueError(f"cannot search among points of shape {points.shape}")
        probes = np.sort(points[:: 1 + len(points) // _PROBES], axis=0)
        cut = len(probes) // 8
        width = 3 * float((probes[-1 - cut, :3] - probes[cut, :3]).max())
        width = width or float(np.ptp(points, axis=0).max())  # most points are the same
        self._frame = probes[len(probes) // 2], 1 / max(width, np.finfo(float).tiny)
        self._sorted = _sorted(points, *self._frame)
        self._tree = _build_tree(*self._sorted[:2])

    @property
    def order(self) -> NDArray:
        """(n,): the points' indices along the Morton curve."""
        return self._sorted[2]

    def nearest(self, queries: NDArray, count: int) -> NDArray:
        """Return the indices (queries, count) of the nearest points, the nearest first."""
        rows, _, order = self._sorted
        if not 1 <= count <= len(rows):
            raise ValueError(f"cannot search for {count} of {len(rows)} points")
        wide = queries.shape[1] > 3
        return _search(rows, order, *self._tree, *self._in_frame(queries), wide, count)

    def nearest_both_ways(self, others: NDArray) -> tuple[NDArray, NDArray]:
        """Return the nearest point to each of `others`, and the nearest of those to each point.

        One sorting of each set serves both as a tree and as queries.
        """
        if not len(others):
            raise ValueError("cannot search among no points")
        own, other, wide = self._sorted, self._in_frame(others), others.shape[1] > 3
        forth = _search(own[0], own[2], *self._tree, *other, wide, 1)
        back = _search(other[0], other[2], *_build_tree(*other[:2]), *own, wide, 1)
        return forth[:, 0], back[:, 0]

    def _in_frame(self, queries: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        if queries.shape[1:] != self._frame[0].shape:
            raise ValueError(f"queries of shape {queries.shape} do not match the points")
        return _sorted(queries, *self._frame)


@kernel
def _sorted(points: NDArray, centre: NDArray, scale: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return the sorted points in the tree's frame (n, 8), their Morton codes and old indices."""
    count, cells = len(points), 1 << _BITS
    keys, spare = np.empty(count, np.int64), np.empty(count, np.int64)
    starts = np.zeros((3, cells + 1), np.int64)
    for row in range(count):
        code = 0
        for axis in range(3):
            cell = ((points[row, axis] - centre[axis]) * scale + 0.5) * cells
            bits = cells - 1 if cell >= cells else int(cell) if cell > 0 else 0
            bits = (bits | bits << 16) & 0x030000FF
            bits = (bits | bits << 8) & 0x0300F00F
            bits = (bits | bits << 4) & 0x030C30C3
            code |= ((bits | bits << 2) & 0x09249249) << axis
        keys[row] = code << 32 | row
        for digit in range(3):
            starts[digit, (code >> (_BITS * digit) & (cells - 1)) + 1] += 1
    for digit in range(3):
        for value in range(cells):
            starts[digit, value + 1] += starts[digit, value]
        for key in keys:
            bucket = key >> (32 + _BITS * digit) & (cells - 1)
            spare[np.uint64(starts[digit, bucket])] = key
            starts[digit, bucket] += 1
        keys, spare = spare, keys
    rows = np.zeros((count, 8), np.float32)
    for row in range(count):
        old = keys[row] & 0xFFFFFFFF
        keys[row], spare[row] = keys[row] >> 32, old
        for axis in range(points.shape[1]):
            coordinate = (points[old, axis] - centre[axis]) * scale
            rows[row, axis] = min(max(coordinate, -_MAX_EXTENT), _MAX_EXTENT)
    return rows, keys, spare


@kernel
def _build_tree(rows: NDArray, codes: NDArray) -> tuple[NDArray, NDArray]:
    """Return each box's corners (m, 8), and its row range, first child and second child's code."""
    nodes, count, node = np.empty((2 * len(rows), 4), np.int32), 1, 0
    nodes[0, 0], nodes[0, 1] = 0, len(rows)
    while node < count:
        first, end = nodes[node, 0], nodes[node, 1]
        nodes[node, 2] = 0
        if end - first > _LEAF_SIZE:
            low, middle, differing = first, (first + end) // 2, codes[first] ^ codes[end - 1]
            if differing:
                while differing & (differing - 1):
                    differing &= differing - 1
                middle = end - 1
                while middle - low > 1:
                    half = (low + middle) // 2
                    low, middle = (low, half) if codes[half] & differing else (half, middle)
            nodes[node, 2], nodes[node, 3] = count, codes[middle] & -max(differing, 1)
            nodes[count, 0], nodes[count, 1] = first, middle
            nodes[count + 1, 0], nodes[count + 1, 1] = middle, end
            count += 2
        node += 1
    boxes = np.empty((count, 8), np.float32)
    for node in range(count - 1, -1, -1):
        child = nodes[node, 2]
        corners, first, end, step = boxes, 2 * child, 2 * child + 4, 4
        if not child:
            corners, first, end, step = rows, nodes[node, 0], nodes[node, 1], 8
        low = high = four(corners, step * first)
        for i in range(first, end):
            corner = four(corners, step * i)
            low, high = least(corner, low), where_below(high, corner, corner, high)
        store(boxes, 8 * node, low)
        store(boxes, 8 * node + 4, high)
    return boxes, nodes[:count].copy()


@kernel
def _search(
    rows: NDArray,
    order: NDArray,
    boxes: NDArray,
    nodes: NDArray,
    queries: NDArray,
    codes: NDArray,
    query_order: NDArray,
    wide: bool,
    count: int,
) -> NDArray:
    """Traverse the tree. `nearest` holds the squared search radius of each of eight queries."""
    found, stack = np.empty((len(queries), count), np.int64), np.empty(_MAX_DEPTH, np.uint32)
    packet, last = np.empty((8, 8), np.float32), len(queries) - 1
    squares, numbers = np.empty((count, 8), np.float32), np.zeros((count, 8), np.int32)
    for first in range(0, len(queries), 8):
        for lane in range(8):
            for axis in range(8):
                packet[axis, lane] = queries[min(first + lane, last), axis]
        x, y, z, u = eight(packet, 0), eight(packet, 8), eight(packet, 16), eight(packet, 24)
        v, w, t = eight(packet, 32), eight(packet, 40), eight(packet, 48)
        nearest, zero, best = filled(x, np.inf), filled(x, 0), eight(numbers, 0)
        for rank in range(count):
            store(squares, 8 * rank, nearest)
        code, stack[0], depth = codes[min(first + 4, last)], 0, 1
        while depth:
            depth -= 1
            node, gap = stack[depth], zero
            for axis in range(3):
                query = eight(packet, 8 * axis)
                low, high = filled(x, boxes[node, axis]), filled(x, boxes[node, 4 + axis])
                inside = least(query, high)
                offset = query - where_below(low, inside, inside, low)
                gap = gap + offset * offset
            if not any_below(gap, nearest):
                continue
            child = nodes[node, 2]
            if child > 0:
                second = int(code >= nodes[node, 3])
                stack[depth], stack[depth + 1] = child + 1 - second, child + second
                depth += 2
                continue
            for i in range(np.uint32(nodes[node, 0]), np.uint32(nodes[node, 1])):
                a, b, c = x - rows[i, 0], y - rows[i, 1], z - rows[i, 2]
                squared = a * a + b * b + c * c
                if wide:
                    a, b, c, d = u - rows[i, 3], v - rows[i, 4], w - rows[i, 5], t - rows[i, 6]
                    squared = squared + (a * a + b * b + c * c + d * d)
                if count == 1:
                    best = where_below(squared, nearest, i, best)
                    nearest = least(squared, nearest)
                elif any_below(squared, nearest):  # one pass of an insertion sort
                    number = filled(best, i)
                    for rank in range(0, 8 * count, 8):
                        other, held = eight(squares, rank), eight(numbers, rank)
                        nearest = least(squared, other)
                        store(squares, rank, nearest)
                        store(numbers, rank, where_below(squared, other, number, held))
                        number = where_below(squared, other, held, number)
                        squared = where_below(squared, other, other, squared)
        if count == 1:
            store(numbers, 0, best)
        for lane in range(min(8, len(queries) - first)):
            for rank in range(count):
                found[query_order[first + lane], rank] = order[numbers[rank, lane]]
    return found
