"""`coreg.register` and `coreg.train`."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from coreg.api.arguments import (
    PathLike,
    configured,
    model_path,
    optional_path,
    scan_sources,
    starting_model,
)
from coreg.api.checking import checked
from coreg.api.requests import with_corrections, with_scan_info, with_unreachable
from coreg.binding.mesh import model_for_meshes
from coreg.binding.template import template_model
from coreg.body.model import BodyModel
from coreg.body.model_file import cached_model, load_model, model_digest
from coreg.errors import InputError
from coreg.linalg.cholesky import default_solver
from coreg.motion.motion_file import DEFAULT_RATE
from coreg.registration.batch import begin_run, register_all
from coreg.registration.colouring import colour_all
from coreg.registration.options import Options
from coreg.registration.request import Request
from coreg.registration.results import write_metrics
from coreg.report.page import write_report
from coreg.runs.call import command_words, write_call
from coreg.runs.corpus import assign_subjects, find_scans
from coreg.runs.folder import RunFolder, read_versioned
from coreg.runs.opening import Intent
from coreg.runs.outputs import Outputs
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.runs.replacement import discard_replacement, publish, should_publish
from coreg.runs.takes import take_of
from coreg.sequences.tracking import track_all
from coreg.settings import PRESETS, Settings, with_overrides
from coreg.training.joint_memory import check_memory
from coreg.training.train import train_run

_NOT_REPEATED = "pins", "resume", "overwrite", "update", "progress"
_ROUNDING_M = 1e-6  # how much a recomputed model may differ between machines


@dataclass(frozen=True)
class Run:
    """A finished run."""

    path: Path
    scans: dict[str, dict[str, Any]]
    """Each scan's entry of metrics.json, by name."""
    model: Path | None = None
    """The model that was trained, if one was."""
    report: Path | None = None
    """None if the run gave no result, so that the run that it was to replace was kept."""

    @property
    def failed(self) -> list[str]:
        """The names of the scans that could not be registered."""
        return [name for name, record in self.scans.items() if record["status"] == "failed"]


