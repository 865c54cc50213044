"""Pose correctives for limb twist and sliding skin, computed from the rig alone.

Skinning ties each vertex to its bones. Real flesh spreads a limb's twist along its length, and
skin slides over the flesh, which spreads its strain far from the joint. Neither is visible in a
scan, so both are built in. For each unit of pose, with u the skinned motion and f the flesh's own,
the corrective b minimises  |strain(u + b)|^2 + |b - f|^2 / slide^2,  all to first order.

The correctives are linear, so a far-twisted limb swells a little.
"""

import numpy as np
from scipy import sparse

from coreg.body.model import BodyModel
from coreg.body.parts import part_weight
from coreg.geometry.membrane import membrane_stiffness
from coreg.geometry.rotations import cross_matrices
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.block_diagonal import block_diagonal
from coreg.linalg.cholesky import Cholesky

_TWIST_LAG = {"shoulder": 0.6, "elbow": 1.0, "hip": 1.0}  # fraction at the joint; 0 at the next
# As an arm rises, the shoulder blade tilts back by this angle per radian of these joints.
_GIRDLE_ROLL = {"collar": 0.55, "shoulder": 0.25}
_GIRDLE_WIDTH_M = 0.1  # distance over which that tilt fades into the trunk
_SLIDE_M, _LEG_SLIDE_M, _HAND_SLIDE_M = 0.04, 0.09, 0.002  # how far skin spreads a strain
_LIFT_STIFFNESS = 30  # against lifting off the flesh, relative to sliding along it
_SMOOTHNESS = 0.01  # against wrinkles, which a membrane does not resist
_SHRINKAGE_M = 0.003  # per radian: subtracted from the offsets' lengths, to make them sparse


def skin_correctives(model: BodyModel) -> HostArray:
    """Return (V, 3, 3(K - 1)) in metres per radian, for a model with the starter's joint names."""
    surface, skeleton, mean = model.template.surface, model.template.skeleton, model.mean
    joints, normals = model.joint_regressor @ mean, vertex_normals(mean, model.faces)
    influence = model.weights @ skeleton.subtrees.T
    skinned = -influence[:, :, None, None] * cross_matrices(mean[:, None] - joints)
    flesh = sum(_flesh_motion(model, joints, normals, side) for side in ("left", "right"))
    on_legs = influence[:, [skeleton.names.index(f"{side}_hip") for side in ("left", "right")]]
    slide = _SLIDE_M + (_LEG_SLIDE_M - _SLIDE_M) * _blurred(model, on_legs.sum(axis=1), _SLIDE_M)
    slide += (_HAND_SLIDE_M - slide) * part_weight(model, ["left_hand", "right_hand"])
    springs = np.eye(3) + _LIFT_STIFFNESS * normals[:, :, None] * normals[:, None]
    springs *= (surface.area * surface.mass / slide**2)[:, None, None]
    membrane = membrane_stiffness(surface)
    smooth = _SMOOTHNESS * sparse.kron(surface.laplacian, sparse.eye_array(3))
    system = Cholesky(sparse.csr_array(membrane + block_diagonal(springs) + smooth))
    moved = (skinned + flesh).swapaxes(1, 2)
    relief = system.solve(membrane @ moved.reshape(mean.size, -1)).reshape(moved.shape)
    offsets = flesh - relief.swapaxes(1, 2)
    lengths = np.linalg.norm(offsets, axis=(2, 3), keepdims=True)
    offsets *= 1 - _SHRINKAGE_M / np.maximum(lengths, _SHRINKAGE_M)
    if model.fingers is not None:  # fingers are bent before the correctives are added
        offsets[model.fingers.weights.any(axis=1)] = 0
    return offsets[:, 1:].swapaxes(1, 2).reshape(len(mean), 3, -1)


def _flesh_motion(model: BodyModel, joints: HostArray, normals: HostArray, side: str) -> HostArray:
    """Return (V, K, 3, 3): one side's flesh motion beyond skinning, per rotation of each joint."""
    skeleton, mean, weights = model.template.skeleton, model.mean, model.weights
    index = {name.removeprefix(f"{side}_"): joint for joint, name in enumerate(skeleton.names)}
    flesh = np.zeros((len(mean), len(joints), 3, 3))

    def along(joint: int) -> HostArray:
        bone = joints[np.argmax(skeleton.parents == joint)] - joints[joint]
        return np.clip((mean - joints[joint]) @ bone / (bone @ bone), 0, 1)

    def twist(joint: int, amounts: HostArray) -> HostArray:
        axis = skeleton.frames[joint, :, 2]
        return (amounts[:, None] * np.cross(axis, mean - joints[joint]))[:, :, None] * axis

    for kind, fraction in _TWIST_LAG.items():
        joint = index[kind]
        flesh[:, joint] -= twist(joint, fraction * weights[:, joint] * (1 - along(joint)))
    elbow, shoulder = index["elbow"], index["shoulder"]
    flesh[:, index["wrist"]] += twist(elbow, weights[:, elbow] * along(elbow))
    near = _blurred(model, weights[:, [index["collar"], shoulder]], _GIRDLE_WIDTH_M)
    girdle = near[:, 0] + near[:, 1] * (1 - along(shoulder))
    roll = girdle[:, None] * np.cross([-1.0, 0, 0], mean - joints[shoulder])
    roll -= dot3(roll, normals)[:, None] * normals
    rising = np.array([0, 0, 1.0 if side == "left" else -1.0])
    for kind, fraction in _GIRDLE_ROLL.items():
        flesh[:, index[kind]] += fraction * roll[:, :, None] * rising
    return flesh


def _blurred(model: BodyModel, values: HostArray, length: float) -> HostArray:
    surface = model.template.surface
    mass = sparse.diags_array(surface.mass)
    system = Cholesky(mass + (length / surface.size) ** 2 * surface.laplacian)
    return system.solve(mass @ values.reshape(len(values), -1)).reshape(values.shape)
