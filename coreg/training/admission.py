"""Bring a training's roster and state in line with the scans that are `ok`."""

from dataclasses import replace

import numpy as np

from coreg.alternating.initial import initial_registration, initial_shared, initial_subject
from coreg.body.model_file import cached_model
from coreg.linalg.backend import HostArray
from coreg.registration.batch import awaiting_retry
from coreg.registration.results import read_records, write_failure
from coreg.runs.failure import Failure
from coreg.runs.folder import Record, subjects_given
from coreg.runs.roster import Member
from coreg.settings import Settings
from coreg.training.identity import group_people, signature
from coreg.training.scope import ScansFailed
from coreg.training.session import Training
from coreg.training.store import Store, files_of


def admit(training: Training) -> bool:
    """Begin a new round if the scans have changed, and return whether they have."""
    old, job, records = training.roster, training.run.job(), read_records(training.run)
    kept = {member.name for member in old.members if not member.outdated}
    names = [name for name, record in records.items() if record["status"] == "ok"]
    if awaiting_retry(records):  # then a retry was interrupted, and goes on with the same model
        names = [name for name in names if name in kept or not records[name].get("retried")]
    owners, trusted = {name: job["subjects"][name] for name in names}, subjects_given(job)
    scans = {name: _unnumbered(name, owners[name], records[name]) for name in names}
    compared = [n for own in old.changed_owners(owners, trusted).values() if own[1:] for n in own]
    items = [(scans[name], records[name]["unit"] != "unknown") for name in compared]
    signatures = dict(zip(compared, training.scope([]).each(_signature, items), strict=True))

    def people(own: list[str]) -> list[list[str]]:
        groups = group_people([signatures[name] for name in own]) if own[1:] else [[0]]
        return [[own[index] for index in group] for group in groups]

    new = old.next_round(scans, trusted, people)
    if new == old:
        return False
    known = {member.subject for member in old.members}
    scope = training.scope([member for member in new.members if member.subject not in known])
    if not training.store.checkpoint.current("shared.npz").exists():
        training.store.put_shared(initial_shared(training.store.start_model()))
    list(scope.each(_initialise_scan, [m for m in scope.members if m.name not in kept]))
    list(scope.each(_initialise_subject, scope.by_subject()))
    training.roster = new
    training.commit(files_of(old.members) - files_of(new.members))
    return new.round != old.round


def set_aside(training: Training, failed: ScansFailed) -> None:
    """Mark the scans on which a step failed. If that is all of them, no scan is the cause."""
    records = training.run.records()
    if all(name in failed.failures for name, each in records.items() if each["status"] == "ok"):
        raise failed
    for name, failure in failed.failures.items():
        failure = Failure(f"in training: {failure.reason}", temporary=True)
        write_failure(training.run, name, failure, retried=True)
        training.workers.progress.say(f"failed: {name}: {failure.reason}")


def _unnumbered(name: str, owner: str, record: Record) -> Member:
    member = Member(name, -1, -1, record["landmarks"] > 0, owner, tuple(record.get("parts", ())))
    return replace(member, covered="body_mm" in record, coloured="coloured" in record)


def _signature(store: Store, _: Settings, item: tuple[Member, bool]) -> HostArray:
    (member, sized), model = item, cached_model(store.run.start_model)
    fit = store.first_fit(member.name).straightened(model)
    return signature(model, fit.vertices, fit.parameters, sized)


def _initialise_scan(store: Store, _: Settings, member: Member) -> None:
    fit = store.first_fit(member.name).straightened(store.start_model())
    scan = initial_registration(store.start_model(), fit.vertices, fit.parameters)
    store.put_scan(member.number, scan)


def _initialise_subject(store: Store, _: Settings, members: list[Member]) -> None:
    betas = np.array([store.first_fit(member.name).parameters.betas for member in members])
    store.put_subject(members[0].subject, initial_subject(store.start_model(), betas))
