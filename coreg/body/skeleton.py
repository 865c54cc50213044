"""A tree of joints with their axes and ranges, and poses as swing-twist angles. On the host."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coreg.body.posing import PartTransforms, Tree
from coreg.geometry.rotations import (
    from_swing_twist,
    rotation_matrices,
    rotation_vectors,
    swing_twist,
    swing_twist_jacobians,
)
from coreg.linalg.backend import HostArray, plain

HUMAN_JOINTS = (
    *("pelvis", "left_hip", "right_hip", "spine1", "left_knee", "right_knee", "spine2"),
    *("left_ankle", "right_ankle", "spine3", "left_foot", "right_foot", "neck"),
    *("left_collar", "right_collar", "head", "left_shoulder", "right_shoulder"),
    *("left_elbow", "right_elbow", "left_wrist", "right_wrist", "left_hand", "right_hand"),
)
"""The starter's joints, which are SMPL's."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """K joints, each after its parent. Part k is what joint k moves and none of its children do."""

    names: tuple[str, ...]
    parents: HostArray
    """(K,); the root is joint 0 and has parent -1."""
    frames: HostArray
    """(K, 3, 3). The columns are each joint's bending axis, sideways axis and twist axis."""
    ranges: HostArray
    """(K, 3, 2): the least and greatest angle about those axes, in radians from the rest pose."""
    mirror: HostArray | None = None
    """(K,): each joint's mirror image."""
    mean_pose: HostArray | None = None
    """(K, 3) axis-angle: the centre of the joint mode's pose prior, where it has been learned."""

    def __len__(self) -> int:
        return len(self.parents)

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.parents)

    @property
    def subtrees(self) -> HostArray:
        return self.tree.subtrees

    @cached_property
    def neighbours(self) -> HostArray:
        """(K, K) booleans: a part, its parent and its children (N(i) of Chen et al., Eq. 1)."""
        is_parent = self.parents[:, None] == np.arange(len(self))
        return is_parent | is_parent.T | np.eye(len(self), dtype=bool)

    @cached_property
    def limbs(self) -> HostArray:
        """(K,): the first joint of each part's unbranched chain, or 0 for the trunk."""
        children = np.bincount(self.parents[1:], minlength=len(self))
        limbs = np.where(self.subtrees @ (children > 1) > 0, 0, np.arange(len(self)))
        for joint in range(1, len(self)):
            limbs[joint] = limbs[self.parents[joint]] or limbs[joint]
        return limbs

    def transforms(
        self, joints: HostArray, pose: HostArray, translation: HostArray
    ) -> PartTransforms:
        """Run forward kinematics for rest `joints` and an axis-angle `pose`, both (..., K, 3)."""
        rotations = self.tree.chained(rotation_matrices(pose))
        return PartTransforms.of(self.tree, joints, rotations, translation)

    def levers(self, joints: HostArray, transforms: PartTransforms) -> HostArray:
        """Return (..., K, K, 3, 4): entry (k, j) is part k's [R | t], measured from posed joint j.

        It is zero where j does not move k. A small rotation w of j, in the world's frame, moves the
        part's rest point x by  w x (entry [x; 1]).  `joints` (..., K, 3) are at rest.
        """
        levers = np.repeat(transforms.matrices()[..., None, :, :], len(self), axis=-3)
        levers[..., 3] -= transforms.move_each(joints)[..., None, :, :]
        return self.subtrees.T[:, :, None, None] * levers

    def pose_of(self, rotations: HostArray) -> HostArray:
        """Return the pose (K, 3) in which the parts have these rotations (K, 3, 3)."""
        return rotation_vectors(self.tree.above(rotations).mT @ rotations)

    def pose_from_angles(self, angles: HostArray) -> HostArray:
        """Return the pose (K, 3) that twists by `angles[:, 2]`, then swings by `angles[:, :2]`."""
        return (self.frames @ from_swing_twist(np.array(angles, float))[:, :, None])[:, :, 0]

    def random_poses(
        self, count: int, rng: np.random.Generator, largest_angle: float = np.inf
    ) -> HostArray:
        """Return (count, K, 3). Each angle is triangular over its range, with its mode at rest.

        The ranges are first cut off at `largest_angle` radians either way.
        """
        low, high = np.moveaxis(self.ranges.clip(-largest_angle, largest_angle), 2, 0)
        drawn = rng.triangular(low, np.clip(0, low, high), high, (count, *low.shape))
        return np.array([self.pose_from_angles(angles) for angles in drawn])

    def angles(self, pose: HostArray) -> HostArray:
        """Return swing and twist angles (K, 3), the inverse of `pose_from_angles`."""
        return swing_twist((pose[:, None] @ self.frames)[:, 0])

    def beyond_range(self, angles: HostArray) -> HostArray:
        """Return (K, 3): how far each angle lies below or above its range."""
        return angles - np.minimum(np.maximum(angles, self.ranges[:, :, 0]), self.ranges[:, :, 1])

    def angle_jacobians(self, pose: HostArray) -> HostArray:
        """Return (K, 3, 3): the derivative of each joint's `angles` by its pose vector."""
        return swing_twist_jacobians(plain(pose), plain(self.frames), self.angles(pose))


@dataclass(frozen=True, eq=False)
class Nodes:
    """N bones at rest as glTF has them: each is placed in its parent's frame. Parents are first."""

    names: tuple[str, ...]
    parents: HostArray
    """(N,), with -1 for a root."""
    translations: HostArray
    """(N, 3)"""
    rotations: HostArray
    """(N, 3, 3)"""
    scales: HostArray
    """(N, 3)"""
    in_skin: HostArray
    """(N,) booleans: false for a node that only holds bones, such as an armature's."""
    to_bind: HostArray
    """(N, 4, 4): moves each bone to its bind pose, in which a file stores the mesh.

    It is the identity unless the file shows its mesh in another pose or frame.
    """

    @classmethod
    def unrotated(cls, names: tuple[str, ...], parents: HostArray, joints: HostArray) -> "Nodes":
        """Return bones at `joints` (N, 3) with the world's axes, in which poses are given."""
        count, offsets = len(names), joints - np.vstack([joints, np.zeros(3)])[parents]
        rotations, to_bind = (np.tile(np.eye(size), (count, 1, 1)) for size in (3, 4))
        scales, in_skin = np.ones((count, 3)), np.ones(count, bool)
        return cls(names, parents, offsets, rotations, scales, in_skin, to_bind)

    @cached_property
    def local(self) -> HostArray:
        """(N, 4, 4): from each bone's frame to its parent's."""
        matrices = np.tile(np.eye(4), (len(self.names), 1, 1))
        matrices[:, :3] = np.dstack([self.rotations * self.scales[:, None], self.translations])
        return matrices

    @cached_property
    def world(self) -> HostArray:
        """(N, 4, 4): from each bone's frame to the scene's."""
        matrices = self.local.copy()
        for bone in np.flatnonzero(self.parents >= 0):
            matrices[bone] = matrices[self.parents[bone]] @ matrices[bone]
        return matrices
