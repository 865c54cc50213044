"""Slide a posed person's belly until its navel lies on the scan's.

Bellies are smooth, so a fit can be centimetres off along them. The navel is the only feature there:
a pit, which unlike a fold or a waistband is concave in every direction.
"""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from coreg.body.model import BodyModel
from coreg.body.parts import part_weight
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.scan.cloud import Cloud

_NAVEL_HEIGHT = 0.23  # of the way from the pelvis joint to the neck's: ANSUR II's mean
# Fractions of the template's size.
_SPREADS = np.array([0.012, 0.035])  # standard deviations of its position: sideways, upwards
_MAX_DEPTH = 0.023  # skin further from the belly's plane belongs to another part
_PIT_WIDTH = 0.006  # 8 mm: the scale at which curvature is measured
_MAX_PIT_RADIUS = 0.11  # a navel's larger radius of curvature is at most this
_SLIDE_WIDTH = 0.077  # 10 cm: of the Gaussian over which skin follows the navel
_MIN_PRIOR = 0.2  # as a fraction of the prior's peak: less likely points are not tried


def slide_to_navel(model: BodyModel, posed: HostArray, cloud: Cloud) -> HostArray:
    """Return the `posed` mesh (V, 3), slid along its surface if the `cloud` shows a navel."""
    vertex, falloff = _model_navel(model)
    normals = vertex_normals(posed, model.faces)
    frame = _axes(model, posed, normals, falloff)
    offset = _pit(cloud.points - posed[vertex], cloud.normals, frame, model.template.surface.size)
    if offset is None:
        return posed
    slide = falloff[:, None] * (np.outer(falloff, offset[0] * frame[0]) + offset[1] * frame[1])
    return posed + slide - dot3(slide, normals)[:, None] * normals


@lru_cache(maxsize=2)
def _model_navel(model: BodyModel) -> tuple[int, HostArray]:
    """Return the vertex at the mean body's navel, and how much (V,) each vertex moves with it."""
    mean, template, size = model.mean, model.template, model.template.surface.size
    pelvis, neck = model.joint_regressor[[0, model.joint_names.index("neck")]] @ mean
    inside = pelvis + _NAVEL_HEIGHT * (neck - pelvis)
    front = np.flatnonzero(mean[:, 2] > inside[2])
    place = mean[front[np.linalg.norm((mean[front] - inside)[:, :2], axis=1).argmin()]]
    points, normals = template.samples.on(mean), template.samples.normals(mean, model.faces)
    if (offset := _pit(points - place, normals, np.eye(3), size)) is not None:
        place = place + np.array([0, offset[1], 0])
    vertex = int(np.linalg.norm(mean - place, axis=1).argmin())
    squares = ((mean - mean[vertex]) ** 2).sum(axis=1) / (_SLIDE_WIDTH * size) ** 2
    return vertex, np.exp(-squares / 2) * part_weight(model, ["trunk", "left_leg", "right_leg"])


def _axes(model: BodyModel, posed: HostArray, normals: HostArray, falloff: HostArray) -> HostArray:
    """Return the axes at the posed navel, as rows: sideways, upwards and outwards."""
    near = model.template.surface.mass * falloff**4
    heights = model.mean[:, 1] - near @ model.mean[:, 1] / near.sum()
    out = normalised((near @ normals)[None])[0]
    side = normalised(np.cross((near * heights) @ posed, out)[None])[0]
    return np.array([side, np.cross(out, side), out])


def _pit(points: HostArray, normals: HostArray, frame: HostArray, size: float) -> HostArray | None:
    """Return the position (2,) in `frame` of the likeliest pit among `points` (n, 3), if any."""
    local, limits = frame @ points.T / size, np.array([*3 * _SPREADS, _MAX_DEPTH])
    kept = np.flatnonzero((abs(local) < limits[:, None]).all(axis=0) & (normals @ frame[2] > 0))
    places, tilts = local[:2, kept].T, normals[kept] @ frame[:2].T
    prior = np.exp(-((places / _SPREADS) ** 2).sum(axis=1) / 2)
    if not len(tried := np.flatnonzero(prior > _MIN_PRIOR)):
        return None
    weights = np.exp(-cdist(places[tried], places, "sqeuclidean") / (2 * _PIT_WIDTH**2))
    weights /= weights.sum(axis=1, keepdims=True)

    def covariances(values: HostArray) -> HostArray:
        """Return (tried, 2, 2): the local covariances of position and `values` (n, 2)."""
        products = weights @ (places[:, :, None] * values[:, None]).reshape(-1, 4)
        means = (weights @ places)[:, :, None] * (weights @ values)[:, None]
        return products.reshape(-1, 2, 2) - means

    ridge = (_PIT_WIDTH / 8) ** 2 * np.eye(2)
    shape_operators = np.linalg.solve(covariances(places) + ridge, covariances(tilts))
    concavity = (-np.linalg.eigvalsh(shape_operators + shape_operators.mT)[:, 1] / 2).clip(0)
    best = np.argmax(concavity * np.sqrt(prior[tried]))
    if concavity[best] < 1 / _MAX_PIT_RADIUS:
        return None
    votes = weights[best, tried] * concavity**2
    return size * votes @ places[tried] / votes.sum()
