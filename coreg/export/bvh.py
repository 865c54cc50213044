"""Write a skeleton and its motion as BVH."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.archive import atomic_write
from coreg.export.armature import Armature
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion

_ROTATIONS = "Zrotation Xrotation Yrotation"


def write_bvh(path: Path, armature: Armature, motion: Motion, scale: float = 1.0) -> None:
    """Write every joint of the `armature`, with its lengths times `scale`."""
    order, poses = list[int](), armature.poses(motion)
    poses = np.pad(poses, ((0, 0), (0, len(armature.names) - poses.shape[1]), (0, 0)))
    lines = ["HIERARCHY", *_joint_lines(armature, 0, scale, order)]
    lines += ["MOTION", f"Frames: {len(poses)}", f"Frame Time: {1 / motion.rate:.9g}"]
    angles = np.degrees(_steady_angles(poses[:, order])).reshape(len(poses), -1)
    with atomic_write(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
        rows = np.hstack([scale * (armature.joints[0] + motion.translations), angles])
        np.savetxt(file, rows, "%.5f")


def _joint_lines(armature: Armature, joint: int, scale: float, order: list[int]) -> Iterator[str]:
    """Yield a joint's block, and add its joints to `order` as they come."""
    order.append(joint)
    bone = scale * (armature.joints[joint] - armature.joints[max(armature.parents[joint], 0)])
    name = re.sub(r"[\s{}]+", "_", armature.names[joint])
    yield from (f"JOINT {name}" if joint else f"ROOT {name}", "{", f"\tOFFSET {_numbers(bone)}")
    yield "\tCHANNELS " + ("3 " if joint else "6 Xposition Yposition Zposition ") + _ROTATIONS
    children = np.flatnonzero(armature.parents == joint).tolist()
    for child in children:
        yield from (f"\t{line}" for line in _joint_lines(armature, child, scale, order))
    if not children:  # a last bone goes on as the one before it
        yield from ("\tEnd Site", "\t{", f"\t\tOFFSET {_numbers(0.7 * bone)}", "\t}")
    yield "}"


def _numbers(vector: HostArray) -> str:
    return " ".join(f"{value:.6f}" for value in vector)


def _steady_angles(poses: HostArray) -> HostArray:
    """Return Euler angles (T, N, 3) that do not jump, as players interpolate them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of gimbal lock, where any choice is right
        angles = Rotation.from_rotvec(poses.reshape(-1, 3)).as_euler("ZXY").reshape(poses.shape)
    for frame in range(1, len(angles)):
        both = np.array([angles[frame], np.pi + angles[frame] * [1, -1, 1]])
        steps = (both - angles[frame - 1] + np.pi) % (2 * np.pi) - np.pi
        nearer = np.abs(steps).sum(axis=2).argmin(axis=0)
        angles[frame] = angles[frame - 1] + steps[nearer, np.arange(len(nearer))]
    return angles
