"""Error against time: both modes from the same first fits, on the same scans and surface.

The curves score the posed models, as the joint mode has no free meshes until its end. The last
point of each is its registrations. Scoring is not timed.
"""

import shutil
import time
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from coreg.linalg.backend import HostArray
from coreg.runs.parallel.workers import Workers
from coreg.training.alternating import schedule
from coreg.training.joint import JointLoop
from coreg.training.session import Training
from eval.bench import Bench, table
from eval.joint.runs import few_cases, posed_surfaces, score_meshes
from eval.variants import variant

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "alternating": ("alternating", {}),
    "joint": ("joint", {}),
    "joint, no sliding": ("joint", {"joint": {"sliding": False}}),
}
_SCORED_ITERATIONS = (1, 8)
_MEASURES = {"fit_mm": "scan to surface, mm", "intra_cm": "intra, cm", "inter_cm": "inter, cm"}
Point = tuple[float, dict[str, Any]]


def _posed_meshes(training: Training) -> Iterator[HostArray]:
    store, shared = training.store, training.store.shared()
    for member in training.members:
        yield shared.skinned(store.subject(member.subject), store.scan(member.number))


def _iterations(training: Training) -> Iterator[tuple[int, Iterable[HostArray]]]:
    """Train. As each iteration ends, yield its number and a lazy iterator of posed meshes."""
    if training.options.mode == "joint":
        loop = JointLoop(training)
        for iteration, state in enumerate(loop.iterations(), 1):
            yield iteration, posed_surfaces(loop, state)
        loop.hand_over()
        return
    for iteration, steps in groupby(schedule(training), lambda step: step[1].iteration):
        for step in steps:
            training.step(*step)
        yield iteration, _posed_meshes(training)


def error_curve(bench: Bench, training: Training) -> list[Point]:
    points, elapsed = list[Point](), 0.0
    start_time = time.process_time()
    for iteration, meshes in _iterations(training):
        elapsed += time.process_time() - start_time
        if iteration in _SCORED_ITERATIONS:
            points.append((elapsed, score_meshes(bench, training, list(meshes))))
        start_time = time.process_time()
    elapsed += time.process_time() - start_time
    registrations = [training.store.scan(member.number).vertices for member in training.members]
    return [*points, (elapsed, score_meshes(bench, training, registrations))]


def run(bench: Bench) -> Iterator[str]:
    cases, folder, rows = few_cases(bench), bench.work / "mode", []
    base = bench.run("joint", "train", cases, "--mode=joint")
    scans = {case.name: (case.name, case.subject) for case in cases}
    for name, (mode, config) in VARIANTS.items():
        alone = Training(variant(base, folder, config, scans, mode=mode).run, Workers(1))
        points = error_curve(bench, alone)
        for label, (spent, result) in zip(
            (*_SCORED_ITERATIONS, "registrations"), points, strict=True
        ):
            rows.append([name, label, f"{spent:.0f}", *(f"{result[key]:.2f}" for key in _MEASURES)])
    shutil.rmtree(folder)
    yield table(["", "iteration", "CPU s", *_MEASURES.values()], rows)
