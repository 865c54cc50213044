"""Pose correctives that share a limb's twist along its length, computed from the rig alone.

Skinning turns a whole upper arm with the shoulder, but real skin stays with the trunk at the top
and follows the bone only at the elbow. A scan cannot show that, as a limb is nearly round, so the
model has to know it. To first order, undoing a share of the twist is linear in the pose.
"""

import numpy as np

from coreg.body.model import BodyModel
from coreg.linalg.backend import HostArray


def twist_correctives(model: BodyModel, limbs: tuple[str, ...]) -> HostArray:
    """Return correctives (V, 3, 3(K - 1)) for the named joints, which have one child each."""
    skeleton, joints = model.template.skeleton, model.joint_regressor @ model.mean
    correctives = np.zeros_like(model.correctives)
    for joint in map(skeleton.names.index, limbs):
        bone = joints[np.argmax(skeleton.parents == joint)] - joints[joint]
        axis, offsets = skeleton.frames[joint, :, 2], model.mean - joints[joint]
        left_behind = model.weights[:, joint] * np.clip(1 - offsets @ bone / (bone @ bone), 0, 1)
        motion = -left_behind[:, None] * np.cross(axis, offsets)
        correctives[:, :, 3 * joint - 3 : 3 * joint] = motion[:, :, None] * axis
    return correctives
