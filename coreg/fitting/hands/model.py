"""One hand apart from the body: a rigid palm of free size, and a grip in the prior's components.

A step has 7 + D numbers: a rotation about the wrist, a translation, the log scale, and the grip.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coreg.body.fingers import PER_HAND, Fingers
from coreg.geometry.rotations import cross_series, rotation_matrices
from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel
from coreg.linalg.lanes import eight, store

RIGID = 7


@dataclass(frozen=True)
class HandState:
    rotation: HostArray
    """(3, 3): the palm's rotation from the rest pose."""
    wrist: HostArray
    """(3,)"""
    log_scale: float
    """The logarithm of the hand's scale."""
    grip: HostArray
    """(D,) in standard deviations."""

    def moved(self, step: HostArray) -> "HandState":
        return HandState(
            rotation_matrices(step[:3]) @ self.rotation,
            self.wrist + step[3:6],
            self.log_scale + step[6],
            self.grip + step[RIGID:],
        )


@dataclass(frozen=True)
class HandModel:
    """n points of one hand in the rest pose, relative to its wrist."""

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
        angles = self.fingers.grip_mean + self.fingers.grip_directions @ grip
        return angles.clip(*np.moveaxis(self.fingers.ranges, 2, 0))

    @cached_property
    def _rig(self) -> tuple[HostArray, ...]:
        prior = self.fingers.grip_mean, self.fingers.grip_directions, self.fingers.ranges
        return tuple(
            np.array(each, float, order="C") for each in (*prior, self.frames, self.joints)
        )

    def pose(self, state: HandState, slopes: bool = False) -> tuple[HostArray, HostArray]:
        """Return the points and normals (n, 6) and, with `slopes`, their Jacobian (n, 3, W)."""
        scaled = np.ascontiguousarray(math.exp(state.log_scale) * state.rotation)
        motions, pivots, spins = _chain(*self._rig, state.grip, scaled, math.exp(-state.log_scale))
        rest = self.points, self.normals, self.weights
        return _skin_points(*rest, motions, scaled, state.wrist, pivots, spins, slopes)


def normal_equations(
    jacobian: HostArray, metrics: HostArray, forces: HostArray
) -> tuple[HostArray, HostArray]:
    """Return  J' M J  (W, W) and  J' f  (W,), for `metrics` (n, 3, 3) and `forces` (n, 3)."""
    rows, both = jacobian.reshape(forces.size, -1), _times_metrics(jacobian, metrics)
    return rows.T @ both.reshape(rows.shape), forces.ravel().astype(np.float32) @ rows


@kernel
def _times_metrics(jacobian: HostArray, metrics: HostArray) -> HostArray:
    weighted, width = np.empty_like(jacobian), jacobian.shape[2]
    for i in range(len(jacobian)):
        for index in range(3 * i * width, (3 * i + 1) * width, 8):
            x, y = eight(jacobian, index), eight(jacobian, index + width)
            z = eight(jacobian, index + 2 * width)
            for a in range(3):
                mixed = x * metrics[i, a, 0] + y * metrics[i, a, 1] + z * metrics[i, a, 2]
                store(weighted, index + a * width, mixed)
    return weighted


