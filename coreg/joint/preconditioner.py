"""The damping and the preconditioner of the joint equations, from the data lumped at the cage.

The damping is Marquardt's, with roughly the diagonal that the matrix would have if no point could
slide. The paper preconditions with a diagonal. But with sliding the surface is stiff only along its
normal, so here each pose has a dense block, and the basis a sparse factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.joint.model import CageModel
from coreg.joint.posing import PosedCages
from coreg.joint.state import Layout, Parts
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    dot3,
    like,
    namespace,
    normalised,
    to_host,
)
from coreg.linalg.block_diagonal import block_diagonal
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import Operator

# Fractions of the point-to-point stiffness.
_TANGENT_SCALE = 0.02  # along the surface, where only curvature resists sliding
_NORMAL_SCALE = 0.4  # lumping overstates the stiffness of all but the smoothest changes
_JOINT_SCALE = 0.1  # in every direction, as a joint has no normal
_POSE_SCALE = 0.05 * _TANGENT_SCALE  # added to the poses' blocks, which hold only the normals' part

# Fractions of the mean damping of one kind of unknown, added so that those without data are damped.
_DAMPING_FLOOR = 1e-6
_WEIGHTS_DAMPING_FLOOR = 0.03


@dataclass(frozen=True)
class Stiffness:
    """One batch's contribution to the approximate Hessian."""

    diagonal: Parts
    pose_blocks: Array
    """(n, 3K + 3, 3K + 3): for points that can slide, so along the normals only."""

    @classmethod
    def of(cls, posed: PosedCages, mass: Array, normals: Array) -> "Stiffness":
        """`mass` (nM,) is the data's weight on each posed point, acting along `normals` (nM, 3)."""
        xp, skin, n, count = namespace(mass), posed.skin, posed.scans, posed.vertices
        joints, width = posed.motions.shape[1], 3 * posed.poses.shape[1]
        mass = xp.reshape(mass, (n, -1))
        # The Jacobian of the points by pose and joints, leaving out the correctives.
        table = xp.reshape(posed.chain[:, : 12 * joints, :width], (n, joints, 3, 4, width))
        table = xp.reshape(xp.permute_dims(table, (0, 1, 3, 2, 4)), (n, 4 * joints, 3 * width))
        levers = xp.reshape(posed.homogeneous, (n, -1, 1, 4)) * skin.weights[:, :, None]
        rows = xp.reshape(xp.reshape(levers, (n, -1, 4 * joints)) @ table, (n, -1, 3, width))
        by_pose = mass[:, None, :] @ xp.reshape(rows * rows, (n, -1, 3 * width))
        across = (xp.reshape(normalised(normals), (n, -1, 1, 3)) @ rows)[:, :, 0, :]

        by_part = mass @ skin.weights
        by_joint = posed.chain[:, : 12 * joints, width:]
        by_joint = xp.reshape(by_joint * by_joint, (n, joints, 12, joints, 3))
        by_joint = xp.sum(by_joint, axis=(2, 4)) / 3
        at_joints = mass[:, count:] + (by_part[:, None, :] @ by_joint)[:, 0, :]
        by_point = (posed.coefficients**2).T @ xp.concat([mass[:, :count], at_joints], axis=1)
        shapes = xp.reshape(skin.basis[1:, :], (-1, posed.size, 3))
        squares = posed.slot_features**2 @ mass[:, :count].T[:, None, :, None]
        ones = xp.ones_like(normals[0, :])
        diagonal = {
            "poses": xp.sum(xp.reshape(by_pose, (n, 3, width)), axis=1),
            "betas": mass @ dot3(shapes, shapes).T,
            "basis": by_point[:, :, None] * ones,
            "correctives": squares.mT * ones[:, None],
            "weights": _weight_diagonal(posed, mass[:, :count]),
        }
        return cls(diagonal, across.mT @ (mass[:, :, None] * across))


