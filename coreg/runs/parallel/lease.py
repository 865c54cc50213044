"""A lease permits a task to write into a run, until its result is no longer needed.

A worker that loses its connection cannot be stopped. Its task is repeated elsewhere, but it may
still finish later and overwrite newer results. So a lease is a folder in the run, in which the task
writes its temporary files. Once that folder is deleted, they cannot be moved into place. The file
system enforces this, with no need for clocks or messages.
"""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from coreg.archive import temporary_files_in

SHARING_ADVICE = "scans and run must be on a shared file system, under the same paths"
_PREFIX = ".lease-"


@dataclass(frozen=True)
class Lease:
    path: Path

    @classmethod
    def grant(cls, run: Path) -> "Lease":
        lease = cls(run / f"{_PREFIX}{uuid.uuid4().hex}")
        lease.path.mkdir()
        return lease

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make this thread's writes fail once the lease is revoked."""
        if not self.path.is_dir():
            raise OSError(f"{self.path.parent}: a Dask worker cannot see it; {SHARING_ADVICE}")
        with temporary_files_in(self.path):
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
