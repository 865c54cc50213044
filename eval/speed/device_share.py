"""The share of each mode's training time that `--device cuda` takes off the host. It needs no GPU.

Each mode is trained twice in this process: on the CPU, and on the tests' stand-in for a GPU with
the clock stopped inside the stand-in. The second time is what the host would still have to do.
The stand-in is slow, so only two iterations are run, and the second is counted for each later one.
"""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any
from unittest.mock import patch

import array_api_strict as strict
import numpy as np

import coreg
from coreg.eval.correspondence import Case
from coreg.linalg import backend, devices
from coreg.registration.options import MODES
from coreg.runs.folder import RunFolder, read_versioned
from coreg.runs.parallel import pool
from coreg.settings import Settings
from eval.bench import Bench, table
from eval.speed.one_core import one_core
from tests.support.stand_in import StandIn

_SCANS = 20


class HostClock:
    """This process's CPU time, without that of the functions that it leaves out."""

    def __init__(self) -> None:
        self._left_out, self._stopped = 0.0, False

    def now(self) -> float:
        return time.process_time() - self._left_out

    def leaving_out(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def untimed(*arguments: Any, **keywords: Any) -> Any:
            if self._stopped:
                return function(*arguments, **keywords)
            self._stopped, began = True, time.process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                self._stopped = False
                self._left_out += time.process_time() - began

        return untimed


@contextmanager
def stand_in(clock: HostClock) -> Iterator[None]:
    """Make "cuda" the stand-in, with all work in this process, and stop the clock inside it."""
    device = StandIn()
    with ExitStack() as patches:
        for owner in (strict, strict.linalg, type(device.upload(np.zeros(1))), StandIn):
            for name, function in list(vars(owner).items()):
                if inspect.isfunction(function) and name != "__new__":
                    patches.enter_context(patch.object(owner, name, clock.leaving_out(function)))
        patches.enter_context(patch.object(devices, "gpu", lambda: device))
        patches.enter_context(patch.object(backend, "_uploaded", {}))
        patches.enter_context(patch.object(pool, "can_start_processes", lambda: False))
        yield


def _host_seconds(
    bench: Bench, clock: HostClock, cases: Sequence[Case], mode: str, device: str
) -> tuple[float, float]:
    """Return the host's CPU seconds in a default training's iterations, and in all of it."""
    scans = bench.folder_of(f"device_share_{len(cases)}", cases)
    run = RunFolder(bench.work / "device_share")
    with patch.object(time, "perf_counter", clock.now):  # by which a run times its steps
        began = clock.now()
        coreg.train(scans, run.path, iterations=2, mode=mode, device=device, jobs=1, overwrite=True)
        seconds = clock.now() - began
    steps = [x for x in read_versioned(run.metrics)["steps"] if x["block"] != "surface"]
    first, second = (sum(x["seconds"] for x in steps if x["iteration"] == n) for n in (1, 2))
    iterating, rest = first + (Settings().iterations - 1) * second, seconds - first - second
    return iterating, iterating + rest


def run(bench: Bench) -> Iterator[str]:
    clock, cases, rows = HostClock(), bench.cases[:_SCANS], []
    with stand_in(clock), one_core():
        for mode in MODES:
            _host_seconds(bench, clock, cases[:1], mode, "cpu")  # fills this process's caches
            times = [_host_seconds(bench, clock, cases, mode, each) for each in devices.DEVICES]
            for part, alone, left in zip(("the iterations", "all"), *times, strict=True):
                rows.append([mode, part, f"{alone:.0f}", f"{left:.0f}", f"{1 - left / alone:.0%}"])
    yield table(["mode", "of training", "CPU s", "left on the host", "on the device"], rows)
