"""A clip as rotations of SMPL's parts, from what its skeleton does.

A file's zero pose and its bones' own axes may be anything, so neither is used. The joints'
positions say roughly how each part is turned in each frame: a limb points along its bone, and
knees and elbows show their hinges. A part follows its bone's rotation exactly, after the one fixed
turn that brings the two closest over the whole clip. What no position shows, such as the twist of
a bare wrist, is thus neutral on average.
"""

from collections.abc import Mapping

import numpy as np

from coreg.body.fingers import NAMES as FINGER_NAMES
from coreg.body.fingers import SIDES
from coreg.body.model_file import load_model
from coreg.body.t_pose import SmplPoses, t_direction
from coreg.geometry.rotations import (
    least_turn,
    nearest_rotations,
    rotation_matrices,
    rotation_vectors,
)
from coreg.io.formats.clip import Clip
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.rigging.bone_names import chain

_X, _Y, _Z = np.eye(3)
_Clue = tuple[HostArray, HostArray, HostArray | float]
"""A direction (3,) in the T-pose, where it points in each frame (T, 3), and its weight."""
_EXACT, _HABIT = 100.0, 0.003  # weights of a bone's own direction, and of the expected rotation
# The stretch of the trunk, from hips to shoulders, that each of its parts lies along.
_TRUNK = {"pelvis": (0, 0.7), "spine1": (0, 0.8), "spine2": (0.2, 0.9), "spine3": (0.4, 1)}
_COLLAR_SHARE, _COLLAR_FROM = 0.2, np.radians(70)  # of the arm's rise beyond that from hanging
_LEAST_COSINE = 0.5  # between a bone's end and its expected direction; exporters invent such ends
_PLANTED_HEIGHT = 0.03  # of a leg's length: an ankle so near its lowest place is on the ground
_PLANTED_COSINE = np.cos(np.radians(25))  # a sole that is so near to level there, is level


def smpl_rotations(clip: Clip, joints: Mapping[str, int], up: HostArray) -> HostArray:
    """Return (T, 24, 3, 3) for the clip's `human_joints` and the direction (3,) that is `up`."""
    parts = _Parts(clip, joints)
    parts.trunk()
    parts.head()
    for side in SIDES:
        parts.arm(side)
        parts.leg(side, up)
    return np.stack([parts.turns[name] for name in load_model().joint_names], axis=1)


def leg_length(clip: Clip, joints: Mapping[str, int]) -> float:
    leg = clip.positions[:, [joints[f"left_{kind}"] for kind in ("hip", "knee", "ankle")]]
    return float(np.median(np.linalg.norm(np.diff(leg, axis=1), axis=2).sum(axis=1)))


def up_axis(clip: Clip, joints: Mapping[str, int]) -> HostArray:
    """Return the axis (3,) that the person stands along, unless they lie on another's floor."""
    places = clip.positions[:, list(joints.values())] / leg_length(clip, joints)
    at = dict(zip(joints, places.swapaxes(0, 1), strict=True))
    hips, shoulders, ankles = (
        at[f"left_{k}"] + at[f"right_{k}"] for k in ("hip", "shoulder", "ankle")
    )
    along = (normalised(shoulders - hips) + normalised(hips - ankles) / 2).mean(axis=0)
    own = np.sign(along) * np.eye(3)[np.abs(along).argmax()]

    def has_floor(axis: HostArray) -> bool:
        return bool(abs((places @ axis).min()) < 0.2)

    if own @ _Y < 1 and not has_floor(own):
        for axis in (_Y, _Z):
            if has_floor(axis) and np.median(hips @ axis) / 2 > 0.05:
                return axis
    return own if own @ along > 0.75 else _Y


