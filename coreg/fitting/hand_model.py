"""One hand cut off from the body: a rigid palm of free size, and a grip in the prior's components.

A step has 7 + D numbers: a turn about the wrist, the wrist's shift, the growth, and the grip.
"""

from dataclasses import dataclass

import numpy as np

from coreg.body.fingers import PER_HAND, Fingers
from coreg.geometry.rotations import left_jacobians, rotation_matrices
from coreg.linalg.backend import HostArray
from coreg.linalg.kernels import kernel

RIGID = 7


@dataclass(frozen=True)
class HandState:
    rotation: HostArray
    """(3, 3): the palm's, from the rest pose."""
    wrist: HostArray
    """(3,)"""
    growth: float
    """The logarithm of the hand's scale."""
    grip: HostArray
    """(D,) in standard deviations."""

    def moved(self, step: HostArray) -> "HandState":
        return HandState(
            rotation_matrices(step[:3]) @ self.rotation,
            self.wrist + step[3:6],
            self.growth + step[6],
            self.grip + step[RIGID:],
        )


@dataclass(frozen=True)
class HandModel:
    """n points of one hand at rest, measured from its wrist."""

    fingers: Fingers
    frames: HostArray
    """(15, 3, 3)"""
    joints: HostArray
    """(15, 3)"""
    points: HostArray
    normals: HostArray
    """Both (n, 3)."""
    weights: HostArray
    """(n, 15)"""

    def angles(self, grip: HostArray) -> HostArray:
        """Return (15, 3), within the joints' ranges."""
        fingers = self.fingers
        angles = fingers.grip_mean + fingers.grip_directions @ grip
        return angles.clip(fingers.ranges[..., 0], fingers.ranges[..., 1])

    def pose(self, state: HandState) -> tuple[HostArray, HostArray, HostArray]:
        """Return the points and normals (n, 3), and the points' Jacobian (n, 3, 7 + D)."""
        pose = (self.frames @ self.angles(state.grip)[:, :, None])[:, :, 0]
        own = rotation_matrices(pose), left_jacobians(pose) @ self.frames, self.joints
        scaled = np.exp(state.growth) * state.rotation
        motions, pivots, axes = _digits(*own, np.ascontiguousarray(scaled))
        turns = np.exp(-state.growth) * axes @ self.fingers.grip_directions
        rest = self.points, self.normals, self.weights
        points, normals, jacobian = _skinned(rest, motions, scaled, pivots, turns)
        return points + state.wrist, normals, jacobian


@kernel
def _digits(
    rotations: HostArray, axes: HostArray, joints: HostArray, palm: HostArray
) -> tuple[HostArray, HostArray, HostArray]:
    """Chain the joints' own `rotations` and `axes` (15, 3, 3) onto the palm's matrix (3, 3).

    Returns their motions (15, 3, 4), their places (15, 3) and their axes.
    """
    motions, pivots = np.zeros((PER_HAND, 3, 4)), np.zeros((PER_HAND, 3))
    turned = np.zeros((PER_HAND, 3, 3))
    for joint in range(PER_HAND):
        for a in range(3):
            pivots[joint, a] = motions[joint - 1, a, 3] if joint % 3 else 0.0
            for b in range(3):
                above = motions[joint - 1, a, b] if joint % 3 else palm[a, b]
                pivots[joint, a] += above * joints[joint, b]
                for c in range(3):
                    motions[joint, a, c] += above * rotations[joint, b, c]
                    turned[joint, a, c] += above * axes[joint, b, c]
            motions[joint, a, 3] = pivots[joint, a]
            for b in range(3):
                motions[joint, a, 3] -= motions[joint, a, b] * joints[joint, b]
    return motions, pivots, turned


@kernel
def _skinned(
    rest: tuple[HostArray, HostArray, HostArray],
    motions: HostArray,
    palm: HostArray,
    pivots: HostArray,
    turns: HostArray,
) -> tuple[HostArray, HostArray, HostArray]:
    """`turns` (15, 3, D) is each joint's angular velocity for a unit of each component."""
    (points, normals, weights), count = rest, len(rest[0])
    posed, facing, moved = np.zeros((count, 3)), np.zeros((count, 3)), np.empty(3)
    jacobian = np.zeros((count, 3, RIGID + turns.shape[2]))
    for i in range(count):
        for joint in range(-1, PER_HAND):
            share = 1 - weights[i].sum() if joint < 0 else weights[i, joint]
            if share == 0:
                continue
            for a in range(3):
                moved[a] = 0.0 if joint < 0 else motions[joint, a, 3]
                for b in range(3):
                    entry = palm[a, b] if joint < 0 else motions[joint, a, b]
                    moved[a] += entry * points[i, b]
                    facing[i, a] += share * entry * normals[i, b]
                posed[i, a] += share * moved[a]
            for above in range(max(joint - joint % 3, 0), joint + 1):
                for a in range(3):
                    b, c = (a + 1) % 3, (a + 2) % 3
                    to_b, to_c = moved[b] - pivots[above, b], moved[c] - pivots[above, c]
                    for d in range(turns.shape[2]):
                        crossed = turns[above, b, d] * to_c - turns[above, c, d] * to_b
                        jacobian[i, a, RIGID + d] += share * crossed
        length = (facing[i, 0] ** 2 + facing[i, 1] ** 2 + facing[i, 2] ** 2) ** 0.5 + 1e-300
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            facing[i, a] /= length
            jacobian[i, a, b], jacobian[i, a, c] = posed[i, c], -posed[i, b]
            jacobian[i, a, 3 + a], jacobian[i, a, 6] = 1.0, posed[i, a]
    return posed, facing, jacobian
