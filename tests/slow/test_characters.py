"""A rigged person as the template."""

import json
import shutil

import numpy as np
import pytest

import coreg
from coreg.cli.main import main
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.pieces import piece_numbers, stitches
from coreg.io.scans import read_scan
from coreg.motion.motion_file import read_motion
from coreg.rigging.rig_file import load_template, read_character
from coreg.runs.finished import Source
from eval.exports import peers, rigs
from eval.exports.measurements import truth
from tests.support.characters import shown
from tests.support.motions import write_bvh

STRIDE = [{}, {"LeftArm": [-50, 0, 0], "LeftForeArm": [0, -60, 0], "RightLeg": [0, 0, 50]}]
needs_blender = pytest.mark.skipif(not shutil.which("blender"), reason="Blender is not installed")


@pytest.fixture(scope="module")
def run(people, rig):
    scans = people / "scans/person_000"
    return coreg.train(scans, rig.parent / "run", template=rig, iterations=1, jobs=1)


def test_it_trains_without_landmarks_and_does_not_tear(rig, run, tmp_path):
    assert [record["status"] for record in run.scans.values()] == ["ok", "ok"]
    person, clip = read_character(rig), write_bvh(tmp_path / "a.bvh", [{"Spine": [20, 0, 20]}])
    seam = stitches(person.vertices, person.faces, radius=0.1)
    (posed,) = coreg.pose(run.path, tmp_path / "a.ply", betas=[1, -1], motion=clip)
    assert piece_numbers(person.faces).max() == 1 and seam.shape[0] > 30
    for mesh in map(read_scan, (posed, run.path / "registrations/pose_01.ply")):
        np.testing.assert_array_equal(mesh.faces, person.faces)
        assert np.linalg.norm(seam @ mesh.vertices, axis=1).max() < 0.002


def test_it_is_measured(run):
    assert coreg.measure(run.path)["pose_00"]["stature_cm"] == pytest.approx(
        truth(0, 0)[0], abs=1.5
    )


def test_smpls_tools_load_so_small_a_mesh(run, tmp_path, rng, capsys):
    pytest.importorskip("smplx")
    pytest.importorskip("smplfitter")
    assert main(["export", str(run.path), "--format=smpl", "-o", str(tmp_path / "models")]) == 0
    assert "SMPL_NEUTRAL.pkl for smplx.create" in capsys.readouterr().out
    assert (tmp_path / "models/smpl_scans/pose_00.npz").is_file()
    poses, betas = rng.normal(0, 0.2, (2, 24, 3)), rng.normal(size=(2, 20))
    seen = peers.tools_vertices(tmp_path / "models", poses, betas)
    np.testing.assert_allclose(seen["smplx"], seen["smplfitter"], atol=1e-4)
    rest = peers.tools_vertices(tmp_path / "models", 0 * poses, 0 * betas)["smplx"][0]
    mean = coreg.load_model(run.path).mean
    assert rest.shape == (6890, 3) and len(mean) < 6788
    assert rest[:, 1].max() == pytest.approx(mean[:, 1].max(), abs=0.005)


def test_a_rig_that_cannot_work_is_the_cause(tubes, tmp_path):
    arrays = dict(np.load(tubes / "template.npz"))
    corners = arrays["vertices"][arrays["faces"]].reshape(-1, 3)
    loose = {"vertices": corners, "faces": np.arange(len(corners)).reshape(-1, 3)}
    np.savez(tmp_path / "loose.npz", **arrays | loose)
    with pytest.raises(coreg.InputError, match=r"loose.npz: .* loose pieces"):
        load_template(tmp_path / "loose.npz")
    giant = {name: 100 * arrays[name] for name in ("vertices", "joints", "landmarks")}
    np.savez(tmp_path / "giant.npz", **arrays | giant)
    how = {"template": tmp_path / "giant.npz", "landmarks": tubes / "landmarks", "unit": "m"}
    scan = next((tubes / "scans").rglob("*.ply"))
    how["landmarks"] = tubes / "landmarks" / scan.parent.name
    (record,) = coreg.train(scan, tmp_path / "run", **how).scans.values()
    assert "the template is" in record["reason"] and "scale it to metres" in record["reason"]


