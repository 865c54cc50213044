"""The starter's joint angles from the CMU motion capture clips, in B. Hahne's BVH conversion.

Each clip of its MotionBuilder release begins with a T-pose. A part turns away from its own T-pose
as its bone does. The other releases have no such frame, and other names: their clips are skipped.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.body.skeleton import Skeleton
from coreg.errors import InputError, one_line
from coreg.geometry.rotations import frame_around
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray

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


def t_pose_rotations(skeleton: Skeleton) -> HostArray:
    """Return the rotations (K, 3, 3) of the starter's parts in a T-pose."""
    rotations = np.tile(np.eye(3), (len(skeleton), 1, 1))
    for kind, axes in _T_POSE.items():
        left, right = (skeleton.names.index(f"{side}_{kind}") for side in ("left", "right"))
        rotations[left] = frame_around(*axes) @ skeleton.frames[left].T
        rotations[right] = np.outer(POINT_SIGNS, POINT_SIGNS) * rotations[left]
    return rotations


def read_clip(path: Path, skeleton: Skeleton) -> HostArray:
    """Return swing and twist angles (frames, K, 3) within range. The root's are zero."""
    import pybvh

    try:
        clip = pybvh.read_bvh_file(path)
        quaternions, names = clip.to_quat()[1], list(clip.joint_names)
    except Exception as error:  # the parser raises every kind of exception on broken files
        raise InputError(f"{path}: not a readable BVH file: {one_line(error)}") from error
    local = Rotation.from_quat(quaternions.reshape(-1, 4), scalar_first=True).as_matrix()
    world = local.reshape(len(quaternions), len(names), 3, 3)
    for node in (node for node in clip.nodes if node.parent and not node.is_end_site()):
        own = names.index(node.name)
        world[:, own] = world[:, names.index(node.parent.name)] @ world[:, own]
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
    """Return the frames of every fifth clip of a folder, or of all the others."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() == ".bvh")
    if len(paths) < 5:
        raise InputError(f"{folder}: holds {len(paths)} .bvh files, and five or more are needed")
    chosen = [path for at, path in enumerate(paths) if (at % 5 == 4) == held_out]
    angles = np.concatenate([read_clip(path, skeleton) for path in chosen])
    if not len(angles):
        raise InputError(f"{folder}: its clips lack the joints of the MotionBuilder release")
    return angles
