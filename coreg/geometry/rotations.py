"""Rotations and similarity transforms. Angles are in radians; matrices act on columns."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.linalg.backend import Array, HostArray, namespace


def rotation_matrices(vectors: HostArray) -> HostArray:
    """Axis-angle (..., 3) to matrices (..., 3, 3)."""
    matrices = Rotation.from_rotvec(np.array(vectors).reshape(-1, 3)).as_matrix()
    return matrices.reshape(*vectors.shape, 3)


def rotation_vectors(matrices: HostArray) -> HostArray:
    """Matrices (n, 3, 3) to axis-angle (n, 3)."""
    return Rotation.from_matrix(matrices).as_rotvec()


def cross_matrices(vectors: HostArray) -> HostArray:
    """Return M (..., 3, 3) with  M x = vector cross x."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., [2, 0, 1], [1, 2, 0]] = vectors
    return matrices - matrices.mT


def left_jacobians(vectors: HostArray) -> HostArray:
    """Return (n, 3, 3): the angular velocity of exp(v) per unit change of v (n, 3)."""
    angle = np.maximum(np.linalg.norm(vectors, axis=-1), 1e-4)[:, None, None]
    cross = cross_matrices(vectors)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * cross @ cross


def quaternion_matrices(quaternions: Array) -> Array:
    """Quaternions (n, 4) as x, y, z, w, of any length, to matrices (n, 3, 3)."""
    xp = namespace(quaternions)
    x, y, z, w = (quaternions[:, i] for i in range(4))
    s = 2 / (x * x + y * y + z * z + w * w)
    rows = [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]
    return xp.reshape(xp.stack([entry for row in rows for entry in row], axis=1), (-1, 3, 3))


def nearest_rotations(matrices: HostArray) -> HostArray:
    """Return the rotation closest to each matrix (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def frame_around(axis: HostArray, hint: HostArray) -> HostArray:
    """Return the rotation whose third column is along `axis` and whose first is nearest `hint`."""
    third = axis / np.linalg.norm(axis)
    second = np.cross(third, hint)
    if np.linalg.norm(second) <= 1e-6 * np.linalg.norm(hint):
        second = np.cross(third, np.eye(3)[np.abs(third).argmin()])
    second /= np.linalg.norm(second)
    return np.column_stack([np.cross(second, third), second, third])


@dataclass(frozen=True)
class Similarity:
    """The map  x -> scale * rotation x + translation."""

    scale: float
    rotation: HostArray
    translation: HostArray

    @classmethod
    def between(cls, source: HostArray, target: HostArray, scaled: bool = True) -> "Similarity":
        """Return the least-squares map of points (n, 3) onto their partners (Horn et al.)."""
        centred = source - source.mean(axis=0)
        covariance = (target - target.mean(axis=0)).T @ centred
        rotation = nearest_rotations(covariance)
        scale = float((rotation * covariance).sum() / (centred**2).sum()) if scaled else 1.0
        return cls(scale, rotation, target.mean(axis=0) - scale * rotation @ source.mean(axis=0))

    @classmethod
    def from_matrix(cls, matrix: HostArray) -> "Similarity":
        scale = float(np.linalg.norm(matrix[:3, 0]))
        return cls(scale, matrix[:3, :3] / scale, matrix[:3, 3])

    def __call__(self, points: HostArray) -> HostArray:
        return self.scale * points @ self.rotation.T + self.translation

    def inverse(self) -> "Similarity":
        back = self.rotation.T
        return Similarity(1 / self.scale, back, -back @ self.translation / self.scale)

    def matrix(self) -> HostArray:
        """Return the homogeneous (4, 4) matrix."""
        top = np.column_stack([self.scale * self.rotation, self.translation])
        return np.vstack([top, [0, 0, 0, 1]])
