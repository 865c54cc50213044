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
_HANG_S = 600


@dataclass
class Trial:
    """A cluster and a training on it. Each host's output is in `folder`."""

    network: Network
    scans: Path
    folder: Path

    def begin(self) -> None:
        self._start("scheduler", "dask", "scheduler")
        self.workers = [self.work(host) for host in _WORKERS]
        _until(lambda: all("Registered to" in self.said(worker) for worker in _WORKERS))
        self.train()

    def work(self, host: str) -> subprocess.Popen[bytes]:
        flags = "--nworkers", "1", "--nthreads", "1", "--memory-limit", "3GB"
        return self._start(host, "dask", "worker", self.address, *flags)

    def train(self) -> None:
        words = str(self.scans), "-o", str(self.run.path), "--scheduler", self.address
        self.client = self._start("client", "coreg", "train", *words, _FLAG, "--resume")

    def _start(self, host: str, *words: str) -> subprocess.Popen[bytes]:
        return self.network.start(host, [sys.executable, "-m", *words], self.folder / f"{host}.log")

    @property
    def address(self) -> str:
        return f"tcp://{self.network.address('scheduler')}:8786"

    @property
    def run(self) -> RunFolder:
        return RunFolder(self.folder / "run")

    def said(self, host: str) -> str:
        return (self.folder / f"{host}.log").read_text(errors="replace")

    def registering(self) -> bool:
        return any(self.run.record("any").parent.rglob("*.json"))

    def training(self) -> bool:
        return bool(Checkpoint.open(self.run)[1]["history"])

    def dropped(self) -> int:
        return self.said("scheduler").count("Remove worker")

    def ended(self) -> bool:
        return self.client.poll() is not None

    def cut(self, host: str, when: Callable[[], object], until: Callable[[], object]) -> float:
        """Return the seconds for which the link was down."""
        _until(lambda: when() or self.ended())
        if self.ended():
            raise ChildProcessError(f"the run ended before the cut: {self.said('client')}")
        self.network.set_link(host, up=False)
        began = time.monotonic()
        _until(until)
        self.network.set_link(host, up=True)
        return time.monotonic() - began


def _until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _HANG_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the cluster hangs: nothing happened for {_HANG_S} s")
        time.sleep(0.1)


def _short(trial: Trial) -> float:
    _until(lambda: trial.training() or trial.ended())
    end = time.monotonic() + _SHORT_CUT_S
    return trial.cut("worker1", trial.training, lambda: time.monotonic() > end)


def _long(trial: Trial) -> float:
    return trial.cut("worker1", trial.training, trial.dropped)


def _stalled(trial: Trial) -> float:
    """A host that is cut off from its file server too stands still, and later goes on writing."""
    _until(lambda: trial.registering() or trial.ended())
    time.sleep(0.5)  # so that the worker that wrote the record is in its next task
    trial.network.send("worker1", signal.SIGSTOP)
    seconds = trial.cut("worker1", trial.registering, trial.ended)
    trial.network.send("worker1", signal.SIGCONT)
    with suppress(subprocess.TimeoutExpired):
        trial.workers[0].wait(_LAST_WRITES_S)
    return seconds


def _all_lost(trial: Trial) -> float:
    _until(lambda: trial.training() or trial.ended())
    trial.network.set_link("worker2", up=False)
    seconds = trial.cut("worker1", trial.training, lambda: trial.dropped() == len(_WORKERS))
    trial.work("worker1")
    return seconds


def _client_lost(trial: Trial) -> float:
    seconds = trial.cut("client", trial.training, trial.ended)
    print(trial.said("client"), file=sys.stderr)
    trial.train()
    return seconds


CUTS = {
    "a worker, briefly": _short,
    "a worker, until it is dropped": _long,
    "a worker, stalled in a first fit until the run has ended": _stalled,
    "both workers, until they are dropped; then one is started anew": _all_lost,
    "the main process, until it gives up; then `--resume`": _client_lost,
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
        if trial.client.wait(_HANG_S):
            raise ChildProcessError(f"the run failed: {trial.said('client')}")
        difference = largest_difference(local.path, trial.run.path)
        return [label, f"{seconds:.0f}", trial.dropped(), f"{difference:.1e}"]


def run(bench: Bench) -> Iterator[str]:
    header = ["cut off", "s", "workers dropped", "largest difference"]
    yield table(header, [row(bench, label) for label in CUTS])
