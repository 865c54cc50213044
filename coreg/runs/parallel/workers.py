"""Run functions in local processes or on a cluster. Each function must be safe to run twice."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from loky import cpu_count
from threadpoolctl import ThreadpoolController

from coreg.errors import InputError
from coreg.linalg import devices
from coreg.runs.failure import Crash, Failure, try_call
from coreg.runs.parallel import pool
from coreg.runs.parallel.cluster import Cluster
from coreg.runs.parallel.lease import revoke_leases
from coreg.runs.progress import Progress

Result = TypeVar("Result")
_MAX_DEFAULT_JOBS = 8  # each worker needs about 0.7 GB of memory
_GPU_BYTES_PER_JOB = 2 * 10**9  # a worker takes about 1 GB; the rest is for the main process


def default_jobs(device: str) -> int:
    """Return one job for each core, as far as the device has memory for them."""
    jobs = min(cpu_count(only_physical_cores=False), _MAX_DEFAULT_JOBS)
    if device == "cpu":
        return jobs
    return max(1, min(jobs, devices.gpu().free_bytes() // _GPU_BYTES_PER_JOB))


@dataclass(frozen=True)
class Workers:
    jobs: int
    progress: Progress = field(default_factory=Progress)
    device: str = "cpu"
    cluster: Cluster | None = None
    isolated: bool = False
    """Whether `attempts` uses a separate process even for one worker, to survive its crash."""
    run: Path | None = None
    """The folder in which a cluster's tasks hold their leases."""

    @classmethod
    def start(cls, jobs: int | None, progress: Progress, device: str = "cpu") -> "Workers":
        devices.check_device(device)
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {jobs}")
        return cls(jobs or default_jobs(device), progress, device)

    @contextmanager
    def on_cluster(self, scheduler: str | None) -> Iterator["Workers"]:
        """Yield the workers of the Dask `scheduler`, or these local ones if it is None."""
        if scheduler is None:
            yield self
            return
        with Cluster.connected(scheduler, self.progress.say) as cluster:
            yield replace(self, cluster=cluster)

    def require(self, *paths: Path) -> None:
        """Make sure that every worker can see these files."""
        if self.cluster is not None:
            self.cluster.require(paths)

    def writing_into(self, run: Path) -> "Workers":
        """Return workers for this locked run, and stop earlier workers from writing into it."""
        revoke_leases(run)
        return replace(self, run=run)

    def __str__(self) -> str:
        return str(self.jobs) if self.cluster is None else f"{self.cluster.size} on Dask"

    def map(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """Yield `function(*shared, item)` for each item, in order, each on one thread."""
        for item, result in zip(items, self._run(partial(function, *shared), items), strict=True):
            if isinstance(result, Crash):
                raise ChildProcessError(f"{item!s:.200}: {result.reason}")
            yield result

    def attempts(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result | Failure]:
        """Like `map`, but an item that raises or crashes yields a `Failure`, and the rest go on."""
        for result in self._run(partial(try_call, function, *shared), items, self.isolated):
            if isinstance(result, Failure) and result.trace:
                self.progress.log(result.trace.rstrip())
            yield result

    def track(
        self, title: str, function: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> list[Result]:
        """Return all that `map` yields, and show the progress."""
        self.progress.begin(title, len(items))
        results = []
        for result in self.map(function, items, *shared):
            results.append(result)
            self.progress.advance()
        return results

    def _run(
        self, call: Callable[[Any], Any], items: Sequence[Any], isolated: bool = False
    ) -> Iterator[Any]:
        if self.cluster is not None:
            yield from self.cluster.map(call, items, self.run)
        elif items and (isolated or min(self.jobs, len(items)) > 1) and pool.can_start_processes():
            yield from pool.map_in_processes(self.jobs, call, items, self.progress.say)
        else:
            libraries = ThreadpoolController()
            for item in items:
                with libraries.limit(limits=1):
                    result = call(item)
                yield result
