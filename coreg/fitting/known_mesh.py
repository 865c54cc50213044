"""Fit pose and shape to a mesh in the model's topology, given in any frame and unit."""

from pathlib import Path

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.errors import InputError
from coreg.fitting.articulated import fit_registration
from coreg.fitting.hands.fit import fit_known_hands
from coreg.fitting.hands.wrists import has_hands
from coreg.fitting.settings import FitSettings
from coreg.geometry.rotations import Similarity, nearest_rotations
from coreg.geometry.surface import Surface
from coreg.io.scans import Scan
from coreg.linalg.backend import HostArray

_MIN_PEAK_WEIGHT = 0.2  # a part with only smaller skinning weights takes its parent's rotation


def check_mesh(mesh: Scan, path: Path) -> None:
    """Raise `InputError` for a mesh whose Laplacian is undefined."""
    if len(np.unique(mesh.faces)) < len(mesh.vertices) or len(mesh.vertices) > len(mesh.faces):
        raise InputError(f"{path}: --registered needs faces that share and use all vertices")
    if not Surface(mesh.vertices, mesh.faces).face_areas.all():
        raise InputError(f"{path}: a face has no area")


def fit_known_mesh(
    model: BodyModel, mesh: Scan, settings: FitSettings
) -> tuple[Similarity, Parameters]:
    """Return the map to the model's frame and size, and the parameters in that frame."""
    if mesh.vertices.shape != model.mean.shape or not np.isfinite(mesh.vertices).all():
        counts = f"{len(mesh.vertices)} vertices, where {len(model.mean)} finite ones are needed"
        raise InputError(f"not in the topology of the others: it has {counts}")
    if len(mesh.faces) and not np.array_equal(mesh.faces, model.faces):
        raise InputError("not in the topology of the others: its faces differ")
    weights = (model.weights * model.template.surface.mass[:, None]).T + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)

    def centred(vertices: HostArray) -> HostArray:
        return vertices - (weights @ vertices)[:, None]

    # Start from the best rigid rotation of each part.
    covariances = centred(mesh.vertices).mT * weights[:, None] @ centred(model.mean)
    rotations, skeleton = nearest_rotations(covariances), model.template.skeleton
    for joint in np.flatnonzero(model.weights.max(axis=0) < _MIN_PEAK_WEIGHT)[::-1]:
        rotations[joint] = rotations[max(skeleton.parents[joint], 0)]
    scale = model.template.surface.size / Surface(mesh.vertices, model.faces).size
    rotation = rotations[0].T
    translation = weights[0] @ model.mean - scale * rotation @ (weights[0] @ mesh.vertices)
    to_model = Similarity(scale, rotation, translation)
    pose = skeleton.pose_of(rotation @ rotations)
    fit = Parameters(pose, np.zeros(3), np.zeros(model.components))
    vertices = to_model(mesh.vertices)
    fit = fit_registration(model, vertices, fit, settings)
    if has_hands(model):
        fit = fit_registration(model, vertices, fit_known_hands(model, vertices, fit), settings)
    return to_model, fit
