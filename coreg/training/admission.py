"""Update a training's roster and stored state, so that it covers exactly the `ok` scans."""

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
    names = [name for name, x in records.items() if x["status"] == "ok" and not x.get("spare")]
    if awaiting_retry(records):  # an interrupted retry must continue with the same model
        names = [name for name in names if name in kept or not records[name].get("retried")]
    subjects = {name: job["subjects"][name] for name in names}
    trusted = subjects_given(job) or training.options.fps is not None  # a take has one person
    scans = {name: _new_member(name, subjects[name], records[name]) for name in names}
    changed = old.changed_owners(subjects, trusted).values()
    compared = [name for group in changed if group[1:] for name in group]
    items = [(scans[name], records[name]["unit"] != "unknown") for name in compared]
    signatures = dict(zip(compared, training.scope([]).each(_signature, items), strict=True))

    def split_by_person(batch: list[str]) -> list[list[str]]:
        groups = group_people([signatures[name] for name in batch]) if batch[1:] else [[0]]
        return [[batch[index] for index in group] for group in groups]

    new = old.next_round(scans, trusted, split_by_person)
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
    """Mark the scans on which a step failed. If it failed on all, raise: the cause is elsewhere."""
    records = training.run.records()
    if all(name in failed.failures for name, r in records.items() if r["status"] == "ok"):
        raise failed
    for name, failure in failed.failures.items():
        failure = Failure(f"in training: {failure.reason}", temporary=True)
        write_failure(training.run, name, failure, retried=True)
        training.workers.progress.say(f"failed: {name}: {failure.reason}")


def _new_member(name: str, subject: str, record: Record) -> Member:
    member = Member(name, -1, -1, record["landmarks"] > 0, subject, tuple(record.get("parts", ())))
    return replace(member, covered="body_mm" in record, coloured="coloured" in record)


def _signature(store: Store, _: Settings, item: tuple[Member, bool]) -> HostArray:
    (member, unit_known), model = item, cached_model(store.run.start_model)
    fit = store.first_fit(member.name).straightened(model)
    return signature(model, fit.vertices, fit.parameters, unit_known)


def _initialise_scan(store: Store, _: Settings, member: Member) -> None:
    fit = store.first_fit(member.name).straightened(store.start_model())
    scan = initial_registration(store.start_model(), fit.vertices, fit.parameters)
    store.put_scan(member.number, scan)


def _initialise_subject(store: Store, _: Settings, members: list[Member]) -> None:
    betas = np.array([store.first_fit(member.name).parameters.betas for member in members])
    store.put_subject(members[0].subject, initial_subject(store.start_model(), betas))
