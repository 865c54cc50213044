"""Varied poses of the starter's skeleton: from motion capture, random, or built by rules."""

from itertools import pairwise

import numpy as np

from coreg.body.model import BodyModel
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray
from coreg.synthetic.postures import POSTURES, PostureSettler

_PROBABILITIES = {
    "captured": 0.19,
    "standing": 0.22,
    "random": 0.11,
    "sitting": 0.11,
    "crouching": 0.07,
    "bent over": 0.06,
    "touching": 0.2,
    "hands behind head": 0.04,
}
KINDS = (*_PROBABILITIES, *POSTURES)
# Degrees about each joint's bending axis, from the rest pose: the least and the most.
_BENDS = {
    "sitting": {"hip": (-100, -65), "knee": (40, 110), "spine1": (0, 20)},
    "crouching": {"hip": (-125, -75), "knee": (95, 145), "ankle": (-35, -5), "spine1": (5, 40)},
    "bent over": {"hip": (-105, -45), "knee": (0, 35), "spine1": (10, 45), "spine2": (5, 30)},
}
# The same limits about all three axes of the collar, the shoulder and the elbow.
_BEHIND_HEAD = (
    [[-15, -25, -8], [45, -75, -72], [72, -3, -30]],
    [[0, -3, 0], [85, -50, -50], [98, 3, 30]],
)
_ARM = ("collar", "shoulder", "elbow", "wrist")
_LEG = ("hip", "knee", "ankle")
_TOUCHED = ("Iliocristale", "Trochanterion", "Tragion", "Thelion", "Acromion", "Femoral", "PSIS")
_REACH_TRIES = 250  # random poses of a limb, of which the one that comes nearest is taken
_CLEARANCE_M = 0.2  # how far an elbow or knee should stay from the body's vertical axis
_CLEARANCE_WEIGHT = 2  # cost of too little clearance, relative to the distance from the target

# One uniform draw picks among the alternatives, so these are cumulative probabilities.
_ARM_HANGS, _ARM_CAPTURED = 0.25, 0.5  # otherwise it is anywhere in its range
_FOOT_TO_LEG, _HAND_TO_MIDLINE = 0.2, 0.5  # otherwise a hand goes to a landmark
_BOTH_HANDS = 0.8  # below this, the other arm mirrors the first
# Independent probabilities.
_FREE_LEG_CHANCE, _MIRRORED_ARMS_CHANCE = 0.12, 0.45


