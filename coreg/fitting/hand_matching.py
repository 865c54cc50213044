"""What a scan says of a posed hand. The two ways of missing are not alike.

Every scan point has to be explained, by the hand or by other skin. But skin of the hand that has no
partner is no fault if it lies inside the scan: a fist hides its fingers, and a scanner fuses them.
It is one if it lies outside the scan, or inside another part of the body.

Surfaces are rows of position and normal, (n, 6).
"""

from typing import NamedTuple

import numpy as np

from coreg.linalg.backend import HostArray
from coreg.linalg.kernels import compiler, kernel

_LEAST_COSINE, _COSINE_RAMP = 0.1, 0.5  # between the normals of a pair, as its weight rises
_SLIDE = 0.05  # the weight of a miss along the surface, where one across it has 1
_HIDDEN_COST = 0.15  # of skin with no partner inside the scan, where that outside it costs 1
_BURIED_COST = 3.0  # of skin deep inside another part
_BURIED_WITHIN = 3  # spacings: further from that part's surface, its normal says nothing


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
    return _closeness(points, surface[_nearest(points, surface, reach)[0]], reach, spacing)


def pulls(hand: HostArray, around: Surroundings, reach: float) -> Pulls:
    """Match a hand (n, 6). A miss of `reach` is half as bad as having no partner."""
    return Pulls(*_pulls(hand, *around, reach))


@compiler("contract", "reassoc", "nnan")
def _nearest(
    first: HostArray, second: HostArray, normal_length: float
) -> tuple[HostArray, HostArray, HostArray]:
    """Return each of `first`'s partner, its nearest by position alone, and `second`'s partners.

    Squares in single precision sort as their bits do. With a point's number in place of the lowest
    bits, a plain minimum finds it, and the compiler can vectorise that.
    """
    numbers = np.int32(1)
    while numbers < max(len(first), len(second)):
        numbers = np.int32(2 * numbers + 1)
    own, others = first.astype(np.float32), second.T.copy().astype(np.float32)
    own[:, 3:] *= np.float32(normal_length)
    others[3:] *= np.float32(normal_length)
    near, both = np.empty(len(second), np.float32), np.empty(len(second), np.float32)
    near_bits, both_bits, most = near.view(np.int32), both.view(np.int32), np.int32(2**31 - 1)
    ahead, plain = np.empty(len(first), np.int32), np.empty(len(first), np.int32)
    back, (xs, ys, zs, us, vs, ws) = np.full(len(second), most), others
    for i in range(len(first)):
        x, y, z, u, v, w = own[i]
        for j in range(len(second)):
            a, b, c, d, e, f = xs[j] - x, ys[j] - y, zs[j] - z, us[j] - u, vs[j] - v, ws[j] - w
            near[j] = a * a + b * b + c * c
            both[j] = near[j] + d * d + e * e + f * f
        least = least_near = most
        for j in range(len(second)):
            square = both_bits[j] & ~numbers
            least = min(least, np.int32(square | j))
            least_near = min(least_near, np.int32(near_bits[j] & ~numbers | j))
            back[j] = min(back[j], np.int32(square | i))
        ahead[i], plain[i] = least, least_near
    return ahead & numbers, plain & numbers, back & numbers


@kernel
def _offset(point: HostArray, partner: HostArray) -> tuple[float, float]:
    """Return the point's height above its partner's plane, and their squared distance."""
    x, y, z = point[0] - partner[0], point[1] - partner[1], point[2] - partner[2]
    return x * partner[3] + y * partner[4] + z * partner[5], x * x + y * y + z * z


@kernel
def _closeness(points: HostArray, partners: HostArray, reach: float, spacing: float) -> HostArray:
    found = np.empty(len(points))
    for i in range(len(points)):
        point, partner = points[i], partners[i]
        above, squared = _offset(point, partner)
        beside = max(abs(squared - above**2) ** 0.5 - spacing, 0.0)
        cosine = point[3] * partner[3] + point[4] * partner[4] + point[5] * partner[5]
        facing = min(max((cosine - _LEAST_COSINE) / _COSINE_RAMP, 0.0), 1.0)
        found[i] = facing / (1 + (above**2 + beside**2) / reach**2)
    return found


@kernel
def _pull(
    metric: HostArray, force: HostArray, point: HostArray, to: HostArray, own: float, weight: float
) -> None:
    """Draw a point to the plane of `to`, whose normal is mixed with `own` times the point's."""
    normal = (to[3] + own * point[3], to[4] + own * point[4], to[5] + own * point[5])
    squared = normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2 + 1e-12
    for a in range(3):
        for b in range(3):
            entry = weight * (normal[a] * normal[b] / squared + _SLIDE * (a == b))
            metric[a, b] += entry
            force[a] += entry * (to[b] - point[b])


@kernel
def _pulls(
    hand: HostArray,
    scan: HostArray,
    taken: HostArray,
    obstacles: HostArray,
    share: float,
    spacing: float,
    reach: float,
) -> tuple[HostArray, HostArray, float]:
    metrics, forces, cost = np.zeros((len(hand), 3, 3)), np.zeros((len(hand), 3)), 0.0
    (ahead, plain, back), own = _nearest(hand, scan, reach), 1 / len(hand)
    explained = _closeness(scan, hand[back], reach, spacing)
    for j, i in enumerate(back):
        cost += share * (1 - max(explained[j], taken[j]))
        if explained[j] > taken[j]:
            _pull(metrics[i], forces[i], hand[i], scan[j], 1.0, share * explained[j] ** 2)
    seen = _closeness(hand, scan[ahead], reach, spacing)
    for i in range(len(hand)):
        above, squared = _offset(hand[i], scan[plain[i]])
        outside = squared / (squared + reach**2) if above > 0 and squared > spacing**2 else 0.0
        cost += own * (1 - seen[i]) * max(outside, _HIDDEN_COST)
        free = 1 - taken[ahead[i]]
        _pull(metrics[i], forces[i], hand[i], scan[ahead[i]], 1.0, own * free * seen[i] ** 2 / 2)
        if outside:
            weight = own * (1 - seen[i]) * (1 - outside) ** 2
            _pull(metrics[i], forces[i], hand[i], scan[plain[i]], 0.0, weight)
    if len(obstacles):
        for i, j in enumerate(_nearest(hand, obstacles, 0.0)[1]):
            above, squared = _offset(hand[i], obstacles[j])
            if above < 0 and squared - above**2 < (_BURIED_WITHIN * spacing) ** 2:
                depth = above**2 / (above**2 + reach**2)
                cost += own * _BURIED_COST * depth
                weight = own * _BURIED_COST * (1 - depth)
                _pull(metrics[i], forces[i], hand[i], obstacles[j], 0.0, weight)
    return metrics, forces, cost
