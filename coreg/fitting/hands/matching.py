"""What a scan says of a posed hand. The two ways of missing are not alike.

Every scan point has to be explained, by the hand or by other skin. But skin of the hand that has no
partner is no fault if it lies inside the scan: a fist hides its fingers, and a scanner fuses them.
It is one if it lies outside the scan, or inside another part of the body.

Surfaces are rows of position and normal, (n, 6).
"""

from typing import NamedTuple

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel
from coreg.linalg.kernels import with_normals
from coreg.linalg.lanes import eight, filled, least, numbered, store

_LEAST_COSINE, _COSINE_RAMP = 0.1, 0.5  # between the normals of a pair, as its weight rises
_SLIDE = 0.05  # the weight of a miss along the surface, where one across it has 1
_HIDDEN_COST = 0.15  # of skin with no partner inside the scan, where that outside it costs 1
_BURIED_COST = 3.0  # of skin deep inside another part
_BURIED_WITHIN = 3  # spacings: further from that part's surface, its normal says nothing
_Row = tuple[float, float, float, float, float, float]


class Pulls(NamedTuple):
    """The quadratic  sum  step' metric step - 2 force' step  over a hand's n points."""

    metrics: HostArray
    """(n, 3, 3)"""
    forces: HostArray
    """(n, 3)"""
    cost: float
    """Counted in hands' areas: 0 for a perfect fit."""


class Surroundings(NamedTuple):
    scan: HostArray
    """(m, 6)"""
    taken: HostArray
    """(m,): the `closeness` of each scan point to other skin."""
    obstacles: HostArray
    """(k, 6): skin that the hand may not enter."""
    share: float
    """The area of a scan point, in hands' areas."""
    spacing: float
    """How far apart the points of a surface lie."""


def closeness(points: HostArray, surface: HostArray, reach: float, spacing: float) -> HostArray:
    """Return (n,) in [0, 1]: how well a surface (k, 6) accounts for each of `points` (n, 6)."""
    if not len(surface):
        return np.zeros(len(points))
    found = Neighbours(with_normals(surface[:, :3], surface[:, 3:], reach))
    partners = found.nearest(with_normals(points[:, :3], points[:, 3:], reach))
    return _each_closeness(points, surface[partners], reach, spacing)


def pulls(hand: HostArray, around: Surroundings, reach: float) -> Pulls:
    """Match a hand (n, 6). A miss of `reach` is half as bad as having no partner."""
    if not len(hand) or not len(around.scan):
        raise ValueError("a hand and a scan can only be matched if both have points")
    partners = _partners(hand, around.scan, around.obstacles, reach)
    return Pulls(*_pulls(hand, *around, reach, *partners))


