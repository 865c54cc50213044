"""Match a posed hand to a scan. Unmatched scan and unmatched skin have different costs.

Every scan point must be explained, by the hand or by other skin. Unmatched skin of the hand costs
little if it lies inside the scan, because a fist hides its fingers and a scanner fuses them. It
costs much if it lies outside the scan, or inside another part of the body.

Surfaces are rows of position and normal, (n, 6).
"""

from typing import NamedTuple

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel
from coreg.linalg.kernels import with_normals
from coreg.linalg.lanes import eight, filled, least, numbered, store

_MIN_COSINE, _COSINE_RAMP = 0.1, 0.5  # a match's weight ramps up with its normals' cosine
_SLIDE = 0.05  # the weight of a residual along the surface; along the normal it is 1
_HIDDEN_COST = 0.15  # of unmatched skin inside the scan; outside the scan it costs 1
_BURIED_COST = 3.0  # of skin deep inside another part
_BURIED_WITHIN = 3  # in spacings: further from that part, its normal cannot tell the inside
_Row = tuple[float, float, float, float, float, float]


class Quadratic(NamedTuple):
    """The quadratic  sum  step' metric step - 2 force' step  over a hand's n points."""

    metrics: HostArray
    """(n, 3, 3)"""
    forces: HostArray
    """(n, 3)"""
    cost: float
    """In hand areas: 0 for a perfect fit."""


class Surroundings(NamedTuple):
    scan: HostArray
    """(m, 6)"""
    claimed: HostArray
    """(m,): how far other skin already explains each scan point: its `closeness` to that skin."""
    obstacles: HostArray
    """(k, 6): skin that the hand may not enter."""
    point_area: float
    """The area of one scan point, as a fraction of the hand's."""
    spacing: float
    """The distance between neighbouring points of a surface."""


def closeness(points: HostArray, surface: HostArray, radius: float, spacing: float) -> HostArray:
    """Return (n,) in [0, 1]: how well a surface (k, 6) explains each of `points` (n, 6)."""
    if not len(surface):
        return np.zeros(len(points))
    search = Neighbours(with_normals(surface[:, :3], surface[:, 3:], radius))
    partners = search.nearest(with_normals(points[:, :3], points[:, 3:], radius))
    return _pair_closeness(points, surface[partners], radius, spacing)


def match_hand(hand: HostArray, around: Surroundings, radius: float) -> Quadratic:
    """Match a hand (n, 6) to the scan. A residual of `radius` costs half as much as no match."""
    if not len(hand) or not len(around.scan):
        raise ValueError("a hand and a scan can only be matched if both have points")
    partners = _partners(hand, around.scan, around.obstacles, radius)
    return Quadratic(*_accumulate_terms(hand, *around, radius, *partners))


