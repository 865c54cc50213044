"""The starter's joint angles from the CMU motion capture clips, in B. Hahne's BVH conversion.

Each clip of its MotionBuilder release begins with a T-pose, and each part copies its bone's
rotation from that pose. Clips of other releases lack this frame and these names, and are skipped.
"""

from pathlib import Path

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.body.t_pose import t_pose_rotations
from coreg.errors import InputError
from coreg.linalg.backend import HostArray
from coreg.motion.clips import read_bvh

_BONES = {
    "pelvis": "Hips",
    "spine1": "LowerBack",
    "spine2": "Spine",
    "spine3": "Spine1",
    "neck": "Neck1",
    "head": "Head",
    "hip": "UpLeg",
    "knee": "Leg",
    "ankle": "Foot",
    "foot": "ToeBase",
    "collar": "Shoulder",
    "shoulder": "Arm",
    "elbow": "ForeArm",
    "wrist": "Hand",
    "hand": "Hand",
}
_HELD_OUT_EVERY = 5  # every fifth clip is held out of training


def read_clip(path: Path, skeleton: Skeleton) -> HostArray:
    """Return swing and twist angles (frames, K, 3) within range. The root's are zero."""
    clip = read_bvh(path)
    world, names = clip.rotations, clip.names
    sides_and_kinds = (name.rpartition("_")[::2] for name in skeleton.names)
    bones = [side.title() + _BONES[kind] for side, kind in sides_and_kinds]
    if not set(bones) <= set(names):
        return np.zeros((0, len(skeleton), 3))
    world = world[:, [names.index(bone) for bone in bones]]
    rotations = world[1:] @ world[0].mT @ t_pose_rotations(skeleton)
    angles = np.reshape(
        [skeleton.angles(skeleton.pose_of(r)) for r in rotations], rotations.shape[:3]
    )
    angles[:, 0] = 0
    return np.clip(angles, skeleton.ranges[..., 0], skeleton.ranges[..., 1])


def captured_angles(folder: Path, skeleton: Skeleton, held_out: bool) -> HostArray:
    """Return the angles of a folder's held-out clips, or of all the others."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() == ".bvh")
    if len(paths) < _HELD_OUT_EVERY:
        raise InputError(f"{folder}: holds {len(paths)} .bvh files, and five or more are needed")
    chosen = [path for n, path in enumerate(paths, 1) if (n % _HELD_OUT_EVERY == 0) == held_out]
    angles = np.concatenate([read_clip(path, skeleton) for path in chosen])
    if not len(angles):
        raise InputError(f"{folder}: its clips lack the joints of the MotionBuilder release")
    return angles
