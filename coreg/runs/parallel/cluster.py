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
_POLL_S = 5  # how often the workers are counted while waiting for a task
_TASKS_PER_WORKER = 4  # submitted at once, which limits the results that wait in memory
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


_Pending = deque[tuple[_Task, Any]]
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
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        """Convert the many errors by which Dask reports a lost scheduler to `ConnectionError`."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ConnectionError(
                    f"{self.address}: the connection to the scheduler was lost"
                ) from error
            raise

    def _count_workers(self) -> int:
        with self._reporting_lost_scheduler():
            before, self.size = self.size, len(self.client.nthreads())
        if self.size < before:
            self.say(f"{self.address}: lost {before - self.size} of {before} workers")
        return self.size

    def _wait_for_a_worker(self) -> None:
        if self._count_workers():
            return
        self.say(f"{self.address}: has no worker; waiting for one for {_FIRST_WORKER_S} s")
        with self._reporting_lost_scheduler(), suppress(TimeoutError):
            self.client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        if not self._count_workers():
            raise ConnectionError(f"{self.address}: had no worker for {_FIRST_WORKER_S} s")

    def require(self, paths: Sequence[Path]) -> None:
        our_version = version("coreg-body")
        with self._reporting_lost_scheduler():
            answers = self.client.run(_check_worker, paths, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError):  # the scheduler will drop it, and the others suffice
                self.say(f"the Dask worker {worker} does not answer: {one_line(answer)}")
            elif isinstance(answer, BaseException) or answer[0] != our_version:
                raise InputError(f"the Dask worker {worker} does not have coreg {our_version}")
            elif answer[1]:
                raise InputError(
                    f"{answer[1][0]}: the Dask worker {worker} cannot see it; {SHARING_ADVICE}"
                )

    def map(
        self, call: Callable[[Any], Any], items: Sequence[Any], run: Path | None = None
    ) -> Iterator[Any]:
        """Yield `call(item)` in order, or a `Crash`.

        The scheduler retries a dead worker's tasks elsewhere, up to its limit. With a `run`, no
        copy of a task can write a file after its result is yielded, or after this call has ended.
        """
        pending, max_pending = _Pending(), _TASKS_PER_WORKER * max(self._count_workers(), 2)
        try:
            for item in items:
                task = _Task(call, item, Lease.grant(run) if run else None)
                pending.append((task, None))
                pending[-1] = task, self._submit(task)
                if len(pending) >= max_pending:
                    yield self._pop_result(pending)
            while pending:
                yield self._pop_result(pending)
        finally:
            for task, _ in pending:
                task.end()

    def _submit(self, task: _Task) -> Any:
        with self._reporting_lost_scheduler():
            return self.client.submit(task, pure=False)

    def _pop_result(self, pending: _Pending) -> Any:
        """Return the oldest task's result. Retry a crash alone: another task may have caused it."""
        task, future = pending[0]
        if isinstance(result := self._wait_for_result(future), Crash):
            for _, other in pending:
                self._wait_for_result(other)
            result = self._wait_for_result(self._submit(task))
        task.end()
        pending.popleft()
        return result

    def _wait_for_result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            with self._reporting_lost_scheduler(), suppress(TimeoutError):
                if (error := future.exception(timeout=_POLL_S)) is not None:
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
    """Close the client quietly, so that Dask's tracebacks do not hide coreg's own error."""
    log = logging.getLogger("distributed.client")
    before, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close()
    finally:
        log.disabled = before


def _check_worker(paths: Sequence[Path]) -> tuple[str, list[Path]]:
    return version("coreg-body"), [path for path in paths if not path.exists()]
