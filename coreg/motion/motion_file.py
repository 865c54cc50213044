"""Read motion for a model from BVH, glTF, FBX, or an `.npz` of AMASS or of its own poses.

In an AMASS file Z is up, unless the trunk mostly points along Y or `--up` says otherwise. Its betas
are not read.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coreg.archive import read_arrays
from coreg.body.model import BodyModel
from coreg.body.t_pose import SIDES, SmplPoses, smpl_skeleton
from coreg.errors import InputError, note, one_line
from coreg.geometry.rotations import rotation_matrices, rotation_vectors
from coreg.io.clip import Clip
from coreg.io.scans import parsing
from coreg.linalg.backend import HostArray
from coreg.motion.clips import ANIMATED, check_following, read_animation, read_bvh
from coreg.motion.retarget import leg_length, smpl_rotations, up_axis
from coreg.motion.retarget_fingers import clip_fingers, smplh_fingers
from coreg.rigging.bone_names import human_joints, read_joint_map

_RATES = ("mocap_framerate", "mocap_frame_rate")
DEFAULT_RATE = 30.0
_BODY_JOINTS = 22  # after these, SMPL-H and SMPL-X have other joints than SMPL
_, _Y, _Z = np.eye(3)
_FIRST_FINGER = {52: 22, 55: 25}  # by the number of joints, in SMPL-H and in SMPL-X
_SMPLX_JOINTS = 55
# For an average body, roughly, in metres: the pelvis when `trans` is zero, and the offset from it
# to the midpoint of the hip joints. SMPL-H has the same values as SMPL.
_SMPL_PELVIS_AND_HIPS = np.array([[0, -0.22, 0.03], [0, -0.09, -0.01]])
_SMPLX_PELVIS_AND_HIPS = np.array([[0, -0.351, 0.012], [0, -0.098, -0.024]])
_LEG = ("left_hip", "left_knee", "left_ankle")


@dataclass(frozen=True)
class Motion:
    """T frames in the model's frame."""

    poses: HostArray
    """(T, K, 3)"""
    translations: HostArray
    """(T, 3) in metres."""
    rate: float = DEFAULT_RATE
    """Frames per second."""
    hand_poses: HostArray | None = None
    """(T, 30, 3), or None if the fingers do not move."""

    def __getitem__(self, frames: slice) -> "Motion":
        rate = self.rate / abs(frames.step or 1)
        hands = None if self.hand_poses is None else self.hand_poses[frames]
        return Motion(self.poses[frames], self.translations[frames], rate, hands)


def read_motion(
    path: Path,
    model: BodyModel,
    up: HostArray | None = None,
    joint_map: Path | None = None,
    animation: str | None = None,
    clip: Clip | None = None,
) -> Motion:
    """`up` (3,) is the file's up axis. If the format does not state it, it is estimated.

    `clip` is the file's content, if it has been read already.
    """
    ending = path.suffix.lower()
    if animation is not None and ending not in ANIMATED:
        raise InputError(f"{path}: holds one motion, so --animation has nothing to choose")
    if ending in (".bvh", *ANIMATED):
        clip = clip or (read_bvh(path) if ending == ".bvh" else read_animation(path, animation))
        up = _Y if up is None and ending != ".bvh" else up
        return _from_clip(path, clip, model, up, joint_map)
    if ending != ".npz":
        raise InputError(f"{path}: motion is read from .bvh, {', '.join(ANIMATED)} and .npz files")
    if joint_map is not None:
        raise InputError(f"{path}: its joints have no names, so --joint-map does not apply")
    # AMASS files also hold pickled objects, which are left unread.
    arrays = read_arrays(path, ("pose", "translation", "hand_pose", "poses", "trans", *_RATES))
    native, joints = "poses" not in arrays, len(model.parents)
    if native and "pose" not in arrays:
        raise InputError(f"{path}: has neither AMASS's array 'poses' nor coreg's 'pose'")
    with parsing(path, "motion"):
        poses = arrays["pose" if native else "poses"].astype(float)
        if poses.ndim == 1 or (poses.ndim == 2 and poses.shape[1] == 3):
            poses = poses[None]
        poses = poses.reshape(len(poses), -1, 3)
        if poses.shape[1] != joints if native else poses.shape[1] < _BODY_JOINTS:
            raise ValueError(f"it has {poses.shape[1]} joints, and the model has {joints}")
        trans = arrays.get("translation" if native else "trans", np.zeros(3)).astype(float)
        if trans.shape not in ((3,), (len(poses), 3)):
            raise ValueError(f"it has {len(poses)} poses, and translations of shape {trans.shape}")
        trans = np.broadcast_to(trans, (len(poses), 3))
        rate = next((float(arrays[key].item()) for key in _RATES if key in arrays), DEFAULT_RATE)
        if not (np.isfinite(poses).all() and np.isfinite(trans).all() and 0 < rate < np.inf):
            raise ValueError("its poses, translations or frame rate are not all usable numbers")
        if native:
            return Motion(poses, trans, rate, _hand_poses(arrays, path, model, len(poses)))
    hands = None
    if (first := _FIRST_FINGER.get(poses.shape[1])) and model.fingers and poses[:, first:].any():
        hands = smplh_fingers(poses[:, first:])
    is_smplx = poses.shape[1] == _SMPLX_JOINTS
    pelvis, to_hips = _SMPLX_PELVIS_AND_HIPS if is_smplx else _SMPL_PELVIS_AND_HIPS
    if poses.shape[1] != 24:
        poses = np.pad(poses[:, :_BODY_JOINTS], ((0, 0), (0, 2), (0, 0)))
    if up is None:
        trunk = rotation_matrices(poses[:, 0])[:, :, 1].mean(axis=0)
        up = _Y if trunk[1] > 0.7 else _Z
    hips = trans + pelvis + rotation_matrices(poses[:, 0]) @ to_hips
    return replace(_from_smpl(path, model, poses, hips, up), rate=rate, hand_poses=hands)


