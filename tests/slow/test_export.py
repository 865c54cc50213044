"""SMPL and glTF exports, read back by the programs that they are for."""

import json
import pickletools
import shutil

import numpy as np
import pytest

import coreg
from coreg.body.model import with_features, without_joints
from coreg.cli.main import main
from coreg.export.smpl import SmplModel
from coreg.geometry.neighbours import Neighbours
from coreg.io.scans import read_scan
from coreg.motion.motion_file import read_motion
from coreg.rigging.rig_file import load_template
from coreg.runs.finished import Source
from coreg.settings import PRESETS
from eval.exports import peers
from eval.exports.fidelity import with_four_influences
from eval.exports.hand import errors_mm, write_hands
from tests.support.motions import random_poses
from tests.support.paths import REAL_DATA

NAME = "person_000/pose_01"
MOTION = REAL_DATA / "motion"
needs_blender = pytest.mark.skipif(not shutil.which("blender"), reason="Blender is not installed")


@pytest.fixture(scope="module")
def model(people_run):
    return coreg.load_model(people_run.path)


@pytest.fixture(scope="module")
def converted(model):
    return SmplModel.of(model)


@pytest.fixture(scope="module")
def motion(model, tmp_path_factory):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("motion") / "motion.npz"
    np.savez(path, pose=random_poses(model, 4, rng), translation=rng.normal(size=(4, 3)))
    return path


@pytest.mark.parametrize("ending", ["pkl", "npz"])
def test_smplx_reproduces_the_export_and_the_scans(
    people_run, converted, tmp_path, rng, capsys, monkeypatch, ending
):
    pytest.importorskip("smplx")
    monkeypatch.setattr(SmplModel, "of", lambda _: converted)
    file, model = tmp_path / f"body.{ending}", converted.native
    assert main(["export", str(people_run.path), "--format=smpl", "-o", str(file)]) == 0
    assert "mm on average" in capsys.readouterr().out
    poses, betas = random_poses(model, 12, rng), rng.normal(size=(12, 50))
    given = np.array(list(map(converted.poses.to_smpl, poses))), betas, rng.normal(size=(12, 3))
    seen = peers.smplx_vertices(file, *given)
    ours = converted.model(pose=given[0], betas=betas, translation=given[2]).vertices
    native = model(pose=poses, betas=betas, translation=given[2]).vertices
    assert np.abs(seen - ours).max() < 1e-5
    assert np.linalg.norm(seen - native, axis=2).mean() < 2e-3

    fit = np.load(tmp_path / f"body_scans/{NAME}.npz")
    pose = np.append(fit["global_orient"], fit["body_pose"]).reshape(1, 24, 3)
    body = fit["scale"] * peers.smplx_vertices(file, pose, fit["betas"][None], fit["transl"][None])
    own = Source.open(people_run.path).scan(NAME).fitted().vertices
    misses, fingers = np.linalg.norm(body[0] - own, axis=1), model.fingers.weights.any(axis=1)
    assert misses[~fingers].mean() < 2e-3
    assert misses[fingers].mean() < 0.02  # SMPL bends them all together
    if ending == "pkl":
        words = {
            word for _, word, _ in pickletools.genops(file.read_bytes()) if isinstance(word, str)
        }
        assert {word for word in words if "numpy" in word or "coreg" in word} == {"numpy"}


def test_the_exports_zero_pose_is_a_t_pose(converted):
    joints = dict(zip(converted.model.joint_names, converted.model().joints, strict=True))
    for start, end, along in [("left_shoulder", "left_wrist", 0), ("right_ankle", "right_hip", 1)]:
        bone = joints[end] - joints[start]
        np.testing.assert_allclose(bone / np.linalg.norm(bone), np.eye(3)[along], atol=2e-3)
    assert converted.arrays()["kintree_table"][0, [3, 12, 16, 23]].tolist() == [0, 9, 13, 21]


@pytest.mark.skipif(not MOTION.is_dir(), reason="the CMU clips are not here")
def test_the_export_holds_over_captured_motion(converted):
    clips = sorted(MOTION.glob("*.bvh"))[::4]
    poses = np.concatenate([read_motion(clip, converted.native).poses[5::40] for clip in clips])
    assert converted.distances(poses, np.zeros(0)).mean() < 3e-3


