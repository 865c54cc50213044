"""A rigged person as the template."""

import numpy as np
import pytest

import coreg
from coreg.cli.main import main
from coreg.geometry.pieces import piece_numbers, stitches
from coreg.io.scans import read_scan
from coreg.rigging.rig_file import load_template, read_character
from eval.exports import peers
from eval.exports.measurements import truth
from tests.support.motions import write_bvh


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