class PoseSampler:
    """Draws random poses. `captured` holds swing and twist angles (frames, K, 3).

    Poses are within the skeleton's ranges, in which a cross-legged person's knees stay raised.
    If `supple`, the thighs of the `POSTURES` may twist further out, so that the knees sink.
    """

    def __init__(self, model: BodyModel, captured: HostArray, supple: bool = False) -> None:
        self._skeleton, self._captured = model.template.skeleton, captured
        self._joints = model.joint_regressor @ model.mean
        self._settler = PostureSettler(self._skeleton, self._joints, supple)
        names = model.template.landmark_names
        touched = np.flatnonzero([any(word in name for word in _TOUCHED) for name in names])
        landmarks = model.template.landmarks[touched]
        self._targets = landmarks.on(model.mean)
        self._target_parts = landmarks.on(model.weights).argmax(axis=1)

    def _chain(self, side: str, kinds: tuple[str, ...]) -> list[int]:
        return [self._skeleton.names.index(f"{side}_{kind}") for kind in kinds]

    def _random_angles(self, rng: np.random.Generator, spread: float, *count: int) -> HostArray:
        low, high = np.moveaxis(self._skeleton.ranges, 2, 0)
        amount = np.tanh(rng.normal(0, spread, (*count, *low.shape)))
        return amount * np.where(amount > 0, high, -low)

    def _captured_frame(self, rng: np.random.Generator) -> HostArray:
        angles = self._captured[rng.integers(len(self._captured))]
        return angles[self._skeleton.mirror] if rng.random() < 0.5 else angles.copy()

    def sample(self, rng: np.random.Generator, kind: str | None = None) -> HostArray:
        """Return a pose (K, 3) of one of the `KINDS`, with the root tilted to keep its balance.

        Y is up, also for a person who lies. The `POSTURES` are drawn only when asked for by name.
        """
        kind = kind or KINDS[rng.choice(len(_PROBABILITIES), p=list(_PROBABILITIES.values()))]
        angles = self._random_angles(rng, 0.55 if kind == "random" else rng.uniform(0.05, 0.25))
        if kind == "captured":
            angles = self._captured_frame(rng) + 0.3 * angles
        elif kind != "random":
            self._stand(angles, rng, _BENDS.get(kind, {}))
            self._move_limbs(angles, rng)
        if kind in POSTURES:
            angles[0] = 0
            return self._skeleton.pose_from_angles(self._settler.draw(kind, angles, rng))
        hips = angles[[self._skeleton.names.index(f"{s}_hip") for s in ("left", "right")], 0].mean()
        angles[0] = [-hips * {"bent over": 1.0, "crouching": 0.3}.get(kind, 0.0), 0, 0]
        if kind == "touching":
            self._touch(angles, rng)
        if kind == "hands behind head":
            arm = np.radians(rng.uniform(*_BEHIND_HEAD))
            for side in ("left", "right"):
                angles[self._chain(side, _ARM[:3])] = arm + rng.normal(0, 0.05, arm.shape)
        angles = np.clip(angles, self._skeleton.ranges[..., 0], self._skeleton.ranges[..., 1])
        return self._skeleton.pose_from_angles(angles)

    def _stand(
        self, angles: HostArray, rng: np.random.Generator, bends: dict[str, tuple[int, int]]
    ) -> None:
        inwards = rng.uniform(-0.14, 0.05)
        chosen = {kind: np.radians(rng.uniform(*limits)) for kind, limits in bends.items()}
        for joint, name in enumerate(self._skeleton.names):
            kind = name.split("_")[-1]
            angles[joint] *= 0.5 if kind in _LEG else 1
            angles[joint, 0] += chosen.get(kind, 0)
            angles[joint, 1] += inwards * (kind == "hip")

    def _move_limbs(self, angles: HostArray, rng: np.random.Generator) -> None:
        """Give each arm a hanging, captured or random pose, and sometimes a leg a random one."""
        for side in ("left", "right"):
            arm, leg, choice = self._chain(side, _ARM), self._chain(side, _LEG), rng.random()
            if choice < _ARM_HANGS:
                angles[arm[1:3], [1, 0]] += rng.uniform([0, -0.8], [0.65, -0.2])
            elif choice < _ARM_CAPTURED:
                angles[arm] = self._captured_frame(rng)[arm]
            else:
                angles[arm] = self._random_angles(rng, 0.75)[arm]
            if rng.random() < _FREE_LEG_CHANCE:
                angles[leg] = self._random_angles(rng, 0.8)[leg]
        if rng.random() < _MIRRORED_ARMS_CHANCE:
            angles[self._chain("right", _ARM)] = angles[self._chain("left", _ARM)]

    def _touch(self, angles: HostArray, rng: np.random.Generator) -> None:
        """Bring hands to the body or to each other, or a foot to the other leg."""
        (first, second), choice = rng.permutation(["left", "right"]), rng.random()
        arm, other = (self._chain(side, (*_ARM, "hand")) for side in (first, second))
        pose = self._skeleton.pose_from_angles(angles)
        motions = self._skeleton.transforms(self._joints, pose, np.zeros(3))
        posed = motions.move_each(self._joints)
        if choice < _FOOT_TO_LEG:
            knee, ankle = posed[self._chain(second, _LEG[1:])]
            target = knee + rng.uniform(-0.4, 0.7) * (ankle - knee)
            target[0] -= 0.07 * np.sign(target[0])
            self._reach(angles, self._chain(first, _LEG), target, rng)
            return
        if choice < _HAND_TO_MIDLINE:
            sign = 1 if first == "left" else -1
            target = rng.uniform([0.01, 0.0, 0.2], [0.04, 0.95, 0.5]) * [sign, 1, 1]
            target[2] -= 0.3 * (target[1] > 0.8)
        else:
            i = rng.integers(len(self._targets))
            target = motions.matrices()[self._target_parts[i]] @ np.append(self._targets[i], 1)
            outward = self._targets[i] - self._joints[self._target_parts[i]]
            target += 0.04 * outward / np.linalg.norm(outward)
        self._reach(angles, arm, target, rng)
        if choice < _BOTH_HANDS:
            angles[other] = angles[arm] + rng.normal(0, 0.04, (len(arm), 3))

    def _reach(
        self, angles: HostArray, chain: list[int], target: HostArray, rng: np.random.Generator
    ) -> None:
        """Try random angles for `chain`, and keep those that bring its end nearest `target`."""
        skeleton, tried = self._skeleton, self._random_angles(rng, 0.9, _REACH_TRIES)[:, chain]
        motions = skeleton.transforms(self._joints, skeleton.pose_from_angles(angles), np.zeros(3))
        rotations = motions.rotations[skeleton.parents[chain[0]]]
        points = [motions.move_each(self._joints)[chain[0]] * np.ones((_REACH_TRIES, 1))]
        for i, (joint, below) in enumerate(pairwise(chain)):
            swing = rotation_matrices(tried[:, i] * [1, 1, 0])
            twist = rotation_matrices(tried[:, i] * [0, 0, 1])
            frame = skeleton.frames[joint]
            rotations = rotations @ frame @ swing @ twist @ frame.T
            points.append(points[-1] + rotations @ (self._joints[below] - self._joints[joint]))
        # The elbow or knee should stay clear of the middle of the body.
        middle = points[(len(chain) - 1) // 2]
        inside = np.maximum(_CLEARANCE_M - np.linalg.norm(middle[:, ::2], axis=1), 0)
        costs = np.linalg.norm(points[-1] - target, axis=1) + _CLEARANCE_WEIGHT * inside
        angles[chain] = tried[costs.argmin()]
