"""Skin of the hands that faces other skin closely, so that no scanner can have seen it.

Beyond it lies the far side of that other part, which faces the same way. Matched to that, a palm
would pass through the other hand, and a fingertip through its own fist.
"""

from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parts import share_of
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3

# Fractions of the template's size.
_GAPS = 0.008, 0.016  # up to 1 cm skin is covered, and from 2 cm it is free
_SUNK = 0.004  # skin may lie so far behind what covers it, which is less than a finger's thickness
_NORMAL_LENGTH = 0.015  # in the search, a turn of the normal by 60 degrees counts as this far
_THINNING = 4  # one in so many of the template's samples can cover


@lru_cache(maxsize=2)
def _hand_vertices(model: BodyModel) -> HostArray:
    return np.flatnonzero(share_of(model, ["left_hand", "right_hand"]) > 0.5)


def covered_skin(model: BodyModel, vertices: HostArray) -> HostArray | None:
    """Return (V,) from 0, free, to 1 for a posed mesh (V, 3); None for a model without fingers."""
    if model.fingers is None or not len(own := _hand_vertices(model)):
        return None
    size, samples = model.template.surface.size, model.template.samples.every(_THINNING)
    normals, length = vertex_normals(vertices, model.faces), _NORMAL_LENGTH * size
    places, facing = samples.on(vertices), samples.on(normals)
    ahead = np.hstack([vertices[own] + _GAPS[0] * size * normals[own], -length * normals[own]])
    partners = Neighbours(np.hstack([places, length * facing])).nearest(ahead)
    offsets = (places[partners] - vertices[own]) / size
    opposed = (dot3(facing[partners], normals[own]) < 0) & (dot3(offsets, normals[own]) > -_SUNK)
    covered = np.zeros(len(vertices))
    covered[own] = opposed * np.interp(np.linalg.norm(offsets, axis=1), _GAPS, [1, 0])
    return covered
