"""Retarget a clip: compute the rotations of SMPL's parts from the motion of its skeleton.

A file's zero pose and bone axes may be anything, so neither is used. The joints' positions give
each part's rough orientation in each frame: a limb points along its bone, and a bent knee or elbow
defines its hinge axis. A part follows its bone's rotation exactly, after one fixed rotation that
aligns the two best over the whole clip. What the positions leave open, such as the twist of a
wrist without fingers, is thus neutral on average.

So a head that is turned aside in every frame looks ahead, unless the clip has eyes.
"""

from collections.abc import Mapping

import numpy as np

from coreg.body.fingers import NAMES as FINGER_NAMES
from coreg.body.fingers import SIDES
from coreg.body.model_file import load_model
from coreg.body.t_pose import SmplPoses, t_direction
from coreg.geometry.rotations import (
    nearest_rotations,
    rotation_between,
    rotation_matrices,
    rotation_vectors,
)
from coreg.io.clip import Clip
from coreg.io.hierarchy import Hierarchy
from coreg.linalg.backend import HostArray, dot3, normalised

_X, _Y, _Z = np.eye(3)
_Clue = tuple[HostArray, HostArray, HostArray | float]
"""A direction (3,) in the T-pose, its target in each frame (T, 3), and its weight."""
_EXACT, _PRIOR = 100.0, 0.003  # weights of a bone's own direction, and of the expected rotation
# The interval of the trunk, from hips (0) to shoulders (1), along which each of its parts lies.
_TRUNK = {"pelvis": (0, 0.7), "spine1": (0, 0.8), "spine2": (0.2, 0.9), "spine3": (0.4, 1)}
_COLLAR_GAIN, _COLLAR_FROM = 0.2, np.radians(70)  # the collar follows the arm's rise beyond this
_MIN_COSINE = 0.5  # between a bone's tip and its expected direction; exporters invent such tips
_PLANTED_HEIGHT = 0.03  # fraction of a leg's length: an ankle this near its lowest is on the ground
_PLANTED_COSINE = np.cos(np.radians(25))  # a planted sole within this angle of level is made level


def smpl_rotations(clip: Clip, joints: Mapping[str, int], up: HostArray) -> HostArray:
    """Return (T, 24, 3, 3) for the clip's `human_joints` and the direction (3,) that is `up`."""
    parts = _Retargeter(clip, joints)
    parts.trunk()
    parts.head()
    for side in SIDES:
        parts.arm(side)
        parts.leg(side, up)
    return np.stack([parts.rotations[name] for name in load_model().joint_names], axis=1)


def leg_length(clip: Clip, joints: Mapping[str, int]) -> float:
    leg = clip.positions[:, [joints[f"left_{kind}"] for kind in ("hip", "knee", "ankle")]]
    return float(np.median(np.linalg.norm(np.diff(leg, axis=1), axis=2).sum(axis=1)))


def up_axis(clip: Clip, joints: Mapping[str, int]) -> HostArray:
    """Return the axis (3,) along which the person stands or, if they lie, the floor's normal."""
    points = clip.positions[:, list(joints.values())] / leg_length(clip, joints)
    joint = dict(zip(joints, points.swapaxes(0, 1), strict=True))
    hips, shoulders, ankles = (
        joint[f"left_{k}"] + joint[f"right_{k}"] for k in ("hip", "shoulder", "ankle")
    )
    along = (normalised(shoulders - hips) + normalised(hips - ankles) / 2).mean(axis=0)
    nearest = np.sign(along) * np.eye(3)[np.abs(along).argmax()]

    def has_floor(axis: HostArray) -> bool:
        return bool(abs((points @ axis).min()) < 0.2)

    if nearest @ _Y < 1 and not has_floor(nearest):
        for axis in (_Y, _Z):
            if has_floor(axis) and np.median(hips @ axis) / 2 > 0.05:
                return axis
    return nearest if nearest @ along > 0.75 else _Y


