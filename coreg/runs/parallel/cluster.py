"""Run functions on Dask distributed. Workers share a file system, and are sent paths, not scans."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from coreg.errors import InputError, note, one_line
from coreg.runs.failure import Crash
from coreg.runs.parallel.lease import SHARING_ADVICE, Lease

_CONNECT_S, _FIRST_WORKER_S = 15, 300
_LOOK_S = 5  # between two counts of the workers, while a task is awaited
_AHEAD = 4  # tasks under way for each worker, which bounds the results that wait in memory
_ONE_AT_A_TIME = threading.Lock()  # a process's cached factorisations are not thread-safe


class _Task:
    """Wraps a call, so that Dask does not look for tasks inside its arguments."""

    def __init__(self, call: Callable[[Any], Any], item: Any, lease: Lease | None) -> None:
        self.call, self.item, self.lease, self.__name__ = call, item, lease, "coreg"

    def __call__(self) -> Any:
        leased = self.lease.held() if self.lease else nullcontext()
        with _ONE_AT_A_TIME, threadpool_limits(1), leased:
            return self.call(self.item)

    def end(self) -> None:
        if self.lease:
            self.lease.revoke()


_Waiting = deque[tuple[_Task, Any]]
"""Tasks with their futures."""


@dataclass
class Cluster:
    client: Any
    address: str
    say: Callable[[str], None] = note
    size: int = 0
    """The number of workers, when they were last counted."""

    @classmethod
    @contextmanager
    def connected(cls, address: str, say: Callable[[str], None] = note) -> Iterator["Cluster"]:
        if find_spec("distributed") is None:
            raise InputError("--scheduler needs Dask: install coreg with the extra `cluster`")
        from distributed import Client

        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {one_line(error)}") from None
        try:
            cluster = cls(client, address, say)
            cluster._wait_for_a_worker()
            yield cluster
        finally:
            _close(client)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Dask reports a lost scheduler by errors of many kinds, as the moment has it."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ConnectionError(
                    f"{self.address}: the connection to the scheduler was lost"
                ) from error
            raise

    def _count_workers(self) -> int:
        with self._asking():
            before, self.size = self.size, len(self.client.nthreads())
        if self.size < before:
            self.say(f"{self.address}: lost {before - self.size} of {before} workers")
        return self.size

    def _wait_for_a_worker(self) -> None:
        if self._count_workers():
            return
        self.say(f"{self.address}: has no worker; waiting for one for {_FIRST_WORKER_S} s")
        with self._asking(), suppress(TimeoutError):
            self.client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        if not self._count_workers():
            raise ConnectionError(f"{self.address}: had no worker for {_FIRST_WORKER_S} s")

    def require(self, paths: Sequence[Path]) -> None:
        own = version("coreg-body")
        with self._asking():
            answers = self.client.run(_survey, paths, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError):  # the scheduler will drop it, and the others suffice
                self.say(f"the Dask worker {worker} does not answer: {one_line(answer)}")
            elif isinstance(answer, BaseException) or answer[0] != own:
                raise InputError(f"the Dask worker {worker} does not have coreg {own}")
            elif answer[1]:
                raise InputError(
                    f"{answer[1][0]}: the Dask worker {worker} cannot see it; {SHARING_ADVICE}"
                )

    def map(
        self, call: Callable[[Any], Any], items: Sequence[Any], run: Path | None = None
    ) -> Iterator[Any]:
        """Yield `call(item)` in order, or a `Crash`.

        The scheduler gives a dead worker's tasks to another, until it blames them. With a `run`,
        no copy of a task writes a file after its result is yielded, or after this has ended.
        """
        waiting, most = _Waiting(), _AHEAD * max(self._count_workers(), 2)
        try:
            for item in items:
                task = _Task(call, item, Lease.granted(run) if run else None)
                waiting.append((task, None))
                waiting[-1] = task, self._submitted(task)
                if len(waiting) >= most:
                    yield self._first_of(waiting)
            while waiting:
                yield self._first_of(waiting)
        finally:
            for task, _ in waiting:
                task.end()

    def _submitted(self, task: _Task) -> Any:
        with self._asking():
            return self.client.submit(task, pure=False)

    def _first_of(self, waiting: _Waiting) -> Any:
        """A task may be blamed for its neighbour's crash, so it gets a try of its own."""
        task, future = waiting[0]
        if isinstance(result := self._result(future), Crash):
            for _, other in waiting:
                self._result(other)
            result = self._result(self._submitted(task))
        task.end()
        waiting.popleft()
        return result

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            with self._asking(), suppress(TimeoutError):
                if (error := future.exception(timeout=_LOOK_S)) is not None:
                    break
                try:
                    return future.result(timeout=_FIRST_WORKER_S)
                except Exception:
                    if future.status != "error":  # a result that was lost is computed again
                        raise
            self._wait_for_a_worker()
        if isinstance(error, KilledWorker):
            return Crash.by()
        raise error


def _close(client: Any) -> None:
    """A lost scheduler hears no goodbye, and Dask's tracebacks would bury coreg's error."""
    log = logging.getLogger("distributed.client")
    before, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close()
    finally:
        log.disabled = before


def _survey(paths: Sequence[Path]) -> tuple[str, list[Path]]:
    return version("coreg-body"), [path for path in paths if not path.exists()]