@checked
def register(
    scans: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    mode: str = "alternating",
    model: PathLike | BodyModel | None = None,
    landmarks: PathLike | None = None,
    init: str = "auto",
    network: PathLike | None = None,
    up: str | None = None,
    unit: str | None = None,
    clothed: str = "auto",
    scan_info: PathLike | None = None,
    pins: PathLike | None = None,
    sequence: bool = False,
    fps: float | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    update: bool = False,
    config: PathLike | Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Run:
    """Register each scan by itself with a fixed model, into the run folder `output`.

    The arguments are those of `coreg register`. A wrong call raises `InputError`;
    a scan that cannot be registered is listed in the result's `failed`.
    """
    flags = _given_flags(register, locals())
    options = Options(
        optional_path(landmarks),
        init,
        up,
        unit,
        seed,
        mode,
        optional_path(network),
        clothed=clothed,
        fps=_frame_rate(sequence, fps),
    )
    settings = configured(Settings(), config)
    with Progress(visible=progress) as bars:
        files = find_scans(sources := scan_sources(scans))
        initial, source = starting_model(model, settings, cage=mode == "joint")
        request = Request(files, initial, options, settings, model_file=source)
        intent = Intent(resume, overwrite, update, _starter_grew(Path(output), initial, model))
        request, intent = with_unreachable(request, intent, Path(output), sources)
        request = with_scan_info(request, optional_path(scan_info))
        request = with_corrections(request, optional_path(pins), intent, Path(output))
        words = command_words(sources, Path(output), flags)
        with Workers.start(jobs, bars, device).on_cluster(scheduler) as workers:
            inputs = [config, scan_info, pins]
            return _execute(request, Path(output), intent, workers, model, inputs, words)


@checked
def train(
    scans: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    subjects: PathLike | None = None,
    template: PathLike | None = None,
    iterations: int | None = None,
    components: int | None = None,
    preset: str = "default",
    registered: bool = False,
    cage: bool = False,
    bare: bool = False,
    mode: str = "alternating",
    model: PathLike | BodyModel | None = None,
    landmarks: PathLike | None = None,
    init: str = "auto",
    network: PathLike | None = None,
    up: str | None = None,
    unit: str | None = None,
    clothed: str = "auto",
    scan_info: PathLike | None = None,
    pins: PathLike | None = None,
    sequence: bool = False,
    fps: float | None = None,
    device: str = "cpu",
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    update: bool = False,
    config: PathLike | Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Run:
    """Register the scans together and learn a body model, into the run folder `output`.

    The arguments are those of `coreg train`. Errors are as for `register`.
    """
    flags = _given_flags(train, locals())
    if preset not in PRESETS:
        raise InputError(f"--preset must be one of {', '.join(PRESETS)}, not '{preset}'")
    if preset == "paper" and mode == "joint":
        raise InputError("--preset paper is the alternating mode's; --bare starts as JOMS does")
    if registered and (cage or mode == "joint" or landmarks or network):
        raise InputError("--registered excludes --mode joint, --cage, --landmarks and --network")
    options = Options(
        optional_path(landmarks),
        init,
        up,
        unit,
        seed,
        mode,
        optional_path(network),
        registered,
        clothed,
        _frame_rate(sequence, fps),
    )
    counts = {"iterations": iterations, "components": components}
    given = {name: count for name, count in counts.items() if count is not None}
    settings = with_overrides(configured(PRESETS[preset], config), given, "arguments")
    with Progress(visible=progress) as bars:
        files = find_scans(sources := scan_sources(scans))
        if sequence and subjects is None:
            subject_of = {file.name: take_of(file.name) for file in files}
        else:
            subject_of = assign_subjects(files, optional_path(subjects))
        reader = partial(template_model, options=options, scans=[file.name for file in files])
        initial, source = starting_model(
            model, settings, cage or mode == "joint", bare, optional_path(template), reader
        )
        final = model_for_meshes(initial, files) if registered else initial
        source = source if final is initial else None
        request = Request(files, final, options, settings, subject_of, source, subjects is not None)
        # In an update, the topology may come from other meshes, but it is the same topology.
        same_start = update and (final is not initial or _is_model_of_run(Path(output), model))
        same_start = same_start or _starter_grew(Path(output), final, model or template)
        intent = Intent(resume, overwrite, update, same_start)
        request, intent = with_unreachable(request, intent, Path(output), sources)
        request = with_scan_info(request, optional_path(scan_info))
        request = with_corrections(request, optional_path(pins), intent, Path(output))
        words = command_words(sources, Path(output), flags)
        with Workers.start(jobs, bars, device).on_cluster(scheduler) as workers:
            inputs = [config, subjects, template, scan_info, pins]
            return _execute(request, Path(output), intent, workers, model, inputs, words)


def _frame_rate(sequence: bool, fps: float | None) -> float | None:
    if fps is not None and not sequence:
        raise InputError("--fps is for --sequence")
    return float(DEFAULT_RATE if fps is None else fps) if sequence else None


def _given_flags(function: Callable[..., Run], values: dict[str, Any]) -> dict[str, object]:
    """Return the keyword arguments that an update must repeat: those that are not the default."""
    defaults = inspect.unwrap(function).__kwdefaults__
    names = (name for name in defaults if name not in _NOT_REPEATED)
    return {name: values[name] for name in names if values[name] != defaults[name]}


def _execute(
    request: Request,
    output: Path,
    intent: Intent,
    workers: Workers,
    model: PathLike | BodyModel | None,
    inputs: Iterable[object],
    words: list[str],
) -> Run:
    """Do the run. `inputs` are the files that were read, besides `model` and those in `request`.

    `words` are the call's arguments, as the shell has them.
    """
    # Workers, on a cluster or kept from an earlier call, have another working directory.
    run, request = RunFolder(output.absolute()), request.with_absolute_paths()
    # A single scan needs no worker process, as its crash cannot affect any other scan.
    workers, bars = replace(workers, isolated=len(request.scans) > 1), workers.progress
    solver = default_solver()
    intent.check(run)
    trains, landmarks = request.subjects is not None, request.landmark_files.values()
    spared = [run.model] if not trains and _is_model_of_run(output, model) else []
    # A resumed or updated run may be given one of its own models in place of its starting model.
    kept = spared if intent.overwrite else [run.model, run.start_model]
    scans = [scan.path for scan in request.scans if scan.name not in intent.unreachable]
    outputs = Outputs([*inputs, model_path(model), request.options.network, *scans, *landmarks])
    outputs.check_run(run, [scan.name for scan in request.scans], trains, kept)
    check_memory(run, request, intent, workers)
    with run.locked():
        intent.check(run)  # another process may have written a run since the first check
        workers.require(run.path, *scans[:1], *islice(landmarks, 1))
        workers = workers.writing_into(run.path)
        work = begin_run(run, request, intent)
        write_call(work, words, request.scans)
        bars.keep_log(run.log)
        bars.log(f"coreg {version('coreg-body')}, {request.options}, {intent}")
        subjects = f", subjects: {len(set(request.subjects.values()))}" if request.subjects else ""
        bars.say(f"Scans: {len(request.scans)}{subjects}, workers: {workers}, solver: {solver}")
        try:
            (register_all if request.options.fps is None else track_all)(work, request, workers)
            if request.subjects is None:
                write_metrics(work)
            else:
                train_run(work, request, workers)
            colour_all(work, request, workers)
            write_report(work, workers)
            return _finish_run(output, work, spared, bars)
        except BaseException as error:
            bars.log(traceback.format_exc().rstrip())
            if isinstance(error, OSError | MemoryError | KeyboardInterrupt):
                bars.say(f"{output}: the work so far is kept; {intent.resume_advice}")
            raise


def _finish_run(output: Path, work: RunFolder, spared: list[Path], progress: Progress) -> Run:
    """Move `work` into the place of the run that it replaces, unless it gave no result."""
    run, named = RunFolder(output.absolute()), RunFolder(output)
    scans, trained = read_versioned(work.metrics)["scans"], work.is_trained
    if work != run:
        if not should_publish(run):
            discard_replacement(run)
            progress.say(f"{output}: the new run came to nothing, so the old one is kept")
            return Run(output, scans)
        publish(run, spared)
    progress.log("finished")
    return Run(output, scans, named.model if trained else None, named.report)


def _starter_grew(output: Path, start: BodyModel, given: PathLike | BodyModel | None) -> bool:
    """Return whether `start` is the starter, and the run began with one of fewer components."""
    if given is not None or not RunFolder(output).start_model.is_file():
        return False
    try:
        old = cached_model(RunFolder(output).start_model)
    except InputError:
        return False
    kept = start.shape_directions[:, :, : old.components]
    pairs = (old.mean, start.mean), (old.shape_directions, kept)
    return old.components < start.components and all(
        before.shape == now.shape and np.allclose(before, now, atol=_ROUNDING_M)
        for before, now in pairs
    )


def _is_model_of_run(output: Path, model: PathLike | BodyModel | None) -> bool:
    """Return whether `model` equals the model in the run folder."""
    if model is None or not RunFolder(output).model.exists():
        return False
    try:
        given = model if isinstance(model, BodyModel) else load_model(model)
        return model_digest(given) == model_digest(load_model(output))
    except InputError:
        return False
