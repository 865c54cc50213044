"""A model of one person, made by unposing a registration."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel, posed_mesh, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.body.posing import PartTransforms, blend
from coreg.linalg.backend import HostArray, matvec

_INVERSE_DAMPING = 1e-3  # weight of the identity: skinning is singular at a fully folded joint


def unskinned(offsets: HostArray, weights: HostArray, transforms: PartTransforms) -> HostArray:
    """Return the rest-pose offsets (V, 3) that skinning maps to `offsets`."""
    matrices = blend(weights, transforms)[:, :, :3]
    system = (1 - _INVERSE_DAMPING) * matrices.mT @ matrices + _INVERSE_DAMPING * np.eye(3)
    return np.linalg.solve(system, matvec(matrices.mT, offsets)[:, :, None])[:, :, 0]


def baked(model: BodyModel, rest: HostArray, joints: HostArray) -> BodyModel:
    """Return a model with no shape space whose mean is `rest` (V, 3), with `joints` (K, 3)."""
    return replace(
        model,
        mean=rest,
        shape_directions=model.shape_directions[:, :, :0],
        joint_regressor=_corrected_regressor(model.joint_regressor, rest, joints),
        groups=None,
    )


def _corrected_regressor(regressor: HostArray, rest: HostArray, joints: HostArray) -> HostArray:
    """Return the regressor (K, V) nearest to `regressor` that maps `rest` exactly to `joints`."""
    errors = np.pad(joints - regressor @ rest, ((0, 0), (0, 1)))
    return regressor + errors @ np.linalg.pinv(np.column_stack([rest, np.ones(len(rest))]))


def registered_person(
    model: BodyModel, vertices: HostArray, pose: HostArray, betas: HostArray, translation: HostArray
) -> BodyModel:
    """Return a model that gives the mesh `vertices` (V, 3) in `pose` and `translation`.

    Its fingers are at rest.
    """
    rest, body = model.rest_mesh(betas), Parameters(pose, translation, betas)
    joints, detail = model.joint_regressor @ rest, vertices - posed_mesh(model, body)
    unposed = rest + unskinned(detail, model.weights, posed_skeleton(model, body)[1])
    if (fingers := model.fingers) is not None:
        regressor = _corrected_regressor(fingers.joint_regressor, unposed, fingers.joints(rest))
        model = replace(model, fingers=replace(fingers, joint_regressor=regressor))
    return baked(model, unposed, joints)
