"""The stance in which a body is measured: erect, with parallel legs and the feet flat.

The rest pose is not that stance. Its legs are spread, and its back and neck are the template's. A
fit explains a round back or a tucked pelvis by rotating joints, so zeroing them all stretches a
person into a posture that they never had. A person who stood erect in the scan therefore keeps
their bends in the side view. Anyone else gets the template's posture.
"""

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.body.t_pose import LONG_BONES, SIDES
from coreg.geometry.rotations import rotation_between, rotation_matrices, rotation_vectors
from coreg.linalg.backend import HostArray

# Angles from erect: below the first a bend counts as posture, and above the second as a pose.
_POSTURE_LIMITS = np.radians([15, 25])
_X, _Y, _Z = np.eye(3)
_HANGING = -_Y
_ARM_CLEARANCE = 0.1  # of the upper arm's length: 2.5 cm from the arm's axis to the trunk
_SEATED = {"hip": _Z, "knee": -_Y}

POSTURES: dict[str, dict[str, HostArray]] = {
    "rest": {},
    "upright": {},
    "standing": {"shoulder": _HANGING, "elbow": _HANGING},
    "elbows_bent": {"shoulder": _HANGING, "elbow": _Z},
    "sitting": _SEATED | {"shoulder": _HANGING, "elbow": _Z},
    "arms_forward": {"shoulder": _Z, "elbow": _Z},
    "arms_out": {"shoulder": _X, "elbow": _X},
    "sitting_arms_up": _SEATED | {"shoulder": _Y, "elbow": _Y},
}
"""The direction of the left limbs' bones, by their first joints.

All but "rest" have the stance. In "upright" its legs stay spread.
"""


def stance(
    skeleton: Skeleton,
    joints: HostArray,
    scanned: HostArray | None = None,
    parallel_legs: bool = True,
) -> HostArray:
    """Return the pose (K, 3) in which to measure a body with rest `joints` (K, 3).

    `scanned` (K, 3) is the pose in which it was scanned. The root's rotation is ignored.
    """
    hips, knees, ankles = _leg_joints(skeleton)
    bends = np.zeros(len(skeleton)) if scanned is None else posture_bends(skeleton, joints, scanned)
    bent = skeleton.transforms(joints, np.outer(bends, _X), np.zeros(3)).move_each(joints)
    head = [skeleton.names.index("head")]
    overall_lean = _lean(bent, ankles, head) - _lean(joints, ankles, head)
    rotations = rotation_matrices(np.outer(bends @ skeleton.subtrees - overall_lean[0], _X))
    for hip, knee, ankle in zip(hips, knees, ankles, strict=True):
        adduction = rotation_matrices(_lean(joints, [ankle], [hip])[1] * _Z * parallel_legs)
        rotations[[hip, knee]] = adduction @ rotations[[hip, knee]]
        rotations[skeleton.subtrees[ankle] > 0] = np.eye(3)
    return skeleton.pose_of(rotations)


def arm_spread(skeleton: Skeleton, joints: HostArray, trunk: HostArray) -> float:
    """Return the radians by which hanging arms lean out, to pass the `trunk`'s points (n, 3)."""
    shoulder, elbow, wrist = (
        joints[skeleton.names.index(f"left_{kind}")] for kind in ("shoulder", "elbow", "wrist")
    )
    upper, lower = np.linalg.norm([elbow - shoulder, wrist - elbow], axis=1)
    drops = shoulder[1] - trunk[:, 1]
    beside = (upper < drops) & (drops < upper + lower)
    widths = np.abs(trunk[beside, 0] - joints[0, 0]) - (shoulder - joints[0])[0]
    return float(np.arctan2(widths + _ARM_CLEARANCE * upper, drops[beside]).max(initial=0))


def aimed(
    skeleton: Skeleton,
    joints: HostArray,
    pose: HostArray,
    directions: dict[str, HostArray],
    spread: float,
) -> HostArray:
    """Return `pose` (K, 3) with both sides' bones in `directions`. The feet stay level.

    An arm that hangs leans out by `spread` radians.
    """
    hanging = np.array([np.sin(spread), -np.cos(spread), 0])
    rotations = skeleton.transforms(joints, pose, np.zeros(3)).rotations.copy()
    on_foot = skeleton.subtrees[_leg_joints(skeleton)[2]].any(axis=0)
    for side, signs in SIDES.items():
        for kind, direction in directions.items():
            joint, end = (skeleton.names.index(f"{side}_{n}") for n in (kind, LONG_BONES[kind]))
            direction = hanging if direction is _HANGING else direction
            bone = rotations[joint] @ (joints[end] - joints[joint])
            moved = (skeleton.subtrees[joint] > 0) & ~on_foot
            rotations[moved] = rotation_between(bone, signs * direction) @ rotations[moved]
    return skeleton.pose_of(rotations)


def _leg_joints(skeleton: Skeleton) -> list[list[int]]:
    return [
        [skeleton.names.index(f"{side}_{kind}") for side in ("left", "right")]
        for kind in ("hip", "knee", "ankle")
    ]


def _lean(joints: HostArray, lower: list[int], upper: list[int]) -> HostArray:
    """Return (2,): the radians by which a line between joints leans forwards and to the left."""
    x, y, z = joints[upper].mean(axis=0) - joints[lower].mean(axis=0)
    return np.arctan2([z, x], y)


def posture_bends(skeleton: Skeleton, joints: HostArray, pose: HostArray) -> HostArray:
    """Return (K,): the radians about x at each joint that belong to the person's posture."""
    hips, knees, ankles = _leg_joints(skeleton)
    neck, head = map(skeleton.names.index, ("neck", "head"))
    spine = np.flatnonzero(skeleton.subtrees[:, neck])[1:-1].tolist()
    moved = skeleton.transforms(joints, np.vstack([np.zeros(3), pose[1:]]), np.zeros(3))
    posed, rotations = moved.move_each(joints), rotation_vectors(moved.rotations)

    def tilt(lower: list[int], upper: list[int]) -> HostArray:
        return _lean(posed, lower, upper) - _lean(joints, lower, upper)

    trunk = tilt(hips, [neck])
    angles = [*(tilt(ankles, hips) - trunk), *rotations[spine, 1]]
    if spine:
        angles += [*(tilt(hips, spine) - tilt(spine, [neck]))]
    for hip, knee, ankle in zip(hips, knees, ankles, strict=True):
        angles.append((tilt([ankle], [hip]) - trunk)[0])
        angles.append((_lean(posed, [ankle], [knee]) - _lean(posed, [knee], [hip]))[0])
    nod = rotations[head, 0] - trunk[0]
    standing, level = (np.interp(np.abs(a).max(), _POSTURE_LIMITS, [1, 0]) for a in (angles, nod))
    bends = np.zeros(len(skeleton))
    bends[spine], bends[[neck, head]] = pose[spine, 0], level * pose[[neck, head], 0]
    bends[hips], bends[knees] = pose[hips, 0].mean(), pose[knees, 0].mean()
    return standing * bends
