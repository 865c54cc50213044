"""Fit a face's expression e, with the pose and features f of the head that it could be taken for.

Minimises  mean match^2 / (0.1 sigma)^2 + |f|^2 + |e|^2 + 12 sum(e) + asymmetry  for e >= 0,  where
sigma is the fit's own RMS residual. So a scan that is noisy, or unlike any face that the model
knows, needs a stronger expression to show one. The sum makes most units exactly zero.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.fitting.energy import NOISE
from coreg.fitting.matching import Skin, match
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity, rigid_motions, rotation_matrices
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.levenberg_marquardt import NormalEquations
from coreg.scan.cloud import Cloud

# A scan shows eyeballs, which would pass for shut lids, and a long or jutting chin is a feature.
NOT_FITTED = "eye", "tongue", "mouthClose", "jawForward"
_OPPOSED = "jaw", "mouth"  # their units to the left and to the right cancel
_NOISES = np.array([8, 5, 3, 2, 1.5, 1.5, 1, 1, 1]) * NOISE / 6  # of each step; the last is 1.5 mm
_FREE_STEPS = 6  # later steps drop the weak units, and hardly shrink the others
_WEAK = 0.25
_MAX_PIVOTS = 20  # of the active set, which mostly needs three
_INDEPENDENT = 100  # residuals, as neighbours share most of the model's error
_SPARSITY, _SYMMETRY = 6.0, 4.0
_SHIFT, _TURN, _GROWTH = 0.004, 0.06, 0.04  # the head's deviations; the first in template sizes
_FEWEST = 200  # scan points on the face: about one every 15 mm


@dataclass(frozen=True)
class _Face:
    """What a model's fits share. The unknowns are the U fitted units, then the head's others."""

    units: HostArray
    """(U,) indices."""
    directions: HostArray
    """(n, 3, unknowns), for the vertices of the model's `Expressions`."""
    samples: Anchors
    """On those vertices."""
    sample_directions: HostArray
    """(samples, 3, unknowns), in single precision."""
    patch: HostArray
    """(m,): the vertices of the faces around the samples, which give their normals."""
    patch_faces: HostArray
    patch_samples: Anchors
    patch_directions: HostArray
    """(3m, unknowns), in single precision."""
    precision: HostArray
    sizes: HostArray
    """(1 + C,): the size of the mean head, and its change along each shape direction."""


@lru_cache(maxsize=2)
def _face(model: BodyModel) -> _Face:
    assert model.expressions is not None
    template, rows, names = model.template, model.expressions.vertices, model.expression_names
    units = [name for name in names if not name.startswith(NOT_FITTED)]
    offsets = model.expressions.offsets[:, :, list(map(names.index, units))]
    local, head = np.full(len(model.mean), -1), model.weights[rows, model.joint_names.index("head")]
    local[rows] = np.arange(len(rows))
    moving = np.zeros(len(local), bool)
    moving[rows] = offsets.any(axis=(1, 2)) & (head > 0.5)
    own = template.samples[moving[template.samples.corners].all(axis=1)]
    samples = Anchors(local[own.corners], own.barycentric, len(rows))
    faces = local[model.faces[np.isin(model.faces, own.corners).any(axis=1)]]
    arms = model.mean[rows] - model.mean[moving].sum(axis=0) / max(moving.sum(), 1)
    rigid = rigid_motions(arms, _SHIFT * template.surface.size, _TURN)
    others = np.dstack([rigid, _GROWTH * arms, model.expressions.features])
    directions = np.dstack([offsets, head[:, None, None] * others])
    precision = np.eye(directions.shape[2])
    precision[: len(units), : len(units)] += _SYMMETRY * asymmetry(units)
    indices, faces = np.array(list(map(names.index, units))), faces[(faces >= 0).all(axis=1)]
    patch = np.unique(np.append(faces, samples.corners))
    return _Face(
        units=indices,
        directions=directions,
        samples=samples,
        sample_directions=samples.on(directions).astype(np.float32),
        patch=patch,
        patch_faces=patch.searchsorted(faces),
        patch_samples=Anchors(patch.searchsorted(samples.corners), own.barycentric, len(patch)),
        patch_directions=directions[patch].reshape(-1, len(precision)).astype(np.float32),
        precision=precision,
        sizes=np.append(*map(model.expressions.head_size, (model.mean, model.shape_directions))),
    )


def asymmetry(names: list[str]) -> HostArray:
    """Return (U, U): the quadratic form that sums the squared differences of the face's sides."""
    rows, form = dict(zip(names, np.eye(len(names)), strict=True)), np.zeros((len(names),) * 2)
    for stem in (name.removesuffix("Left") for name in names if name.endswith("Left")):
        if f"{stem}Right" in rows:
            pair = rows[f"{stem}Left"] + (1 if stem in _OPPOSED else -1) * rows[f"{stem}Right"]
            form += np.outer(pair, pair)
    return form


