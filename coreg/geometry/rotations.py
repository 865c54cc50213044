"""Rotations and similarity transforms. Angles are in radians; matrices act on columns."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.linalg.backend import Array, HostArray, namespace
from coreg.linalg.compiler import kernel
from coreg.linalg.kernels import matrix_inverses, matrix_products

HALF_TURNS = np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]])[:, :, None] * np.eye(3)
"""(4, 3, 3): the identity, and rotations by 180 degrees about Y, X and Z."""


_TINY = 1e-12  # is added to a squared angle, so that its root has a derivative at zero


def rotation_matrices(vectors: Array) -> Array:
    """Axis-angle (..., 3) to matrices (..., 3, 3). NumPy's come in double precision."""
    if isinstance(vectors, np.ndarray):
        flat = np.array(vectors, float).reshape(-1, 3)
        return cross_series(flat, False).reshape(*vectors.shape, 3)
    xp = namespace(vectors)
    angles = xp.sqrt(xp.sum(vectors * vectors, axis=-1) + _TINY)[..., None, None]
    x, y, z = (vectors[..., axis] for axis in range(3))
    cross = xp.stack([0 * x, -z, y, z, 0 * x, -x, -y, x, 0 * x], axis=-1)
    cross = xp.reshape(cross, (*vectors.shape, 3)) / angles
    identity = xp.eye(3, dtype=vectors.dtype, device=vectors.device)
    return identity + xp.sin(angles) * cross + 2 * xp.sin(angles / 2) ** 2 * cross @ cross


@kernel
def cross_series(vectors: HostArray, integrated: bool) -> HostArray:
    """Return exp(M) for each vector's cross matrix M or, if `integrated`, its left Jacobian.

    Fitting calls this thousands of times on small arrays, where SciPy's overhead would dominate.
    """
    matrices = np.empty((len(vectors), 3, 3))
    for row in range(len(vectors)):
        v = vectors[row]
        squared = v[0] ** 2 + v[1] ** 2 + v[2] ** 2
        angle = max(np.sqrt(squared), 1e-4 if integrated else 1e-12)
        first, second = np.sin(angle) / angle, 2 * (np.sin(angle / 2) / angle) ** 2
        if integrated:
            first, second = second, (1 - first) / angle**2
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            matrices[row, i, i] = 1 + second * (v[i] ** 2 - squared)
            matrices[row, i, j] = second * v[i] * v[j] - first * v[k]
            matrices[row, j, i] = second * v[i] * v[j] + first * v[k]
    return matrices


@kernel
def swing_twist(vectors: HostArray) -> HostArray:
    """Split each axis-angle (n, 3) into a twist about z, then a swing about an axis in x and y."""
    angles = np.empty((len(vectors), 3))
    for row in range(len(vectors)):
        x, y, z = vectors[row]
        angle = max(np.sqrt(x * x + y * y + z * z), 1e-12)
        w = np.cos(angle / 2)
        scale = np.copysign(1.0, w) * np.sin(angle / 2) / angle
        half = np.arctan2(scale * z, abs(w))
        c, s = scale * np.cos(half), scale * np.sin(half)
        x, y = c * x - s * y, c * y + s * x
        sine = max(np.hypot(x, y), 1e-12)
        swing = 2 * np.arctan2(sine, np.hypot(w, scale * z)) / sine
        angles[row, 0], angles[row, 1], angles[row, 2] = swing * x, swing * y, 2 * half
    return angles


@kernel
def swing_twist_jacobians(vectors: HostArray, frames: HostArray, angles: HostArray) -> HostArray:
    """Return (n, 3, 3): the derivatives by `vectors` (n, 3) of their `angles` about `frames`."""
    swings = angles.copy()
    for row in range(len(swings)):
        swings[row, 2] = 0.0
    velocities, swung = cross_series(swings, True), cross_series(swings, False)
    for row in range(len(swings)):
        for axis in range(3):
            velocities[row, axis, 2] = swung[row, axis, 2]
    by_velocity = matrix_inverses(matrix_products(frames, velocities))
    return matrix_products(by_velocity, cross_series(vectors, True))


@kernel
def from_swing_twist(angles: HostArray) -> HostArray:
    """Return axis-angle vectors (n, 3): the inverse of `swing_twist`."""
    vectors = np.empty((len(angles), 3))
    for row in range(len(angles)):
        x, y, twist = angles[row]
        swing = max(np.hypot(x, y), 1e-12)
        scale, c, s = np.sin(swing / 2) / swing, np.cos(twist / 2), np.sin(twist / 2)
        x, y = scale * (c * x + s * y), scale * (c * y - s * x)
        z, w = np.cos(swing / 2) * s, np.cos(swing / 2) * c
        sine = max(np.sqrt(x * x + y * y + z * z), 1e-300)
        scale = np.copysign(2 * np.arctan2(sine, abs(w)) / sine, w)
        vectors[row, 0], vectors[row, 1], vectors[row, 2] = scale * x, scale * y, scale * z
    return vectors


