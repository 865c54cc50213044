"""Register every scan of a job independently. This is also the first stage of training."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from coreg.archive import atomic_write
from coreg.body.model_file import cached_model, model_digest, save_model
from coreg.fitting.known_points import fit_registration
from coreg.io.scans import read_scan, write_ply
from coreg.registration.options import Options
from coreg.registration.request import Request
from coreg.registration.results import remarks, write_failure, write_registration
from coreg.registration.scan import register_scan
from coreg.registration.scan_fit import ScanFit, save_fit
from coreg.registration.start.guesses import prepare_guesses
from coreg.runs.corpus import ScanFile
from coreg.runs.failure import Failure
from coreg.runs.finished import missing_textures
from coreg.runs.folder import STATUSES, Record, RunFolder, read_versioned, write_versioned
from coreg.runs.opening import Intent, open_for_work
from coreg.runs.parallel.workers import Workers
from coreg.settings import Settings

Result = TypeVar("Result")
_Item = tuple[ScanFile, Path | None, Options]
"""A scan, its landmark file and its options."""


@dataclass(frozen=True)
class _Task:
    """What a worker needs, besides the scan."""

    run: RunFolder
    settings: Settings
    training: bool
    device: str

    def register(self, model: Path, item: _Item) -> tuple[ScanFit, Record]:
        file, landmark_file, options = item
        arguments = options, self.settings, self.training, self.device
        scan = read_scan(file.path, textured=True)
        return register_scan(cached_model(model), scan, landmark_file, *arguments)

    def save(self, name: str, fit: ScanFit, record: Record) -> Record:
        if self.training:
            save_fit(self.run.first_fit(name), fit)
        model = cached_model(self.run.start_model)
        return write_registration(self.run, name, record, model, fit, self.settings.fit)


def begin_run(run: RunFolder, request: Request, intent: Intent) -> RunFolder:
    """Check everything that could stop the whole run, then return the folder to work in."""
    for clothed in {request.options_of(scan.name).clothed for scan in request.scans}:
        prepare_guesses(request.model, replace(request.options, clothed=clothed))
    resuming = intent.same_start and not intent.overwrite and run.job_file.exists()
    lost_model = resuming and not run.start_model.exists()
    if lost_model and run.job()["model"] != model_digest(request.model):
        raise run.missing(run.start_model)  # the given model cannot replace the lost one
    model_bytes = request.model_file and request.model_file.read_bytes()
    work = open_for_work(run, request.job(), intent)
    for name in set(missing_textures(work, work.records(), request.model)) - intent.unreachable:
        if (path := work.registration(name)).exists():
            mesh = read_scan(path)  # written back without colours, so that it is baked again
            write_ply(path, mesh.vertices, mesh.faces, mesh.synthetic)
    if work.start_model.exists():
        return work
    if model_bytes:
        with atomic_write(work.start_model) as file:
            file.write(model_bytes)
    else:
        save_model(request.model, work.start_model)
    return work


def register_all(run: RunFolder, request: Request, workers: Workers) -> None:
    """Register the scans that have no record yet."""
    cached_model(run.start_model)  # a damaged model must stop the run, not fail each scan
    records = run.records()
    for scan in request.scans:
        if scan.name in records:
            report_scan(workers, scan, records[scan.name])
    waiting = [scan for scan in request.scans if scan.name not in records]
    workers.progress.begin("Registering", len(waiting))
    for scan, result in _run_on_scans(_register_one, waiting, run, request, workers):
        if isinstance(result, Failure):
            reason = result.reason.removeprefix(f"{scan.path}: ")
            result = write_failure(run, scan.name, replace(result, reason=reason))
        report_scan(workers, scan, result)


def awaiting_retry(records: dict[str, Record]) -> set[str]:
    return {n for n, each in records.items() if each["status"] != "ok" and not each.get("retried")}


def retry_with_trained_model(run: RunFolder, request: Request, workers: Workers) -> None:
    """Give each scan that is not `ok` one try with the run's model, and keep its better result."""
    records = run.records()
    names = awaiting_retry(records)
    waiting = [scan for scan in request.scans if scan.name in names]
    workers.progress.begin("Trying again with the trained model", len(waiting))
    for scan, result in _run_on_scans(_retry_one, waiting, run, request, workers):
        if isinstance(result, Failure) or result is None:
            write_versioned(run.record(scan.name), records[scan.name] | {"retried": True})
        else:
            workers.progress.say(f"{result['status']} with the trained model: {scan.path}")


def _run_on_scans(
    task: Callable[..., Result],
    scans: list[ScanFile],
    run: RunFolder,
    request: Request,
    workers: Workers,
) -> Iterator[tuple[ScanFile, Result | Failure]]:
    items = [(x, request.landmark_files.get(x.name), request.options_of(x.name)) for x in scans]
    training = request.subjects is not None
    shared = _Task(run, request.settings, training, workers.device)
    for scan, result in zip(scans, workers.attempts(task, items, shared), strict=True):
        yield scan, result
        workers.progress.advance(scan.name)


def report_scan(
    workers: Workers, scan: ScanFile, record: Record, said: Collection[str] = ()
) -> None:
    """Tell the user of a scan's status, and of those of its notes that were not just `said`."""
    if record["status"] != "ok":
        workers.progress.say(f"{record['status']}: {scan.path}: {record['reason']}")
    for note in (each for each in remarks(record) if each not in said):
        workers.progress.say(f"note: {scan.path}: {note}")


def _register_one(task: _Task, item: _Item) -> Record:
    fit, record = task.register(task.run.start_model, item)
    return task.save(item[0].name, fit, record)


def _retry_one(task: _Task, item: _Item) -> Record | None:
    """Return the new record, if it is better than the old."""
    run, name = task.run, item[0].name
    fit, record = task.register(run.model, item)
    if _rank(record) <= _rank(read_versioned(run.record(name))):
        return None
    # Training expects the parameters of every first fit to belong to its initial model.
    start = cached_model(run.start_model)
    guess = replace(fit.parameters, betas=np.zeros(start.components))
    fit = replace(fit, parameters=fit_registration(start, fit.vertices, guess, task.settings.fit))
    return task.save(name, fit, record | {"retried": True})


def _rank(record: Record) -> tuple[int, float]:
    return STATUSES.index(record["status"]), record.get("explained", 0.0)