def fit_expression(
    model: BodyModel, state: Parameters, posed: HostArray, cloud: Cloud
) -> tuple[Parameters, HostArray]:
    """Return the `state` and its `posed` mesh (V, 3) with the scan's expression.

    The mesh has the head's fitted pose and features too, which keep its nose and lips in place
    where a beard would drag them down.
    """
    if model.expressions is None or "head" not in model.joint_names:
        return state, posed
    state = replace(state, expression=np.zeros(len(model.expression_names)))
    face, rows, size = _face(model), model.expressions.vertices, model.template.surface.size
    rotations = model.template.skeleton.tree.chained(rotation_matrices(state.pose))
    rotation = rotations[model.joint_names.index("head")]
    scale = float(face.sizes[0] + face.sizes[1:][: len(state.betas)] @ state.betas)
    to_head = Similarity(1 / scale, rotation.T, np.zeros(3))
    start = to_head(posed[rows])
    if (near := _near(cloud, face.samples.on(posed[rows]), 2 * NOISE * size)).sum() < _FEWEST:
        return state, posed
    area = model.template.surface.area * len(face.samples) / len(model.template.samples)
    found = _descend(face, start, cloud.only(near).moved(to_head), area, size)
    expression, mesh = state.expression.copy(), posed.copy()
    expression[face.units] = found[: len(face.units)].clip(max=1)
    offsets = face.directions.reshape(start.size, -1) @ found
    mesh[rows] = to_head.inverse()(start + offsets.reshape(-1, 3))
    return replace(state, expression=expression), mesh


def _near(cloud: Cloud, places: HostArray, reach: float) -> HostArray:
    """Return (n,): which of the cloud's points lie within `reach` of any of `places`."""
    if not len(places):
        return np.zeros(len(cloud.points), bool)
    low, high = places.min(axis=0) - reach, places.max(axis=0) + reach
    near = ((low < cloud.points) & (cloud.points < high)).all(axis=1)
    gaps = places[Neighbours(places).nearest(cloud.points[near])] - cloud.points[near]
    near[near] = np.linalg.norm(gaps, axis=1) < reach
    return near


def _descend(face: _Face, start: HostArray, cloud: Cloud, area: float, size: float) -> HostArray:
    """Return the unknowns that bring the head `start` (n, 3) onto the scan."""
    count, places = len(face.units), face.samples.on(start)
    found, samples, patch = np.zeros(len(face.precision)), face.patch_samples, start[face.patch]
    for step, noise in enumerate(size * _NOISES):
        head = patch + (face.patch_directions @ found.astype(np.float32)).reshape(-1, 3)
        skin = Skin(samples.on(head), samples.normals(head, face.patch_faces), places, area)
        matches = match(cloud, skin, noise, 4 * size * _NOISES[-1]).matches
        jacobian = (matches.normals.astype(np.float32)[:, None] @ face.sample_directions)[:, 0]
        heights = dot3(matches.targets - places, matches.normals)
        squares = matches.weights @ (jacobian @ found - heights) ** 2
        variance = squares / (matches.weights.sum() + 1e-12) + (size * _NOISES[-1] / 10) ** 2
        weighted = jacobian.T * (_INDEPENDENT * matches.weights / variance).astype(np.float32)
        hessian, pulls = weighted @ jacobian + face.precision, weighted @ heights
        free = found[:count] > _WEAK if step >= _FREE_STEPS else np.ones(count, bool)
        pulls[:count] -= _SPARSITY / 4 if step >= _FREE_STEPS else _SPARSITY
        found = _minimum(hessian, pulls, free, found)
        if not free.any():
            break
    return found


def _minimum(
    hessian: HostArray, pulls: HostArray, allowed: HostArray, start: HostArray
) -> HostArray:
    """Minimise  x'Hx - 2 pulls'x  by an active set, which begins as that of `start`.

    The first entries are the units: at least 0 where they are `allowed` (U,), and else 0.
    """
    count, free = len(allowed), np.ones(len(pulls), bool)
    free[:count] = allowed & (start[:count] > 0)
    for _ in range(_MAX_PIVOTS):
        found = np.zeros(len(pulls))
        found[free] = NormalEquations(hessian[free][:, free], -pulls[free]).solve(0)
        wanted = allowed & np.where(free, found > 0, hessian @ found < pulls)[:count]
        if (wanted == free[:count]).all():
            break
        free[:count] = wanted
    return np.append(found[:count].clip(0), found[count:])
