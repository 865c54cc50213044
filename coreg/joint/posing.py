"""The posed cages M(R, m, beta; Theta) of a batch of scans (Eq. 1-7), and their derivative.

The derivative is never stored: `forward` multiplies by it and `adjoint` by its transpose, on the
device. The joints are posed as K further points, each rigidly attached to its part. The posing
itself is `body.posing.pose_points`. Kinematics run on the host.

A stored Jacobian would have a column for every entry of the basis, weights and correctives, as the
model is unknown too. A step changes a rotation R to  R exp(step).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coreg.body.pose_features import MATRIX, pose_features, rotation_derivatives
from coreg.body.posing import PartTransforms, pose_points, transposed_matvec
from coreg.body.skeleton import Skeleton
from coreg.geometry.rotations import cross_matrices, rotation_matrices
from coreg.joint.model import CageModel
from coreg.joint.state import Parts, squash_derivatives
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    matvec,
    namespace,
    sparse_product,
    to_device,
)


@dataclass(frozen=True, eq=False)
class DeviceModel:
    """A cage model's arrays on the device, for its M = N + K points. All batches share them."""

    model: CageModel
    device: str

    def upload(self, values: HostArray) -> Array:
        return to_device(values, self.device)

    @cached_property
    def basis(self) -> Array:
        """(1 + B, 3M)"""
        return self.upload(self.model.basis.reshape(len(self.model.basis), -1))

    @cached_property
    def weights(self) -> Array:
        """(M, K): the normalised skinning weights."""
        return self.upload(np.vstack([self.model.unit_weights, np.eye(len(self.model.skeleton))]))

    @cached_property
    def weight_derivatives(self) -> Array:
        """(N, K): dw / dv of `squash_derivatives`, divided by each vertex's sum of weights."""
        weights = self.model.weights
        return self.upload(squash_derivatives(weights) / weights.sum(axis=1, keepdims=True))

    @cached_property
    def correctives(self) -> SparseMatrix:
        """(3M, 9K)"""
        model, (count, slots) = self.model, self.model.slots.shape
        values = model.correctives.swapaxes(1, 2)
        features = MATRIX * model.slots[:, None, :, None] + np.arange(MATRIX)
        columns = np.broadcast_to(features, values.shape)
        rows = 3 * model.basis.shape[1]
        starts = np.minimum(np.arange(rows + 1), 3 * count) * slots * MATRIX
        shape = rows, MATRIX * len(model.skeleton)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)

    @cached_property
    def correctives_adjoint(self) -> SparseMatrix:
        return sparse.csr_array(self.correctives.T)

    def weight_change(self, step: Array) -> Array:
        """Return (N, K): the change of the normalised weights for a step of the unsquashed v."""
        xp, change = namespace(step), self.weight_derivatives * step
        return change - self.weights[: step.shape[0], :] * xp.sum(change, axis=1, keepdims=True)

    def weight_adjoint(self, gradient: Array) -> Array:
        weights = self.weights[: gradient.shape[0], :]
        mean = namespace(gradient).sum(weights * gradient, axis=1, keepdims=True)
        return self.weight_derivatives * (gradient - mean)


