"""Workers that are cut off and write late, and a scheduler that is lost. Dask runs in threads."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

from coreg.archive import atomic_write
from coreg.runs.parallel import cluster
from coreg.runs.parallel.lease import Lease
from coreg.runs.parallel.workers import Workers

GATES: dict[str, threading.Event] = {}
STALLED: list[str] = []


def write(path, content):
    with atomic_write(path) as file:
        file.write(content)


def stalling_once(path):
    """The first to get this task stands still in the middle of its write."""
    if STALLED:
        return write(path, b"first fit")
    STALLED.append(pytest.importorskip("distributed").get_worker().address)
    try:
        with atomic_write(path) as file:
            file.write(b"first fit")
            GATES["stalled"].set()
            GATES["back"].wait(60)
    finally:
        GATES["done"].set()


@pytest.fixture
def dask(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_ONE_AT_A_TIME", nullcontext())
    GATES.update({name: threading.Event() for name in ("stalled", "back", "done")})
    STALLED.clear()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as own:
        yield own
        GATES["back"].set()
        # The scheduler may be gone, and is not waited for.
        own.scheduler_comm.timeout = 0.1


def test_a_dropped_worker_cannot_overwrite_later_results(dask, tmp_path):
    path = tmp_path / "result"
    with Workers(1).on_cluster(dask.scheduler_address) as workers, ThreadPoolExecutor() as threads:
        work = threads.submit(list, workers.writing_into(tmp_path).map(stalling_once, [path]))
        assert GATES["stalled"].wait(60)
        dask.sync(dask.scheduler.remove_worker, STALLED[0], stimulus_id="cut off")
        work.result(60)
    assert path.read_bytes() == b"first fit"
    write(path, b"trained")
    GATES["back"].set()
    assert GATES["done"].wait(60)
    assert path.read_bytes() == b"trained"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("during_a_task", [False, True])
def test_a_lost_scheduler_is_named(dask, tmp_path, monkeypatch, during_a_task):
    monkeypatch.setattr(cluster, "_CONNECT_S", 1.5)
    with Workers(1).on_cluster(dask.scheduler_address) as workers, ThreadPoolExecutor() as threads:
        results = workers.writing_into(tmp_path).map(stalling_once, [tmp_path / "result"])
        if during_a_task:
            work = threads.submit(list, results)
            assert GATES["stalled"].wait(60)
        dask.sync(dask.scheduler.close)
        if not during_a_task:
            work = threads.submit(list, results)
        with pytest.raises(ConnectionError, match=f"{dask.scheduler_address}: the connection"):
            work.result(60)
    assert not list(tmp_path.iterdir())


def test_a_killed_runs_workers_cannot_write_into_the_resumed_one(tmp_path):
    with Lease.grant(tmp_path).held():
        Workers(1).writing_into(tmp_path)
        with pytest.raises(FileNotFoundError):
            write(tmp_path / "layer/result", b"stale")
    assert not list(tmp_path.iterdir())


def test_a_lease_allows_a_folder_on_another_disk(tmp_path, monkeypatch):
    replace, lease = Path.replace, Lease.grant(tmp_path)

    def within_a_folder(source, target):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", within_a_folder)
    with lease.held():
        write(tmp_path / "disk/result", b"whole")
    assert (tmp_path / "disk/result").read_bytes() == b"whole"
    assert not list(tmp_path.rglob("*.partial"))
