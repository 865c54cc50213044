"""The refusal of a corpus that the joint mode cannot hold."""

import shutil
from functools import partial

import pytest

import coreg
from coreg.joint.cage import on_cage
from coreg.runs.parallel import memory
from coreg.training import joint_memory

POINTS = 2000
ONE_SCAN = joint_memory._POINT * POINTS


@pytest.fixture(scope="module")
def train(tubes, whole):
    quick = {"fit": {"points": 2000}, "joint": {"points": POINTS, "steps": 1, "inner_steps": 2}}
    start = on_cage(coreg.load_model(whole / "state/start_model.npz"))
    inputs = {"model": start, "landmarks": tubes / "landmarks", "config": quick}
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
    train, tubes, tmp_path, room_for, in_process, monkeypatch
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


VERSION_1 = "4:memory:/job/step\n1:cpu:/\n0::/", "memory/", "limit_in_bytes", "total_rss"
VERSION_2 = "0::/job/step", "", "max", "anon"


@pytest.mark.parametrize(("membership", "mount", "limit", "used"), [VERSION_1, VERSION_2])
@pytest.mark.parametrize("limited", ["", "job", "job/step"])
def test_the_limit_of_any_group_above_counts(
    tmp_path, monkeypatch, membership, mount, limit, used, limited
):
    swap = memory.psutil.swap_memory()._replace(free=0)
    monkeypatch.setattr(memory.psutil, "swap_memory", lambda: swap)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    assert memory.available_bytes() > 5000
    (tmp_path / "cgroup").write_text(membership)
    for name in ("job/step", "job", ""):
        (group := tmp_path / mount / name).mkdir(parents=True, exist_ok=True)
        unlimited = str(2**63) if mount else "max"
        (group / f"memory.{limit}").write_text("5000\n" if name == limited else unlimited)
        (group / "memory.stat").write_text(f"{used} 1000\nfile 3000\ntotal_cache 3000\n")
    assert memory.available_bytes() == 4000
