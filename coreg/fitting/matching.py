"""Match samples of the skin to a scan, under a mixture in which a scan point need not be skin.

As skin, a point's likelihood is its closeness to the nearest sample, 1 / (1 + (distance / noise)^2)
if their normals agree. As cover or clutter it is a constant. A sample was either scanned, and is
then close to a point that no other skin explains, or it was not, which costs a constant. So a limb
that the scan lacks gains nothing by lying on other skin.

The paper pairs mutually nearest points (Chen et al., Eq. 25), which resists sliding. Here partners
are nearest in position and normal, and the distance is taken along the normal.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from coreg.linalg.backend import Array, HostArray, like, to_host
from coreg.linalg.compiler import kernel
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud

COVER = 0.1  # a point's likelihood as cover. As skin it has the same at three times the noise
MOST_GAIN = np.log((COVER + 1) / COVER)  # in log likelihood, from no match to a perfect one
REACH = 1.8  # in noises: the distance at which a match has lost most of its weight
_COSINES = 0.4, 0.7  # between a match's normals: from no weight to full weight
_OWN_SPACINGS = 3.0  # samples that are further apart in the rest pose compete for a scan point


class Kind(IntEnum):
    """What a scan point is. Cover is whatever else is the person's: cloth, hair or shoes."""

    SKIN, COVER, CLUTTER = range(3)


class Skin(NamedTuple):
    """n even samples of a posed surface."""

    points: Array
    normals: Array
    rest: HostArray
    """All (n, 3). `rest` has the points in the rest pose."""
    area: float
    segments: HostArray = np.zeros(0, int)
    """(n,), if given: a segment that was scanned then pays for what sticks out of the scan."""


@dataclass(frozen=True)
class Matches:
    """One plane for each of n samples. The energy is  sum weight * (normal . (x - target))^2."""

    targets: Array
    """(n, 3)"""
    normals: Array
    """(n, 3)"""
    weights: Array
    """(n,); they sum to about one when everything is matched."""


class Posterior(NamedTuple):
    """The outcome of matching n samples to m scan points."""

    matches: Matches
    likelihoods: HostArray
    """(3, m): each point's posterior for each `Kind`, not normalised."""
    scanned: HostArray
    """(n,): the probability that each sample was scanned."""
    misfit: float
    """The negative log likelihood, scaled from 0 for a perfect fit to 1 if nothing matches."""

    @property
    def kinds(self) -> HostArray:
        """(m,): each point's likeliest `Kind`."""
        return self.likelihoods.argmax(axis=0)


def match(
    cloud: Cloud, skin: Skin, noise: float, normal_length: float, claimed: HostArray | float = 0.0
) -> Posterior:
    """Match in both directions. Lengths are in the points' unit.

    In the search, 60 degrees between normals count as `normal_length`. `claimed` (m,) is the
    points' closeness to skin that is not among the samples.
    """
    mesh, rows = (to_host(skin.points), to_host(skin.normals)), np.empty((3, len(cloud.points)))
    rows[0], rows[1], rows[2] = claimed, COVER, COVER * cloud.clutter / (1 - cloud.clutter)
    partners = cloud.search(normal_length).nearest_both_ways(with_normals(*mesh, normal_length))
    surfaces = map(np.ascontiguousarray, (*mesh, skin.rest, cloud.points, cloud.normals))
    lengths = float(noise), (skin.area / len(skin.rest)) ** 0.5, cloud.spacing
    *planes, scanned, misfit = _weigh_pairs(*surfaces, *partners, skin.segments, rows, lengths)
    return Posterior(Matches(*(like(x, skin.points) for x in planes)), rows, scanned, misfit)


