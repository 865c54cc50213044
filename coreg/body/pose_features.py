"""What pose correctives multiply: each joint's axis-angle vector, or the nine entries of R - I.

Chen et al. use the first; SMPL and Zeitvogel et al. the second. The width of a model's correctives
identifies the kind: 3 or 9 for each joint but the root.

Training converts correctives to its mode's kind by regression over the joint ranges. Going from R -
I to axis-angle loses what is even in the angle.
"""

import numpy as np
from scipy import sparse

from coreg.body.skeleton import Skeleton
from coreg.geometry.rotations import cross_matrices, left_jacobians, rotation_matrices
from coreg.linalg.backend import Array, HostArray, SparseMatrix, like, namespace

RODRIGUES, MATRIX = 3, 9
WIDTHS = {"rodrigues": RODRIGUES, "matrix": MATRIX}
"""The number of features per joint, by the name used in the model file."""
_REGRESSION_POSES = 400  # random poses over which one kind of feature is regressed on the other


def feature_width(correctives_shape: tuple[int, ...], joints: int) -> int:
    return correctives_shape[-1] // (joints - 1)


def pose_features(pose: Array, width: int) -> Array:
    """Return (..., width) for axis-angle vectors (..., 3). Matrices are flattened row by row."""
    return pose if width == RODRIGUES else matrix_features(rotation_matrices(pose))


def matrix_features(rotations: Array) -> Array:
    """Return the rows of R - I (..., 9) for `rotations` (..., 3, 3)."""
    identity = namespace(rotations).eye(3, dtype=rotations.dtype, device=rotations.device)
    return (rotations - identity).reshape(*rotations.shape[:-2], MATRIX)


def corrective_offsets(correctives: Array, pose: HostArray) -> Array:
    """Return B(pose) (n, 3) for `pose` (K, 3), and `correctives` (n, 3, features) or their rows."""
    features = pose_features(pose[1:], feature_width(correctives.shape, len(pose))).ravel()
    if sparse.issparse(correctives):
        return (correctives @ features).reshape(-1, 3)
    xp = namespace(correctives)
    flat = xp.reshape(correctives, (-1, correctives.shape[2]))
    return xp.reshape(flat @ like(features, flat), (-1, 3))


def corrective_rows(correctives: HostArray) -> SparseMatrix:
    """Reshape (n, 3, features) to a sparse (3n, features): few joints move any one point."""
    count, width = 3 * len(correctives), correctives.shape[2]
    used = np.flatnonzero(correctives != 0)
    starts = np.searchsorted(used, width * np.arange(count + 1))
    return sparse.csr_array((correctives.take(used), used % width, starts), shape=(count, width))


def feature_derivatives(pose: HostArray, width: int) -> HostArray:
    """Return (K width, 3): the derivative of each feature by its own axis-angle vector (K, 3)."""
    if width == RODRIGUES:
        return np.eye(3)[np.arange(pose.size) % 3]
    derivatives = cross_matrices(left_jacobians(pose).mT) @ rotation_matrices(pose)[:, None]
    return derivatives.reshape(-1, 3, MATRIX).mT.reshape(-1, 3)


def rotation_derivatives(pose: HostArray) -> HostArray:
    """Return (..., 9, 3): the derivative of  R exp(step)  at zero, for axis-angle (..., 3)."""
    derivatives = rotation_matrices(pose)[..., None, :, :] @ cross_matrices(np.eye(3))
    return derivatives.reshape(*pose.shape, MATRIX).mT


def convert_correctives(correctives: HostArray, skeleton: Skeleton, width: int) -> HostArray:
    """Return `correctives` (V, 3, n) converted to pose features of `width`.

    Each joint's old features are regressed on its new ones, over poses within its range. That
    keeps what is odd in the angle; axis-angle vectors cannot express what is even.
    """
    old = feature_width(correctives.shape, len(skeleton))
    if old == width:
        return correctives
    poses = skeleton.random_poses(_REGRESSION_POSES, np.random.default_rng(0))[:, 1:].swapaxes(0, 1)
    # Adding each pose's inverse decorrelates odd and even parts, and keeps the result symmetric.
    poses = np.concatenate([poses, -poses], axis=1)
    maps = np.linalg.pinv(pose_features(poses, width)) @ pose_features(poses, old)
    blocks = correctives.reshape(-1, len(maps), old).swapaxes(0, 1) @ maps.mT
    return np.ascontiguousarray(blocks.swapaxes(0, 1)).reshape(len(correctives), 3, -1)
