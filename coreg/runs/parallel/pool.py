"""Worker processes on this machine, kept from call to call."""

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

_AHEAD = 4  # tasks under way for each worker, which bounds the results that wait in memory
_IDLE_SECONDS = 300  # after which a worker ends
# Bytes by which a worker may grow, as its factorisations make it, until it is replaced harmlessly.
_GROWTH = "1e9"
_THREAD_COUNTS = (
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


def in_processes(
    jobs: int, call: Callable[[Any], Any], items: Sequence[Any], say: Callable[[str], None]
) -> Iterator[Any]:
    """Yield `call(item)` in order, or a `Crash`.

    A dying worker takes the pool along. What was under way is then done one by one, so that only
    the item that kills its worker is blamed.
    """
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some", UserWarning)
    left, under_way = deque(items), deque[tuple[Any, Future[Any]]]()
    pool = _pool(jobs)
    try:
        while left or under_way:
            try:
                while left and len(under_way) < _AHEAD * jobs:
                    under_way.append((left[0], pool.submit(call, left[0])))
                    left.popleft()
                result = under_way[0][1].result()
            except BrokenProcessPool:
                say("a worker died; its work is done again")
                lost = [isinstance(each.exception(), BrokenProcessPool) for _, each in under_way]
                for again in lost:
                    item, future = under_way[0]
                    result = _alone(jobs, call, item) if again else future.result()
                    under_way.popleft()
                    yield result
                pool = _pool(jobs)
            else:
                under_way.popleft()
                yield result
    finally:
        if under_way:  # none of them may go on writing
            _pool(jobs).shutdown(kill_workers=True)


def _alone(jobs: int, call: Callable[[Any], Any], item: Any) -> Any:
    try:
        return _pool(jobs).submit(call, item).result()
    except BrokenProcessPool as error:
        signal_name = re.search(r"SIG[A-Z]+", str(error))
    try:
        _pool(jobs).submit(os.getpid).result()
    except BrokenProcessPool as error:
        raise ChildProcessError(f"no worker process can start; {MEMORY_ADVICE}") from error
    return Crash.by(signal_name[0] if signal_name else "")


def _pool(jobs: int) -> Any:
    """Return the pool, which is started anew if it broke or if coreg's variables changed."""
    own = {name: value for name, value in os.environ.items() if name.startswith("COREG_")}
    return get_reusable_executor(
        jobs,
        timeout=_IDLE_SECONDS,
        initializer=_follow,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_COUNTS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": _GROWTH} | own,
    )


def _follow(parent: int) -> None:
    """A killed run's workers must not go on writing into a folder that another has resumed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    if os.name == "posix":  # on Windows a launcher stands between the two
        threading.Thread(target=watch, daemon=True).start()