@pytest.fixture(scope="module")
def exports(run, tmp_path_factory):
    """One person in one motion: on our bones, on the character's, and on those as the scan."""
    folder = tmp_path_factory.mktemp("exports")
    how = {"scan": "pose_00", "motion": write_bvh(folder / "a.bvh", STRIDE)}
    for name, more in {"ours": {}, "own": {"own_bones": True}}.items():
        coreg.export_model(run.path, folder / f"{name}.gltf", **how, **more)
    words = "--own-bones", "--own-mesh", "--scan=pose_00", f"--motion={how['motion']}"
    assert main(["export", str(run.path), *words, "-o", str(folder / "both.gltf")]) == 0
    return folder


def test_it_keeps_its_own_bones_and_weights(rig, exports):
    before, after = (read_character(file) for file in (rig, exports / "own.gltf"))
    assert after.skin.nodes.names == before.skin.nodes.names
    np.testing.assert_array_equal(after.faces, before.faces)
    np.testing.assert_allclose(after.skin.weights, before.skin.weights, atol=1e-6)
    arm = after.joints["left_wrist"] - after.joints["left_shoulder"]  # a T-pose, in centimetres
    assert 40 < arm[0] < 65 and np.abs(arm[1:]).max() < 3


def test_its_face_has_the_morphs_that_ours_has(exports):
    drops = []
    for name in ("ours", "own"):
        document = json.loads((exports / f"{name}.gltf").read_text())
        (mesh,) = document["meshes"]
        target = mesh["primitives"][0]["targets"][mesh["extras"]["targetNames"].index("jawOpen")]
        drops.append(-document["accessors"][target["POSITION"]]["min"][1])
    assert drops[0] > 0.02
    assert drops[1] / 100 == pytest.approx(drops[0], rel=0.1)  # its head is tilted a little


def test_its_bones_follow_a_motion_as_ours_do(exports):
    ours, own, both = (shown(exports / f"{name}.gltf", 1)[0][0] for name in ("ours", "own", "both"))
    assert np.linalg.norm(own.vertices / 100 - ours.vertices, axis=1).mean() < 0.01
    assert len(both.faces) > len(own.faces)
    assert np.median(distances_to_mesh(both.vertices[::20], own.vertices, own.faces)) < 0.5


@needs_blender
def test_blender_plays_its_clips_on_another_body_and_writes_them_as_fbx(run, exports, tmp_path):
    coreg.export_model(run.path, tmp_path / "a.glb", own_bones=True, betas=[-2, 2])
    own, fbx = {"file": exports / "own.gltf", "frames": [0, 1], "rate": 25}, tmp_path / "a.fbx"
    other = own | {"file": tmp_path / "a.glb", "actions": own["file"], "action": "motion"}
    first, second = rigs.played([own | {"fbx": fbx}, other], tmp_path)
    assert rigs.degrees_between(first, second).max() < 0.01
    assert np.abs(first["axes"][1] - first["axes"][0]).max() > 0.5
    pytest.importorskip("ufbx")
    model = coreg.load_model(run.path)
    found, expected = (read_motion(file, model).poses for file in (fbx, own["file"]))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_scans_file_is_asked_for_where_the_run_cannot_find_it(run, people, tmp_path):
    copy, scans = shutil.copytree(run.path, tmp_path / "run"), people / "scans/person_000"
    call = Source.open(copy).run.call
    stored, how = json.loads(call.read_text()), {"own_mesh": True, "output": tmp_path / "a.glb"}
    call.write_text(json.dumps(stored | {"files": {"pose_00": "gone.ply"}}))
    for name, cause in (("pose_00", "is no longer at gone.ply"), ("pose_01", "is not known")):
        with pytest.raises(coreg.InputError, match=f"{cause}.*give it to --scan"):
            coreg.export_model(copy, scan=name, **how)
    wrong = shutil.copy(scans / "pose_01.ply", tmp_path / "pose_00.ply")
    with pytest.raises(coreg.InputError, match=r"pose_00\.ply: does not lie where"):
        coreg.export_model(copy, scan=wrong, **how)
    with pytest.raises(coreg.InputError, match="--own-mesh needs --scan"):
        coreg.export_model(copy, **how)
    coreg.export_model(copy, scan=scans / "pose_00.ply", ground=True, **how)
    assert read_scan(tmp_path / "a.glb").vertices[:, 1].min() == pytest.approx(0, abs=1e-6)
