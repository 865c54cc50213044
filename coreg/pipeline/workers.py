"""Run pure functions on several processes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from coreg.errors import InputError
from coreg.linalg.devices import check_device
from coreg.pipeline.progress import Progress

Result = TypeVar("Result")
# Each worker holds about 0.7 GB, and with a GPU a context of its own on it.
_MOST_DEFAULT_JOBS = {"cpu": 8, "cuda": 2}


@dataclass(frozen=True)
class Workers:
    jobs: int
    progress: Progress = field(default_factory=Progress)
    device: str = "cpu"

    @classmethod
    def start(cls, jobs: int | None, progress: Progress, device: str = "cpu") -> "Workers":
        check_device(device)
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {jobs}")
        cores = cpu_count(only_physical_cores=False)
        return cls(jobs or min(cores, _MOST_DEFAULT_JOBS[device]), progress, device)

    def map(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """Yield `function(*shared, item)` for each item, in order, each on one thread."""
        if self.jobs == 1 or len(items) == 1:
            pools = ThreadpoolController()
            for item in items:
                with pools.limit(limits=1):
                    result = function(*shared, item)
                yield result
            return
        # A worker that has grown by 300 MB, as its factorisations make it, is replaced harmlessly.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(self.jobs, return_as="generator", batch_size=1, max_nbytes=None)
        yield from pool(delayed(function)(*shared, item) for item in items)
