"""The face's landmarks, and the shipped fitter of faces. None of this needs PyTorch."""

import numpy as np
import pytest

import coreg
from coreg.geometry.rotations import rotation_matrices, rotation_vectors
from coreg.learned.face_fit import shipped_face_fitter
from coreg.learned.face_landmarks import face_landmarks
from coreg.learned.fitter import Fitter
from coreg.learned.training.fitter_examples import face_examples

CAMERA = {"focal": (900, 920), "centre": (640, 360)}


def units(starter, strengths):
    return np.array([strengths.get(name, 0.0) for name in starter.expression_names])


def pixels_of(starter, arguments):
    points = face_landmarks(starter).on(starter(**arguments).vertices)
    return points[:, :2] * [1, -1] / -points[:, 2:] * CAMERA["focal"] + CAMERA["centre"]


def photographed(starter, strengths, turn=(0.1, 0.4, 0.0), place=(0.2, -0.1, -0.7)):
    """Return the arguments of a person whose head is at `place`, and their landmarks."""
    person = {"pose": np.pad([turn], ((0, 23), (0, 0))), "expression": units(starter, strengths)}
    person["translation"] = place - starter(**person).joints[starter.joint_names.index("head")]
    return person, pixels_of(starter, person)


def test_landmarks_lie_on_the_lip_and_the_lid_that_they_name(starter):
    landmarks = face_landmarks(starter)
    assert (np.diff(landmarks.on(starter.mean)[:17, 0]) > 0).all()  # from the right ear to the left
    for unit, moving, still in (
        ("jawOpen", [8, 57, 65, 66, 67], [51, 61, 62, 63]),
        ("eyeBlinkLeft", [43, 44], [37, 38, 46, 47]),
    ):
        drops = landmarks.on(starter.mean - starter(expression=units(starter, {unit: 1})).vertices)
        assert drops[moving, 1].min() > 0.008 and np.abs(drops[still, 1]).max() < 0.002


def test_the_examples_lie_on_their_rays_but_for_noise(rng):
    term, _ = shipped_face_fitter()
    truth, signals = face_examples(term, 40, rng)
    residuals = Fitter(term.skin, term.scales).residuals(truth, signals)[1]
    assert 0.003 < residuals[..., :2].std() < 0.012  # the face is ten times its size
    np.testing.assert_allclose(truth.translation[:, 2], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("strengths", "turn", "place"),
    [
        ({}, (0, 0, 0), (0, 0, -2.0)),
        ({"jawOpen": 0.5, "eyeBlinkLeft": 0.8}, (0.1, 0.4, 0), (0.2, -0.1, -0.7)),
        ({"mouthSmileLeft": 0.8, "mouthSmileRight": 0.8}, (-0.2, -0.2, 2.5), (-0.1, 0.1, -0.4)),
    ],
)
def test_pixels_give_the_pose_and_the_expression(starter, strengths, turn, place):
    person, pixels = photographed(starter, strengths, turn, place)
    found = coreg.fit_face(np.where(np.arange(68)[:, None] == 20, np.nan, pixels), **CAMERA)
    true, turned = (rotation_matrices(each["pose"][0]) for each in (person, found))
    assert np.degrees(np.linalg.norm(rotation_vectors(true.T @ turned))) < 4
    np.testing.assert_allclose(found["expression"], person["expression"], atol=0.2)
    gaps = np.linalg.norm(pixels_of(starter, found) - pixels, axis=1)
    assert gaps.mean() < 0.025 * np.linalg.norm(pixels[36] - pixels[45])  # about 2 mm


def test_the_far_outline_may_lie_on_the_silhouette(starter):
    """The person turns to their left, so a detector moves the left outline outwards."""
    pixels = photographed(starter, {}, (0, 0.5, 0), (0, 0, -1))[1]
    moved = pixels + np.isin(np.arange(68), range(11, 17))[:, None] * [20, 0]
    first, second = (coreg.fit_face(each, **CAMERA) for each in (pixels, moved))
    np.testing.assert_array_equal(first["pose"], second["pose"])


def test_the_identity_follows_the_face(starter):
    person, widths = photographed(starter, {}, (0, 0, 0), (0, 0, -1))[1], []
    for stretch in (0.93, 1.07):
        wide = (person - CAMERA["centre"]) * [stretch, 1] + CAMERA["centre"]
        betas = coreg.fit_face(wide, **CAMERA)["betas"]
        rest = face_landmarks(starter).on(starter.rest_mesh(betas))
        widths.append(np.ptp(rest[:, 0]) / np.ptp(rest[:, 1]))
    assert widths[1] > 1.05 * widths[0]


@pytest.mark.parametrize(
    ("spoil", "camera", "cause"),
    [
        (lambda x: x[:51], {}, r"shape \(51, 2\), not \(68, 2\)"),
        (lambda x: {"nose": x[30]}, {}, "must hold numbers"),
        (lambda x: x * np.nan, {}, "30 or more"),
        (lambda x: 0 * x, {}, "all landmarks are the same"),
        (lambda x: 1e300 * x, {}, "outside any view"),
        (lambda x: x * [1, -1], {}, "y is down"),
        (lambda x: x[::-1], {}, "check their order"),
        (lambda x: x[:, [0, 0]], {}, "no face fits"),
        (lambda x: x, {"focal": 0.05}, "focal in pixels"),
        (lambda x: x, {"focal": -900}, "positive"),
        (lambda x: x, {"focal": np.eye(3)}, "one or two"),
        (lambda x: x, {"centre": None}, "centre must be two"),
    ],
)
def test_unusable_landmarks_are_refused(starter, spoil, camera, cause):
    with pytest.raises(coreg.InputError, match=cause):
        coreg.fit_face(spoil(photographed(starter, {})[1]), **CAMERA | camera)
