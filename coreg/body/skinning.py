"""Linear blend skinning (Chen et al., Eq. 1), and the blended rotations of BlendSCAPE (Eq. 7)."""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from coreg.body.pose_features import feature_width, pose_features
from coreg.body.skeleton import PartTransforms
from coreg.geometry.rotations import quaternion_matrices
from coreg.linalg.backend import Array, HostArray, SparseMatrix, like, namespace, turn


def blend(weights: Array, transforms: PartTransforms) -> Array:
    """Return each point's blended [A | b] (n, 3, 4) for `weights` (n, K)."""
    flat = like(transforms.matrices().reshape(-1, 12), weights)
    return namespace(weights).reshape(weights @ flat, (-1, 3, 4))


def move(matrices: Array, points: Array) -> Array:
    """Return  A x + b  (n, 3) for each of `matrices` [A | b] (n, 3, 4) and its point x (n, 3)."""
    return turn(matrices, points) + matrices[:, :, 3]


def turn_back(matrices: Array, vectors: Array) -> Array:
    """Apply the transposes of what `turn` applies."""
    return turn(matrices[:, :, :3].mT, vectors)


def skin(points: Array, weights: Array, transforms: PartTransforms) -> Array:
    """Return rest `points` (n, 3) posed."""
    return move(blend(weights, transforms), points)


def corrective_offsets(correctives: Array, pose: HostArray) -> Array:
    """Return B(pose) (n, 3) for `correctives` (n, 3, features) and `pose` (K, 3)."""
    features = pose_features(pose[1:], feature_width(correctives.shape, len(pose)))
    xp = namespace(correctives)
    flat = xp.reshape(correctives, (-1, correctives.shape[2]))
    return xp.reshape(flat @ like(features.ravel(), flat), (-1, 3))


def corrective_rows(correctives: HostArray) -> SparseMatrix:
    """(n, 3, features) to (3n, features). Few joints move any one point."""
    count, width = 3 * len(correctives), correctives.shape[2]
    at = np.flatnonzero(correctives != 0)
    starts = np.searchsorted(at, width * np.arange(count + 1))
    return sparse.csr_array((correctives.take(at), at % width, starts), shape=(count, width))


def chain_quaternions(rotations: HostArray, parents: HostArray) -> HostArray:
    """Return quaternions (K, 4), each with the sign that puts it nearest its parent's."""
    quaternions = Rotation.from_matrix(rotations).as_quat()
    for joint in range(1, len(parents)):
        quaternions[joint] *= np.copysign(1, quaternions[joint] @ quaternions[parents[joint]])
    return quaternions


def blend_rotations(weights: Array, rotations: HostArray, parents: HostArray) -> Array:
    """Return true rotations (n, 3, 3), blended as quaternions.

    The paper sums the matrices. That sum shrinks the surface at a bent joint, and as it is not
    orthogonal, the shape solve would not separate into three coordinates.
    """
    return quaternion_matrices(weights @ like(chain_quaternions(rotations, parents), weights))
