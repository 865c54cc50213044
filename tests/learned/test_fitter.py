"""Batched skinning, its gradient, and the shipped learned fitters. None of this needs PyTorch."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import coreg
from coreg.body.parameters import Parameters
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import rotation_matrices
from coreg.learned.fitter import Estimate
from coreg.learned.posing import Skin, from_axis_angles
from coreg.learned.signals import DEVICES, DataTerm


@pytest.fixture(scope="module")
def body(starter):
    """A striding person with one arm raised, turned and away from the origin."""
    skeleton, angles = starter.template.skeleton, np.zeros((24, 3))
    bends = {"left_hip": -0.6, "left_knee": 0.7, "right_shoulder": 1.0, "right_elbow": 0.6}
    for name, bend in bends.items():
        angles[skeleton.names.index(name), 0] = bend
    pose = skeleton.pose_from_angles(angles)
    pose[0] = [0, 0.8, 0]
    parameters = Parameters(pose, np.array([3.0, 0, -2.0]), np.array([1.0, -0.5]))
    parameters.translation[1] = -starter(**vars(parameters)).vertices[:, 1].min()
    return parameters, starter(**vars(parameters))


def test_a_batch_is_posed_as_the_model_poses_it(starter, rng):
    plain = replace(starter, correctives=0 * starter.correctives)
    samples = starter.template.coarse_samples.every(30)
    points = PointModel.on_surface(plain, samples)
    poses, shifts, betas = rng.normal(0, 0.5, (3, 24, 3)), *rng.normal(size=(2, 3, 3))
    posed = Skin.of(points, 3).pose(from_axis_angles(poses), shifts, betas)
    for at in range(3):
        wanted = points.pose(
            Parameters(poses[at], shifts[at], np.pad(betas[at], (0, starter.components - 3)))
        )
        np.testing.assert_allclose(posed.positions[at], wanted.positions, atol=1e-5)
    joints = plain(pose=poses, betas=betas, translation=shifts).joints
    np.testing.assert_allclose(posed.joints, joints, atol=1e-5)


def test_the_gradient_matches_finite_differences(starter, rng):
    skin = DataTerm.of(starter, "markers").skin
    at = Estimate(
        rotation_matrices(rng.normal(0, 0.6, (1, 24, 3))), np.ones((1, 3)), rng.normal(size=(1, 10))
    )
    forces, nudges = rng.normal(size=(1, len(skin.rest), 3)), 1e-6 * np.eye(at.vectors().size)
    ahead, behind = (skin.pose(*Estimate.of(at.vectors() + s * nudges, 24)) for s in (1, -1))
    slopes = ((ahead.positions - behind.positions) * forces).sum(axis=(1, 2)) / 2e-6
    np.testing.assert_allclose(
        skin.gradient(at.local, skin.pose(*at), forces)[0], slopes, atol=1e-4
    )


def test_landmarks_in_any_frame_give_the_body(starter, body):
    template, turn = starter.template, Rotation.from_rotvec([2, -1, 0.5])
    truth = turn.apply(body[1].vertices)
    marks = dict(zip(template.landmark_names, template.landmarks.on(truth), strict=True))
    marks["Cervicale"] = [np.nan] * 3
    found = starter(**coreg.fit_pose(marks)).vertices
    assert np.linalg.norm(found - truth, axis=1).mean() < 0.02


def test_pixels_give_the_pose(starter, body):
    joints = body[1].joints - body[1].joints[0]
    pixels = 900 * joints[:, :2] * [1, -1] / (4 - joints[:, 2:]) + [320, 240]
    names = DataTerm.of(starter, "keypoints").names
    found = starter(
        **coreg.fit_pose({n: pixels[starter.joint_names.index(n)] for n in names})
    ).joints
    assert np.linalg.norm(found - found[0] - joints, axis=1).mean() < 0.09


def test_head_and_hands_are_followed(starter, body):
    parameters, (_, joints) = body
    parts = starter.template.skeleton.transforms(joints, parameters.pose, np.zeros(3)).rotations
    index, motions = (
        [starter.joint_names.index(name) for name in DEVICES],
        np.tile(np.eye(4), (3, 1, 1)),
    )
    motions[:, :3, :3], motions[:, :3, 3] = parts[index], joints[index]
    found = starter(**coreg.fit_pose(dict(zip(DEVICES, motions, strict=True))))
    assert np.linalg.norm(found.joints[index] - joints[index], axis=1).max() < 0.05
    assert abs(found.vertices[:, 1].min()) < 0.08


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        (np.zeros((24, 3)), "dictionary of named points, not ndarray"),
        ([[0, 1, 0]], "not list"),
        (None, "not NoneType"),
        ({0: [0, 0, 0], "tail": [0, 0, 0]}, "'0' is not one of"),
        ({"head": [10**400, 0, 0]}, "one shape"),
        ({}, "one shape"),
        ({"head": [0, 1, 0], "neck": [3, 4]}, "one shape"),
        ({"head": "high"}, "one shape"),
        ({"tail": [0, 0, 0]}, "'tail' is not one of"),
        ({"head": [0, 1, 0]}, "12 or more"),
        ({"left_wrist": np.eye(4)}, "head's motion"),
        ({"head": np.eye(4) + 1600 * np.eye(4, k=2)}, "check their unit"),
    ],
)
def test_unusable_signals_are_refused(observed, cause):
    with pytest.raises(coreg.InputError, match=cause):
        coreg.fit_pose(observed)
