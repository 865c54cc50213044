"""Find skin of the hands that closely faces other skin, so that no scanner can have seen it.

The nearest scan surface with a similar normal is then the far side of the other part. Matched to
that, a palm would pass through the other hand, and a fingertip through its own fist.
"""

from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parts import part_weight
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3

# Fractions of the template's size.
_GAPS = 0.008, 0.016  # skin is hidden if the gap is under 1 cm, and visible from 2 cm
_MAX_DEPTH = 0.004  # of skin inside the surface that hides it: less than a finger's thickness
_NORMAL_LENGTH = 0.015  # in the search, 60 degrees between normals count as this distance
_THINNING = 4  # only every nth sample of the template is searched


@lru_cache(maxsize=2)
def _hand_vertices(model: BodyModel) -> HostArray:
    return np.flatnonzero(part_weight(model, ["left_hand", "right_hand"]) > 0.5)


def covered_skin(model: BodyModel, vertices: HostArray) -> HostArray | None:
    """Return (V,), from 0 (visible) to 1 (hidden), for a posed mesh (V, 3); None if no fingers."""
    if model.fingers is None or not len(hand := _hand_vertices(model)):
        return None
    size, samples = model.template.surface.size, model.template.samples.every(_THINNING)
    normals, length = vertex_normals(vertices, model.faces), _NORMAL_LENGTH * size
    points, facing = samples.on(vertices), samples.on(normals)
    queries = np.hstack([vertices[hand] + _GAPS[0] * size * normals[hand], -length * normals[hand]])
    partners = Neighbours(np.hstack([points, length * facing])).nearest(queries)
    offsets = (points[partners] - vertices[hand]) / size
    opposite = dot3(facing[partners], normals[hand]) < 0
    opposed = opposite & (dot3(offsets, normals[hand]) > -_MAX_DEPTH)
    covered = np.zeros(len(vertices))
    covered[hand] = opposed * np.interp(np.linalg.norm(offsets, axis=1), _GAPS, [1, 0])
    return covered
