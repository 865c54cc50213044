"""What the joint mode's optimiser holds in memory, and the refusal of a corpus that cannot fit.

The costs are a little below those that the experiment `joint_memory` measures, so that a corpus
that does fit is not refused.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import psutil

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.joint.cage import cage_of
from coreg.joint.settings import JointSettings
from coreg.messages import counted
from coreg.registration.request import Request
from coreg.runs.changes import GROWING, changed_scans, differences
from coreg.runs.folder import Job, RunFolder
from coreg.runs.opening import Intent
from coreg.runs.parallel.memory import available_bytes, own_bytes
from coreg.runs.parallel.workers import Workers
from coreg.training.joint import handed_over
from coreg.training.session import Training

# In bytes, on the shipped cage.
_PROCESS, _WORKER = 330e6, 150e6
_SHAPE = 6e6  # the basis, with its priors' matrices
_SCAN, _POINT = 1.8e6, 800  # the posed cage and its derivatives; a point's stencil and blocks
_CORRECTIVES, _FEATURES = 40e6, 0.1e6  # for each corrective joint: its prior, and a scan's share
_MEASURED_VERTICES, _MEASURED_JOINTS = 1374, 24
_FEWER_POINTS = 1000  # what the refusal suggests


@dataclass(frozen=True)
class Footprint:
    """In bytes."""

    fixed: float
    each_scan: float

    @classmethod
    def of(
        cls, model: BodyModel, settings: JointSettings, people: int, workers: int
    ) -> "Footprint":
        """`workers` are those on this machine, which wait while the optimiser works."""
        vertices, joints = len(cage_of(model.template).vertices), len(model.template.skeleton)
        size = min(vertices / _MEASURED_VERTICES, (joints / _MEASURED_JOINTS) ** 2, 1)
        fixed = _PROCESS + _WORKER * workers + _SHAPE * min(settings.shapes, people - 1)
        fixed += _CORRECTIVES * settings.corrective_joints
        cage = _SCAN + _FEATURES * settings.corrective_joints
        return cls(size * fixed, size * cage + _POINT * settings.points)

    def bytes_for(self, scans: int) -> float:
        return self.fixed + scans * self.each_scan

    def scans_in(self, room: float) -> int:
        return max(int((room - self.fixed) // self.each_scan), 0)


def check_memory(run: RunFolder, request: Request, intent: Intent, workers: Workers) -> None:
    """Refuse a joint training that cannot fit. Nothing is written. A GPU's memory is not known."""
    if request.options.mode != "joint" or request.subjects is None or workers.device != "cpu":
        return
    local = 0 if workers.cluster else min(workers.jobs, len(request.scans))
    settings, people = request.settings.joint, len(set(request.subjects.values()))
    footprint = Footprint.of(request.model, settings, people, local)
    room = available_bytes() + min(_held_already(), footprint.fixed)
    most = footprint.scans_in(room)
    if len(request.scans) <= most or (scans := _to_optimise(run, request, intent)) <= most:
        return
    ways = ["use the default --mode alternating, whose memory does not grow with the scans"]
    if most:
        ways.append("train on a subset, and give the rest to `coreg register --model`")
    lean = Footprint.of(request.model, replace(settings, points=_FEWER_POINTS), people, local)
    if lean.scans_in(room) > most:
        ways.append(
            f"lower joint.points in --config (at {_FEWER_POINTS}, {lean.scans_in(room):,} fit)"
        )
    raise InputError(
        f"--mode joint holds every scan in memory: {counted(scans, 'scan')} would need at least "
        f"{footprint.bytes_for(scans) / 1e9:.2f} GB ({footprint.each_scan / 1e6:.1f} MB each), and "
        f"{room / 1e9:.2f} GB is available, enough for at most {most:,}; {'; or '.join(ways)}"
    )


def _held_already() -> int:
    """Return the bytes of this process, and of the workers that an earlier call has left."""
    process, held = psutil.Process(), 0
    with suppress(psutil.Error):
        for each in (process, *process.children()):
            held += own_bytes(each)
    return held


def _to_optimise(run: RunFolder, request: Request, intent: Intent) -> int:
    """Return how many scans the optimiser is to take, as far as the folder tells."""
    if intent.overwrite or run.cleared_mark.exists():
        return len(request.scans)
    if run.journal.exists():  # a finished run is being moved in
        return len(request.scans) if intent.update else 0
    if not run.job_file.exists():
        return len(request.scans)
    job = request.job()
    for work in (run.replacement, run):
        if work.job_file.exists() and not differences(work.job(), job, (*GROWING, "model")):
            return _left_in(work, job, intent)
    return 0  # the run cannot go on with these flags, which opening it will say


def _left_in(run: RunFolder, job: Job, intent: Intent) -> int:
    """A scan that was not `ok` is taken to stay so."""
    old, training = run.job(), Training(run, Workers(1))
    changed = set(changed_scans(old, job))
    unfit = {name for name, record in run.records().items() if record["status"] != "ok"} - changed
    names, owners = job["scans"].keys() - unfit, (job if intent.update else old)["subjects"]
    trained = {m.name: m.owner for m in training.members if not (m.outdated or m.name in changed)}
    same = trained == {name: owners.get(name) for name in names}
    return 0 if same and (training.roster.finished or handed_over(training)) else len(names)
