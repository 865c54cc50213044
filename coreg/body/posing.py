"""Forward kinematics and linear blend skinning (Chen et al., Eq. 1). All posing is done here.

Part k moves by  x -> R_k x + t_k,  with  t_k = translation + sum (R_parent(j) - R_j) joint_j  over
the joints j that move it. A point moves by the weighted sum of these motions.

Arrays may have leading batch axes. They may be NumPy's, CuPy's or PyTorch's, so nothing is assigned
in place. The joints may also stay on the host while the points are on a device.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coreg.linalg.backend import Array, HostArray, like, matvec, namespace, plain
from coreg.linalg.compiler import kernel
from coreg.linalg.lanes import four, store


class Tree(NamedTuple):
    """The hierarchy of K joints, as arrays for forward kinematics."""

    ancestors: Array
    """(rounds, K): each joint's parent, grandparent, fourth ancestor..., or K past the root."""
    subtrees: Array
    """(K, K): entry (j, k) is 1 where joint j moves part k, else 0."""

    @classmethod
    def of(cls, parents: HostArray) -> "Tree":
        """Each joint comes after its parent (K,), which is -1 for a root."""
        count, subtrees = len(parents), np.eye(len(parents))
        ancestors = [np.append(parents % (count + 1), count)]
        while (further := ancestors[-1][ancestors[-1]]).min() < count:
            ancestors.append(further)
        for joint in np.flatnonzero(parents >= 0)[::-1]:
            subtrees[parents[joint]] += subtrees[joint]
        return cls(np.array(ancestors)[:, :count].copy(), subtrees)

    def above(self, rotations: Array, round: int = 0) -> Array:
        """Return (..., K, 3, 3): the rotation of each part's parent, or of a further ancestor."""
        xp = namespace(rotations)
        identity = xp.eye(3, dtype=rotations.dtype, device=rotations.device)
        past_root = xp.zeros_like(rotations[..., :1, :, :]) + identity
        padded = xp.concat([rotations, past_root], axis=-3)
        return xp.take(padded, self.ancestors[round, :], axis=-3)

    def chained(self, local: Array) -> Array:
        """Return the parts' rotations (..., K, 3, 3), for rotations relative to their parents."""
        if isinstance(local, np.ndarray):
            rotations = local.copy()
            _chain(rotations.reshape(-1, len(self.subtrees), 3, 3), self.ancestors[0])
            return rotations
        for round in range(self.ancestors.shape[0]):  # each round doubles the length of the chain
            local = self.above(local, round) @ local
        return local


@dataclass(frozen=True)
class PartTransforms:
    """The rigid motion  x -> R x + t  of each of K parts, from the rest pose."""

    rotations: Array
    """(..., K, 3, 3)"""
    translations: Array
    """(..., K, 3) in metres."""

    @classmethod
    def of(
        cls, tree: Tree, joints: Array, rotations: Array, translation: Array
    ) -> "PartTransforms":
        """Place parts with these `rotations` so that they meet at the rest `joints` (..., K, 3)."""
        offsets = ((tree.above(rotations) - rotations) @ joints[..., None])[..., 0]
        return cls(rotations, tree.subtrees.T @ offsets + translation[..., None, :])

    def move_each(self, points: Array) -> Array:
        """Move the k-th of `points` (..., K, 3) with part k."""
        return (self.rotations @ points[..., None])[..., 0] + self.translations

    def matrices(self) -> Array:
        """Return [R | t] as (..., K, 3, 4)."""
        xp = namespace(self.rotations)
        return xp.concat([self.rotations, self.translations[..., None]], axis=-1)


@dataclass(frozen=True)
class Posed:
    """n posed points, in metres, with the intermediate values that derivatives need."""

    rest_joints: Array
    """(..., K, 3)"""
    transforms: PartTransforms
    unposed: Array
    """(..., n, 3): in the rest pose, with shape and pose correctives added."""
    blended: Array
    """(..., n, 3, 4): each point's own motion [A | b]."""
    positions: Array
    """(..., n, 3)"""

    @cached_property
    def joints(self) -> Array:
        """(..., K, 3)"""
        return self.transforms.move_each(self.rest_joints)


