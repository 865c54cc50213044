"""BVH clips as poses of SMPL's joints. Bones are found by their usual names."""

import re
from pathlib import Path

import numpy as np

from coreg.body.t_pose import LONG_BONES, SIDES, least_turn, smpl_skeleton, t_direction
from coreg.errors import InputError
from coreg.io.formats.bvh import Clip, parse_bvh
from coreg.io.scans import parsing
from coreg.io.text import read_text
from coreg.linalg.backend import HostArray

# The first name that a clip has wins: "LeftShoulder" is the upper arm only if nothing else is.
_LIMBS = {
    "hip": ("upleg", "upperleg", "thigh", "femur", "hip"),
    "knee": ("knee", "lowerleg", "lowleg", "shin", "calf", "tibia", "leg"),
    "ankle": ("ankle", "foot"),
    "shoulder": ("upperarm", "uparm", "humerus", "shldr", "arm", "shoulder"),
    "elbow": ("elbow", "forearm", "lowerarm", "lowarm", "radius"),
    "wrist": ("wrist", "hand"),
}


def read_bvh(path: Path) -> Clip:
    text = read_text(path)
    with parsing(path, "BVH"):
        return parse_bvh(text)


def matched_joints(clip: Clip, path: Path) -> dict[str, int]:
    """Return the clip's joint that turns each of SMPL's parts."""
    keys = [re.sub(r".*:|^bip\d+|[\W_]", "", name.lower()) for name in clip.names]
    found = {}
    for side in SIDES:
        for kind, words in _LIMBS.items():
            spellings = (n for w in words for s in (side, side[0]) for n in (s + w, w + s))
            if (name := next((name for name in spellings if name in keys), None)) is None:
                raise InputError(f"{path}: no joint has a usual name for the {side} {kind}")
            found[f"{side}_{kind}"] = keys.index(name)

    def common(kind: str) -> list[int]:
        left, right = (clip.chain(found[f"{side}_{kind}"]) for side in SIDES)
        return [joint for joint in left if joint in right]

    hips, chest = common("hip"), common("shoulder")
    spine = [joint for joint in chest if joint not in hips] or hips[-1:]
    head = keys.index("head") if "head" in keys else chest[-1]
    found |= {"pelvis": hips[-1], "head": head, "neck": max(clip.parents[head], chest[-1])}
    found |= {f"spine{n + 1}": spine[round(n * (len(spine) - 1) / 2)] for n in range(3)}
    for side in SIDES:
        ankle = found[f"{side}_ankle"]
        found[f"{side}_foot"] = clip.parents.index(ankle) if ankle in clip.parents else ankle
        found[f"{side}_collar"] = clip.parents[found[f"{side}_shoulder"]]
        found[f"{side}_hand"] = found[f"{side}_wrist"]
    return found


def smpl_rotations(clip: Clip, joints: dict[str, int]) -> tuple[HostArray, HostArray]:
    """Return the rotations (T, 24, 3, 3) of SMPL's parts, and the clip's up axis at rest (3,).

    Each long bone first turns from the T-pose onto the clip's own rest direction, taking hand or
    foot along, and then moves as the clip's bone does.
    """
    skeleton = smpl_skeleton()

    def axis(start: str, end: str) -> HostArray:
        along = clip.rest[joints[end]] - clip.rest[joints[start]]
        return np.sign(along) * np.eye(3)[np.abs(along).argmax()]

    across, up = axis("right_hip", "left_hip"), axis("left_hip", "left_shoulder")
    if not np.cross(across, up).any():
        raise ValueError("at rest, its hips do not lie across its spine")
    at_rest = np.tile(np.column_stack([across, up, np.cross(across, up)]), (len(skeleton), 1, 1))
    for side in SIDES:
        for kind, below in LONG_BONES.items():
            own = skeleton.names.index(name := f"{side}_{kind}")
            bone = clip.rest[joints[f"{side}_{below}"]] - clip.rest[joints[name]]
            turn = least_turn(at_rest[own] @ t_direction(kind, side), bone)
            at_rest[skeleton.subtrees[own] > 0] = turn @ at_rest[own]
    return clip.rotations[:, [joints[name] for name in skeleton.names]] @ at_rest, up
