"""Judge a registration part by part, since a good median hides a wrong hand or head."""

from functools import lru_cache

import numpy as np

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel
from coreg.body.parts import joint_parts, part_weight
from coreg.body.skeleton import Skeleton
from coreg.geometry.near_distances import near_distances
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.winding import winding_numbers
from coreg.linalg.backend import HostArray, area_vectors, dot3
from coreg.scan.cloud import Cloud

UNSEEN, DOUBTFUL = "unseen", "doubtful"

_FAR = 0.019  # of the root of the registration's area: 2.5 cm on an adult
_SCAN_POINTS = 10_000
# Fractions of a part's area.
_MIN_SEEN = 0.5  # that is near the scan
_MAX_OUTSIDE = 0.01  # that sticks far out of the scan, as a finger does out of a fist
_MAX_MISSED = 0.04  # the area of scan that lies far from the registration, nearest to this part
_MAX_MISSED_IF_UNSEEN = 0.25  # a stump has a cap
_OUTSIDE_BELOW = 0.3  # winding number; where the registration spans a hole it is about a half
_MAX_PROBES = 100  # points of a part at which the winding number is computed
# Fractions of the range of a forearm's twist, elbow and wrist together.
_MAX_TWIST, _MAX_TWIST_AT_LIMIT = 0.9, 0.7  # the second, if the elbow is at its sideways limit


def overtwisted_arms(skeleton: Skeleton, pose: HostArray) -> dict[str, str]:
    """Return the arms that are `DOUBTFUL` in a `pose` (K, 3), however well they lie on the scan.

    If an upper arm is twisted the wrong way, its forearm has to make up for that.
    """
    angles, twisted = skeleton.angles(pose), {}
    for side in SIDES:
        if {f"{side}_elbow", f"{side}_wrist"} <= set(skeleton.names):
            forearm = [skeleton.names.index(f"{side}_{kind}") for kind in ("elbow", "wrist")]
            at_limit = skeleton.beyond_range(angles)[forearm[0], 1] != 0
            fraction = _MAX_TWIST_AT_LIMIT if at_limit else _MAX_TWIST
            limits = fraction * skeleton.ranges[forearm, 2].sum(axis=0)
            if not limits[0] < angles[forearm, 2].sum() < limits[1]:
                twisted[joint_parts(skeleton)[forearm[0]]] = DOUBTFUL
    return twisted


def judge_parts(model: BodyModel, vertices: HostArray, cloud: Cloud) -> dict[str, str]:
    """Return the parts of a registration (V, 3) that are `UNSEEN` or `DOUBTFUL`.

    A part is unseen if the scan has little surface on it or around it. It is doubtful if it sticks
    out of the scan, or if the scan has surface there that it does not reach.
    """
    area = np.linalg.norm(area_vectors(vertices, model.faces), axis=1).sum()
    radius, thinned = max(_FAR * area**0.5, cloud.spacing), cloud.thinned(_SCAN_POINTS)
    samples, points = model.template.samples.on(vertices), thinned.points
    far = _beyond(samples, cloud.points, radius)[0]
    apart, owners = _beyond(points, vertices, radius)
    owners = owners[apart]
    strays = owners[near_distances(points[apart], owners, vertices, model.faces) > radius]
    listed = {}
    for name, (own_vertices, own) in _parts(model).items():
        missed = own_vertices[strays].sum() / len(points) * cloud.area / (own.mean() * area)
        off = far[own].mean()
        if off > 1 - _MIN_SEEN:
            listed[name] = UNSEEN if missed < _MAX_MISSED_IF_UNSEEN else DOUBTFUL
        elif missed > _MAX_MISSED or (
            off > _MAX_OUTSIDE
            and off * _fraction_outside(samples[own & far], thinned) > _MAX_OUTSIDE
        ):
            listed[name] = DOUBTFUL
    return listed


def _beyond(points: HostArray, others: HostArray, radius: float) -> tuple[HostArray, HostArray]:
    """Return whether each point's nearest among `others` is beyond `radius`, and its index."""
    nearest = Neighbours(others).nearest(points)
    gaps = others.take(nearest, axis=0) - points
    return dot3(gaps, gaps) > radius**2, nearest


@lru_cache(maxsize=2)
def _parts(model: BodyModel) -> dict[str, tuple[HostArray, HostArray]]:
    """Return which vertices (V,) and which of the template's samples belong to each part."""
    names = list(dict.fromkeys(joint_parts(model.template.skeleton)))
    weights = np.column_stack([part_weight(model, [name]) for name in names])
    vertices, samples = weights.argmax(axis=1), model.template.samples.on(weights).argmax(axis=1)
    return {names[n]: (vertices == n, samples == n) for n in np.unique(samples)}


def _fraction_outside(places: HostArray, cloud: Cloud) -> float:
    """Return the fraction of `places` (n, 3) outside the scan, by its points' winding number."""
    places = places[:: 1 + len(places) // _MAX_PROBES]
    windings = winding_numbers(places, cloud.points, cloud.normals, cloud.area)
    return float(np.mean(windings < _OUTSIDE_BELOW))
