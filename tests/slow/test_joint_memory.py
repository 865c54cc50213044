"""The refusal of a corpus that the joint mode cannot hold."""

import shutil
from functools import partial

import pytest

import coreg
from coreg.training import joint_memory

POINTS = 2000
ONE_SCAN = joint_memory._POINT * POINTS


@pytest.fixture(scope="module")
def train(tubes, caged_start):
    quick = {"fit": {"points": 2000}, "joint": {"points": POINTS, "steps": 1, "inner_steps": 2}}
    inputs = {"model": caged_start, "landmarks": tubes / "landmarks", "config": quick}
    return partial(coreg.train, mode="joint", iterations=1, jobs=1, **inputs)


def files(run):
    return {path: path.stat().st_mtime_ns for path in (run, *run.rglob("*"))}


@pytest.fixture
def room_for(monkeypatch):
    """Leave memory for so many scans, where only their points cost any."""
    for name in ("_PROCESS", "_WORKER", "_SHAPE", "_SCAN", "_CORRECTIVES", "_FEATURES"):
        monkeypatch.setattr(joint_memory, name, 0)
    return lambda scans: monkeypatch.setattr(
        joint_memory, "available_bytes", lambda: scans * ONE_SCAN
    )


def test_a_corpus_is_refused_before_anything_is_made(train, tubes, tmp_path, room_for):
    room_for(5)
    with pytest.raises(coreg.InputError, match=r"6 scans would need .* at most 5;") as refusal:
        train(tubes / "scans", tmp_path / "run")
    for way in ("--mode alternating", "register --model", "points in --config (at 1000, 10 fit)"):
        assert way in str(refusal.value)
    assert not (tmp_path / "run").exists()


def test_a_run_is_refused_only_while_the_optimiser_has_work(
    train, tubes, tmp_path, room_for, monkeypatch
):
    run, scans = tmp_path / "run", tmp_path / "scans"
    shutil.copytree(tubes / "scans/person0", scans / "person0")
    (scans / "person0/broken.ply").write_text("ply")

    def assert_refused(count, **intent):
        before = files(run)
        with pytest.raises(coreg.InputError, match=f"{count} scans would need"):
            train(scans, run, **intent)
        assert files(run) == before

    def interrupt(*_):
        raise KeyboardInterrupt

    room_for(3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("coreg.training.joint.JointLoop", interrupt)
        train(scans, run)
    room_for(1)
    assert_refused(2, resume=True)
    room_for(2)  # the broken scan takes none
    assert train(scans, run, resume=True).model
    room_for(0)
    assert train(scans, run, update=True).model
    assert_refused(3, overwrite=True)
    shutil.copytree(tubes / "scans/person1", scans / "person1")
    assert_refused(4, update=True)
