"""Separate a hand from a posed body to fit it alone, and put the result back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coreg.body.fingers import PER_HAND, SIDES
from coreg.body.model import BodyModel, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.fitting.hands.model import HandModel, HandState
from coreg.fitting.hands.search import HandProblem
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, normalised

_ARM = ("shoulder", "elbow", "wrist")
_WRIST_SLACK = np.radians(15)  # allowed beyond the wrist's ranges, as when it bears weight
_SHOULDER_TWIST = np.radians(30)  # that the shoulder may add to the forearm's range
_FOREARM_TWIST = np.radians(45)  # in a straight arm, any further twist goes to the shoulder
_STRAIGHT_COSINES = np.cos(np.radians([40, 25]))  # of the elbow's bend: bent, and straight


def has_hands(model: BodyModel) -> bool:
    needed = {f"{side}_{kind}" for side in SIDES for kind in _ARM}
    return model.fingers is not None and needed <= set(model.joint_names)


def _arm_joints(model: BodyModel, side: int) -> list[int]:
    return [model.joint_names.index(f"{SIDES[side]}_{kind}") for kind in _ARM]


def hand_problem(
    model: BodyModel, fit: Parameters, side: int, anchors: Anchors, targets: HostArray
) -> HandProblem:
    """Return the fitting problem for one hand's points `anchors`, with no surroundings yet."""
    fingers, skeleton = model.fingers, model.template.skeleton
    _, elbow, wrist = _arm_joints(model, side)
    assert fingers is not None
    rest, hand = model.rest_mesh(fit.betas), slice(side * PER_HAND, (side + 1) * PER_HAND)
    joints = model.joint_regressor @ rest
    moved = skeleton.transforms(joints, fit.pose, fit.translation)
    untwist = -skeleton.angles(fit.pose)[elbow, 2] * skeleton.frames[elbow, :, 2]
    ranges = skeleton.ranges[wrist] + [-_WRIST_SLACK, _WRIST_SLACK]
    ranges[2] += skeleton.ranges[elbow, 2] + [-_SHOULDER_TWIST, _SHOULDER_TWIST]
    grip = np.zeros(fingers.grip_directions.shape[2])
    return HandProblem(
        hand=HandModel(
            fingers=fingers,
            frames=fingers.frames[hand],
            joints=fingers.joints(rest)[hand] - joints[wrist],
            points=anchors.on(rest) - joints[wrist],
            normals=anchors.normals(rest, model.faces),
            weights=np.ascontiguousarray(anchors.on(fingers.weights)[:, hand]),
        ),
        around=None,
        targets=targets,
        start=HandState(moved.rotations[wrist], moved.move_each(joints)[wrist], 0.0, grip),
        forearm=moved.rotations[elbow] @ rotation_matrices(untwist),
        wrist_frame=skeleton.frames[wrist],
        wrist_range=ranges,
        size=model.template.surface.size,
    )


def with_hands(
    model: BodyModel,
    fit: Parameters,
    problems: Mapping[int, HandProblem],
    states: Mapping[int, HandState],
) -> Parameters:
    """Return `fit` with the hands' grips from `states`, and each arm twisted to suit its palm."""
    assert model.fingers is not None
    skeleton, grips = model.template.skeleton, np.zeros((len(SIDES), PER_HAND, 3))
    angles, joints = skeleton.angles(fit.pose), posed_skeleton(model, fit)[0]

    def rotations() -> HostArray:
        return skeleton.transforms(joints, skeleton.pose_from_angles(angles), joints[0]).rotations

    def set_rotation(joint: int, rotation: HostArray) -> None:
        world = rotations()
        world[joint] = rotation
        angles[joint] = skeleton.angles(skeleton.pose_of(world))[joint]

    for side, state in states.items():
        (shoulder, elbow, wrist), problem = _arm_joints(model, side), problems[side]
        grips[side], twist = problem.hand.angles(state.grip), problem.wrist_angles(state)[2]
        # The scan hardly shows a straight arm's twist, so that is taken from the palm.
        upper, lower = normalised(np.diff(joints[[shoulder, elbow, wrist]], axis=0))
        straight = np.interp(upper @ lower, _STRAIGHT_COSINES, [0, 1])
        excess = straight * (twist - np.clip(twist, -_FOREARM_TWIST, _FOREARM_TWIST))
        along = normalised(joints[wrist] - joints[shoulder])
        along *= np.sign(along @ problem.forearm @ skeleton.frames[elbow, :, 2])
        set_rotation(shoulder, rotation_matrices(excess * along) @ rotations()[shoulder])
        angles[elbow, 2], angles[skeleton.subtrees[wrist] > 0] = (twist - excess) / 2, 0
        set_rotation(wrist, state.rotation)
    pose = skeleton.pose_from_angles(angles)
    return replace(fit, pose=pose, hand_pose=model.fingers.hand_pose(grips))
