"""The learned fitter's training examples: bodies, and noisy, incomplete observations of them."""

import numpy as np

from coreg.geometry.rotations import rotation_matrices
from coreg.learned.fitter import Estimate
from coreg.learned.posing import Skin
from coreg.learned.signals import (
    CAMERA_M,
    COMPONENTS,
    IMAGE_RADIUS_M,
    MIN_POINTS,
    DataTerm,
    Signals,
)
from coreg.linalg.backend import HostArray

_NOISE_M = {"markers": 0.012, "keypoints": 0.012, "devices": 0.002}  # at most
_TILT = 0.1  # radians: the standard deviation of the root from upright
_DEVICE_LOSS = [0, 0.04, 0.04]  # the chance that each of `signals.DEVICES` is unseen
_KEYPOINT_LOSS = 0.15  # the largest fraction of keypoints dropped; half the bodies drop none
_MARKER_LOSS = 0.8  # the same for markers; a third of the bodies drop none
_MARKER_SETS = [1, 2, 2, 3, 3, 4, 5, 6, 7]  # sums of 1 for joints, 2 for landmarks, 4 for centres


def examples(
    term: DataTerm, mesh: Skin, poses: HostArray, rng: np.random.Generator
) -> tuple[Estimate, Signals]:
    """Return random people in `poses` (B, K, 3), placed on y = 0, then in the fitter's frame."""
    count = len(poses)
    local, betas = rotation_matrices(poses), rng.normal(0, 1, (count, COMPONENTS))
    yaws = rng.uniform(-np.pi, np.pi, (count, 1)) * [0, 1, 0]
    local[:, 0] = (
        rotation_matrices(rng.normal(0, _TILT, (count, 3))) @ rotation_matrices(yaws) @ local[:, 0]
    )
    local, betas = local.astype(np.float32), betas.astype(np.float32)
    shifts = np.zeros((count, 3), np.float32)
    shifts[:, 1] = -mesh.pose(local, shifts, betas).positions[..., 1].min(axis=1)
    posed, seen = term.skin.pose(local, shifts, betas), _random_visibility(term, count, rng)
    noise = rng.normal(size=posed.positions.shape)
    noise = noise * rng.uniform(0, _NOISE_M[term.kind], (count, 1, 1))
    positions = posed.positions + noise
    frames, origins = term.frames(positions, seen)
    if term.kind == "keypoints":
        squares = ((positions - origins[:, None])[..., :2] ** 2).sum(axis=2)
        radii = np.sqrt((seen * squares).sum(axis=1) / seen.sum(axis=1))
        origins[:, 2] -= CAMERA_M * (1 - radii / IMAGE_RADIUS_M)
    targets = (positions - origins[:, None]) @ frames.mT
    if term.kind == "keypoints":
        targets = targets * [1, 1, 0] * CAMERA_M / (CAMERA_M - targets[..., 2:])
    local[:, 0] = frames @ local[:, 0]
    root = posed.joints[:, 0]
    shifts += ((root - origins)[:, None] @ frames.mT)[:, 0] - root
    return Estimate(local, shifts, betas), term.signals(targets, seen)


def _random_visibility(term: DataTerm, count: int, rng: np.random.Generator) -> HostArray:
    """Return (count, n): 1 for observed points. Markers mix joints, landmarks and part centres."""
    if term.kind == "devices":
        return np.repeat(rng.random((count, 3)) > _DEVICE_LOSS, 4, axis=1).astype(float)
    draws = rng.random((count, len(term.names)))
    if term.kind == "keypoints":
        return (draws > rng.uniform(-_KEYPOINT_LOSS, _KEYPOINT_LOSS, (count, 1))).astype(float)
    joints = len(term.points.joints)
    groups = np.repeat([0, 1, 2], [joints, len(term.names) - 2 * joints, joints])
    draws *= (rng.choice(_MARKER_SETS, (count, 1)) >> groups) & 1
    fewest = np.sort(draws, axis=1)[:, -MIN_POINTS, None]
    lost = 1e-9 + _MARKER_LOSS * rng.uniform(-0.5, 1, (count, 1)).clip(0) ** 2
    return (draws >= np.minimum(lost, fewest)).astype(float)
