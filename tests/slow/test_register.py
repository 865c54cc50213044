"""`coreg register` on synthetic people, and on real scans where they are at hand."""

import json

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import coreg
from coreg.body.model import group_model
from coreg.cli.main import main
from coreg.fitting import search
from coreg.fitting.settings import FitSettings
from coreg.geometry.rotations import Similarity
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.learned.guess import Guess
from coreg.registration.estimator import estimate
from coreg.registration.evidence import Evidence
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import Markers
from coreg.synthetic.corpus import read_truth
from tests.support.paths import REAL_DATA

NAME = "person_000/pose_00"
REAL_SCANS = REAL_DATA / "scans"


def register(folder, vertices, faces, **options):
    write_ply(folder / "scan.ply", vertices, faces)
    run = coreg.register(folder / "scan.ply", folder / "run", **options)
    return run.scans["scan"], read_scan(run.path / "registrations" / "scan.ply").vertices


@pytest.fixture(scope="module")
def scan(people):
    return read_scan(people / "scans" / f"{NAME}.ply")


@pytest.fixture(scope="module")
def plain(scan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return *register(folder, scan.vertices, scan.faces), folder / "run"


def apart(starter, first, second):
    return starter.template.surface.mass @ np.linalg.norm(first - second, axis=1)


def test_a_scan_is_registered_without_markers(starter, people, plain):
    record, vertices, run = plain
    assert (record["status"], record["unit"], record["landmarks"]) == ("ok", "m", 0)
    assert record["median_mm"] < 0.8
    assert apart(starter, vertices, read_truth(people, NAME).vertices) < 0.015
    params = np.load(run / "params" / "scan.npz")
    body = starter(**{key: params[key] for key in ("pose", "betas", "translation")})
    assert apart(starter, Similarity.from_matrix(params["to_scan"])(body.vertices), vertices) < 0.01


@pytest.mark.parametrize(
    ("scale", "turn", "shift", "unit"),
    [
        (1, [0, 0, 0], [30, -20, 5], "m"),
        (1, [np.pi / 2, 0, 0], [0, 0, 0], "m"),
        (1000, [0, 0, 0], [0, 0, 0], "mm"),
        (1 / 0.0254, [2.0, -1.0, 0.7], [5, 6, 7], "in"),
        (400, [0, 0, np.pi], [0, 0, 0], "unknown"),
    ],
)
def test_the_result_moves_with_the_scan(starter, scan, plain, tmp_path, scale, turn, shift, unit):
    move = Similarity(scale, Rotation.from_rotvec(turn).as_matrix(), np.array(shift))
    record, vertices = register(tmp_path, move(scan.vertices), scan.faces)
    assert record["unit"] == unit
    assert apart(starter, move.inverse()(vertices), plain[1]) < 3e-3


def test_bare_points_give_the_meshs_result(starter, scan, plain, tmp_path):
    record, vertices = register(tmp_path, scan.vertices, scan.faces[:0], up="y", unit="m")
    assert record["status"] == "ok"
    assert apart(starter, vertices, plain[1]) < 0.005


def test_landmarks_in_another_unit_pull_towards_the_truth(starter, people, scan, plain, tmp_path):
    marks = json.loads((people / "landmarks" / f"{NAME}_landmarks.json").read_text())
    in_mm = {name: [1000 * x for x in position] for name, position in marks.items()}
    (tmp_path / "scan.json").write_text(json.dumps(in_mm))
    record, vertices = register(tmp_path, scan.vertices, scan.faces, landmarks=tmp_path)
    truth = read_truth(people, NAME).vertices
    assert record["landmarks"] == 73
    assert apart(starter, vertices, truth) < 0.85 * apart(starter, plain[1], truth)


@pytest.mark.parametrize(("joint", "degrees"), [("right_knee", 140), ("left_shoulder", 120)])
def test_a_limb_with_wrong_keypoints_is_found(starter, rng, monkeypatch, joint, degrees):
    skeleton, angles = starter.template.skeleton, np.zeros((24, 3))
    angles[skeleton.names.index(joint), 0] = np.radians(degrees)
    truth = starter(pose=skeleton.pose_from_angles(angles)).vertices
    cloud = sample_scan(Scan(truth, starter.faces[starter.template.exposed]), 20_000, rng)
    straight = starter(pose=skeleton.pose_from_angles(-0.3 * angles)).joints
    keypoints = Markers.certain(dict(zip(skeleton.names, straight, strict=True)))
    starts = [Guess("keypoints", keypoints)]

    def error():
        fit = estimate(group_model(starter, 0), Evidence(cloud), starts, FitSettings())
        return apart(starter, fit.to_scan(fit.vertices), truth)

    assert error() < 0.004
    monkeypatch.setattr(search, "has_unexplained_scan", lambda *_: False)
    assert error() > 0.01


def test_bad_files_are_named_and_the_rest_is_done(scan, tmp_path, capsys):
    scans, run = tmp_path / "scans", tmp_path / "run"
    write_ply(scans / "good.ply", scan.vertices, scan.faces)
    (scans / "cut.ply").write_bytes((scans / "good.ply").read_bytes()[:5000])
    trimesh.creation.box([0.4, 1.7, 0.3]).export(scans / "box.stl")
    trimesh.creation.icosphere(3).export(scans / "ball.obj")
    assert main(["register", str(scans), "-o", str(run)]) == 1
    lines = capsys.readouterr().err.splitlines()
    causes = {"cut.ply": "not a readable PLY", "box.stl": "not a body", "ball.obj": "not a body"}
    for name, cause in causes.items():
        (line,) = [line for line in lines if name in line]
        assert cause in line
    records = json.loads((run / "metrics.json").read_text())["scans"]
    assert [name for name, record in records.items() if record["status"] != "failed"] == ["good"]
    assert [path.name for path in (run / "registrations").iterdir()] == ["good.ply"]


@pytest.mark.skipif(not REAL_SCANS.is_dir(), reason="the real sample scans are not here")
def test_real_scans_fit_closely(tmp_path):
    for name, record in coreg.register(REAL_SCANS, tmp_path).scans.items():
        assert record["status"] == "ok"
        assert record["median_mm"] < (1.5 if name == "hsrd_woman" else 1.0)
