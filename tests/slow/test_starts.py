"""Which starts are tried, and how near the shipped start network comes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import coreg
from coreg.fitting.settings import FitSettings
from coreg.io.scans import Scan, read_scan
from coreg.learned.guess import Guess
from coreg.learned.start import START_PATH, network_guesses
from coreg.registration.estimator import estimate
from coreg.registration.evidence import Evidence
from coreg.registration.options import Options
from coreg.registration.start import detector
from coreg.registration.start.guesses import evidence_and_guesses
from coreg.registration.start.landmarks import GivenPoints
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import Markers
from coreg.synthetic.corpus import read_truth
from coreg.synthetic.poses import KINDS, PoseSampler
from coreg.synthetic.scanner import scan_mesh


def guesses(model, cloud, options):
    return evidence_and_guesses(model, cloud, GivenPoints(), options)[1]


def scanned(starter, kind, rng):
    pose = PoseSampler(starter, np.zeros((1, 24, 3))).sample(rng, kind)
    pose[0] = Rotation.random(random_state=rng).as_rotvec()
    body = starter(pose=pose, betas=rng.normal(size=10))
    return body, sample_scan(Scan(*scan_mesh(body.vertices, starter.faces, rng)), 10_000, rng)


@pytest.fixture
def offline(monkeypatch, tmp_path):
    def refuse(*_):
        raise coreg.InputError("no network")

    monkeypatch.delenv("COREG_KEYPOINT_MODEL", raising=False)
    monkeypatch.setattr(detector, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setattr(detector, "download_wheel", refuse)


def test_the_network_finds_the_joints_in_any_pose_and_orientation(starter, rng):
    errors = []
    for kind in KINDS:
        body, cloud = scanned(starter, kind, rng)
        joints = next(network_guesses(cloud)).markers.among(starter.joint_names).positions
        errors.append(np.linalg.norm(joints - body.joints, axis=1).mean())
    assert np.median(errors) < 0.035
    assert sorted(errors)[-2] < 0.07


def test_only_asking_for_keypoints_downloads(starter, people, rng, tmp_path, offline):
    cloud = scanned(starter, "standing", rng)[1]
    assert {each.source for each in guesses(starter, cloud, Options())} == {"network"}
    assert len(list(guesses(starter, cloud, Options(init="network")))) == 1
    scan = people / "scans" / "person_000" / "pose_00.ply"
    assert coreg.register(scan, tmp_path / "auto").scans["pose_00"]["start"] == "network"
    with pytest.raises(coreg.InputError, match="no network"):
        coreg.register(scan, tmp_path / "keypoints", init="keypoints")


def test_keypoints_start_a_scan_only_when_asked_even_with_the_detector_at_hand(
    starter, people, rng, tmp_path
):
    scan = people / "scans" / "person_000" / "pose_00.ply"
    run = coreg.register(scan, tmp_path, init="keypoints")
    assert run.scans["pose_00"]["start"] == "keypoints"
    found, truth = (
        read_scan(tmp_path / "registrations" / "pose_00.ply"),
        read_truth(people, "person_000/pose_00"),
    )
    assert np.linalg.norm(found.vertices - truth.vertices, axis=1).mean() < 0.015
    assert detector.has_detector()
    cloud = sample_scan(read_scan(scan), 30_000, rng)
    assert {guess.source for guess in guesses(starter, cloud, Options())} == {"network"}


def test_a_poor_fit_brings_in_the_next_start_and_a_good_one_does_not(starter, rng):
    body, cloud = scanned(starter, "standing", rng)
    upside_down = (
        Rotation.from_rotvec([0, 0, np.pi]).apply(body.joints - body.joints[0]) + body.joints[0]
    )
    starts = iter(
        Guess(source, Markers(starter.joint_names, joints, np.ones(24)))
        for source, joints in (
            ("wrong", upside_down),
            ("right", body.joints),
            ("spare", body.joints),
        )
    )
    assert estimate(starter, Evidence(cloud), starts, FitSettings()).source == "right"
    assert next(starts).source == "spare"


def test_another_rig_needs_landmarks_or_its_own_network(tube, tubes, tmp_path):
    scan = tubes / "scans" / "person0" / "pose0.ply"
    assert (
        "coreg learn" in coreg.register(scan, tmp_path / "a", model=tube).scans["pose0"]["reason"]
    )
    for path, cause in ((tmp_path / "none.npz", "No such file"), (START_PATH, "not a coreg LBS")):
        with pytest.raises(coreg.InputError, match=f"{path.name}: {cause}"):
            coreg.register(scan, tmp_path / "b", model=tube, network=path)
