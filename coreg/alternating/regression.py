"""Sparse linear regression of per-element values on the pose, for the correctives B and Q.

An element is a vertex or a face. It has a (D, 3) matrix for each joint in its support, which
multiplies that joint's axis-angle vector.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coreg.body.skeleton import Skeleton
from coreg.geometry.symmetry import AXIS_SIGNS
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    gather,
    inner,
    like,
    matvec,
    namespace,
    sparse_product,
)
from coreg.linalg.compiler import kernel


@dataclass(frozen=True, eq=False)
class Support:
    """The (element, joint) pairs that have a matrix, in row-major order."""

    mask: HostArray
    """(elements, K) booleans; the root's column is false."""

    @classmethod
    def of_weights(cls, weights: HostArray, skeleton: Skeleton, cutoff: float = 0.0) -> "Support":
        """Allow a joint where its part or the parent part has weight (Section 3.2)."""
        mask = (weights > cutoff) | (weights[:, skeleton.parents] > cutoff)
        mask[:, 0] = False
        return cls(mask)

    @cached_property
    def elements(self) -> HostArray:
        return np.nonzero(self.mask)[0].copy()

    @cached_property
    def joints(self) -> HostArray:
        return np.nonzero(self.mask)[1].copy()

    @cached_property
    def pair_indices(self) -> HostArray:
        """(elements, K): each pair's index in the list of pairs."""
        return np.cumsum(self.mask).reshape(self.mask.shape) - 1

    def predict(self, values: Array, pose: HostArray) -> Array:
        """Return (elements, D) for `values` (pairs, D, 3) and `pose` (K, 3)."""
        if isinstance(values, np.ndarray):
            arrays = map(np.ascontiguousarray, (values, pose))
            return _predict(*arrays, self.elements, self.joints, len(self.mask))
        by_pair = matvec(values, like(pose.take(self.joints, axis=0), values))
        return sparse_product(self._sum_by_element, by_pair)

    @cached_property
    def _sum_by_element(self) -> SparseMatrix:
        starts, count = np.append(0, np.cumsum(self.mask.sum(axis=1))), len(self.joints)
        return sparse.csr_array((np.ones(count), np.arange(count), starts), (len(self.mask), count))

    def gram_matrix(self, gram: HostArray) -> SparseMatrix:
        """Return (3 pairs, 3 pairs): for each element, `gram` (K, 3, K, 3) on its joints."""
        links = sparse.csr_array(self._sum_by_element.T @ self._sum_by_element)
        rows = np.repeat(self.joints, np.diff(links.indptr))
        blocks = gram[rows, :, self.joints[links.indices], :]
        return sparse.csr_array(sparse.bsr_array((blocks, links.indices, links.indptr)))


@kernel
def _predict(
    values: HostArray, pose: HostArray, elements: HostArray, joints: HostArray, count: int
) -> HostArray:
    sums = np.zeros((count, values.shape[1]))
    for pair in range(len(values)):
        row, joint = np.uint64(elements[pair]), np.uint64(joints[pair])
        x, y, z = pose[joint, 0], pose[joint, 1], pose[joint, 2]
        for d in range(values.shape[1]):
            sums[row, d] += values[pair, d, 0] * x + values[pair, d, 1] * y + values[pair, d, 2] * z
    return sums


@dataclass(frozen=True)
class RegressionMoments:
    """The sufficient statistics of the regression, summed over scans."""

    count: int
    gram: HostArray
    """(K, 3, K, 3): the sum of  pose pose'."""
    cross: Array
    """(pairs, D, 3): the sum of  target pose'."""
    squares: float
    """The sum of the targets' squares, weighted by area."""

    @classmethod
    def of_scans(
        cls, support: Support, areas: HostArray, targets: list[Array], poses: HostArray
    ) -> "RegressionMoments":
        """Each of n `targets` is (elements, D); `poses` is (n, K, 3) and `areas` (elements,)."""
        xp, depth = namespace(targets[0]), targets[0].shape[1]
        weights, crosses = like(areas[:, None], targets[0]), []
        for joint, column in enumerate(support.mask.T):
            rows = np.flatnonzero(column)
            block = xp.stack([xp.reshape(gather(target, rows), (-1,)) for target in targets])
            product = block.T @ like(poses[:, joint], block)
            crosses.append(xp.reshape(product, (len(rows), depth, 3)))
        cross = gather(xp.concat(crosses, axis=0), column_major_order(support.mask))
        squares = sum(inner(target, weights * target) for target in targets)
        return cls(len(poses), np.tensordot(poses, poses, (0, 0)), cross, squares)

    def __add__(self, other: "RegressionMoments") -> "RegressionMoments":
        return RegressionMoments(
            self.count + other.count,
            self.gram + other.gram,
            self.cross + other.cross,
            self.squares + other.squares,
        )

    def symmetric(
        self, support: Support, mirror: HostArray, joint_mirror: HostArray, signs: HostArray
    ) -> "RegressionMoments":
        """Return the mean of these scans and their mirror images; `signs` (D,) mirror a target.

        The solution for it is exactly symmetric: Eq. 14 and 18 with an infinite weight.
        """
        partners = support.pair_indices[mirror[support.elements], joint_mirror[support.joints]]
        cross = gather(self.cross, partners) * like(np.outer(signs, AXIS_SIGNS), self.cross)
        gram = self.gram[joint_mirror][:, :, joint_mirror] * AXIS_SIGNS[:, None, None] * AXIS_SIGNS
        halves = (self.gram + gram) / 2, (self.cross + cross) / 2
        return RegressionMoments(self.count, *halves, self.squares)


def column_major_order(mask: HostArray) -> HostArray:
    """For each true entry of `mask`, listed by rows, return its index when listed by columns."""
    return (np.cumsum(mask.T).reshape(mask.T.shape) - 1).T[mask]


def by_joint(correctives: HostArray) -> HostArray:
    """B (V, 3, 3(K - 1)) to (V, K, 3, 3), with zeros for the root."""
    padded = np.pad(correctives, ((0, 0), (0, 0), (3, 0)))
    return padded.reshape(len(padded), 3, -1, 3).swapaxes(1, 2)


def to_columns(values: Array) -> Array:
    """(pairs, D, 3) to (3 pairs, D): one right-hand side for each of the D outputs."""
    return namespace(values).reshape(values.mT, (-1, values.shape[1]))


def from_columns(columns: Array) -> Array:
    return namespace(columns).reshape(columns, (-1, 3, columns.shape[1])).mT
