"""The learned fitter's training examples: bodies or faces, and noisy, incomplete observations."""

import numpy as np

from coreg.geometry.rotations import rotation_between, rotation_matrices
from coreg.learned.face_landmarks import COUNT, OUTLINE
from coreg.learned.face_signals import ENLARGEMENT, FaceTerm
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
from coreg.linalg.backend import HostArray, matvec

_NOISE_M = {"markers": 0.012, "keypoints": 0.012, "devices": 0.002}  # at most
_TILT = 0.1  # radians: the standard deviation of the root from upright
_DEVICE_LOSS = [0, 0.04, 0.04]  # the chance that each of `signals.DEVICES` is unseen
_KEYPOINT_LOSS = 0.15  # the largest fraction of keypoints dropped; half the bodies drop none
_MARKER_LOSS = 0.8  # the same for markers; a third of the bodies drop none
_MARKER_SETS = [1, 2, 2, 3, 3, 4, 5, 6, 7]  # sums of 1 for joints, 2 for landmarks, 4 for centres

# Faces.
_HEAD_TURNS = [0.25, 0.45, 0.2]  # radians: the standard deviations of pitch, yaw and roll
_DISTANCES_M = 0.3, 4.0  # from the camera; their logarithm is uniform
_FIELD = 0.4  # the tangent of the largest angle between a face and the camera's axis, along x or y
_FACE_NOISE_M = 0.0012  # at most; the outline has twice as much
_NO_OUTLINE = 0.15  # the fraction of the faces that lack it
_COVERED, _COVER_M = 0.2, 0.03  # the fraction with a round part hidden, and its largest radius
_UNIT_CHANCE = 0.25  # at most, that a unit is active; a sixth of the faces are neutral
_COMMON_UNITS = "jawOpen", "mouthSmile"  # are twice as likely
_ONE_SIDED, _ASYMMETRY = 0.2, 0.08  # the fraction of such units; the others' standard deviation
_SIDES = "Left", "Right"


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


def face_examples(term: FaceTerm, count: int, rng: np.random.Generator) -> tuple[Estimate, Signals]:
    """Return random faces before a perspective camera (the supplement's Section 6.3)."""
    face = rng.normal(size=(count, term.features)), _random_units(term, count, rng)
    towards = np.column_stack([rng.uniform(-_FIELD, _FIELD, (count, 2)), -np.ones(count)])
    nearest, farthest = np.log(_DISTANCES_M)
    places = ENLARGEMENT * towards * np.exp(rng.uniform(nearest, farthest, (count, 1)))
    turns = rotation_matrices(_HEAD_TURNS * rng.normal(size=(count, 3)).clip(-2.5, 2.5))
    local = (rotation_between(np.eye(3)[2], -towards) @ turns)[:, None]
    noise = rng.uniform(0, _FACE_NOISE_M, (count, 1, 1)) * rng.normal(size=(count, COUNT, 3))
    noise[:, :OUTLINE] *= 2
    posed = term.skin.pose(local, places, term.coefficients(np.ones((count, 1)), *face))
    seen = rng.random((count, COUNT)) > rng.uniform(-_KEYPOINT_LOSS, _KEYPOINT_LOSS, (count, 1))
    seen[rng.random(count) < _NO_OUTLINE, :OUTLINE] = False
    gaps = np.linalg.norm(term.skin.rest - rng.choice(term.skin.rest, count)[:, None], axis=2)
    seen &= gaps > ENLARGEMENT * _COVER_M * (1 - rng.random((count, 1)) / _COVERED)
    rotations, cameras, signals = term.view(posed.positions + ENLARGEMENT * noise, seen)
    places = matvec(rotations, places)
    sizes = -cameras[:, 2:] / places[:, 2:]
    truth = rotations[:, None] @ local, cameras + sizes * places, term.coefficients(sizes, *face)
    return Estimate(*(each.astype(np.float32) for each in truth)), signals


def _random_units(term: FaceTerm, count: int, rng: np.random.Generator) -> HostArray:
    """Return strengths (count, U): a few units, most of them alike on both sides."""
    names = term.face.names[term.units]
    unsided = [name.removesuffix("Left").removesuffix("Right") for name in names]
    stems, pairs = np.unique(unsided, return_inverse=True)
    chances = _UNIT_CHANCE * rng.uniform(-0.2, 1, (count, 1)) * (1 + np.isin(stems, _COMMON_UNITS))
    active, strengths, sidedness, sides = rng.random((4, count, len(stems)))
    # The jaw and the mouth go either to the left or to the right.
    one_sided = (sidedness < _ONE_SIDED) | np.isin(stems, ["jaw", "mouth"])
    other_side = np.where(sides[:, pairs] < 0.5, *(np.char.endswith(names, x) for x in _SIDES))
    shown = (active < chances)[:, pairs] & ~(one_sided[:, pairs] & other_side)
    return shown * (strengths[:, pairs] * rng.normal(1, _ASYMMETRY, shown.shape)).clip(0, 1)