def pose_points(
    tree: Tree, joints: Array, local: Array, translation: Array, unposed: Array, weights: Array
) -> Posed:
    """Skin points (..., n, 3) with `weights` (n, K), for `local` joint rotations (..., K, 3, 3)."""
    arrays = joints, local, translation, unposed, weights
    if [isinstance(each, np.ndarray) and each.ndim for each in arrays] == [2, 3, 1, 2, 2]:
        posed = _pose_one_body(tree.ancestors[0], *map(plain, arrays))
        return Posed(joints, PartTransforms(*posed[:2]), unposed, *posed[2:])
    transforms = PartTransforms.of(tree, joints, tree.chained(local), translation)
    blended = blend(weights, transforms)
    return Posed(joints, transforms, unposed, blended, move(blended, unposed))


def blend(weights: Array, transforms: PartTransforms) -> Array:
    """Return each point's blended [A | b] (..., n, 3, 4) for `weights` (n, K)."""
    xp, matrices = namespace(weights), transforms.matrices()
    if isinstance(matrices, np.ndarray):
        matrices = like(matrices, weights)
    rows = weights @ xp.reshape(matrices, (*matrices.shape[:-2], 12))
    return xp.reshape(rows, (*rows.shape[:-1], 3, 4))


def move(matrices: Array, points: Array) -> Array:
    """Return  A x + b  for each of `matrices` [A | b] (..., 3, 4) and its point x (..., 3)."""
    if isinstance(points, np.ndarray):
        return matvec(matrices, points) + matrices[..., 3]
    # PyTorch differentiates one unstacking much faster than four slices.
    xp = namespace(points)
    a, b, c, shifts = xp.unstack(matrices, axis=-1)
    x, y, z = xp.unstack(points[..., None], axis=-2)
    return a * x + b * y + c * z + shifts


def transposed_matvec(matrices: Array, vectors: Array) -> Array:
    """Return  A' x  for each of `matrices` [A | b] (..., 3, 4) and its vector x (..., 3)."""
    return matvec(matrices[..., :3].mT, vectors)


def skin(points: Array, weights: Array, transforms: PartTransforms) -> Array:
    """Pose rest `points` (..., n, 3) with part transforms that are already known."""
    return move(blend(weights, transforms), points)


@kernel
def _pose_one_body(
    parents: HostArray,
    joints: HostArray,
    local: HostArray,
    translation: HostArray,
    unposed: HostArray,
    weights: HostArray,
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """`pose_points` with no batch axis."""
    rotations = local.copy()
    _chain(rotations[None], parents)
    motions, positions = np.empty((len(parents), 3, 4)), np.empty(unposed.shape)
    for joint, parent in enumerate(parents):
        for a in range(3):
            is_root = parent >= joint
            shift = translation[a] + joints[joint, a] if is_root else motions[parent, a, 3]
            for b in range(3):
                motions[joint, a, b] = rotations[joint, a, b]
                above = 0.0 if is_root else rotations[parent, a, b]
                shift += (above - rotations[joint, a, b]) * joints[joint, b]
            motions[joint, a, 3] = shift
    rows, blended = motions.reshape(-1, 12), np.zeros((len(unposed), 12))
    for i in range(len(unposed)):
        for joint in range(len(parents)):
            weight = weights[i, joint]
            if weight != 0:
                for entry in range(0, 12, 4):
                    part = four(rows, 12 * joint + entry) * weight
                    store(blended, 12 * i + entry, four(blended, 12 * i + entry) + part)
        for a in range(3):
            positions[i, a] = blended[i, 4 * a + 3]
            for b in range(3):
                positions[i, a] += blended[i, 4 * a + b] * unposed[i, b]
    return rotations, motions[:, :, 3].copy(), blended.reshape(-1, 3, 4), positions


@kernel
def _chain(rotations: HostArray, parents: HostArray) -> None:
    """`Tree.chained` for (n, K, 3, 3), in place."""
    for pose in rotations:
        for joint in range(len(parents)):
            if parents[joint] >= joint:  # a root
                continue
            parent = pose[parents[joint]]
            for b in range(3):
                x, y, z = pose[joint, 0, b], pose[joint, 1, b], pose[joint, 2, b]
                for a in range(3):
                    pose[joint, a, b] = parent[a, 0] * x + parent[a, 1] * y + parent[a, 2] * z