@kernel
def _weigh_pairs(
    points: HostArray,
    normals: HostArray,
    rest: HostArray,
    scan: HostArray,
    facing: HostArray,
    in_scan: HostArray,
    in_mesh: HostArray,
    segments: HostArray,
    likelihoods: HostArray,
    lengths: tuple[float, float, float],
) -> tuple[HostArray, HostArray, HostArray, HostArray, float]:
    """Average each sample's partners into one plane, and update the `likelihoods` as skin."""
    (noise, own_spacing, scan_spacing), count, misfit = lengths, len(points), 0.0
    targets, planes, weights = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count)
    scanned, outside, pulls = np.zeros(count), np.zeros(count), np.zeros(count)
    for pair in range(count + len(scan)):
        forward = pair < count
        i = np.uint64(pair if forward else in_mesh[pair - count])
        j = np.uint64(in_scan[pair] if forward else pair - count)
        cosine = height = depth = squared = apart = 0.0
        for axis in range(3):
            offset = points[i, axis] - scan[j, axis]
            cosine, squared = cosine + facing[j, axis] * normals[i, axis], squared + offset**2
            height, depth = height + offset * facing[j, axis], depth + offset * normals[i, axis]
            apart += (rest[i, axis] - rest[in_mesh[j], axis]) ** 2
        # The mean of both normals makes the distance exact to second order on a curved surface.
        across = (height + depth) ** 2 / (2 + 2 * max(cosine, 0.0))
        beside = np.sqrt(abs(squared - across)) - (scan_spacing if forward else own_spacing)
        near = noise**2 / (noise**2 + across + (2 * max(beside, 0.0)) ** 2)
        close = near * min(max((cosine - _COSINES[0]) / (_COSINES[1] - _COSINES[0]), 0.0), 1.0)
        claimed, other = likelihoods[0, j], likelihoods[1, j] + likelihoods[2, j]
        if forward:
            rivalry = apart / ((_OWN_SPACINGS * own_spacing) ** 2 + squared)
            share = (1 - claimed) / (1 + rivalry**2)
            cost = 1 - share * np.log1p(close / other) / MOST_GAIN
            scanned[i] = share * close * (1 + other) / (close + other)
            inside = noise**2 / (noise**2 + COVER * squared)
            outside[i] = cost * (1 - inside) * max(height, 0.0) / np.sqrt(squared + 1e-300)
            pulls[i] = inside**2 * COVER / (1 - inside + 1e-300)
        else:
            likelihoods[0, j] = max(close, claimed)
            cost = np.log((1 + other) / (likelihoods[0, j] + other)) / MOST_GAIN
            share = 1.0 if close > claimed else 0.0
        area = (1.0 if forward else (scan_spacing / own_spacing) ** 2) / (2 * count)
        weight, misfit = area * share * near * close / (close + other), misfit + area * cost
        weights[i] += weight
        for axis in range(3):
            targets[i, axis] += weight * scan[j, axis]
            planes[i, axis] += weight * (facing[j, axis] + normals[i, axis])
    seen = _segment_means(segments, scanned)
    for k in range(count):
        cost = outside[k] * min(2 * seen[segments[k]], 1.0) / count if len(segments) else 0.0
        weight, misfit, length = cost * pulls[k], misfit + cost / 2, 1e-300
        weights[k] += weight
        for axis in range(3):
            targets[k, axis] += weight * scan[in_scan[k], axis]
            planes[k, axis] += 2 * weight * facing[in_scan[k], axis]
            length += planes[k, axis] ** 2
        for axis in range(3):
            planes[k, axis] /= np.sqrt(length)
            targets[k, axis] /= weights[k] + 1e-300
    return targets, planes, weights, scanned, misfit


@kernel
def _segment_means(segments: HostArray, values: HostArray) -> HostArray:
    """A cached kernel that called `np.bincount` would import much of Numba's compiler."""
    count = 0
    for segment in segments:
        count = max(count, segment + 1)
    means, sizes = np.zeros(count), np.zeros(count)
    for row, segment in enumerate(segments):
        sizes[segment] += 1
        means[segment] += (values[row] - means[segment]) / sizes[segment]
    return means


def robust_weights(squared_distances: Array, radius: Array | float) -> Array:
    """Return the reweighting of the Geman-McClure kernel: 1 at distance 0, 1/4 at `radius`."""
    return 1 / (1 + squared_distances / radius**2) ** 2
