"""One body's pose and shape. As a vector: the pose (3K), the translation (3), the betas (C)."""

from dataclasses import dataclass, field, replace

import numpy as np

from coreg.linalg.backend import HostArray


@dataclass(frozen=True)
class Parameters:
    pose: HostArray
    """(K, 3) axis-angle."""
    translation: HostArray
    """(3,) in metres."""
    betas: HostArray
    """(C,)"""
    hand_pose: HostArray = field(default_factory=lambda: np.zeros((0, 3)))
    """(30, 3) axis-angle, or (0, 3) for fingers at rest. It is not part of the vector."""

    @classmethod
    def zero(cls, joints: int, components: int) -> "Parameters":
        return cls(np.zeros((joints, 3)), np.zeros(3), np.zeros(components))

    @classmethod
    def from_vector(cls, vector: HostArray, joints: int) -> "Parameters":
        end = 3 * joints
        return cls(vector[:end].reshape(-1, 3), vector[end : end + 3], vector[end + 3 :])

    @classmethod
    def stored(cls, arrays: dict[str, HostArray]) -> "Parameters":
        """Read them from a file's arrays, of which `hand_pose` may be missing."""
        at_rest = cls(arrays["pose"], arrays["translation"], arrays["betas"])
        return replace(at_rest, hand_pose=arrays.get("hand_pose", at_rest.hand_pose))

    def vector(self) -> HostArray:
        return np.concatenate([self.pose.ravel(), self.translation, self.betas])
