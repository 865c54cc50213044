"""One person as a model of their own: a registration carried back to the rest pose."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel, posed_mesh, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.body.posing import PartTransforms, blend
from coreg.linalg.backend import HostArray, turn

_INVERSE_DAMPING = 1e-3  # share of the identity: a joint folded back on itself cannot be undone


def unskinned(offsets: HostArray, weights: HostArray, transforms: PartTransforms) -> HostArray:
    """Return the rest-pose offsets (V, 3) that skinning turns into `offsets`."""
    matrices = blend(weights, transforms)[:, :, :3]
    system = (1 - _INVERSE_DAMPING) * matrices.mT @ matrices + _INVERSE_DAMPING * np.eye(3)
    return np.linalg.solve(system, turn(matrices.mT, offsets)[:, :, None])[:, :, 0]


def baked(model: BodyModel, rest: HostArray, joints: HostArray) -> BodyModel:
    """Return a model with no shape space whose mean is `rest` (V, 3), with `joints` (K, 3)."""
    return replace(
        model,
        mean=rest,
        shape_directions=model.shape_directions[:, :, :0],
        joint_regressor=_giving(model.joint_regressor, rest, joints),
        groups=None,
    )


def _giving(regressor: HostArray, rest: HostArray, joints: HostArray) -> HostArray:
    """Return the nearest regressor (K, V) that takes `rest` to `joints`."""
    misses = np.pad(joints - regressor @ rest, ((0, 0), (0, 1)))
    return regressor + misses @ np.linalg.pinv(np.column_stack([rest, np.ones(len(rest))]))


def registered_person(
    model: BodyModel, vertices: HostArray, pose: HostArray, betas: HostArray, translation: HostArray
) -> BodyModel:
    """Return the person who, in `pose` and `translation`, is the mesh `vertices` (V, 3).

    Its fingers are at rest.
    """
    rest, body = model.rest_mesh(betas), Parameters(pose, translation, betas)
    joints, detail = model.joint_regressor @ rest, vertices - posed_mesh(model, body)
    own = rest + unskinned(detail, model.weights, posed_skeleton(model, body)[1])
    if (fingers := model.fingers) is not None:
        regressor = _giving(fingers.joint_regressor, own, fingers.joints(rest))
        model = replace(model, fingers=replace(fingers, joint_regressor=regressor))
    return baked(model, own, joints)
