"""The model on the cage, Theta of Eq. 7, and its conversion from and to the saved model.

JOMS skins the cage and then subdivides it. The saved model subdivides first, so that any SMPL-like
tool can pose it. The two orders differ near bent joints, and extra correctives compensate.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from coreg.body.model import BodyModel
from coreg.body.pose_features import MATRIX, convert_correctives, feature_width
from coreg.body.skeleton import Skeleton
from coreg.joint.cage import Cage, cage_of
from coreg.linalg.backend import HostArray
from coreg.linalg.cholesky import Cholesky

_INFLUENCE_RADIUS = 0.03  # of the template's size: the length over which influence is smoothed
# Converts a corrective's size, relative to the template's, into influence (which is at most 1/4).
# It is large, so that a joint that already has correctives at a vertex keeps its slot there.
_CORRECTIVE_PRIORITY = 100
_MIN_WEIGHT = 1e-6  # a smaller skinning weight is an error of the fit to the cage
_MIN_COVARIANCE = 1e-9  # metres: less is rounding error, dropped to keep correctives sparse


@dataclass(frozen=True, eq=False)
class CageModel:
    """N cage vertices, K joints, B shapes, and C joints with correctives at each vertex."""

    cage: Cage
    basis: HostArray
    """(1 + B, N + K, 3) in metres: the mean, then the shapes; the vertices, then the joints."""
    weights: HostArray
    """(N, K) in [0, 1]. Skinning divides each row by its sum."""
    slots: HostArray
    """(N, C): the joints on whose rotations each vertex's correctives depend."""
    correctives: HostArray
    """(N, C, 3, 9) in metres: multiplies R - I."""
    mean_pose: HostArray
    """(K, 3) axis-angle."""

    @property
    def skeleton(self) -> Skeleton:
        return self.cage.template.skeleton

    @property
    def unit_weights(self) -> HostArray:
        """(N, K): the weights, normalised to sum to one at each vertex."""
        return self.weights / self.weights.sum(axis=1, keepdims=True)

    def shaped(self, betas: HostArray) -> tuple[HostArray, HostArray]:
        """Return the rest pose's cage (N, 3) and joints (K, 3) for `betas` (B,) (Eq. 1-2)."""
        points = np.tensordot(np.append(1, betas), self.basis, 1)
        return points[: len(self.weights)], points[len(self.weights) :]

    def mesh_correctives(self) -> HostArray:
        """Return the saved model's correctives (V, 3, 9(K - 1))."""
        count = len(self.weights)
        table = np.zeros((count, len(self.skeleton), 3, MATRIX))
        table[np.arange(count)[:, None], self.slots] = self.correctives
        subdivided = self.cage.grid.on(table[:, 1:].swapaxes(1, 2).reshape(count, 3, -1))
        return subdivided + _order_correction(self.cage, self.basis[0, :count], self.unit_weights)


@lru_cache(maxsize=1)
def cage_model(model: BodyModel, corrective_joints: int) -> CageModel:
    """Return the cage model closest to a model on a subdivided cage."""
    cage, skeleton = cage_of(model.template), model.template.skeleton
    fields = np.concatenate([model.mean[:, :, None], model.shape_directions], axis=2)
    if model.components == 0:
        fields = np.pad(fields, ((0, 0), (0, 0), (0, 1)))
    joints = np.tensordot(model.joint_regressor, fields, 1)
    points = np.concatenate([cage.grid.fitted(fields), joints])
    weights = cage.grid.fitted(model.weights)
    weights = np.where(weights > _MIN_WEIGHT, weights, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    correctives = convert_correctives(model.correctives, skeleton, MATRIX)
    if feature_width(model.correctives.shape, len(skeleton)) == MATRIX:
        correctives = correctives - _order_correction(cage, points[: len(weights), :, 0], weights)
    table = cage.grid.fitted(correctives).reshape(len(weights), 3, -1, MATRIX).swapaxes(1, 2)
    sizes = np.linalg.norm(table, axis=(2, 3)) / model.template.surface.size
    priority = _influence(cage, weights)[:, 1:] + _CORRECTIVE_PRIORITY * sizes
    slots = np.argsort(-priority.round(12), axis=1, kind="stable")[:, :corrective_joints]
    mean_pose = np.zeros((len(skeleton), 3)) if skeleton.mean_pose is None else skeleton.mean_pose
    return CageModel(
        cage=cage,
        basis=np.ascontiguousarray(np.moveaxis(points, 2, 0)),
        weights=weights,
        slots=slots + 1,
        correctives=table[np.arange(len(slots))[:, None], slots],
        mean_pose=mean_pose,
    )


def _influence(cage: Cage, weights: HostArray) -> HostArray:
    """Return (N, K): large where a joint bends the skin, fading with the distance from there."""
    below, root = weights @ cage.template.skeleton.subtrees.T, cage.laplacian_root
    smoother = Cholesky(sparse.diags_array(cage.mass) + _INFLUENCE_RADIUS**2 * root.T @ root)
    return smoother.solve(cage.mass[:, None] * below * (1 - below))


def _order_correction(cage: Cage, vertices: HostArray, weights: HostArray) -> HostArray:
    """Return correctives (V, 3, 9(K - 1)) that make subdividing first look like skinning first.

    Skinning first adds  (R - I) c,  where c is the covariance of position and the joint's weight w
    under a point's subdivision mask. The blended rotation's inverse, which has to undo the skinning
    of that offset, is interpolated between w = 0 and 1.
    """
    grid, below = cage.grid, (weights @ cage.template.skeleton.subtrees.T)[:, 1:, None]
    blended = grid.on(below)
    covariance = grid.on(below * vertices[:, None]) - blended * grid.on(vertices)[:, None]
    covariance[np.abs(covariance) < _MIN_COVARIANCE] = 0
    table = np.zeros((len(blended), 3, blended.shape[1], 3, 3))
    for axis in range(3):
        table[:, axis, :, axis, :] += (1 - blended) * covariance
        table[:, axis, :, :, axis] -= blended * covariance
    return table.reshape(len(table), 3, -1)