class PosedCages:
    """The posed cages and joints of n scans, for `betas` (n, B) and `poses` (n, K + 1, 3)."""

    def __init__(self, skin: DeviceModel, betas: HostArray, poses: HostArray) -> None:
        model, self.skin, self.poses = skin.model, skin, poses
        self._xp = xp = namespace(skin.basis)
        self.scans, self.vertices, self.size = len(poses), len(model.weights), model.basis.shape[1]
        coefficients = np.column_stack([np.ones(len(betas)), betas])
        self._joints = np.tensordot(coefficients, model.basis[:, self.vertices :], 1)
        local = rotation_matrices(poses[:, :-1])
        self._features = pose_features(poses[:, :-1], MATRIX)
        self.coefficients = skin.upload(coefficients)
        rest = self.coefficients @ skin.basis + self._offsets(skin.upload(self._features))
        rest, tree = xp.reshape(rest, (self.scans, -1, 3)), model.skeleton.tree
        posed = pose_points(tree, self._joints, local, poses[:, -1], rest, skin.weights)
        self._transforms = posed.transforms
        self.rest, self.blended = xp.reshape(rest, (-1, 3)), xp.reshape(posed.blended, (-1, 3, 4))
        self.points = xp.reshape(posed.positions, (-1, 3))
        """(nM, 3): scan after scan."""

    def _offsets(self, features: Array) -> Array:
        columns = self._xp.reshape(features, (self.scans, -1)).T
        return sparse_product(self.skin.correctives, columns).T

    @cached_property
    def motions(self) -> Array:
        """(n, K, 12): each part's [R | t]."""
        return self.skin.upload(self._transforms.matrices().reshape(self.scans, -1, 12))

    @cached_property
    def homogeneous(self) -> Array:
        """(nM, 4): the rest points in homogeneous coordinates."""
        return self._xp.concat([self.rest, self._xp.ones_like(self.rest[:, :1])], axis=1)

    @cached_property
    def chain(self) -> Array:
        """(n, 21K, 6K + 3): see `_chain_derivative`."""
        skeleton = self.skin.model.skeleton
        derivative = _chain_derivative(skeleton, self._joints, self.poses, self._transforms)
        return self.skin.upload(derivative)

    @cached_property
    def slot_features(self) -> Array:
        """(N, C, 9, n)"""
        return self.skin.upload(np.moveaxis(self._features, 0, 2)[self.skin.model.slots])

    def forward(self, step: Parts) -> Array:
        """Return the change (nM, 3) of the points. `betas` and `poses` are for this batch only."""
        xp, skin, n, count = self._xp, self.skin, self.scans, self.vertices
        rest = step["betas"] @ skin.basis[1:, :]
        if "basis" in step:
            rest += self.coefficients @ xp.reshape(step["basis"], skin.basis.shape)
        kinematic = xp.concat([xp.reshape(step["poses"], (n, -1)), rest[:, 3 * count :]], axis=1)
        changes = (self.chain @ kinematic[:, :, None])[:, :, 0]
        split = 12 * self.motions.shape[1]
        rest += self._offsets(changes[:, split:])
        if "correctives" in step:
            offsets = xp.sum(step["correctives"] @ self.slot_features, axis=1)
            rest[:, : 3 * count] += xp.reshape(offsets, (-1, n)).T
        blended = skin.weights @ xp.reshape(changes[:, :split], (n, -1, 12))
        if "weights" in step:
            blended[:, :count, :] += skin.weight_change(step["weights"]) @ self.motions
        blended = xp.reshape(blended, (-1, 3, 4))
        moved = matvec(self.blended, xp.reshape(rest, (-1, 3)))
        return moved + matvec(blended, self.rest) + blended[:, :, 3]

    def adjoint(self, gradient: Array, free: tuple[str, ...]) -> Parts:
        """Return the transpose of `forward` applied to `gradient` (nM, 3)."""
        xp, skin, n, count = self._xp, self.skin, self.scans, self.vertices
        rest = xp.reshape(transposed_matvec(self.blended, gradient), (n, -1))
        outer = xp.reshape(gradient[:, :, None] * self.homogeneous[:, None, :], (n, -1, 12))
        motions = xp.reshape(skin.weights.T @ outer, (n, -1))
        features = sparse_product(skin.correctives_adjoint, rest.T).T
        kinematic = (xp.concat([motions, features], axis=1)[:, None, :] @ self.chain)[:, 0, :]
        split = 3 * self.poses.shape[1]
        parts = {"poses": xp.reshape(kinematic[:, :split], self.poses.shape)}
        if "correctives" in free:
            by_vertex = xp.reshape(rest[:, : 3 * count].T, (count, 1, 3, n))
            parts["correctives"] = by_vertex @ self.slot_features.mT
        if "weights" in free:
            by_weight = xp.sum(outer[:, :count, :] @ self.motions.mT, axis=0)
            parts["weights"] = skin.weight_adjoint(by_weight)
        rest[:, 3 * count :] += kinematic[:, split:]
        parts["betas"] = rest @ skin.basis[1:, :].T
        if "basis" in free:
            parts["basis"] = xp.reshape(self.coefficients.T @ rest, skin.model.basis.shape)
        return parts


def _chain_derivative(
    skeleton: Skeleton, joints: HostArray, poses: HostArray, transforms: PartTransforms
) -> HostArray:
    """Return the derivative of the parts' [R | t] and the features R - I, as (n, 12K + 9K, ...).

    Its columns are the steps of the K rotations, of the translation, and of the K rest joints.
    """
    n, count = len(poses), len(skeleton)
    rotations, levers = transforms.rotations, skeleton.levers(joints, transforms)
    rotated = cross_matrices(rotations.mT)[:, None] @ levers[:, :, :, None]
    by_rotations = np.moveaxis(rotated.reshape(n, count, 3 * count, 12), 2, 3)
    above, below = skeleton.tree.above(rotations), skeleton.subtrees.T
    by_translations = np.zeros((n, count, 3, 4, 1 + count, 3))
    by_translations[:, :, :, 3, 0] = np.eye(3)
    by_translations[:, :, :, 3, 1:] = np.einsum("kj,njab->nkajb", below, above - rotations)
    derivative = np.zeros((n, 21 * count, 6 * count + 3))
    derivative[:, : 12 * count, : 3 * count] = by_rotations.reshape(n, 12 * count, -1)
    derivative[:, : 12 * count, 3 * count :] = by_translations.reshape(n, 12 * count, -1)
    for joint, by_rotation in enumerate(rotation_derivatives(poses[:, :-1]).swapaxes(0, 1)):
        first = 12 * count + MATRIX * joint
        derivative[:, first : first + MATRIX, 3 * joint : 3 * joint + 3] = by_rotation
    return derivative