@kernel
def _chain(
    mean: HostArray,
    directions: HostArray,
    ranges: HostArray,
    frames: HostArray,
    joints: HostArray,
    grip: HostArray,
    palm: HostArray,
    inverse_scale: float,
) -> tuple[HostArray, HostArray, HostArray]:
    """Chain the finger joints onto the palm's matrix (3, 3), whose scale is 1 / `inverse_scale`.

    Returns their transforms (15, 3, 4), positions (15, 3), and angular velocities (15, 3, W) for
    each entry of a step. W is the step's length, padded with zeros to a multiple of eight.
    """
    pose = np.zeros((PER_HAND, 3))
    for joint in range(PER_HAND):
        for b in range(3):
            angle = mean[joint, b]
            for d in range(len(grip)):
                angle += directions[joint, b, d] * grip[d]
            angle = min(max(angle, ranges[joint, b, 0]), ranges[joint, b, 1])
            for a in range(3):
                pose[joint, a] += frames[joint, a, b] * angle
    rotations, jacobians = cross_series(pose, False), cross_series(pose, True)
    motions, pivots = np.zeros((PER_HAND, 3, 4)), np.zeros((PER_HAND, 3))
    velocities = np.zeros((PER_HAND, 3, (RIGID + len(grip) + 7) // 8 * 8), np.float32)
    for joint in range(PER_HAND):
        for a in range(3):
            pivots[joint, a] = motions[joint - 1, a, 3] if joint % 3 else 0.0
            x = y = z = 0.0
            for b in range(3):
                parent = motions[joint - 1, a, b] if joint % 3 else palm[a, b]
                pivots[joint, a] += parent * joints[joint, b]
                for c in range(3):
                    motions[joint, a, c] += parent * rotations[joint, b, c]
                    rate = inverse_scale * parent * jacobians[joint, b, c]
                    x, y = x + rate * frames[joint, c, 0], y + rate * frames[joint, c, 1]
                    z += rate * frames[joint, c, 2]
            for d in range(len(grip)):
                along = directions[joint, 0, d], directions[joint, 1, d], directions[joint, 2, d]
                velocities[joint, a, RIGID + d] = x * along[0] + y * along[1] + z * along[2]
            motions[joint, a, 3] = pivots[joint, a]
            for b in range(3):
                motions[joint, a, 3] -= motions[joint, a, b] * joints[joint, b]
    return motions, pivots, velocities


@kernel
def _skin_points(
    points: HostArray,
    normals: HostArray,
    weights: HostArray,
    motions: HostArray,
    palm: HostArray,
    wrist: HostArray,
    pivots: HostArray,
    spins: HostArray,
    slopes: bool,
) -> tuple[HostArray, HostArray]:
    """Skin the points. `spins` (15, 3, W) are the joints' angular velocities from `_chain`."""
    posed, width = np.zeros((len(points), 6)), spins.shape[2]
    jacobian, moved = np.zeros((len(points) * slopes, 3, width), np.float32), np.empty(3)
    for i in range(len(points)):
        palm_weight, lever, carried = 1.0, (0.0, 0.0, 0.0), 0.0
        for joint in range(PER_HAND - 1, -1, -1):
            weight = weights[i, joint]
            if joint % 3 == 2:  # a finger's last joint
                lever, carried = (0.0, 0.0, 0.0), 0.0
            if weight != 0:
                for a in range(3):
                    moved[a] = weight * motions[joint, a, 3]
                    for b in range(3):
                        moved[a] += weight * motions[joint, a, b] * points[i, b]
                        posed[i, 3 + a] += weight * motions[joint, a, b] * normals[i, b]
                    posed[i, a] += moved[a]
                lever = lever[0] + moved[0], lever[1] + moved[1], lever[2] + moved[2]
                palm_weight, carried = palm_weight - weight, carried + weight
            if carried != 0 and slopes:
                x, y = lever[0] - carried * pivots[joint, 0], lever[1] - carried * pivots[joint, 1]
                z = lever[2] - carried * pivots[joint, 2]
                for column in range(0, width, 8):
                    source, at = 3 * joint * width + column, 3 * i * width + column
                    u, v = eight(spins, source), eight(spins, source + width)
                    w = eight(spins, source + 2 * width)
                    store(jacobian, at, eight(jacobian, at) + v * z - w * y)
                    store(jacobian, at + width, eight(jacobian, at + width) + w * x - u * z)
                    store(jacobian, at + 2 * width, eight(jacobian, at + 2 * width) + u * y - v * x)
        for a in range(3):
            for b in range(3):
                posed[i, a] += palm_weight * palm[a, b] * points[i, b]
                posed[i, 3 + a] += palm_weight * palm[a, b] * normals[i, b]
        if slopes:
            for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                jacobian[i, a, b], jacobian[i, a, c] = posed[i, c], -posed[i, b]
                jacobian[i, a, 3 + a], jacobian[i, a, 6] = 1.0, posed[i, a]
        scale = 1 / (np.sqrt(posed[i, 3] ** 2 + posed[i, 4] ** 2 + posed[i, 5] ** 2) + 1e-300)
        for a in range(3):
            posed[i, a] += wrist[a]
            posed[i, 3 + a] *= scale
    return posed, jacobian
