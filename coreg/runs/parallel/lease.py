"""A task's leave to write into a run, which ends when nobody waits for the task any more.

A worker that is cut off cannot be stopped. Its task is done again elsewhere and the run goes on,
while it may finish at any later time, and put old results in the place of newer ones. So a lease
is a folder in the run, in which the task drafts its files. Once that is gone, none can be moved to
its place: the file system decides this, and no clock or message.
"""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from coreg.archive import drafts_in

SHARING_ADVICE = "scans and run must be on a shared file system, under the same paths"
_PREFIX = ".lease-"


@dataclass(frozen=True)
class Lease:
    path: Path

    @classmethod
    def granted(cls, run: Path) -> "Lease":
        lease = cls(run / f"{_PREFIX}{uuid.uuid4().hex}")
        lease.path.mkdir()
        return lease

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put this thread's writes under the lease."""
        if not self.path.is_dir():
            raise OSError(f"{self.path.parent}: a Dask worker cannot see it; {SHARING_ADVICE}")
        with drafts_in(self.path):
            yield

    def revoke(self) -> None:
        """The folder is renamed first, as a worker could refill it while it is being emptied."""
        path = self.path
        with suppress(OSError):
            path = path.rename(path.with_suffix(".ended"))
        shutil.rmtree(path, ignore_errors=True)


def revoke_leases(run: Path) -> None:
    """End the leases that a killed run has left."""
    for path in list(run.glob(f"{_PREFIX}{'[0-9a-f]' * 32}*")):
        Lease(path).revoke()
