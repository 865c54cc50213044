"""A stored run of every format version, with the inputs that made it, stays usable.

samples/vN was written once by the release that had that version, and is never written again.
`expected.npz` holds what its model gave then.
"""

import json
import shutil

import numpy as np
import pytest

import coreg
from coreg.cli.solver import solver_main
from coreg.runs.changes import CHANGED_DEFAULTS
from coreg.runs.finished import Source
from coreg.runs.folder import RUN_VERSION
from coreg.settings import Settings
from tests.support.paths import SAMPLES


@pytest.fixture(params=range(1, RUN_VERSION + 1))
def sample(request, tmp_path):
    return shutil.copytree(SAMPLES / f"v{request.param}", tmp_path / "sample")


def assert_poses_as_it_did(sample):
    stored = dict(np.load(sample / "expected.npz"))
    expected = stored.pop("vertices")
    np.testing.assert_allclose(
        coreg.load_model(sample / "run")(**stored).vertices, expected, atol=1e-7
    )


def test_its_model_and_scans_open(sample):
    assert_poses_as_it_did(sample)
    source = Source.open(sample / "run")
    assert len(source.fitted) == 2
    for scan in map(source.scan, source.fitted):
        assert np.linalg.norm(scan.fitted().vertices - scan.vertices, axis=1).mean() < 0.01
    assert all(row["volume_l"] > 0 for row in coreg.measure(sample / "run").values())


def train(sample, weights=(), **how):
    inputs = {"model": sample / "start.npz", "landmarks": sample / "landmarks", "iterations": 1}
    config = {"fit": {"points": 3000}, "weights": dict(weights)}
    return coreg.train(sample / "scans", sample / "run", config=config, jobs=1, **inputs, **how)


def test_it_resumes_and_takes_another_step(sample):
    (sample / "run/model.npz").unlink()
    train(sample, resume=True)
    assert_poses_as_it_did(sample)
    assert solver_main("registration", None, [str(sample / "run"), "--jobs=1"]) == 0


def test_it_keeps_the_defaults_of_its_release(sample):
    train(sample, resume=True)
    stored = json.loads((sample / "run/state/job.json").read_text())["settings"]
    for (group, name), (earlier, today) in CHANGED_DEFAULTS.items():
        assert stored[group][name] == earlier
        assert getattr(getattr(Settings(), group), name) == today
    with pytest.raises(coreg.InputError, match=r"smoothness \(was 0.004, is 0.003"):
        train(sample, resume=True, weights={"smoothness": 0.003})


def test_it_grows_from_its_state(sample):
    before = json.loads((sample / "run/metrics.json").read_text())["steps"]
    train(sample, resume=True)
    train(sample, update=True)
    assert_poses_as_it_did(sample)
    for kind in ("scans", "landmarks"):
        shutil.copytree(sample / kind / "person1", sample / kind / "newcomer")
    run = train(sample, update=True)
    assert [record["status"] for record in run.scans.values()] == ["ok"] * 3
    steps = json.loads((sample / "run/metrics.json").read_text())["steps"]
    assert steps[: len(before)] == before and len(steps) > len(before)


def test_a_run_that_format_1_was_killed_clearing_starts_afresh(tmp_path):
    sample = shutil.copytree(SAMPLES / "v1", tmp_path / "sample")
    (sample / "run/.coreg-starting").touch()
    shutil.rmtree(sample / "run/registrations")
    with pytest.raises(coreg.InputError, match="unfinished"):
        coreg.measure(sample / "run")
    train(sample, resume=True)
    assert len(coreg.measure(sample / "run")) == 2


def test_a_newer_run_is_refused(sample):
    job = sample / "run/state/job.json"
    job.write_text(job.read_text().replace('"format_version": ', '"format_version": 99'))
    with pytest.raises(coreg.InputError, match=r"job\.json: .* upgrade coreg"):
        coreg.measure(sample / "run")


def test_a_stored_take_exports_and_resumes(tmp_path):
    sample = shutil.copytree(SAMPLES / "v3", tmp_path / "sample")
    files = coreg.export_model(sample / "take", tmp_path / "a.bvh", sequence="person1")["files"]
    assert "Frames: 1" in files[0].read_text()
    shutil.copy(sample / "scans/person0/pose0.ply", sample / "scans/person0/pose1.ply")
    inputs = {"model": sample / "start.npz", "landmarks": sample / "landmarks"}
    how = {"sequence": True, "scan_info": sample / "info.csv", "config": {"fit": {"points": 3000}}}
    run = coreg.register(sample / "scans", sample / "take", update=True, jobs=1, **inputs, **how)
    assert run.scans["person0/pose1"]["status"] == "ok"
