"""Estimate the joint mode's memory use, and refuse a corpus that cannot fit.

The byte counts are a little below those that the experiment `joint_memory` measures, so that a
corpus that does fit is not refused.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import psutil

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.joint.cage import cage_of
from coreg.joint.settings import JointSettings
from coreg.messages import format_count
from coreg.registration.request import Request
from coreg.runs.changes import UPDATABLE_KEYS, changed_scans, differences
from coreg.runs.folder import Job, RunFolder
from coreg.runs.opening import Intent
from coreg.runs.parallel.memory import available_bytes, private_bytes
from coreg.runs.parallel.workers import Workers
from coreg.training.joint import handed_over
from coreg.training.session import Training

# In bytes, on the shipped cage.
_PROCESS, _WORKER = 330e6, 150e6
_SHAPE = 6e6  # the basis, with its priors' matrices
_SCAN, _POINT = 1.8e6, 800  # the posed cage and its derivatives; a point's stencil and blocks
_CORRECTIVES, _FEATURES = 40e6, 0.1e6  # for each corrective joint: its prior, and its cost per scan
_MEASURED_VERTICES, _MEASURED_JOINTS = 1374, 24
_FEWER_POINTS = 1000  # the value of joint.points that the error message suggests


@dataclass(frozen=True)
class Footprint:
    """Memory use in bytes."""

    fixed: float
    each_scan: float

    @classmethod
    def of(
        cls, model: BodyModel, settings: JointSettings, people: int, workers: int
    ) -> "Footprint":
        """`workers` counts those on this machine, which stay in memory while the optimiser runs."""
        vertices, joints = len(cage_of(model.template).vertices), len(model.template.skeleton)
        size = min(vertices / _MEASURED_VERTICES, (joints / _MEASURED_JOINTS) ** 2, 1)
        fixed = _PROCESS + _WORKER * workers + _SHAPE * min(settings.shapes, people - 1)
        fixed += _CORRECTIVES * settings.corrective_joints
        cage = _SCAN + _FEATURES * settings.corrective_joints
        return cls(size * fixed, size * cage + _POINT * settings.points)

    def bytes_for(self, scans: int) -> float:
        return self.fixed + scans * self.each_scan

    def scans_in(self, free: float) -> int:
        return max(int((free - self.fixed) // self.each_scan), 0)


def check_memory(run: RunFolder, request: Request, intent: Intent, workers: Workers) -> None:
    """Refuse a joint training that cannot fit. Nothing is written. GPU memory is not checked."""
    if request.options.mode != "joint" or request.subjects is None or workers.device != "cpu":
        return
    local = 0 if workers.cluster else min(workers.jobs, len(request.scans))
    settings, people = request.settings.joint, len(set(request.subjects.values()))
    footprint = Footprint.of(request.model, settings, people, local)
    free = available_bytes() + min(_bytes_in_use(), footprint.fixed)
    limit = footprint.scans_in(free)
    if len(request.scans) <= limit or (scans := _scans_to_optimise(run, request, intent)) <= limit:
        return
    remedies = ["use the default --mode alternating, whose memory does not grow with the scans"]
    if limit:
        remedies.append("train on a subset, and give the rest to `coreg register --model`")
    smaller = Footprint.of(request.model, replace(settings, points=_FEWER_POINTS), people, local)
    if smaller.scans_in(free) > limit:
        count = smaller.scans_in(free)
        remedies.append(f"lower joint.points in --config (at {_FEWER_POINTS}, {count:,} fit)")
    raise InputError(
        f"--mode joint holds every scan in memory: {format_count(scans, 'scan')} would need "
        f"at least {footprint.bytes_for(scans) / 1e9:.2f} GB "
        f"({footprint.each_scan / 1e6:.1f} MB each), and "
        f"{free / 1e9:.2f} GB is available, enough for at most {limit:,}; {'; or '.join(remedies)}"
    )


def _bytes_in_use() -> int:
    """Return the bytes used by this process, and by workers left over from an earlier call."""
    process, used = psutil.Process(), 0
    with suppress(psutil.Error):
        for running in (process, *process.children()):
            used += private_bytes(running)
    return used


def _scans_to_optimise(run: RunFolder, request: Request, intent: Intent) -> int:
    """Return how many scans the optimiser will load, judging by the run folder."""
    if intent.overwrite or run.cleared_mark.exists():
        return len(request.scans)
    if run.journal.exists():  # a finished run is being moved in
        return len(request.scans) if intent.update else 0
    if not run.job_file.exists():
        return len(request.scans)
    job = request.job()
    for work in (run.replacement, run):
        if work.job_file.exists() and not differences(work.job(), job, (*UPDATABLE_KEYS, "model")):
            return _scans_remaining(work, job, intent)
    return 0  # the run cannot continue with these flags; opening it reports that


def _scans_remaining(run: RunFolder, job: Job, intent: Intent) -> int:
    """Return how many scans an existing run still has to optimise, if none changes its status."""
    old, training = run.job(), Training(run, Workers(1))
    changed = set(changed_scans(old, job))
    not_ok = {name for name, record in run.records().items() if record["status"] != "ok"} - changed
    names, subjects = job["scans"].keys() - not_ok, (job if intent.update else old)["subjects"]
    trained = {m.name: m.owner for m in training.members if not (m.outdated or m.name in changed)}
    same = trained == {name: subjects.get(name) for name in names}
    return 0 if same and (training.roster.finished or handed_over(training)) else len(names)