def cross_matrices(vectors: HostArray) -> HostArray:
    """Return the matrices M (..., 3, 3) with  M x = cross(v, x),  for `vectors` v (..., 3)."""
    return np.cross(np.eye(3), vectors[..., None, :])


def rigid_motions(points: HostArray, shift: float = 1.0, turn: float = 1.0) -> HostArray:
    """Return (n, 3, 6): the first-order moves of `points` (n, 3) under a rigid motion.

    The columns are a `shift` along each axis, then a `turn` about each, through the origin.
    """
    shifts = np.broadcast_to(shift * np.eye(3), (len(points), 3, 3))
    return np.dstack([shifts, turn * cross_matrices(points).mT])


def rotation_vectors(matrices: Array) -> Array:
    """Matrices (..., 3, 3) to axis-angle (..., 3), of at most pi. NumPy's have one leading axis."""
    if isinstance(matrices, (np.ndarray, list)):
        return Rotation.from_matrix(matrices).as_rotvec()
    xp = namespace(matrices)
    a, b, c, d, e, f, g, h, i = (matrices[..., n // 3, n % 3] for n in range(9))
    # Each row is the quaternion times one of its own entries. The longest has lost least precision.
    rows = [
        [1 + a - e - i, b + d, c + g, h - f],
        [b + d, 1 - a + e - i, f + h, c - g],
        [c + g, f + h, 1 - a - e + i, d - b],
        [h - f, c - g, d - b, 1 + a + e + i],
    ]
    best, largest = xp.stack(rows[0], axis=-1), rows[0][0]
    for n in range(1, 4):
        best = xp.where((rows[n][n] > largest)[..., None], xp.stack(rows[n], axis=-1), best)
        largest = xp.maximum(rows[n][n], largest)
    best = xp.where(best[..., 3:] < 0, -best, best)
    sines = xp.sqrt(xp.sum(best[..., :3] ** 2, axis=-1, keepdims=True) + _TINY)
    return 2 * xp.atan2(sines, best[..., 3:]) / sines * best[..., :3]


def left_jacobians(vectors: HostArray) -> HostArray:
    """Return (n, 3, 3): the angular velocity of exp(v) per unit change of v (n, 3)."""
    return cross_series(np.array(vectors, float), True)


def quaternion_matrices(quaternions: Array) -> Array:
    """Quaternions (n, 4) as x, y, z, w, of any length, to matrices (n, 3, 3)."""
    if isinstance(quaternions, np.ndarray):
        return _quaternion_matrices(np.ascontiguousarray(quaternions, float))
    xp = namespace(quaternions)
    x, y, z, w = (quaternions[:, i] for i in range(4))
    s = 2 / (x * x + y * y + z * z + w * w)
    rows = [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]
    return xp.reshape(xp.stack([entry for row in rows for entry in row], axis=1), (-1, 3, 3))


@kernel
def _quaternion_matrices(quaternions: HostArray) -> HostArray:
    matrices = np.empty((len(quaternions), 3, 3))
    for row in range(len(quaternions)):
        q = quaternions[row, 0], quaternions[row, 1], quaternions[row, 2], quaternions[row, 3]
        s = 2 / (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            matrices[row, i, i] = 1 - s * (q[j] ** 2 + q[k] ** 2)
            matrices[row, i, j] = s * (q[i] * q[j] - q[k] * q[3])
            matrices[row, j, i] = s * (q[i] * q[j] + q[k] * q[3])
    return matrices


def nearest_rotations(matrices: HostArray) -> HostArray:
    """Return the rotation closest to each matrix (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def rotation_between(sources: HostArray, targets: HostArray) -> HostArray:
    """Return the smallest rotations (..., 3, 3) that point `sources` (..., 3) along `targets`."""
    sources, targets = np.broadcast_arrays(sources, targets)
    axes, cosines = np.cross(sources, targets), (sources * targets).sum(axis=-1, keepdims=True)
    sines = np.linalg.norm(axes, axis=-1, keepdims=True)
    any_axis = np.cross(sources, np.eye(3)[np.abs(sources).argmin(axis=-1)])
    axes = np.where(sines > 1e-9 * np.abs(cosines), axes, any_axis)
    lengths = np.linalg.norm(axes, axis=-1, keepdims=True) + 1e-300
    return rotation_matrices(np.arctan2(sines, cosines) * axes / lengths)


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

    def after(self, first: "Similarity") -> "Similarity":
        rotation = self.rotation @ first.rotation
        return Similarity(self.scale * first.scale, rotation, self(first.translation))

    def scaled(self, factor: float) -> "Similarity":
        """Return this map, followed by a scaling about the origin."""
        return Similarity(factor * self.scale, self.rotation, factor * self.translation)

    def inverse(self) -> "Similarity":
        back = self.rotation.T
        return Similarity(1 / self.scale, back, -back @ self.translation / self.scale)

    def matrix(self) -> HostArray:
        """Return the homogeneous (4, 4) matrix."""
        top = np.column_stack([self.scale * self.rotation, self.translation])
        return np.vstack([top, [0, 0, 0, 1]])
