"""Which scans take part in training, and to which subject each belongs.

Training proceeds in rounds. The first uses all scans that are `ok`. Another begins whenever that
set changes: after an update, when the trained model makes another scan `ok`, or when one fails.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import count
from typing import Any

from coreg.errors import InputError
from coreg.runs.checkpoint import Checkpoint
from coreg.runs.folder import Record, RunFolder


@dataclass(frozen=True)
class Member:
    """A scan that takes part in training. `number` and `subject` name its checkpoint files."""

    name: str
    number: int
    subject: int
    has_landmarks: bool
    owner: str = ""
    """The name of the subject that its folder, its file name or the user's table assigns it to."""
    left_out: tuple[str, ...] = ()
    """Its unseen or doubtful parts, which training ignores."""
    stranger: str = ""
    """If it clearly shows a different person than `owner`: the name of that person's first scan."""
    outdated: bool = False
    """Whether its file has changed since it joined the training."""
    covered: bool = False
    """Whether its first fit found cover, so that some of its skin is estimated."""
    coloured: bool = False
    """Whether its first fit has colours."""


@dataclass(frozen=True)
class Roster:
    members: tuple[Member, ...] = ()
    """In the order of their subjects."""
    round: int = 0
    fresh: tuple[int, ...] = ()
    """The subjects that are new or changed in this round."""
    trusted: bool = True
    """Whether the user gave the subjects, so that even a `stranger` stays with its `owner`."""
    finished: bool = False

    @classmethod
    def stored(cls, run: RunFolder, manifest: dict[str, Any]) -> "Roster":
        if "roster" not in manifest:
            return _roster_of_format_1(run) if run.manifest.exists() else cls()
        try:
            fields = manifest["roster"]
            members = tuple(
                Member(**member | {"left_out": tuple(member.get("left_out", ()))})
                for member in fields["members"]
            )
            return cls(**fields | {"members": members, "fresh": tuple(fields["fresh"])})
        except (KeyError, TypeError):
            raise InputError(f"{run.manifest}: its roster is damaged") from None

    def fresh_among(self, members: Iterable[Member]) -> list[Member]:
        fresh = set(self.fresh)
        return [member for member in members if member.subject in fresh]

    def shared_iterations(self, iterations: int) -> int:
        """Return how many iterations use all scans, in proportion to the fresh scans' fraction."""
        fraction = len(self.fresh_among(self.members)) / len(self.members)
        return min(max(math.ceil(iterations * fraction), 1), iterations)

    def changed_owners(self, owners: Mapping[str, str], trusted: bool) -> dict[str, list[str]]:
        """Return the scans of each `owner` whose scans changed. `owners` is keyed by scan."""
        now, before = dict[str, list[str]](), dict[str, set[str | None]]()
        for name, owner in owners.items():
            now.setdefault(owner, []).append(name)
        for member in self.members if trusted == self.trusted else ():
            before.setdefault(member.owner, set()).add(None if member.outdated else member.name)
        return {owner: now[owner] for owner in sorted(now) if set(now[owner]) != before.get(owner)}

    def next_round(
        self,
        scans: Mapping[str, Member],
        trusted: bool,
        people: Callable[[list[str]], list[list[str]]],
    ) -> "Roster":
        """Number the `scans` and return their roster. Changed subjects begin a new round.

        `people` groups the scans of one `owner` by the person shown, with that subject's first.
        """
        owners = {name: scan.owner for name, scan in scans.items()}
        changed = self.changed_owners(owners, trusted)
        members = [
            m for m in self.members if m.owner not in changed and m.owner == owners.get(m.name)
        ]
        numbers = {m.name: m.number for m in self.members if not m.outdated}
        known = {names: subject for subject, names in self._scans_by_subject().items()}
        new_number = count(1 + max((m.number for m in self.members), default=-1))
        new_subject = count(1 + max((m.subject for m in self.members), default=-1))
        for names in changed.values():
            groups = people(names)
            strangers = {name: group[0] for group in groups[1:] for name in group}
            for group in [names] if trusted else groups:
                subject = known.get(frozenset(group))
                subject = next(new_subject) if subject is None else subject
                for name in group:
                    number = numbers[name] if name in numbers else next(new_number)
                    scan = replace(scans[name], stranger=strangers.get(name, ""))
                    members.append(replace(scan, number=number, subject=subject))
        members.sort(key=lambda member: member.subject)
        subjects, old = {m.subject for m in members}, set(known.values())
        if subjects == old:
            return replace(self, members=tuple(members), trusted=trusted)
        trained = old if self.finished else old.difference(self.fresh)
        return Roster(tuple(members), self.round + 1, tuple(sorted(subjects - trained)), trusted)

    def _scans_by_subject(self) -> dict[int, frozenset[str | int]]:
        """An outdated scan is listed by number, so that its subject matches no group of names."""
        scans: dict[int, set[str | int]] = {}
        for m in self.members:
            scans.setdefault(m.subject, set()).add(m.number if m.outdated else m.name)
        return {subject: frozenset(names) for subject, names in scans.items()}

    def remarks(self) -> dict[str, Record]:
        """Return the `subject` and the `note` of each scan that shows a different person."""
        remarks = {}
        for member in (member for member in self.members if member.stranger):
            note = f"it shows another person than the other scans of '{member.owner}'"
            if self.trusted:
                subject, note = member.owner, f"{note}, but stays theirs, as --subjects says"
            else:
                subject, note = member.stranger, f"{note}, and is a subject of its own"
            remarks[member.name] = {"subject": subject, "note": note}
        return remarks


def mark_outdated(run: RunFolder, names: Collection[str]) -> None:
    """Record that these scans will be registered again. Call this before the job changes."""
    checkpoint, manifest = Checkpoint.open(run)
    if checkpoint.layers:
        roster = Roster.stored(run, manifest)
        members = tuple(replace(m, outdated=m.outdated or m.name in names) for m in roster.members)
        checkpoint.commit(manifest | {"roster": asdict(replace(roster, members=members))})


def _roster_of_format_1(run: RunFolder) -> Roster:
    """Rebuild the roster that format 1 did not store: one round, numbered in the job's order."""
    job, records = run.job(), run.records()
    owners = job["subjects"]
    subjects = {owner: number for number, owner in enumerate(sorted(set(owners.values())))}
    members = [
        Member(name, number, subjects[owners[name]], records[name]["landmarks"] > 0, owners[name])
        for number, name in enumerate(job["scans"])
        if name in records and records[name]["status"] == "ok"
    ]
    members.sort(key=lambda member: member.subject)
    fresh = tuple(sorted({member.subject for member in members}))
    return Roster(tuple(members), 1, fresh, finished=run.metrics.exists())
