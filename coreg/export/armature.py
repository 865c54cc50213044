"""The one skeleton of an exported character: the body's joints, and then the fingers'."""

from dataclasses import dataclass

import numpy as np

from coreg.body.model import BodyModel
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion


@dataclass(frozen=True)
class Armature:
    """N joints in the rest pose."""

    names: tuple[str, ...]
    parents: HostArray
    joints: HostArray
    """(N, 3)"""
    weights: HostArray
    """(V, N)"""

    @classmethod
    def of(cls, model: BodyModel) -> "Armature":
        joints, count = model.joint_regressor @ model.mean, len(model.parents)
        if (fingers := model.fingers) is None:
            return cls(model.joint_names, model.parents, joints, model.weights)
        own = fingers.weights.reshape(len(model.mean), -1, 3)
        palms = (own.sum(axis=2).T @ model.weights).argmax(axis=1)
        parents = count - 1 + np.arange(own[0].size).reshape(-1, 3)
        parents[:, 0] = palms
        # A digit takes its weight from the part that it hangs from, which moves it all the same.
        weights = (model.weights - own.sum(axis=2) @ np.eye(count)[palms]).clip(0)
        left = (1 - own.sum(axis=(1, 2))).clip(0)
        weights *= (left / np.maximum(weights.sum(axis=1), np.finfo(float).tiny))[:, None]
        return cls(
            (*model.joint_names, *model.finger_names),
            np.append(model.parents, parents),
            np.vstack([joints, fingers.joints(model.mean)]),
            np.hstack([weights, fingers.weights]),
        )

    def poses(self, motion: Motion) -> HostArray:
        """Return (T, N, 3), or (T, K, 3) if the fingers do not move."""
        if motion.hand_poses is None:
            return motion.poses
        return np.concatenate([motion.poses, motion.hand_poses], axis=1)
