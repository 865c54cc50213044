"""The ten terms of Eq. 11 that involve no scan points (Eq. 14-23). They are built on the host.

The paper smooths the shapes and correctives themselves. Here, as for the mean, their change from
the starting model is smoothed. When training begins from a bare template, the two nearly agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coreg.body.pose_features import rotation_derivatives
from coreg.geometry.rotations import rotation_matrices
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.joint.model import CageModel
from coreg.joint.state import State, squash_derivatives
from coreg.linalg.backend import HostArray, SparseMatrix
from coreg.linalg.block_diagonal import block_diagonal

_RING_VERTICES = 24  # cage vertices around each joint; the joint is tied to their mean


@dataclass(frozen=True)
class Term:
    """Residuals in metres for a weight of one, and their derivative by each unknown's step."""

    residuals: HostArray
    jacobians: dict[str, SparseMatrix]


@dataclass(frozen=True, eq=False)
class Priors:
    """The terms, by their names in `TermWeights`."""

    start: CageModel
    subjects: HostArray
    """(n,): the subject of each scan."""

    def terms(self, free: tuple[str, ...]) -> dict[str, Callable[[State], Term]]:
        """Return the terms that depend on the `free` unknowns."""
        terms: dict[str, Callable[[State], Term]] = {"shape": self._shape, "pose": self._pose}
        if "basis" in free:
            terms |= {name: self._on_basis(name) for name in self._basis_matrices}
        if "correctives" in free:
            terms["correctives"] = self._correctives
        if "weights" in free:
            terms |= {"weights": self._weights, "convex": self._convex}
        return terms

    @property
    def _size(self) -> float:
        return self.start.cage.template.surface.size

    @cached_property
    def _rings(self) -> SparseMatrix:
        """(K, N): for each joint, a mean of the vertices on the border of the parts below it."""
        weights = self.start.unit_weights
        below = weights @ self.start.skeleton.subtrees.T
        border = np.column_stack([weights[:, 0], (below * (1 - below))[:, 1:]]).T.round(9)
        threshold = np.sort(border, axis=1)[:, -min(_RING_VERTICES, len(weights)), None]
        ring = np.where(border >= threshold, border * self.start.cage.mass, 0)
        return sparse.csr_array(ring / (ring.sum(axis=1, keepdims=True) + 1e-300))

    @cached_property
    def _basis_matrices(self) -> dict[str, SparseMatrix]:
        cage, (fields, size, _) = self.start.cage, self.start.basis.shape
        count, each_field = len(cage.vertices), sparse.eye_array(fields, format="csr")
        identity = sparse.eye_array(size, format="csr")
        vertices, joints = (identity[rows] for rows in np.split(np.arange(size), [count]))
        smooth = sparse.kron(cage.laplacian_root @ vertices, np.eye(3), "csr")
        off_ring = (joints - self._rings @ vertices) / (size - count) ** 0.5
        matrices = {
            "mean": sparse.kron(each_field[:1], smooth),
            "shapes": sparse.kron(each_field[1:], smooth),
            "skeleton": sparse.kron(each_field, sparse.kron(off_ring, np.eye(3), "csr")),
        }
        joint_mass = np.full(size - count, 1 / (size - count))
        mirrors = {
            "symmetry": (vertices, cage.template.mirror, cage.mass),
            "skeleton_symmetry": (joints, self.start.skeleton.mirror, joint_mass),
        }
        for name, (selection, mirror, mass) in mirrors.items():
            if mirror is not None:
                weighted = sparse.csr_array(sparse.diags_array(np.sqrt(mass)) @ selection)
                image = sparse.kron(weighted[mirror[: len(mass)]], np.diag(POINT_SIGNS), "csr")
                asymmetry = sparse.kron(weighted, np.eye(3), "csr") - image
                matrices[name] = sparse.kron(each_field, asymmetry)
        matrices = {name: sparse.csr_array(matrix) for name, matrix in matrices.items()}
        for matrix in matrices.values():
            matrix.eliminate_zeros()
        return matrices

    def _on_basis(self, name: str) -> Callable[[State], Term]:
        """Eq. 14, 15, 17, 18 and 19."""
        matrix = self._basis_matrices[name]
        origin = 0 if "symmetry" in name else self.start.basis
        return lambda state: Term(matrix @ (state.model.basis - origin).ravel(), {"basis": matrix})

    @cached_property
    def _corrective_matrix(self) -> SparseMatrix:
        """The Laplacian's root on each joint's correctives, taken as zero outside their slots."""
        root, slots = self.start.cage.laplacian_root, self.start.slots
        blocks = []
        for joint in np.unique(slots):
            vertices, slot = np.nonzero(slots == joint)
            entries = np.ones(len(slot)), (vertices, vertices * slots.shape[1] + slot)
            block = root @ sparse.csr_array(entries, shape=(len(slots), slots.size))
            blocks.append(block[np.diff(block.indptr) > 0])
        each_entry = sparse.eye_array(self.start.correctives[0, 0].size) / len(self.subjects) ** 0.5
        return sparse.csr_array(sparse.kron(sparse.vstack(blocks), each_entry, "csr"))

    def _correctives(self, state: State) -> Term:
        """Eq. 16."""
        matrix, change = self._corrective_matrix, state.model.correctives - self.start.correctives
        return Term(matrix @ change.ravel(), {"correctives": matrix})

    def _weights(self, state: State) -> Term:
        """Eq. 20."""
        weights = state.model.weights
        scales = self._size * np.sqrt(self.start.cage.mass / len(self.subjects))[:, None]
        jacobian = sparse.diags_array((scales * squash_derivatives(weights)).ravel(), format="csr")
        return Term((scales * (weights - self.start.weights)).ravel(), {"weights": jacobian})

    def _convex(self, state: State) -> Term:
        """Eq. 21."""
        weights, scales = state.model.weights, self._size * np.sqrt(self.start.cage.mass)
        jacobian = _pruned_blocks((scales[:, None] * squash_derivatives(weights))[:, None, :])
        return Term(scales * (weights.sum(axis=1) - 1), {"weights": jacobian})

    def _shape(self, state: State) -> Term:
        """Eq. 22, each subject weighted by its fraction of the scans."""
        fractions = np.bincount(self.subjects) / len(self.subjects)
        scales = np.repeat(self._size * np.sqrt(fractions), state.betas.shape[1])
        jacobian = sparse.diags_array(scales, format="csr")
        return Term(scales * state.betas.ravel(), {"betas": jacobian})

    def _pose(self, state: State) -> Term:
        """Eq. 23."""
        poses, mean = state.poses, state.model.mean_pose
        scales = np.full(poses.shape[1], self._size / len(poses) ** 0.5)
        scales[[0, -1]] = 0  # the root's rotation and the translation are free
        scales, mean = scales[:, None, None], np.vstack([mean, np.zeros(3)])
        residuals = scales * (rotation_matrices(poses) - rotation_matrices(mean))
        by_poses = _pruned_blocks((scales * rotation_derivatives(poses)).reshape(-1, 9, 3))
        by_mean = _pruned_blocks(-scales * rotation_derivatives(mean))[:, :-3]
        by_mean = sparse.csr_array(sparse.vstack([by_mean] * len(poses)))
        return Term(residuals.ravel(), {"poses": by_poses, "mean_pose": by_mean})


def _pruned_blocks(blocks: HostArray) -> SparseMatrix:
    matrix = block_diagonal(blocks)
    matrix.eliminate_zeros()
    return matrix
