"""Fingers and thumbs: 30 joints that bend the rest mesh before the body's skeleton poses it.

They are separate from the body's joints, and have no part in its weights or correctives.
For a given hand pose the bending is linear in the rest mesh.

The starter's prior of a hand has 16 principal components, of 133 animators' hands and of 600 grips
that are composed from eight model-chosen ones.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from coreg.body.posing import PartTransforms, Tree
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, SparseMatrix, sparse_product

SIDES = ("left", "right")
DIGITS = ("index", "middle", "pinky", "ring", "thumb")
NAMES = tuple(f"{side}_{digit}{n}" for side in SIDES for digit in DIGITS for n in (1, 2, 3))
"""In SMPL-H's order. Each digit's three joints follow one another, from the palm outwards."""
PER_HAND = len(NAMES) // 2
_SAME_GRIP_CHANCE, _GRIP_NOISE = 0.6, 0.3  # the noise is in standard deviations of the prior


@dataclass(frozen=True, eq=False)
class Fingers:
    """A model's fingers. A grip is one hand's angles (15, 3) about `frames`, for either side."""

    weights: HostArray
    """(V, 30). A row may sum to less than one: the remainder moves with the palm."""
    joint_regressor: HostArray
    """(30, V)"""
    frames: HostArray
    """(30, 3, 3). The columns are each joint's bending axis, sideways axis and twist axis."""
    ranges: HostArray
    """(15, 3, 2): the least and greatest of each angle, in radians from the rest pose."""
    grip_mean: HostArray
    """(15, 3)"""
    grip_directions: HostArray
    """(15, 3, D): the prior's principal components, in radians per standard deviation."""
    grips: HostArray
    """(G, 15, 3): typical grips, from open to clenched."""

    @cached_property
    def _regressor(self) -> SparseMatrix:
        return sparse.csr_array(self.joint_regressor)

    def joints(self, rest: HostArray) -> HostArray:
        """Return (30, 3, ...) for a rest mesh (V, 3), or for directions (V, 3, C)."""
        return sparse_product(self._regressor, rest)

    def hand_pose(self, grips: HostArray) -> HostArray:
        """Return axis-angle vectors (30, 3) for the left and the right grip (2, 15, 3)."""
        return (self.frames @ grips.reshape(-1, 3, 1))[:, :, 0]

    def random_grips(self, rng: np.random.Generator) -> HostArray:
        """Return both hands' grips (2, 15, 3): near typical ones, and often the same."""
        chosen = rng.integers(len(self.grips), size=1 if rng.random() < _SAME_GRIP_CHANCE else 2)
        noise = rng.normal(0, _GRIP_NOISE, (2, 1, self.grip_directions.shape[2], 1))
        grips = self.grips[chosen] + (self.grip_directions @ noise)[..., 0]
        return grips.clip(self.ranges[..., 0], self.ranges[..., 1])

    def bent(self, rest: HostArray, hand_pose: HostArray) -> HostArray:
        """Return the rest mesh (V, 3) with its fingers in `hand_pose` (30, 3), or (0, 3)."""
        return bend(rest, self.weights, self.joints(rest), hand_pose)

    def transferred(self, feet: Anchors, back: Anchors) -> "Fingers":
        """Transfer to another mesh. `feet` anchor its vertices on this one; `back` the reverse."""
        regressor = back.spread(self.joint_regressor.T).T
        return replace(self, weights=feet.on(self.weights).clip(0), joint_regressor=regressor)


def digit_rotations(hand_pose: HostArray) -> HostArray:
    """Return rotations relative to the palm (..., n, 3, 3), for whole digits' poses (..., n, 3)."""
    rotations = rotation_matrices(hand_pose)
    for depth in (1, 2):
        above = rotations[..., depth - 1 :: 3, :, :]
        rotations[..., depth::3, :, :] = above @ rotations[..., depth::3, :, :]
    return rotations


@cache
def digit_tree(joints: int) -> Tree:
    """Each digit is a chain of three joints, whose first is a root."""
    return Tree.of(np.where(np.arange(joints) % 3, np.arange(joints) - 1, -1))


def _finger_transforms(joints: HostArray, hand_pose: HostArray) -> PartTransforms:
    tree = digit_tree(len(hand_pose))
    return PartTransforms.of(tree, joints, digit_rotations(hand_pose), np.zeros(3))


def bending_matrices(weights: HostArray, joints: HostArray, hand_pose: HostArray) -> HostArray:
    """Return the blended [A | b] (n, 3, 4) of points with finger `weights` (n, 30)."""
    changes = (_finger_transforms(joints, hand_pose).matrices() - np.eye(3, 4)).reshape(-1, 12)
    return np.eye(3, 4) + (weights @ changes).reshape(-1, 3, 4)


def bend(
    points: HostArray, weights: HostArray, joints: HostArray, hand_pose: HostArray
) -> HostArray:
    """Bend rest `points` (n, 3) about `joints` (30, 3). Both may have a further last axis."""
    if not len(hand_pose) or not points.size:
        return points
    rows = np.flatnonzero(weights @ np.ones(weights.shape[1]))
    moved = _finger_transforms(np.moveaxis(joints.reshape(len(joints), 3, -1), 2, 0), hand_pose)
    rotations, translations = moved.rotations, np.moveaxis(moved.translations, 0, 2)
    bent = points.reshape(len(points), 3, -1).copy()
    linear = np.tensordot(weights[rows], rotations - np.eye(3), 1)
    bent[rows] += linear @ bent[rows] + np.tensordot(weights[rows], translations, 1)
    return bent.reshape(points.shape)