class _Parts:
    def __init__(self, clip: Clip, joints: Mapping[str, int]) -> None:
        self.clip, self.joints, self.turns = clip, joints, dict[str, HostArray]()
        self.at = {name: clip.positions[:, joint] for name, joint in joints.items()}
        self.short = 0.01 * leg_length(clip, joints)
        model = load_model()
        assert model.fingers is not None
        t_pose = SmplPoses(model).t_pose
        body = model(pose=model.template.skeleton.pose_of(t_pose))
        places = np.vstack([body.joints, model.fingers.joints(body.vertices)])
        self.ours = dict(zip((*model.joint_names, *FINGER_NAMES), places, strict=True))
        """The starter's joints in the T-pose."""

    def _fit(self, bone: int, expected: HostArray | None, *clues: _Clue) -> HostArray:
        """Return (T, 3, 3) that follows the `bone`, and agrees best with all that is known."""
        evidence = 0 if expected is None else _HABIT * expected
        for ours, theirs, weight in clues:
            weighted = np.reshape(weight, (-1, 1)) * normalised(theirs)
            evidence = evidence + weighted[:, :, None] * normalised(ours)
        turns = self.clip.rotations[:, bone]
        return turns @ nearest_rotations((turns.mT @ evidence).mean(axis=0))

    def _between(self, start: str, end: str, weight: float = 1.0) -> _Clue:
        return self.ours[end] - self.ours[start], self.at[end] - self.at[start], weight

    def _children(self, bone: int) -> list[int]:
        return [child for child, parent in enumerate(self.clip.parents) if parent == bone]

    def _towards(self, start: HostArray, ends: list[int], along: HostArray) -> HostArray | None:
        """Return (T, 3) to the middle of the `ends`, if that is roughly `along` (T, 3)."""
        if not ends:
            return None
        offsets = self.clip.positions[:, ends].mean(axis=1) - start
        lengths = np.linalg.norm(offsets, axis=1)
        sound = (
            lengths.min() > self.short and (dot3(offsets, along) / lengths).mean() > _LEAST_COSINE
        )
        return offsets if sound else None

    def _shared(self, kind: str) -> list[int]:
        left, right = (chain(self.clip.parents, self.joints[f"{s}_{kind}"]) for s in SIDES)
        if not (shared := [joint for joint in left if joint in right]):
            raise ValueError(f"its {kind}s hang from different roots")
        return shared

    def trunk(self) -> None:
        hips, chest = self._shared("hip"), self._shared("shoulder")
        spine = [joint for joint in chest if joint not in hips] or hips[-1:]
        bones = [hips[-1], *(spine[round(n * (len(spine) - 1) / 2)] for n in range(3))]

        def line(at: Mapping[str, HostArray], middle: list[HostArray]) -> HostArray:
            low, high = ((at[f"left_{k}"] + at[f"right_{k}"]) / 2 for k in ("hip", "shoulder"))
            return np.stack([low, *middle, high], axis=-2).reshape(-1, len(middle) + 2, 3)

        ours = line(self.ours, [self.ours[f"spine{n}"] for n in (1, 2, 3)])
        theirs = line(self.at, [self.clip.positions[:, joint] for joint in spine])
        for (name, stretch), bone in zip(_TRUNK.items(), bones, strict=True):
            share = (0, 0.3, 0.6, 1)[len(self.turns)]
            self.turns[name] = self._fit(
                bone,
                None,
                (_chord(ours, *stretch)[0], _chord(theirs, *stretch), 3.0),
                self._between("right_hip", "left_hip", _EXACT if not share else 1 - share),
                self._between("right_shoulder", "left_shoulder", share),
            )

    def head(self) -> None:
        chest, bone, clues = self.turns["spine3"], self.joints.get("head"), list[_Clue]()
        self.turns["head"] = self.turns["neck"] = chest
        if bone is None:
            return
        children = self._children(bone)
        tops = [c for c in children if len(children) == 1 or "top" in self.clip.names[c].lower()]
        if (top := self._towards(self.at["head"], tops, chest @ _Y)) is not None:
            clues.append((_Y, top, 1.0))
        if {"left_eye", "right_eye"} <= set(self.at):
            clues.append((_X, self.at["left_eye"] - self.at["right_eye"], 1.0))
        head = self.turns["head"] = self._fit(bone, chest, *clues)
        self.turns["neck"] = chest @ rotation_matrices(rotation_vectors(chest.mT @ head) / 2)

    def _long_bones(self, side: str, kinds: tuple[str, str, str], parent: HostArray) -> HostArray:
        """Turn a limb's upper part, and return (T, 3, 3) for its lower one, without twist."""
        first, second, third = (f"{side}_{kind}" for kind in kinds)
        along, arm = t_direction(kinds[0], side), kinds[0] == "shoulder"
        upper, lower = self.at[second] - self.at[first], self.at[third] - self.at[second]
        if min(np.linalg.norm(each, axis=1).min() for each in (upper, lower)) < self.short:
            raise ValueError(f"a bone at its {side} {kinds[1]} has no length")
        hinge = np.cross(normalised(upper), normalised(lower))
        clues: list[_Clue] = [(along, upper, _EXACT)]
        clues.append((np.cross(along, _Z if arm else -_Z), hinge, dot3(hinge, hinge) ** 2))
        if f"{side}_foot" in self.at and not arm:  # a straight leg faces as its foot does
            clues.append((_Z, self.at[f"{side}_foot"] - self.at[third], 10 * _HABIT))
        turn = self._fit(self.joints[first], _pointed(parent, along, upper), *clues)
        self.turns[first] = _pointed(turn, along, upper)
        return _pointed(self.turns[first], along, lower)

    def arm(self, side: str) -> None:
        chest, along = self.turns["spine3"], t_direction("shoulder", side)
        upper = normalised(self.at[f"{side}_elbow"] - self.at[f"{side}_shoulder"])
        rise = (np.arccos(dot3(upper, chest @ -_Y).clip(-1, 1)) - _COLLAR_FROM).clip(0)
        collar = chest @ rotation_matrices(np.outer(_COLLAR_SHARE * rise, np.cross(along, _Y)))
        own = chain(self.clip.parents, self.joints[f"{side}_shoulder"])
        if len(own := own[len(self._shared("shoulder")) :]) > 1:
            collar = self._fit(own[-2], collar)
        forearm = self._long_bones(side, ("shoulder", "elbow", "wrist"), collar)
        hand = self._hand(side, forearm)
        unbent = forearm.mT @ _pointed(hand, along, forearm @ along)
        self.turns[f"{side}_elbow"] = forearm @ rotation_matrices(rotation_vectors(unbent) / 2)
        self.turns |= {f"{side}_collar": collar, f"{side}_wrist": hand, f"{side}_hand": hand}

    def _hand(self, side: str, forearm: HostArray) -> HostArray:
        wrist, along = f"{side}_wrist", t_direction("wrist", side)
        knuckles = [f"{side}_{digit}1" for digit in ("index", "middle", "ring", "pinky")]
        knuckles, bone = [name for name in knuckles if name in self.at], self.joints[wrist]
        if len(knuckles) > 1:
            clues = [self._between(wrist, name) for name in knuckles]
            return self._fit(bone, forearm, *clues, self._between(knuckles[0], knuckles[-1]))
        thumb, clues = self.joints.get(f"{side}_thumb1"), []
        ends = [child for child in self._children(bone) if child != thumb]
        if len(ends) == 1 and (further := self._children(ends[0])):
            gaps = np.linalg.norm(self.clip.positions[:, ends[0]] - self.at[wrist], axis=1)
            if gaps.max() < self.short:  # CMU's wrist twists in one joint, and bends in the next
                bone, ends = ends[0], further
        if (end := self._towards(self.at[wrist], ends, forearm @ along)) is not None:
            clues.append((along, end, _EXACT))
            if thumb is not None:
                tip = self.clip.positions[:, [*self._children(thumb), thumb][0]]
                clues.append((_Z + along, tip - self.at[wrist], 1.0))
        return self._fit(bone, forearm, *clues)

    def leg(self, side: str, up: HostArray) -> None:
        shin = self._long_bones(side, ("hip", "knee", "ankle"), self.turns["pelvis"])
        ankle, toes = f"{side}_ankle", f"{side}_foot"
        ours, clues = self.ours[toes] - self.ours[ankle], list[_Clue]()
        ends = [self.joints[toes]] if toes in self.joints else []
        if self._towards(self.at[ankle], ends, shin @ normalised(ours)) is not None:
            clues.append((ours * [0, 1, 1], self.at[toes] - self.at[ankle], 1.0))
        foot = self._fit(self.joints[ankle], shin, *clues)
        heights = self.at[ankle] @ up
        planted = heights - heights.min() < 100 * self.short * _PLANTED_HEIGHT
        if (planted := planted & (foot @ _Y @ up > _PLANTED_COSINE)).any():
            level = _Y, np.broadcast_to(up, (len(foot), 3)), planted / planted.mean()
            foot = self._fit(self.joints[ankle], foot, level)
        self.turns |= {f"{side}_knee": shin, ankle: foot, toes: foot}
        if ends and self._children(ends[0]):
            self.turns[toes] = self._fit(ends[0], foot)


def _pointed(turns: HostArray, ours: HostArray, targets: HostArray) -> HostArray:
    """Return `turns` (T, 3, 3), changed the least so that `ours` (3,) points along `targets`."""
    return least_turn(turns @ ours, targets) @ turns


def _chord(line: HostArray, start: float, end: float) -> HostArray:
    """Return (T, 3) between two shares of the way along a `line` (T, n, 3)."""
    steps = np.linalg.norm(np.diff(line, axis=1), axis=2).mean(axis=0)
    shares = np.append(0, steps.cumsum()) / steps.sum()
    weights = [np.interp([start, end], shares, row) for row in np.eye(len(shares))]
    return np.diff(weights)[:, 0] @ line