def _hand_poses(
    arrays: dict[str, HostArray], path: Path, model: BodyModel, frames: int
) -> HostArray | None:
    hands, count = arrays.get("hand_pose", np.zeros(0)).astype(float), len(model.finger_names)
    if not hands.any():
        return None
    if not count:
        note(f"{path}: its 'hand_pose' is left out, as the model has no fingers")
        return None
    if hands.size not in (3 * count, 3 * count * frames) or not np.isfinite(hands).all():
        raise ValueError(f"its 'hand_pose' is not finite and of shape ({frames}, {count}, 3)")
    return np.broadcast_to(hands.reshape(-1, count, 3), (frames, count, 3))


def _from_clip(
    path: Path, clip: Clip, model: BodyModel, up: HostArray | None, joint_map: Path | None
) -> Motion:
    given = None if joint_map is None else read_joint_map(joint_map, clip.names)
    smpl, rest = smpl_skeleton(), model.joint_regressor @ model.mean
    try:
        with np.errstate(all="ignore"):
            joints = human_joints(clip.names, clip.parents, clip.roles, given)
            up = up_axis(clip, joints) if up is None else up
            rotations = smpl_rotations(clip, joints, up)
            points = {name: clip.positions[:, joint] for name, joint in joints.items()}
            poses = np.array([smpl.pose_of(each) for each in rotations])
            leg = rest[[model.joint_names.index(n) for n in _LEG if n in model.joint_names]]
            scale = np.linalg.norm(np.diff(leg, axis=0), axis=1).sum() / leg_length(clip, joints)
            hips = scale * (points["left_hip"] + points["right_hip"]) / 2
            motion = _from_smpl(path, model, poses, hips, up)
            check_following(model, motion.poses, {n: x @ _to_y_up(up).T for n, x in points.items()})
            palms = rotations[:, [smpl.names.index(f"{side}_wrist") for side in SIDES]]
            hands = clip_fingers(clip, joints, palms) if model.fingers else None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {one_line(error)}; name its bones with --joint-map") from None
    for line in clip.notes:
        note(f"{path}: {line}")
    return replace(motion, rate=clip.rate, hand_poses=hands)


def _to_y_up(up: HostArray) -> HostArray:
    across = np.eye(3)[0 if abs(up[0]) < 0.5 else 1]
    return np.array([across, up, np.cross(across, up)])


def _from_smpl(
    path: Path, model: BodyModel, poses: HostArray, hips: HostArray, up: HostArray
) -> Motion:
    """Convert SMPL `poses` (T, 24, 3) to the model's, with Y up and the hips' midpoint at `hips`.

    Skeletons put their root anywhere in the pelvis, so it is the hip joints that are matched.
    """
    try:
        converter = SmplPoses(model)
    except InputError as error:
        raise InputError(f"{path}: is human motion, but {error}") from None
    poses, rest = poses.copy(), model.joint_regressor @ model.mean
    roots = _to_y_up(up) @ rotation_matrices(poses[:, 0])
    poses[:, 0] = rotation_vectors(roots)
    rest_hips = rest[[model.joint_names.index(f"{side}_hip") for side in SIDES]].mean(axis=0)
    trans = hips @ _to_y_up(up).T - roots @ (rest_hips - rest[0]) - rest[0]
    return Motion(np.array([converter.from_smpl(pose) for pose in poses]), trans)
