"""What one step of training works on, and how its work is spread over the workers."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add, call
from typing import Any

from coreg.runs.failure import Failure
from coreg.runs.parallel.workers import Workers
from coreg.runs.roster import Member
from coreg.settings import Settings
from coreg.training.store import Store

Energies = tuple[float, float]
"""In m^2, before and after a step."""
_SCANS_PER_TASK = 20  # each task sums the moments of this many scans


class ScansFailed(ChildProcessError):
    """A step failed on some scans. None of its results have been committed."""

    def __init__(self, failures: dict[str, Failure]) -> None:
        name, failure = next(iter(failures.items()))
        super().__init__(f"training failed on the scan '{name}': {failure.reason}")
        self.failures = failures


def _map_or_raise(
    workers: Workers, task: Callable[..., Any], items: Sequence[Any], *shared: Any
) -> Iterator[Any]:
    """Yield as `Workers.map` does, or raise `ScansFailed`."""
    return _checked(workers.attempts(task, items, *shared), workers, task, items, *shared)


def _checked(
    results: Iterator[Any],
    workers: Workers,
    task: Callable[..., Any],
    items: Sequence[Any],
    *shared: Any,
) -> Iterator[Any]:
    """Yield the `results` of `task` on `items`, or raise `ScansFailed`.

    An item is a member, a list of members, or a tuple that starts with a member. A list that
    fails is retried one member at a time, to find the scans at fault.
    """
    failed = []
    for item, result in zip(items, results, strict=True):
        if isinstance(result, Failure):
            failed.append((item, result))
        elif not failed:
            yield result
    failures: dict[str, Failure] = {}
    for item, failure in failed:
        if not isinstance(item, list):
            failures[(item[0] if isinstance(item, tuple) else item).name] = failure
            continue
        alone = zip(item, workers.attempts(task, [[m] for m in item], *shared), strict=True)
        culprits = {member.name: single for member, single in alone if isinstance(single, Failure)}
        failures |= culprits or {member.name: failure for member in item}
    if failures:
        raise ScansFailed(failures)


@dataclass(frozen=True)
class Scope:
    store: Store
    settings: Settings
    members: Sequence[Member]
    landmarks: bool
    workers: Workers
    stops: Counter[str] = field(default_factory=Counter)
    """How many of the step's solvers stopped for each reason."""

    def by_subject(self) -> list[list[Member]]:
        groups: dict[int, list[Member]] = {}
        for member in self.members:
            groups.setdefault(member.subject, []).append(member)
        return list(groups.values())

    def each(self, task: Callable[..., Any], items: Sequence[Any], *extra: Any) -> Iterator[Any]:
        return _map_or_raise(self.workers, task, items, self.store, self.settings, *extra)

    def map_with_progress(
        self, title: str, task: Callable[..., Any], items: Sequence[Any], *extra: Any
    ) -> list[Any]:
        """Like `each`, but show progress under `title` and return a list."""
        self.workers.progress.begin(title, len(items))
        results = []
        for result in self.each(task, items, *extra):
            results.append(result)
            self.workers.progress.advance()
        return results

    def total(self, task: Callable[..., Any]) -> Any:
        """Sum the moments that `task` gathers from the scans, in a fixed order."""
        return reduce(add, _map_or_raise(self.workers, task, self._chunks(), self.store))

    def total_beside(self, task: Callable[..., Any], solve: Callable[[], Any]) -> tuple[Any, Any]:
        """Return `total(task)` and `solve()`, which one worker does while the others gather.

        No scan is to blame if `solve` fails, so it is then repeated here, where it may raise.
        """
        chunks, store = self._chunks(), self.store
        results = self.workers.attempts(call, [solve, *(partial(task, store, x) for x in chunks)])
        solved = next(results)
        total = reduce(add, _checked(results, self.workers, task, chunks, store))
        return total, solve() if isinstance(solved, Failure) else solved

    def _chunks(self) -> list[list[Member]]:
        firsts = range(0, len(self.members), _SCANS_PER_TASK)
        return [list(self.members[first : first + _SCANS_PER_TASK]) for first in firsts]
