"""Runs that are killed, lose a worker or fill the disk, here and on Dask. The scans are tubes."""

import errno
import json
import operator
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

import coreg
from coreg.cli.main import main
from coreg.runs.parallel import cluster
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from eval.runs.kills import largest_difference

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these send POSIX signals")


def assert_resumes(words, whole, run):
    assert main([*words, "--jobs=1", "-o", str(run)]) == 0
    assert largest_difference(whole, run) < 1e-6
    assert not list(run.rglob("*.partial"))


def started(words, run, *more, at="."):
    """Return the command once it has made its first checkpoint."""
    command = [sys.executable, "-m", "coreg", *words, "-o", str(run), *more]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # background jobs ignore it
    process = psutil.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=listen
    )
    while not (run / at / "state/checkpoint/manifest.json").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


@pytest.mark.parametrize(
    "moment",
    [
        "job.json",
        "start_model.npz",
        "records/person1",
        "subject_1.npz",
        "manifest.json",
        "/model.npz",
        "report.html",
    ],
)
def test_a_full_disk_at_any_write_loses_nothing(
    words, whole, tmp_path, monkeypatch, capsys, moment
):
    replace, writes = Path.replace, []

    def filling(draft, path):
        writes.append(path)
        if moment in str(path):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", filling)
        assert main([*words, "--jobs=1", "-o", str(tmp_path)]) == 1
    assert f"No space left on device: '{writes[-1]}'" in capsys.readouterr().err
    assert_resumes(words, whole, tmp_path)


def test_a_killed_run_takes_its_workers_along_and_resumes(words, whole, tmp_path):
    process = started(words, tmp_path, "--jobs=2")
    process.kill()
    process.communicate(timeout=60)  # the pipe stays open while any worker lives
    assert not (tmp_path / "model.npz").exists()
    assert_resumes(words, whole, tmp_path)


def test_a_killed_overwrite_leaves_the_old_run_whole(words, whole, tmp_path):
    run = shutil.copytree(whole, tmp_path / "run")
    process = started([*words[:-1], "--overwrite"], run, "--seed=1", at=".replacement")
    process.kill()
    process.communicate(timeout=60)
    assert largest_difference(whole, run) == 0
    assert len(coreg.measure(run)) == 6
    done = (run / ".replacement/state/first_fits/person0/pose0.npz").stat().st_ino
    assert main([*words, "--seed=1", "-o", str(run)]) == 0
    assert (run / "state/first_fits/person0/pose0.npz").stat().st_ino == done
    assert largest_difference(whole, run) > 0
    assert not (run / ".replacement").exists()


def test_ctrl_c_says_how_to_go_on(words, whole, tmp_path):
    process = started(words, tmp_path, "--jobs=2")
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "--resume" in said and "Traceback" not in said
    assert_resumes(words, whole, tmp_path)


def test_a_dead_worker_is_replaced(words, whole, tmp_path):
    process = started(words, tmp_path, "--jobs=2")
    next(c for c in process.children() if "LokyProcess" in " ".join(c.cmdline())).kill()
    process.communicate(timeout=120)
    assert process.returncode == 0
    assert largest_difference(whole, tmp_path) < 1e-6


def test_work_that_always_kills_its_worker_stops_the_run(with_workers):
    with pytest.raises(ChildProcessError, match="fewer --jobs"):
        list(Workers(2, Progress()).map(os._exit, [3, 4]))


def test_resuming_says_what_changed(words, whole, tubes, tmp_path, capsys):
    run = shutil.copytree(whole, tmp_path / "run")
    scans = shutil.copytree(tubes / "scans", tmp_path / "scans", copy_function=shutil.copy)
    moved = ["train", str(scans), *words[2:], "--jobs=1", "-o", str(run)]
    assert main(moved) == 0
    (scans / "person0/pose0.ply").replace(scans / "person0/pose1.ply")
    capsys.readouterr()
    assert main([*moved, "--seed=4"]) == 2
    said = capsys.readouterr().err
    for change in ("--seed (was 0, is 4)", "'person0/pose0' (removed)", "pose1' (other content)"):
        assert change in said
    assert largest_difference(whole, run) < 1e-6


def test_a_run_from_elsewhere_cannot_point_outside_itself(whole, tmp_path):
    run = shutil.copytree(whole, tmp_path / "run")
    job = json.loads((run / "state/job.json").read_text())
    (run / "state/job.json").write_text(json.dumps(job | {"scans": {"../../other": None}}))
    with pytest.raises(coreg.InputError, match=r"job\.json: its list of scans is damaged"):
        coreg.measure(run)


@pytest.fixture
def dask(tmp_path):
    """A scheduler and two worker processes on loopback, in another working directory."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as own:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", own.scheduler_address]
        flags = [
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = [subprocess.Popen([*command, *flags], cwd=tmp_path) for _ in range(2)]
        try:
            with distributed.Client(own, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=60)
            yield own.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_gives_the_local_result_though_a_worker_is_killed(words, whole, dask, tmp_path):
    address, workers = dask
    process = started(words, tmp_path / "run", f"--scheduler={address}")
    workers[0].kill()
    assert not (tmp_path / "run/model.npz").exists()
    said = process.communicate(timeout=180)[1]
    assert process.returncode == 0, said
    assert "workers: 2 on Dask" in said
    assert largest_difference(whole, tmp_path / "run") < 1e-6
    with (
        cluster.Cluster.connected(address) as own,
        pytest.raises(coreg.InputError, match="shared file system"),
    ):
        own.require([tmp_path / "only here"])


def test_on_dask_an_exception_fails_one_item(dask):
    with Workers(1).on_cluster(dask[0]) as workers:
        first, second, third = workers.attempts(operator.truediv, [1, 0, 4], 8)
    assert (first, second.reason, third) == (8, "no fit: division by zero", 2)


def test_a_scheduler_that_is_gone_is_named(words, tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as own:
        address = own.scheduler_address
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    assert main([*words, f"--scheduler={address}", "-o", str(tmp_path / "run")]) == 2
    assert f"--scheduler {address}: cannot connect" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