@kernel
def _partners(
    hand: HostArray, scan: HostArray, obstacles: HostArray, normal_length: float
) -> tuple[HostArray, HostArray]:
    """Compare all pairs, which for so few points is quicker than a tree.

    Returns (3, n or more): each hand point's partner in the scan, its nearest there by position
    alone, and its nearest obstacle. And (m,): each scan point's partner in the hand.
    """
    size, last = 8 * ((len(hand) + 7) // 8), len(hand) - 1
    own, others = (
        np.empty((6, size), np.float32),
        np.empty((len(scan) + len(obstacles), 6), np.float32),
    )
    for axis in range(6):
        origin, scale = (hand[0, axis], 1 / normal_length) if axis < 3 else (0.0, 1.0)
        for i in range(size):
            own[axis, i] = scale * (hand[min(i, last), axis] - origin)
        for j in range(len(others)):
            value = scan[j, axis] if j < len(scan) else obstacles[j - len(scan), axis]
            others[j, axis] = scale * (value - origin)
    mask, most = 1, 2**31 - 1
    while mask < max(size, len(others)):
        mask = 2 * mask + 1
    ahead, behind = np.empty((3, size), np.int32), np.full((len(scan), 8), most, np.int32)
    for i in range(size):
        ahead[0, i] = i
    for i in range(0, size, 8):
        x, y, z = eight(own, i), eight(own, size + i), eight(own, 2 * size + i)
        u, v, w = eight(own, 3 * size + i), eight(own, 4 * size + i), eight(own, 5 * size + i)
        numbers = eight(ahead, i)
        partner = nearest = obstacle = filled(numbers, most)
        for j in range(len(scan)):
            a, b, c = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            near = a * a + b * b + c * c
            a, b, c = u - others[j, 3], v - others[j, 4], w - others[j, 5]
            both = near + a * a + b * b + c * c
            nearest = least(nearest, numbered(near, mask, j))
            partner = least(partner, numbered(both, mask, j))
            store(behind, 8 * j, least(eight(behind, 8 * j), numbered(both, mask, numbers)))
        for j in range(len(scan), len(others)):
            a, b, c = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            obstacle = least(obstacle, numbered(a * a + b * b + c * c, mask, j - len(scan)))
        store(ahead, i, partner)
        store(ahead, size + i, nearest)
        store(ahead, 2 * size + i, obstacle)
    back = np.empty(len(scan), np.int32)
    for j in range(len(scan)):
        best = behind[j, 0]
        for lane in range(1, 8):
            best = min(best, behind[j, lane])
        back[j] = min(best & mask, last)
    for kind in range(3):
        for i in range(size):
            ahead[kind, i] &= mask
    return ahead, back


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
def _closeness(point: _Row, partner: _Row, reach: float, spacing: float) -> float:
    above, squared = _offset(point, partner)
    beside = max(np.sqrt(abs(squared - above**2)) - spacing, 0.0)
    cosine = point[3] * partner[3] + point[4] * partner[4] + point[5] * partner[5]
    facing = min(max((cosine - _LEAST_COSINE) * (1 / _COSINE_RAMP), 0.0), 1.0)
    return float(facing * reach**2 / (reach**2 + above**2 + beside**2))


@kernel
def _each_closeness(
    points: HostArray, partners: HostArray, reach: float, spacing: float
) -> HostArray:
    found = np.empty(len(points))
    for i in range(len(points)):
        found[i] = _closeness(_row(points, i), _row(partners, i), reach, spacing)
    return found


@kernel
def _pull(
    metrics: HostArray, forces: HostArray, i: int, point: _Row, to: _Row, own: float, weight: float
) -> None:
    """Draw point i to the plane of `to`, whose normal is mixed with `own` times the point's."""
    normal = (to[3] + own * point[3], to[4] + own * point[4], to[5] + own * point[5])
    across = weight / (normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2 + 1e-12)
    miss, row = (to[0] - point[0], to[1] - point[1], to[2] - point[2]), np.uint64(i)
    height = normal[0] * miss[0] + normal[1] * miss[1] + normal[2] * miss[2]
    for a in range(3):
        forces[row, a] += across * normal[a] * height + weight * _SLIDE * miss[a]
        for b in range(3):
            metrics[row, a, b] += across * normal[a] * normal[b] + weight * _SLIDE * (a == b)


@kernel
def _pulls(
    hand: HostArray,
    scan: HostArray,
    taken: HostArray,
    obstacles: HostArray,
    share: float,
    spacing: float,
    reach: float,
    ahead: HostArray,
    back: HostArray,
) -> tuple[HostArray, HostArray, float]:
    metrics, forces, cost = np.zeros((len(hand), 3, 3)), np.zeros((len(hand), 3)), 0.0
    own = 1 / len(hand)
    for j in range(len(scan)):
        point, partner = _row(hand, back[j]), _row(scan, j)
        explained = _closeness(partner, point, reach, spacing)
        cost += share * (1 - max(explained, taken[j]))
        if explained > taken[j]:
            _pull(metrics, forces, np.int64(back[j]), point, partner, 1.0, share * explained**2)
    for i in range(len(hand)):
        point, partner, plain = _row(hand, i), _row(scan, ahead[0, i]), _row(scan, ahead[1, i])
        seen, (above, squared) = _closeness(point, partner, reach, spacing), _offset(point, plain)
        outside = squared / (squared + reach**2) if above > 0 and squared > spacing**2 else 0.0
        cost += own * (1 - seen) * max(outside, _HIDDEN_COST)
        _pull(metrics, forces, i, point, partner, 1.0, own * (1 - taken[ahead[0, i]]) * seen**2 / 2)
        if outside:
            _pull(metrics, forces, i, point, plain, 0.0, own * (1 - seen) * (1 - outside) ** 2)
        if len(obstacles):
            obstacle = _row(obstacles, ahead[2, i])
            above, squared = _offset(point, obstacle)
            if above < 0 and squared - above**2 < (_BURIED_WITHIN * spacing) ** 2:
                depth = above**2 / (above**2 + reach**2)
                cost += own * _BURIED_COST * depth
                _pull(metrics, forces, i, point, obstacle, 0.0, own * _BURIED_COST * (1 - depth))
    return metrics, forces, cost
