"""BlendSCAPE's rotation of each face: a blend of the parts' rotations (Chen et al., Eq. 7)."""

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.geometry.rotations import quaternion_matrices
from coreg.linalg.backend import Array, HostArray, like


def chain_quaternions(rotations: HostArray, parents: HostArray) -> HostArray:
    """Return quaternions (K, 4), each with the sign that puts it nearest its parent's."""
    quaternions = Rotation.from_matrix(rotations).as_quat()
    for joint in range(1, len(parents)):
        quaternions[joint] *= np.copysign(1, quaternions[joint] @ quaternions[parents[joint]])
    return quaternions


def blend_rotations(weights: Array, rotations: HostArray, parents: HostArray) -> Array:
    """Return true rotations (n, 3, 3), blended as quaternions.

    The paper sums the matrices. That sum shrinks the surface at a bent joint, and it is not
    orthogonal, so the shape solve would not separate into three coordinates.
    """
    return quaternion_matrices(weights @ like(chain_quaternions(rotations, parents), weights))
