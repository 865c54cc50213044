"""The `relief` block as a step on a stored run, like those in blocks.py."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from coreg.alternating.relief import Relief, mean_difference, relief_of, solve_relief
from coreg.alternating.state import Registration, Solved
from coreg.body.parts import part_weight
from coreg.runs.roster import Member
from coreg.settings import Settings
from coreg.training.scope import Energies, Scope
from coreg.training.store import Store

_SCANS_KEPT = 32  # in memory. With more, a person's scans are read twice


def _by_person(members: Iterable[Member]) -> list[list[Member]]:
    groups: dict[tuple[int, str], list[Member]] = {}
    for member in members:
        groups.setdefault((member.subject, member.stranger), []).append(member)
    return [group for group in groups.values() if len(group) > 1]


def repeated(members: Iterable[Member]) -> list[Member]:
    """Return the scans that have another scan of the same person."""
    return list(chain.from_iterable(_by_person(members)))


def relief(scope: Scope) -> Energies:
    results = list(chain.from_iterable(scope.each(_relief, _by_person(scope.members))))
    scope.stops.update(result.stopped for result in results)
    before, after = np.mean([(result.before, result.after) for result in results], axis=0)
    return float(before), float(after)


def _relief(store: Store, settings: Settings, members: Sequence[Member]) -> list[Solved[None]]:
    shared, subject, outcomes = store.shared(), store.subject(members[0].subject), []

    @lru_cache(_SCANS_KEPT)
    def read(member: Member) -> tuple[Registration, Relief]:
        scan, hidden = store.scan(member.number), part_weight(shared.start, member.left_out)
        if cover := store.cover(member):
            hidden = np.maximum(hidden, cover.share)
        return scan, relief_of(shared, subject, scan, 1 - hidden, settings.relief)

    common = mean_difference(read(member)[1] for member in members)
    for member in members:
        solved = solve_relief(shared, subject, *read(member), common, settings.appearance)
        store.put_scan(member.number, solved.value)
        outcomes.append(Solved(None, *solved[1:]))
    return outcomes
