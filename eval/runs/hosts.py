"""Train with a scheduler and two workers on separate test hosts, cut some off, and compare.

Dask has its default settings, with which it gives up on a silent connection after 30 s.
"""

import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from coreg.runs.checkpoint import Checkpoint
from coreg.runs.folder import RunFolder
from eval.bench import Bench, table
from eval.runs.kills import largest_difference
from eval.runs.network import Network

_WORKERS = "worker1", "worker2"
_HOSTS = "scheduler", *_WORKERS, "client"
_FLAG = "--iterations=2"
_SHORT_CUT_S = 10
_LAST_WRITES_S = 45  # for a worker that was dropped to finish its task and close
_TIMEOUT_S = 600


@dataclass
class Trial:
    """A cluster and a training on it. Each host's output is in `folder`."""

    network: Network
    scans: Path
    folder: Path

    def begin(self) -> None:
        self._start("scheduler", "dask", "scheduler")
        self.workers = [self.start_worker(host) for host in _WORKERS]
        _wait_until(lambda: all("Registered to" in self.log(worker) for worker in _WORKERS))
        self.start_training()

    def start_worker(self, host: str) -> subprocess.Popen[bytes]:
        flags = "--nworkers", "1", "--nthreads", "1", "--memory-limit", "3GB"
        return self._start(host, "dask", "worker", self.address, *flags)

    def start_training(self) -> None:
        args = str(self.scans), "-o", str(self.run.path), "--scheduler", self.address
        self.client = self._start("client", "coreg", "train", *args, _FLAG, "--resume")

    def _start(self, host: str, *args: str) -> subprocess.Popen[bytes]:
        return self.network.start(host, [sys.executable, "-m", *args], self.folder / f"{host}.log")

    @property
    def address(self) -> str:
        return f"tcp://{self.network.address('scheduler')}:8786"

    @property
    def run(self) -> RunFolder:
        return RunFolder(self.folder / "run")

    def log(self, host: str) -> str:
        return (self.folder / f"{host}.log").read_text(errors="replace")

    def registering(self) -> bool:
        return any(self.run.record("any").parent.rglob("*.json"))

    def training(self) -> bool:
        return bool(Checkpoint.open(self.run)[1]["history"])

    def dropped(self) -> int:
        return self.log("scheduler").count("Remove worker")

    def ended(self) -> bool:
        return self.client.poll() is not None

    def cut(self, host: str, when: Callable[[], object], until: Callable[[], object]) -> float:
        """Take a host's link down from `when` to `until`. Return the seconds that it was down."""
        _wait_until(lambda: when() or self.ended())
        if self.ended():
            raise ChildProcessError(f"the run ended before the cut: {self.log('client')}")
        self.network.set_link(host, up=False)
        began = time.monotonic()
        _wait_until(until)
        self.network.set_link(host, up=True)
        return time.monotonic() - began


def _wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the cluster hangs: nothing happened for {_TIMEOUT_S} s")
        time.sleep(0.1)


def _cut_briefly(trial: Trial) -> float:
    _wait_until(lambda: trial.training() or trial.ended())
    end = time.monotonic() + _SHORT_CUT_S
    return trial.cut("worker1", trial.training, lambda: time.monotonic() > end)


def _cut_until_dropped(trial: Trial) -> float:
    return trial.cut("worker1", trial.training, trial.dropped)


def _stall_worker(trial: Trial) -> float:
    """Freeze a worker, as if it had lost its file server too, and let it write again later."""
    _wait_until(lambda: trial.registering() or trial.ended())
    time.sleep(0.5)  # so that the worker that wrote the record is in its next task
    trial.network.send("worker1", signal.SIGSTOP)
    seconds = trial.cut("worker1", trial.registering, trial.ended)
    trial.network.send("worker1", signal.SIGCONT)
    with suppress(subprocess.TimeoutExpired):
        trial.workers[0].wait(_LAST_WRITES_S)
    return seconds


def _cut_all_workers(trial: Trial) -> float:
    _wait_until(lambda: trial.training() or trial.ended())
    trial.network.set_link("worker2", up=False)
    seconds = trial.cut("worker1", trial.training, lambda: trial.dropped() == len(_WORKERS))
    trial.start_worker("worker1")
    return seconds


def _cut_client(trial: Trial) -> float:
    seconds = trial.cut("client", trial.training, trial.ended)
    print(trial.log("client"), file=sys.stderr)
    trial.start_training()
    return seconds


CUTS = {
    "a worker, briefly": _cut_briefly,
    "a worker, until it is dropped": _cut_until_dropped,
    "a worker, stalled in a first fit until the run has ended": _stall_worker,
    "both workers, until they are dropped; then one is started anew": _cut_all_workers,
    "the main process, until it gives up; then `--resume`": _cut_client,
}


def row(bench: Bench, label: str) -> list[object]:
    cases, folder = bench.cases[:3] + bench.cases[-3:], bench.work.absolute() / "hosts"
    with Network.of(_HOSTS) as network:
        local = bench.run("hosts_local", "train", cases, _FLAG)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        trial = Trial(network, bench.folder_of("hosts_local", cases), folder)
        trial.begin()
        seconds = CUTS[label](trial)
        if trial.client.wait(_TIMEOUT_S):
            raise ChildProcessError(f"the run failed: {trial.log('client')}")
        difference = largest_difference(local.path, trial.run.path)
        return [label, f"{seconds:.0f}", trial.dropped(), f"{difference:.1e}"]


def run(bench: Bench) -> Iterator[str]:
    header = ["cut off", "s", "workers dropped", "largest difference"]
    yield table(header, [row(bench, label) for label in CUTS])
