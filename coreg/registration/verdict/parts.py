"""Judge a registration part by part, since a good median hides a wrong hand or head."""

from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parts import joint_parts, part_weight
from coreg.body.template import Template
from coreg.fitting.matching import Skin, match
from coreg.geometry.near_distances import near_distances
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.winding import winding_numbers
from coreg.linalg.backend import HostArray, area_vectors, dot3
from coreg.scan.cloud import Cloud

UNSEEN, DOUBTFUL = "unseen", "doubtful"

_FAR = 0.019  # of the root of the registration's area: 2.5 cm on an adult
SCAN_POINTS = 10_000  # that are judged, measured and shown
# Fractions of a part's area.
_MAX_LACKING = 0.25  # in segments that are mostly off the scan, such as a shin; a stump has a cap
_MAX_OUTSIDE = 0.01  # that sticks far out of the scan, as a finger does out of a fist
_MAX_MISSED = 0.2  # of scan that lies far from the registration; scraps of floor give half of that
_OUTSIDE_BELOW = 0.3  # winding number; where the registration spans a hole it is about a half
_MAX_PROBES = 100  # points of a part at which the winding number is computed


def judge_parts(model: BodyModel, vertices: HostArray, cloud: Cloud) -> dict[str, str]:
    """Return the parts of a registration (V, 3) that are `UNSEEN` or `DOUBTFUL`.

    A part is unseen if the scan has little surface of its own on it. It is doubtful if it sticks
    out of the scan, or if the scan has surface there that it does not reach.
    """
    area = np.linalg.norm(area_vectors(vertices, model.faces), axis=1).sum()
    radius, thinned = max(_FAR * area**0.5, cloud.spacing), cloud.thinned(SCAN_POINTS)
    samples, points = model.template.samples.on(vertices), thinned.points
    far = _beyond(samples, cloud.points, radius)[0]
    apart, owners = _beyond(points, vertices, radius)
    owners = owners[apart]
    strays = owners[near_distances(points[apart], owners, vertices, model.faces) > radius]
    coarse, listed = model.template.coarse_samples, {}
    normals = coarse.normals(vertices, model.faces)
    skin = Skin(coarse.on(vertices), normals, coarse.on(model.mean), area)
    scanned = coarse.spread(match(thinned, skin, radius / 3, radius).scanned - _MAX_LACKING)
    for name, (own_vertices, own, segments) in _parts(model).items():
        missed = own_vertices[strays].sum() / len(points) * cloud.area / (own.mean() * area)
        lacking = np.bincount(segments, far[own] - 0.5) > 0
        share = 1.0 if scanned[own_vertices].sum() < 0 else lacking[segments].mean()
        if share > _MAX_LACKING:
            listed[name] = UNSEEN if missed < _MAX_LACKING * share else DOUBTFUL
        elif missed > _MAX_MISSED or _sticks_out(samples[own & far], far[own].mean(), thinned):
            listed[name] = DOUBTFUL
    return listed


def _beyond(points: HostArray, others: HostArray, radius: float) -> tuple[HostArray, HostArray]:
    """Return whether each point's nearest among `others` is beyond `radius`, and its index."""
    nearest = Neighbours(others).nearest(points)
    gaps = others.take(nearest, axis=0) - points
    return dot3(gaps, gaps) > radius**2, nearest


@lru_cache(maxsize=2)
def _parts(model: BodyModel) -> dict[str, tuple[HostArray, HostArray, HostArray]]:
    """Return each part's vertices (V,) and template samples as masks, and those samples' joints."""
    names = list(dict.fromkeys(joint_parts(model.template.skeleton)))
    weights = np.column_stack([part_weight(model, [name]) for name in names])
    vertices, samples = weights.argmax(axis=1), model.template.samples.on(weights).argmax(axis=1)
    joints = model.template.samples.on(model.weights).argmax(axis=1)
    present = np.unique(samples)
    return {names[n]: (vertices == n, samples == n, joints[samples == n]) for n in present}


def _sticks_out(places: HostArray, share: float, cloud: Cloud) -> bool:
    """Return whether too many of `places` (n, 3), a `share` of their part, are outside the scan."""
    places = places[:: 1 + len(places) // _MAX_PROBES] if share > _MAX_OUTSIDE else places[:0]
    outside = winding_numbers(places, cloud.points, cloud.normals, cloud.area) < _OUTSIDE_BELOW
    return share * outside.sum() > _MAX_OUTSIDE * len(places)


def scan_distances(
    template: Template, vertices: HostArray, cloud: Cloud
) -> tuple[HostArray, HostArray]:
    """Return scan-to-mesh distances (points,), and their local mean at each vertex (V,)."""
    points = cloud.thinned(SCAN_POINTS).points
    owners = Neighbours(vertices).nearest(points)
    distances = near_distances(points, owners, vertices, template.faces)
    nearest = distances[Neighbours(points).nearest(vertices)]
    sums, counts = (np.bincount(owners, each, len(vertices)) for each in (distances, None))
    return distances, (sums + nearest) / (counts + 1)