def test_a_model_with_19_parts_and_matrix_features_gets_24_joints(model):
    fewer = with_features(without_joints(model, PRESETS["paper"].rigid_joints), "matrix")
    converted = SmplModel.of(fewer)
    assert converted.arrays()["posedirs"].shape == (13380, 3, 207)
    assert converted.cost()["mean_mm"] < 2


@pytest.mark.skipif(not peers.has_validator(), reason="the npm package gltf-validator is missing")
def test_khronoss_validator_finds_nothing(people_run, tube, motion, tmp_path):
    cases = {"a.glb": {}, "b.gltf": {"scan": NAME, "motion": motion}, "c.glb": {"motion": motion}}
    for name, options in cases.items():
        coreg.export_model(people_run.path, tmp_path / name, format="gltf", **options)
    coreg.export_model(tube, tmp_path / "d.glb", format="gltf", betas=[1])
    for path in tmp_path.iterdir():
        issues = peers.validated(path)
        assert (issues["numErrors"], issues["numWarnings"]) == (0, 0), issues["messages"][:3]


@needs_blender
@pytest.mark.parametrize("scan", [None, NAME])
def test_blender_poses_the_mesh_as_we_do(people_run, model, motion, tmp_path, scan):
    coreg.export_model(people_run.path, tmp_path / "a.glb", format="gltf", scan=scan, motion=motion)
    own = Source.open(people_run.path).scan(scan).person() if scan else model
    seen = peers.in_blender(tmp_path / "a.glb", 30, range(4))
    posed = with_four_influences(own)(**np.load(motion)).vertices
    assert peers.blender_misses(seen, own.mean, posed).max() < 1e-4
    assert set(seen["bones"]) == set(model.joint_names) and seen["uv_layers"] == 1
    assert ("shape_49" in seen["morphs"]) == (scan is None)


@needs_blender
def test_blenders_own_files_are_a_template_and_a_scan(tube, tmp_path):
    coreg.export_model(tube, tmp_path / "a.glb", format="gltf", betas=[0])
    peers.in_blender(tmp_path / "a.glb")
    back = load_template(tmp_path / "a_blender.glb")
    same, order = (
        Neighbours(back.mean).nearest(tube.mean),
        list(map(back.joint_names.index, tube.joint_names)),
    )
    np.testing.assert_allclose(back.mean[same], tube.mean, atol=1e-5)
    np.testing.assert_allclose(back().joints[order], tube().joints, atol=1e-4)
    np.testing.assert_allclose(
        back.weights[same][:, order], with_four_influences(tube).weights, atol=1e-3
    )
    pytest.importorskip("pymeshlab")
    scan = read_scan(tmp_path / "a_blender.fbx")
    assert len(scan.faces) == len(tube.faces)
    sides = [np.sort(np.ptp(each, axis=0)) for each in (scan.vertices, tube.mean)]
    np.testing.assert_allclose(*(each / each.max() for each in sides), atol=1e-4)


@pytest.mark.parametrize("marked", ["", "tip"], ids=["joints and tips", "tips alone"])
def test_a_hand_trains_through_a_gltf_template(tmp_path, marked):
    truths = write_hands(tmp_path, 4)
    for file in (tmp_path / "landmarks").iterdir():
        marks = json.loads(file.read_text())
        file.write_text(json.dumps({name: marks[name] for name in marks if marked in name}))
    options = {"template": tmp_path / "hand.glb", "landmarks": tmp_path / "landmarks"}
    run = coreg.train(tmp_path / "scans", tmp_path / "run", iterations=1, jobs=1, **options)
    assert {(record["status"], record["unit"]) for record in run.scans.values()} == {("ok", "mm")}
    assert errors_mm(run, truths).mean() < 2.5
    with pytest.raises(coreg.InputError, match=r"not human.*--format gltf"):
        coreg.export_model(run.path, tmp_path / "a.npz", format="smpl")
    assert all(0.2 < row["volume_l"] < 0.7 for row in coreg.measure(run.path).values())
