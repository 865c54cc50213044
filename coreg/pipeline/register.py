"""Register every scan of a job by itself. Training starts with this too."""

from dataclasses import replace

import numpy as np

from coreg.archive import atomic_write
from coreg.body.model_file import save_model
from coreg.errors import InputError, one_line
from coreg.fitting.articulated import fit_registration
from coreg.fitting.cloud import sample_scan
from coreg.fitting.markers import Markers
from coreg.io.corpus import ScanFile
from coreg.io.run_folder import RunFolder, read_versioned, write_versioned
from coreg.io.scans import read_scan
from coreg.pipeline.first_fit import first_fit, refined
from coreg.pipeline.job import Job, Options
from coreg.pipeline.joint_fit import fitted_jointly
from coreg.pipeline.results import Record, write_registration
from coreg.pipeline.settings import Settings
from coreg.pipeline.starts import guesses, landmarks_on, prepare_starts
from coreg.pipeline.storage import cached_model, save_first_fit
from coreg.pipeline.workers import Workers


def begin_run(run: RunFolder, job: Job, resume: bool) -> None:
    """Make sure of everything that could stop the whole run, and only then touch the folder."""
    prepare_starts(job.model, job.options)
    for path in (scan.path.resolve() for scan in job.scans):
        if path.is_relative_to(run.path.resolve() / "registrations"):
            raise InputError(f"{path}: lies where the run would write; choose another output")
    stored = job.model_file and job.model_file.read_bytes()  # it may lie in the run to be replaced
    run.begin(job.description(), resume)
    if run.start_model.exists():
        return
    if stored:
        with atomic_write(run.start_model) as file:
            file.write(stored)
    else:
        save_model(job.model, run.start_model)


def register_all(run: RunFolder, job: Job, workers: Workers) -> None:
    waiting = [scan for scan in job.scans if not run.record(scan.name).exists()]
    for scan in job.scans:
        if run.record(scan.name).exists():
            _tell(workers, scan, read_versioned(run.record(scan.name)))
    workers.progress.begin("Registering", len(waiting))
    training = job.subjects is not None
    shared = run, job.options, job.settings, training, workers.device
    records = workers.map(_register_one, waiting, *shared)
    for scan, record in zip(waiting, records, strict=True):
        _tell(workers, scan, record)
        workers.progress.advance(scan.name)


def _tell(workers: Workers, scan: ScanFile, record: Record) -> None:
    if record["status"] != "ok":
        workers.progress.say(f"{record['status']}: {scan.path}: {record['reason']}")


def _register_one(
    run: RunFolder,
    options: Options,
    settings: Settings,
    training: bool,
    device: str,
    file: ScanFile,
) -> Record:
    model = cached_model(run.start_model)
    try:
        scan = read_scan(file.path)
        cloud = sample_scan(scan, settings.fit.points, np.random.default_rng(options.seed))
        marked = options.landmark_file(file.name)
        landmarks = landmarks_on(cloud, marked, model) if marked else Markers.certain({})
        starts = guesses(model, cloud, landmarks, options)
        fit = first_fit(model, cloud, landmarks, starts, settings.fit, options.unit)
        if options.mode == "joint" and not training:
            fit = fitted_jointly(model, fit, options, settings.joint, device)
        data = fit.cloud.only(fit.skin), fit.landmarks
        fit = replace(
            fit, vertices=refined(model.template, fit.vertices, *data, settings.fit, device)
        )
    except (ValueError, ArithmeticError) as error:
        cause = str(error) if isinstance(error, InputError) else f"no fit: {one_line(error)}"
        failure = {"status": "failed", "reason": cause.removeprefix(f"{file.path}: ")}
        write_versioned(run.record(file.name), failure)
        return failure
    status, reason = fit.agreement.verdict()
    to_scan = fit.placement.to_model.inverse()
    record = {
        "status": status,
        "reason": reason,
        "synthetic": scan.synthetic,
        "unit": fit.placement.unit,
        "up": to_scan.rotation[:, 1].round(3).tolist(),
        "landmarks": len(landmarks),
        "start": fit.source,
        "explained": round(fit.agreement.scan, 3),
    }
    if training:
        save_first_fit(run.first_fit(file.name), fit)
    parameters = fit_registration(model, fit.vertices, fit.parameters, settings.fit)
    write_registration(run, file.name, record, model, fit.vertices, parameters, fit.cloud, to_scan)
    return record