@kernel
def _partners(
    hand: HostArray, scan: HostArray, obstacles: HostArray, normal_length: float
) -> tuple[HostArray, HostArray]:
    """Compare all pairs, which for so few points is quicker than a tree.

    Returns (3, n or more): for each hand point, its partner in the scan, its nearest scan point by
    position alone, and its nearest obstacle. Also (m,): each scan point's partner in the hand.
    """
    size, last = 8 * ((len(hand) + 7) // 8), len(hand) - 1
    own = np.empty((6, size), np.float32)
    others = np.empty((len(scan) + len(obstacles), 6), np.float32)
    for axis in range(6):
        origin, scale = (hand[0, axis], 1 / normal_length) if axis < 3 else (0.0, 1.0)
        for i in range(size):
            own[axis, i] = scale * (hand[min(i, last), axis] - origin)
        for j in range(len(others)):
            value = scan[j, axis] if j < len(scan) else obstacles[j - len(scan), axis]
            others[j, axis] = scale * (value - origin)
    mask, largest = 1, 2**31 - 1
    while mask < max(size, len(others)):
        mask = 2 * mask + 1
    forward, lanes = np.empty((3, size), np.int32), np.full((len(scan), 8), largest, np.int32)
    for i in range(size):
        forward[0, i] = i
    for i in range(0, size, 8):
        x, y, z = eight(own, i), eight(own, size + i), eight(own, 2 * size + i)
        u, v, w = eight(own, 3 * size + i), eight(own, 4 * size + i), eight(own, 5 * size + i)
        numbers = eight(forward, i)
        partner = nearest = obstacle = filled(numbers, largest)
        for j in range(len(scan)):
            a, b, c = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            near = a * a + b * b + c * c
            a, b, c = u - others[j, 3], v - others[j, 4], w - others[j, 5]
            both = near + a * a + b * b + c * c
            nearest = least(nearest, numbered(near, mask, j))
            partner = least(partner, numbered(both, mask, j))
            store(lanes, 8 * j, least(eight(lanes, 8 * j), numbered(both, mask, numbers)))
        for j in range(len(scan), len(others)):
            a, b, c = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            obstacle = least(obstacle, numbered(a * a + b * b + c * c, mask, j - len(scan)))
        store(forward, i, partner)
        store(forward, size + i, nearest)
        store(forward, 2 * size + i, obstacle)
    backward = np.empty(len(scan), np.int32)
    for j in range(len(scan)):
        best = lanes[j, 0]
        for lane in range(1, 8):
            best = min(best, lanes[j, lane])
        backward[j] = min(best & mask, last)
    for kind in range(3):
        for i in range(size):
            forward[kind, i] &= mask
    return forward, backward


@kernel
def _row(surface: HostArray, number: int) -> _Row:
    i = np.uint64(number)
    return surface[i, 0], surface[i, 1], surface[i, 2], surface[i, 3], surface[i, 4], surface[i, 5]


@kernel
def _offset(point: _Row, partner: _Row) -> tuple[float, float]:
    """Return the point's height above its partner's plane, and their squared distance."""
    x, y, z = point[0] - partner[0], point[1] - partner[1], point[2] - partner[2]
    return x * partner[3] + y * partner[4] + z * partner[5], x * x + y * y + z * z


@kernel
def _closeness(point: _Row, partner: _Row, radius: float, spacing: float) -> float:
    above, squared = _offset(point, partner)
    beside = max(np.sqrt(abs(squared - above**2)) - spacing, 0.0)
    cosine = point[3] * partner[3] + point[4] * partner[4] + point[5] * partner[5]
    facing = min(max((cosine - _MIN_COSINE) * (1 / _COSINE_RAMP), 0.0), 1.0)
    return float(facing * radius**2 / (radius**2 + above**2 + beside**2))


@kernel
def _pair_closeness(
    points: HostArray, partners: HostArray, radius: float, spacing: float
) -> HostArray:
    values = np.empty(len(points))
    for i in range(len(points)):
        values[i] = _closeness(_row(points, i), _row(partners, i), radius, spacing)
    return values


@kernel
def _attract(
    metrics: HostArray, forces: HostArray, i: int, point: _Row, to: _Row, mix: float, weight: float
) -> None:
    """Add a term that pulls point i to the plane of `to`, with `mix` times its normal added."""
    normal = (to[3] + mix * point[3], to[4] + mix * point[4], to[5] + mix * point[5])
    across = weight / (normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2 + 1e-12)
    offset, row = (to[0] - point[0], to[1] - point[1], to[2] - point[2]), np.uint64(i)
    height = normal[0] * offset[0] + normal[1] * offset[1] + normal[2] * offset[2]
    for a in range(3):
        forces[row, a] += across * normal[a] * height + weight * _SLIDE * offset[a]
        for b in range(3):
            metrics[row, a, b] += across * normal[a] * normal[b] + weight * _SLIDE * (a == b)


@kernel
def _accumulate_terms(
    hand: HostArray,
    scan: HostArray,
    claimed: HostArray,
    obstacles: HostArray,
    scan_area: float,
    spacing: float,
    radius: float,
    ahead: HostArray,
    back: HostArray,
) -> tuple[HostArray, HostArray, float]:
    metrics, forces, cost = np.zeros((len(hand), 3, 3)), np.zeros((len(hand), 3)), 0.0
    area = 1 / len(hand)
    for j in range(len(scan)):
        point, partner = _row(hand, back[j]), _row(scan, j)
        explained = _closeness(partner, point, radius, spacing)
        cost += scan_area * (1 - max(explained, claimed[j]))
        if explained > claimed[j]:
            weight = scan_area * explained**2
            _attract(metrics, forces, np.int64(back[j]), point, partner, 1.0, weight)
    for i in range(len(hand)):
        point, partner, near = _row(hand, i), _row(scan, ahead[0, i]), _row(scan, ahead[1, i])
        seen, (above, squared) = _closeness(point, partner, radius, spacing), _offset(point, near)
        outside = squared / (squared + radius**2) if above > 0 and squared > spacing**2 else 0.0
        cost += area * (1 - seen) * max(outside, _HIDDEN_COST)
        weight = area * (1 - claimed[ahead[0, i]]) * seen**2 / 2
        _attract(metrics, forces, i, point, partner, 1.0, weight)
        if outside:
            _attract(metrics, forces, i, point, near, 0.0, area * (1 - seen) * (1 - outside) ** 2)
        if len(obstacles):
            obstacle = _row(obstacles, ahead[2, i])
            above, squared = _offset(point, obstacle)
            if above < 0 and squared - above**2 < (_BURIED_WITHIN * spacing) ** 2:
                depth = above**2 / (above**2 + radius**2)
                cost += area * _BURIED_COST * depth
                weight = area * _BURIED_COST * (1 - depth)
                _attract(metrics, forces, i, point, obstacle, 0.0, weight)
    return metrics, forces, cost