class _Retargeter:
    def __init__(self, clip: Clip, joints: Mapping[str, int]) -> None:
        self.clip, self.joints, self.rotations = clip, joints, dict[str, HostArray]()
        self.posed = {name: clip.positions[:, joint] for name, joint in joints.items()}
        self.tree = Hierarchy(clip.parents, clip.names)
        self.min_length = 0.01 * leg_length(clip, joints)
        model = load_model()
        assert model.fingers is not None
        t_pose = SmplPoses(model).t_pose
        body = model(pose=model.template.skeleton.pose_of(t_pose))
        points = np.vstack([body.joints, model.fingers.joints(body.vertices)])
        self.rest = dict(zip((*model.joint_names, *FINGER_NAMES), points, strict=True))
        """The starter's joints in the T-pose."""

    def _fit(self, bone: int, expected: HostArray | None, *clues: _Clue) -> HostArray:
        """Return rotations (T, 3, 3) that follow `bone` and best fit the clues and `expected`."""
        evidence = 0 if expected is None else _PRIOR * expected
        for rest, target, weight in clues:
            weighted = np.reshape(weight, (-1, 1)) * normalised(target)
            evidence = evidence + weighted[:, :, None] * normalised(rest)
        rotations = self.clip.rotations[:, bone]
        return rotations @ nearest_rotations((rotations.mT @ evidence).mean(axis=0))

    def _bone_clue(self, start: str, end: str, weight: float = 1.0) -> _Clue:
        return self.rest[end] - self.rest[start], self.posed[end] - self.posed[start], weight

    def _offset_to(self, start: HostArray, ends: list[int], along: HostArray) -> HostArray | None:
        """Return offsets (T, 3) to the mean of `ends`, or None unless roughly `along` (T, 3)."""
        if not ends:
            return None
        offsets = self.clip.positions[:, ends].mean(axis=1) - start
        lengths = np.linalg.norm(offsets, axis=1)
        plausible = lengths.min() > self.min_length
        plausible = plausible and (dot3(offsets, along) / lengths).mean() > _MIN_COSINE
        return offsets if plausible else None

    def _common_chain(self, kind: str) -> list[int]:
        try:
            return self.tree.shared_path(self.joints[f"{side}_{kind}"] for side in SIDES)
        except ValueError:
            raise ValueError(f"its {kind}s hang from different roots") from None

    def trunk(self) -> None:
        hips, chest = self._common_chain("hip"), self._common_chain("shoulder")
        spine = [joint for joint in chest if joint not in hips] or hips[-1:]
        bones = [hips[-1], *(spine[round(n * (len(spine) - 1) / 2)] for n in range(3))]

        def line(xyz: Mapping[str, HostArray], middle: list[HostArray]) -> HostArray:
            low, high = ((xyz[f"left_{k}"] + xyz[f"right_{k}"]) / 2 for k in ("hip", "shoulder"))
            return np.stack([low, *middle, high], axis=-2).reshape(-1, len(middle) + 2, 3)

        rest = line(self.rest, [self.rest[f"spine{n}"] for n in (1, 2, 3)])
        target = line(self.posed, [self.clip.positions[:, joint] for joint in spine])
        for (name, stretch), bone in zip(_TRUNK.items(), bones, strict=True):
            blend = (0, 0.3, 0.6, 1)[len(self.rotations)]
            self.rotations[name] = self._fit(
                bone,
                None,
                (_chord(rest, *stretch)[0], _chord(target, *stretch), 3.0),
                self._bone_clue("right_hip", "left_hip", _EXACT if not blend else 1 - blend),
                self._bone_clue("right_shoulder", "left_shoulder", blend),
            )

    def head(self) -> None:
        chest, bone, clues = self.rotations["spine3"], self.joints.get("head"), list[_Clue]()
        self.rotations["head"] = self.rotations["neck"] = chest
        if bone is None:
            return
        children = self.tree.children(bone)
        tops = [c for c in children if len(children) == 1 or "top" in self.clip.names[c].lower()]
        if (top := self._offset_to(self.posed["head"], tops, chest @ _Y)) is not None:
            clues.append((_Y, top, 1.0))
        if {"left_eye", "right_eye"} <= set(self.posed):
            clues.append((_X, self.posed["left_eye"] - self.posed["right_eye"], 1.0))
        head = self.rotations["head"] = self._fit(bone, chest, *clues)
        self.rotations["neck"] = chest @ rotation_matrices(rotation_vectors(chest.mT @ head) / 2)

    def _long_bones(self, side: str, kinds: tuple[str, str, str], parent: HostArray) -> HostArray:
        """Set the rotation of a limb's upper part. Return the lower's (T, 3, 3), without twist."""
        first, second, third = (f"{side}_{kind}" for kind in kinds)
        along, arm = t_direction(kinds[0], side), kinds[0] == "shoulder"
        upper = self.posed[second] - self.posed[first]
        lower = self.posed[third] - self.posed[second]
        if min(np.linalg.norm(each, axis=1).min() for each in (upper, lower)) < self.min_length:
            raise ValueError(f"a bone at its {side} {kinds[1]} has no length")
        hinge = np.cross(normalised(upper), normalised(lower))
        clues: list[_Clue] = [(along, upper, _EXACT)]
        clues.append((np.cross(along, _Z if arm else -_Z), hinge, dot3(hinge, hinge) ** 2))
        if f"{side}_foot" in self.posed and not arm:  # a straight leg faces as its foot does
            clues.append((_Z, self.posed[f"{side}_foot"] - self.posed[third], 10 * _PRIOR))
        rotation = self._fit(self.joints[first], _aimed(parent, along, upper), *clues)
        self.rotations[first] = _aimed(rotation, along, upper)
        return _aimed(self.rotations[first], along, lower)

    def arm(self, side: str) -> None:
        chest, along = self.rotations["spine3"], t_direction("shoulder", side)
        upper = normalised(self.posed[f"{side}_elbow"] - self.posed[f"{side}_shoulder"])
        rise = (np.arccos(dot3(upper, chest @ -_Y).clip(-1, 1)) - _COLLAR_FROM).clip(0)
        collar = chest @ rotation_matrices(np.outer(_COLLAR_GAIN * rise, np.cross(along, _Y)))
        bones = self.tree.path(self.joints[f"{side}_shoulder"])
        if len(bones := bones[len(self._common_chain("shoulder")) :]) > 1:
            collar = self._fit(bones[-2], collar)
        forearm = self._long_bones(side, ("shoulder", "elbow", "wrist"), collar)
        hand = self._hand(side, forearm)
        unbent = forearm.mT @ _aimed(hand, along, forearm @ along)
        self.rotations[f"{side}_elbow"] = forearm @ rotation_matrices(rotation_vectors(unbent) / 2)
        self.rotations |= {f"{side}_collar": collar, f"{side}_wrist": hand, f"{side}_hand": hand}

    def _hand(self, side: str, forearm: HostArray) -> HostArray:
        wrist, along = f"{side}_wrist", t_direction("wrist", side)
        knuckles = [f"{side}_{digit}1" for digit in ("index", "middle", "ring", "pinky")]
        knuckles, bone = [name for name in knuckles if name in self.posed], self.joints[wrist]
        if len(knuckles) > 1:
            clues = [self._bone_clue(wrist, name) for name in knuckles]
            return self._fit(bone, forearm, *clues, self._bone_clue(knuckles[0], knuckles[-1]))
        thumb, clues = self.joints.get(f"{side}_thumb1"), []
        ends = [child for child in self.tree.children(bone) if child != thumb]
        if len(ends) == 1 and (further := self.tree.children(ends[0])):
            gaps = np.linalg.norm(self.clip.positions[:, ends[0]] - self.posed[wrist], axis=1)
            if gaps.max() < self.min_length:  # CMU's wrist has a twist and then a bend joint
                bone, ends = ends[0], further
        if (end := self._offset_to(self.posed[wrist], ends, forearm @ along)) is not None:
            clues.append((along, end, _EXACT))
            if thumb is not None:
                tip = self.clip.positions[:, [*self.tree.children(thumb), thumb][0]]
                clues.append((_Z + along, tip - self.posed[wrist], 1.0))
        return self._fit(bone, forearm, *clues)

    def leg(self, side: str, up: HostArray) -> None:
        shin = self._long_bones(side, ("hip", "knee", "ankle"), self.rotations["pelvis"])
        ankle, toes = f"{side}_ankle", f"{side}_foot"
        rest, clues = self.rest[toes] - self.rest[ankle], list[_Clue]()
        ends = [self.joints[toes]] if toes in self.joints else []
        if self._offset_to(self.posed[ankle], ends, shin @ normalised(rest)) is not None:
            clues.append((rest * [0, 1, 1], self.posed[toes] - self.posed[ankle], 1.0))
        foot = self._fit(self.joints[ankle], shin, *clues)
        heights = self.posed[ankle] @ up
        planted = heights - heights.min() < 100 * self.min_length * _PLANTED_HEIGHT
        if (planted := planted & (foot @ _Y @ up > _PLANTED_COSINE)).any():
            level = _Y, np.broadcast_to(up, (len(foot), 3)), planted / planted.mean()
            foot = self._fit(self.joints[ankle], foot, level)
        self.rotations |= {f"{side}_knee": shin, ankle: foot, toes: foot}
        if ends and self.tree.children(ends[0]):
            self.rotations[toes] = self._fit(ends[0], foot)


def _aimed(rotations: HostArray, rest: HostArray, targets: HostArray) -> HostArray:
    """Return `rotations` (T, 3, 3), minimally changed to point `rest` (3,) along `targets`."""
    return rotation_between(rotations @ rest, targets) @ rotations


def _chord(line: HostArray, start: float, end: float) -> HostArray:
    """Return the vector (T, 3) between two fractions of the length of a `line` (T, n, 3)."""
    steps = np.linalg.norm(np.diff(line, axis=1), axis=2).mean(axis=0)
    fractions = np.append(0, steps.cumsum()) / steps.sum()
    weights = [np.interp([start, end], fractions, row) for row in np.eye(len(fractions))]
    return np.diff(weights)[:, 0] @ line