def _weight_diagonal(posed: PosedCages, mass: Array) -> Array:
    """Return the weights' diagonal (N, K), using the squashing's largest derivative for all.

    The true derivatives would leave a weight near 0 or 1 undamped, and one step could send it to
    the other extreme.
    """
    xp, n, count = namespace(mass), posed.scans, posed.vertices
    table = xp.permute_dims(xp.reshape(posed.motions, (n, -1, 3, 4)), (0, 3, 1, 2))
    rest = xp.reshape(posed.homogeneous, (n, -1, 4))[:, :count, :]
    rigid = xp.reshape(rest @ xp.reshape(table, (n, 4, -1)), (n, count, -1, 3))
    offsets = rigid - xp.reshape(posed.points, (n, -1, 1, 3))[:, :count, ...]
    return xp.sum(mass[:, :, None] * dot3(offsets, offsets), axis=0) / 4


class Preconditioner:
    def __init__(
        self,
        model: CageModel,
        layout: Layout,
        priors: SparseMatrix,
        point_to_point: Array,
        batches: Sequence[Stiffness],
    ) -> None:
        """`priors` is the priors' Hessian; `point_to_point` joins the batches' diagonals."""
        self._model, self._layout, self._priors = model, layout, priors
        self._data, self._prior_diagonal = to_host(point_to_point), priors.diagonal()
        self._scaling = self._data + self._prior_diagonal
        for name, span in layout.spans.items():
            floor = _WEIGHTS_DAMPING_FLOOR if name == "weights" else _DAMPING_FLOOR
            values = self._scaling[span]
            if name == "weights":
                values = values[((model.weights > 0) & (model.weights < 1)).ravel()]
            self._scaling[span] += floor * values.sum() / max(len(values), 1) + 1e-30
        self.scaling = like(self._scaling, point_to_point)
        """The diagonal that the damping factor multiplies."""
        self._pose_blocks = np.vstack([to_host(batch.pose_blocks) for batch in batches])

    def damped(self, damping: float) -> Operator:
        layout, xp = self._layout, namespace(self.scaling)
        data = layout.split(self._data)
        extra = layout.split(self._prior_diagonal + damping * self._scaling)
        across = {name: _NORMAL_SCALE * data[name] + extra[name] for name in data}
        if "weights" in data:
            squashing = (4 * self._model.weights * (1 - self._model.weights)) ** 3
            across["weights"] = _NORMAL_SCALE * squashing * data["weights"] + extra["weights"]
        scales = {name: like(1 / values, self.scaling) for name, values in across.items()}
        blocks = self._pose_blocks
        diagonals = (_POSE_SCALE * data["poses"] + extra["poses"]).reshape(len(blocks), -1)
        inverses = np.linalg.inv(blocks + diagonals[:, :, None] * np.eye(diagonals.shape[1]))
        poses = like(inverses, self.scaling)
        normals = like(self._model.cage.normals[:, None, :, None], self.scaling)
        if "correctives" in data:
            tangential = _TANGENT_SCALE * data["correctives"] + extra["correctives"]
            along = like(1 / tangential, self.scaling)
        if "basis" in data:
            basis = self._basis_factor(data["basis"][0], damping)

        def solve(vector: Array) -> Array:
            parts = layout.split(vector)
            solved = {name: scales[name] * parts[name] for name in parts}
            solved["poses"] = poses @ xp.reshape(parts["poses"], (poses.shape[0], -1, 1))
            if "correctives" in parts:
                normal = normals * xp.sum(normals * parts["correctives"], axis=2, keepdims=True)
                tangent = parts["correctives"] - normal
                solved["correctives"] = scales["correctives"] * normal + along * tangent
            if "basis" in parts:
                rows = xp.reshape(parts["basis"], (parts["basis"].shape[0], -1))
                solved["basis"] = basis.solve(rows.T).T
            return layout.joined(solved)

        return solve

    def _basis_factor(self, mass: HostArray, damping: float) -> Cholesky:
        """Factorise the mean's block. Betas have about unit variance, so it serves all shapes."""
        first, normals = self._layout.spans["basis"].start, self._model.cage.normals
        block = slice(first, first + mass.size)
        metrics = np.tile(_JOINT_SCALE * np.eye(3), (len(mass), 1, 1))
        across = _NORMAL_SCALE * normals[:, :, None] * normals[:, None]
        metrics[: len(normals)] = across + _TANGENT_SCALE * np.eye(3)
        data = block_diagonal(mass[:, :1, None] * metrics)
        diagonal = sparse.diags_array(damping * self._scaling[block])
        return Cholesky(self._priors[block, block] + data + diagonal)
