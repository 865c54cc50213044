"""Correspondences between samples of the template and a scan.

The paper pairs mutually nearest points (Chen et al., Eq. 25), which resists sliding. Here every
sample and every scan point finds its nearest partner in position and normal, a Geman-McClure kernel
weighs the pair, and the distance is taken along the normal.
"""

from dataclasses import dataclass

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import Array, HostArray, like, to_host
from coreg.linalg.compiler import kernel
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud

_MIN_COSINE = 0.4  # between a match's normals: from 66 degrees on it has no weight
_COSINE_RAMP = 0.3  # the weight rises over this much more, and is full at 46 degrees
_TANGENTIAL_FACTOR = 2.0  # scales the distance along the surface, as for a sample over a hole


@dataclass(frozen=True)
class Matches:
    """One plane for each of n samples. The energy is  sum weight * (normal . (x - target))^2."""

    targets: Array
    """(n, 3)"""
    normals: Array
    """(n, 3)"""
    weights: Array
    """(n,); they sum to about one when everything is matched."""


def match(
    cloud: Cloud,
    points: Array,
    normals: Array,
    radius: float,
    normal_length: float,
    limbs: HostArray | None = None,
) -> Matches:
    """Match samples (n, 3) with unit `normals` to the cloud, in both directions.

    Matches longer than the kernel `radius` count little. In the search, 60 degrees between normals
    count as `normal_length`. Both are in the points' unit. If the cloud has limb labels, give the
    samples' `limbs` (n,) too: matches are then sought within a limb (Li et al., Eq. 5).
    """
    mesh, anywhere = (to_host(points), to_host(normals)), np.ones(len(cloud.points), bool)
    features = cloud.with_limbs(with_normals(*mesh, normal_length), limbs)
    search = cloud.search(normal_length)
    forward, backward = search.nearest(features), Neighbours(features).nearest(search.points)
    allowed = anywhere if cloud.limbs is None or limbs is None else limbs[backward] == cloud.limbs
    spacings = cloud.spacing, (cloud.area / len(forward)) ** 0.5
    surfaces = map(np.ascontiguousarray, (*mesh, cloud.points, cloud.normals))
    planes = _average_planes(*surfaces, forward, backward, allowed, spacings, float(radius))
    return Matches(*(like(each, points) for each in planes))


@kernel
def _average_planes(
    points: HostArray,
    normals: HostArray,
    scan: HostArray,
    facing: HostArray,
    in_scan: HostArray,
    in_mesh: HostArray,
    allowed: HostArray,
    spacings: tuple[float, float],
    radius: float,
) -> tuple[HostArray, HostArray, HostArray]:
    """Average each sample's partners: its nearest scan point, and those that have it as nearest."""
    count = len(points)
    targets, planes, weights = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count)
    for pair in range(count + len(scan)):
        forward = pair < count
        i = np.uint64(pair if forward else in_mesh[pair - count])
        j = np.uint64(in_scan[pair] if forward else pair - count)
        cosine = above = squared = 0.0
        for axis in range(3):
            offset = scan[j, axis] - points[i, axis]
            cosine += facing[j, axis] * normals[i, axis]
            above += offset * (facing[j, axis] + normals[i, axis])
            squared += offset * offset
        if cosine <= _MIN_COSINE or not (forward or allowed[j]):
            continue
        above *= above / (2 + 2 * cosine)
        beside = max(np.sqrt(abs(squared - above)) - spacings[0 if forward else 1], 0.0)
        denominator = radius**2 + above + (_TANGENTIAL_FACTOR * beside) ** 2
        weight = min((cosine - _MIN_COSINE) / _COSINE_RAMP, 1.0) * radius**4
        weight /= denominator * denominator * 2 * (count if forward else len(scan))
        weights[i] += weight
        for axis in range(3):
            targets[i, axis] += weight * scan[j, axis]
            planes[i, axis] += weight * facing[j, axis]
    for row in range(count):
        # The mean of both normals makes the distance exact to second order on a curved surface.
        x, y, z = planes[row, 0], planes[row, 1], planes[row, 2]
        scale = 1 / (np.sqrt(x * x + y * y + z * z) + 1e-150)
        x, y = scale * x + normals[row, 0], scale * y + normals[row, 1]
        z = scale * z + normals[row, 2]
        scale, inverse = 1 / (np.sqrt(x * x + y * y + z * z) + 1e-150), 1 / (weights[row] + 1e-300)
        planes[row, 0], planes[row, 1], planes[row, 2] = scale * x, scale * y, scale * z
        for axis in range(3):
            targets[row, axis] *= inverse
    return targets, planes, weights


def robust_weights(squared_distances: Array, radius: float) -> Array:
    """Return the reweighting of the Geman-McClure kernel: 1 at distance 0, 1/4 at `radius`."""
    return 1 / (1 + squared_distances / radius**2) ** 2
