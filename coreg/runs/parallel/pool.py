"""Worker processes on this machine, which are reused between calls."""

import multiprocessing
import os
import re
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from loky import get_reusable_executor

from coreg.runs.failure import MEMORY_ADVICE, Crash

_TASKS_PER_WORKER = 4  # submitted at once, which limits the results that wait in memory
_IDLE_SECONDS = 300  # after which a worker ends
# A worker is restarted, without harm, once its cached factorisations add this many bytes.
_MAX_GROWTH = "1e9"
_THREAD_VARIABLES = (
    *(f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")),
    "VECLIB_MAXIMUM_THREADS",
)


def can_start_processes() -> bool:
    """A daemon may have no children, and some sandboxes have no semaphores."""
    try:
        multiprocessing.Lock()
    except (ImportError, OSError):
        return False
    return not multiprocessing.current_process().daemon


def map_in_processes(
    jobs: int, call: Callable[[Any], Any], items: Sequence[Any], say: Callable[[str], None]
) -> Iterator[Any]:
    """Yield `call(item)` in order, or a `Crash`.

    A dying worker breaks the whole pool. The pending items are then repeated one at a time, so
    that only the item that kills its worker gives a `Crash`.
    """
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some", UserWarning)
    queue, pending = deque(items), deque[tuple[Any, Future[Any]]]()
    pool = _get_pool(jobs)
    try:
        while queue or pending:
            try:
                while queue and len(pending) < _TASKS_PER_WORKER * jobs:
                    pending.append((queue[0], pool.submit(call, queue[0])))
                    queue.popleft()
                result = pending[0][1].result()
            except BrokenProcessPool:
                say("a worker died; its work is done again")
                lost = [isinstance(task.exception(), BrokenProcessPool) for _, task in pending]
                for was_lost in lost:
                    item, future = pending[0]
                    result = _run_alone(jobs, call, item) if was_lost else future.result()
                    pending.popleft()
                    yield result
                pool = _get_pool(jobs)
            else:
                pending.popleft()
                yield result
    finally:
        if pending:  # no pending task may keep writing
            _get_pool(jobs).shutdown(kill_workers=True)


def _run_alone(jobs: int, call: Callable[[Any], Any], item: Any) -> Any:
    try:
        return _get_pool(jobs).submit(call, item).result()
    except BrokenProcessPool as error:
        signal_name = re.search(r"SIG[A-Z]+", str(error))
    try:
        _get_pool(jobs).submit(os.getpid).result()
    except BrokenProcessPool as error:
        raise ChildProcessError(f"no worker process can start; {MEMORY_ADVICE}") from error
    return Crash.by(signal_name[0] if signal_name else "")


def _get_pool(jobs: int) -> Any:
    """Return the pool, which is started anew if it broke or if coreg's variables changed."""
    variables = {name: value for name, value in os.environ.items() if name.startswith("COREG_")}
    variables["LOKY_MAX_MEMORY_LEAK_SIZE"] = _MAX_GROWTH
    return get_reusable_executor(
        jobs,
        timeout=_IDLE_SECONDS,
        initializer=_exit_with_parent,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, "1") | variables,
    )


def _exit_with_parent(parent: int) -> None:
    """Exit when the parent dies, so as not to write into a run that another process has resumed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    if os.name == "posix":  # on Windows, the direct parent is a launcher
        threading.Thread(target=watch, daemon=True).start()
