"""A subtree of a posed body's joints, cut out so that it can be fitted by itself.

Its parent joint may twist, as that turns the palm and steers the plane of a knee. It may also shift
and grow a little, which stands for what the body's shape will do when it follows.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from coreg.body.fingers import PER_HAND, SIDES, Fingers
from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.pose_features import RODRIGUES, corrective_offsets
from coreg.body.skeleton import Skeleton
from coreg.fitting.objective import Gaussian, range_prior
from coreg.fitting.point_model import PointModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import rotation_vectors
from coreg.linalg.backend import HostArray, dot3

_SAMPLES = 340  # of a subtree's skin
# The standard deviation of the relative shift and growth, and in radians of the parent's swing and
# of each finger's angles beside the grips' principal components.
_SLACK = 0.05
_FURTHEST = 1.3  # times its length at rest: how far from its joint a subtree may reach


def wrist_joints(model: BodyModel) -> list[int]:
    """Return the joints whose subtrees have fingers."""
    wrists = [f"{side}_wrist" for side in SIDES] if model.fingers else []
    return [joint for joint, name in enumerate(model.joint_names) if name in wrists]


@lru_cache(maxsize=32)
def subtree_samples(model: BodyModel, joint: int) -> tuple[Anchors, float]:
    """Return even samples of the skin that a joint moves, and its area."""
    template, samples = model.template, model.template.samples
    own = np.flatnonzero(samples.on(model.weights @ template.skeleton.subtrees[joint]) > 0.5)
    step = max(round(len(own) / _SAMPLES), 1)
    return samples[own[::step]], template.surface.area * len(own) / len(samples)


@lru_cache(maxsize=32)
def subtree_skin(model: BodyModel, joint: int, thinning: int = 1) -> tuple[PointModel, float]:
    samples, area = subtree_samples(model, joint)
    return PointModel.on_surface(model, samples.every(thinning)), area


@dataclass(frozen=True)
class Subtree:
    """Its own skeleton has a fixed base, the parent, the subtree's joints, and a hand's fingers."""

    model: BodyModel
    body: Parameters
    joint: int

    @property
    def moved_joints(self) -> HostArray:
        return self.model.template.skeleton.subtrees[self.joint]

    @cached_property
    def _digits(self) -> HostArray:
        """(30,): which finger joints belong to it."""
        own = [self.model.joint_names[self.joint] == f"{side}_wrist" for side in SIDES]
        return np.repeat(own, PER_HAND)

    @cached_property
    def fingers(self) -> Fingers | None:
        return self.model.fingers if self._digits.any() else None

    @property
    def has_grip(self) -> bool:
        return bool(len(self.body.hand_pose) and self.body.hand_pose[self._digits].any())

    @cached_property
    def _joints(self) -> HostArray:
        """The body's joints from the parent on. Fingers take the place of those beyond a wrist."""
        below = self.joint if self.fingers else np.flatnonzero(self.moved_joints)
        return np.append(self.model.parents[self.joint], below)

    @cached_property
    def parent_twists(self) -> bool:
        return len(set(self.model.template.skeleton.limbs[self._joints[:2]])) == 1

    @cached_property
    def skeleton(self) -> Skeleton:
        whole, joints = self.model.template.skeleton, self._joints
        parents = np.append([-1, 0], 1 + np.searchsorted(joints, whole.parents[joints[1:]]))
        frames, ranges = whole.frames[np.append(0, joints)], whole.ranges[np.append(0, joints)]
        ranges[1, :2] = -np.pi, np.pi
        if self.fingers:
            parents = np.append(parents, [2 + (n if n % 3 else 0) for n in range(PER_HAND)])
            frames = np.concatenate([frames, self.fingers.frames[self._digits]])
            ranges = np.concatenate([ranges, self.fingers.ranges])
        return Skeleton(("",) * len(parents), parents, frames, ranges)

    @cached_property
    def _body_joints(self) -> HostArray:
        points = subtree_skin(self.model, self.joint)[0]
        return points.joints + points.joint_directions @ self.body.betas

    @cached_property
    def _placement(self) -> tuple[HostArray, HostArray]:
        """The rotations (K, 3, 3) of the body's parts' parents, and its posed joints (K, 3)."""
        skeleton = self.model.template.skeleton
        moved = skeleton.transforms(self._body_joints, self.body.pose, self.body.translation)
        return skeleton.tree.above(moved.rotations), moved.move_each(self._body_joints)

    @cached_property
    def start(self) -> Parameters:
        """The subtree as it is in the body. Its two shape parameters are the shift and growth."""
        parent, pose = self._joints[0], np.zeros((len(self.skeleton), 3))
        base, place = (each[parent] for each in self._placement)
        pose[0] = rotation_vectors(base)
        pose[1 : 1 + len(self._joints)] = self.body.pose[self._joints]
        if self.has_grip:
            pose[-PER_HAND:] = self.body.hand_pose[self._digits]
        return Parameters(pose, place - self._body_joints[parent], np.zeros(2))

    @property
    def free(self) -> HostArray:
        """Which entries of the parameters' vector may change: all but the base's."""
        return np.repeat([False, True, False, True], [3, self.start.pose.size - 3, 3, 2])

    @cached_property
    def prior(self) -> Gaussian:
        precisions = np.diag(range_prior(self.model.template.skeleton).precision).reshape(-1, 3)
        precisions, held = precisions[np.append(0, self._joints)], 2 if self.parent_twists else 3
        mean, blocks = np.zeros((len(self.skeleton), 3)), []
        mean[1, :held] = self.skeleton.angles(self.start.pose)[1, :held]
        precisions[1, :held] = _SLACK**-2
        if self.fingers:
            directions = self.fingers.grip_directions.reshape(3 * PER_HAND, -1)
            covariance = directions @ directions.T + _SLACK**2 * np.eye(len(directions))
            mean[-PER_HAND:], blocks = self.fingers.grip_mean, [np.linalg.inv(covariance)]
        return Gaussian(mean, block_diag(np.diag(precisions.ravel()), *blocks))

    def reaches(self, points: HostArray) -> HostArray:
        """Return (n,): whether the subtree's skin could lie at each of `points` (n, 3)."""
        skin = subtree_skin(self.model, self.joint)[0]
        own, offsets = skin.rest - skin.joints[self.joint], points - self._placement[1][self.joint]
        return dot3(offsets, offsets) < _FURTHEST**2 * dot3(own, own).max(initial=0)

    def points(self, whole: PointModel) -> PointModel:
        """Return points of the body, with its shape and correctives, moved by this skeleton."""
        rest = whole.shaped(self.body.betas) + corrective_offsets(whole.correctives, self.body.pose)
        joints = self._body_joints[np.append(self._joints[0], self._joints)]
        moves, count = self.model.template.skeleton.subtrees[self._joints], len(self.skeleton)
        owners = (moves.T * np.arange(1, 1 + len(moves))).max(axis=1).astype(int)
        weights = whole.weights @ np.eye(count)[owners]
        if self.fingers and whole.finger_weights is not None and whole.finger_joints is not None:
            knuckles = whole.finger_joints[self._digits] @ np.append(1, self.body.betas)
            joints, fingers = np.vstack([joints, knuckles]), whole.finger_weights[:, self._digits]
            weights *= 1 - fingers.sum(axis=1, keepdims=True)
            weights[:, -PER_HAND:] = fingers

        def shift_and_growth(places: HostArray) -> HostArray:
            return _SLACK * np.dstack([0 * places + joints[2] - joints[1], places - joints[2]])

        return PointModel(
            skeleton=self.skeleton,
            joints=joints,
            joint_directions=(np.arange(count) > 1)[:, None, None] * shift_and_growth(joints),
            rest=rest,
            normals=whole.normals,
            shape_directions=shift_and_growth(rest),
            weights=weights,
            correctives=sparse.csr_array((rest.size, RODRIGUES * (count - 1))),
        )

    def in_body(self, state: Parameters, body: Parameters) -> Parameters:
        """Return `body` with the subtree's pose from `state`."""
        pose, hands = body.pose * (1 - self.moved_joints[:, None]), body.hand_pose.copy()
        pose[self._joints] = state.pose[1 : 1 + len(self._joints)]
        if self.fingers:
            hands = hands if len(hands) else np.zeros((len(self._digits), 3))
            hands[self._digits] = state.pose[-PER_HAND:]
        return replace(body, pose=pose, hand_pose=hands)
