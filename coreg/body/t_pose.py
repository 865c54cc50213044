"""Conversion between coreg's poses and SMPL's, whose zero pose is a T-pose with the palms down."""

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.body.skeleton import Skeleton
from coreg.errors import InputError
from coreg.geometry.rotations import frame_around, rotation_between
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray

_ACROSS, _UP, _FORWARD = np.eye(3)
# In a T-pose, the direction of each left limb and the axis that it bends about.
_T_POSE = {
    "hip": (-_UP, _ACROSS),
    "knee": (-_UP, _ACROSS),
    "shoulder": (_ACROSS, -_UP),
    "elbow": (_ACROSS, -_UP),
    "wrist": (_ACROSS, -_FORWARD),
    "hand": (_ACROSS, -_FORWARD),
}
LONG_BONES = {"hip": "knee", "knee": "ankle", "shoulder": "elbow", "elbow": "wrist"}
SIDES = {"left": np.ones(3), "right": POINT_SIGNS}


def smpl_skeleton() -> Skeleton:
    """Return the starter's skeleton, whose joints have SMPL's names, order and tree."""
    return load_model().template.skeleton


def t_direction(kind: str, side: str) -> HostArray:
    return _T_POSE[kind][0] * SIDES[side]


def t_pose_rotations(skeleton: Skeleton) -> HostArray:
    """Return the rotations (K, 3, 3) of the starter's parts in a T-pose."""
    rotations = np.tile(np.eye(3), (len(skeleton), 1, 1))
    for kind, axes in _T_POSE.items():
        left, right = (skeleton.names.index(f"{side}_{kind}") for side in SIDES)
        rotations[left] = frame_around(*axes) @ skeleton.frames[left].T
        rotations[right] = np.outer(POINT_SIGNS, POINT_SIGNS) * rotations[left]
    return rotations


class SmplPoses:
    """Converts between a human model's poses and SMPL's. The model may lack some of the joints."""

    def __init__(self, model: BodyModel) -> None:
        self.own, self.smpl = model.template.skeleton, smpl_skeleton()
        needed = [f"{s}_{kind}" for s in SIDES for pair in LONG_BONES.items() for kind in pair]
        if missing := [name for name in ("pelvis", *needed) if name not in self.own.names]:
            raise InputError(f"the model is not human: it has no joint '{missing[0]}'")
        if unknown := [name for name in self.own.names if name not in self.smpl.names]:
            raise InputError(f"the model has the joint '{unknown[0]}', which SMPL lacks")
        self.numbers = np.array([self.smpl.names.index(name) for name in self.own.names])
        """(K,): each joint's index in SMPL."""
        self.t_pose = self._t_pose(model.joint_regressor @ model.mean)
        """(K, 3, 3): the rotations of the model's parts in SMPL's zero pose."""

    def _t_pose(self, joints: HostArray) -> HostArray:
        """Begin with the starter's T-pose if the joint axes match, then align the long bones."""
        rotations, index = np.tile(np.eye(3), (len(self.own), 1, 1)), self.own.names.index
        if np.allclose(self.own.frames, self.smpl.frames[self.numbers], atol=1e-4):
            rotations = t_pose_rotations(self.smpl)[self.numbers]
        for side in SIDES:
            for kind, below in LONG_BONES.items():
                joint, child = index(f"{side}_{kind}"), index(f"{side}_{below}")
                bone = rotations[joint] @ (joints[child] - joints[joint])
                moved = self.own.subtrees[joint] > 0
                if kind in ("hip", "knee"):  # the soles stay level
                    moved &= self.own.subtrees[index(f"{side}_ankle")] == 0
                rotations[moved] = (
                    rotation_between(bone, t_direction(kind, side)) @ rotations[moved]
                )
        return rotations

    def from_smpl(self, pose: HostArray) -> HostArray:
        """Return the model's pose (K, 3) for SMPL's (24, 3)."""
        return self.own.pose_of(_part_rotations(self.smpl, pose)[self.numbers] @ self.t_pose)

    def to_smpl(self, pose: HostArray) -> HostArray:
        rotations = np.zeros((len(self.smpl), 3, 3))
        rotations[self.numbers] = _part_rotations(self.own, pose) @ self.t_pose.mT
        for joint in np.setdiff1d(np.arange(len(self.smpl)), self.numbers):
            rotations[joint] = rotations[self.smpl.parents[joint]]
        return self.smpl.pose_of(rotations)


def _part_rotations(skeleton: Skeleton, pose: HostArray) -> HostArray:
    return skeleton.transforms(np.zeros_like(pose), pose, np.zeros(3)).rotations
