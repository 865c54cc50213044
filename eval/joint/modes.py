"""Error against wall time: both modes from the same first fits, on the same scans and surface.

The curves score the posed models, as the joint mode has no free meshes until its end. The last
point of each is its registrations. Scoring is not timed.
"""

import shutil
import time
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from matplotlib.figure import Figure

from coreg.linalg.backend import HostArray
from coreg.training.alternating import schedule
from coreg.training.joint import JointLoop
from coreg.training.session import Training
from eval.bench import Bench, table
from eval.joint.runs import joint_on_all, posed_surfaces, score_meshes
from eval.variants import variant

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "alternating": ("alternating", {}),
    "joint": ("joint", {}),
    "joint, no sliding": ("joint", {"joint": {"sliding": False}}),
}
_SCORED_ITERATIONS = (1, 2, 4, 6, 8)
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
    points, elapsed = [(0.0, score_meshes(bench, training, list(_posed_meshes(training))))], 0.0
    start_time = time.perf_counter()
    for iteration, meshes in _iterations(training):
        elapsed += time.perf_counter() - start_time
        if iteration in _SCORED_ITERATIONS:
            points.append((elapsed, score_meshes(bench, training, list(meshes))))
        start_time = time.perf_counter()
    elapsed += time.perf_counter() - start_time
    registrations = [training.store.scan(member.number).vertices for member in training.members]
    return [*points, (elapsed, score_meshes(bench, training, registrations))]


def plot(curves: dict[str, list[Point]]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (key, title) in zip(figure.subplots(1, 3), _MEASURES.items(), strict=True):
        for number, (name, points) in enumerate(curves.items()):
            seconds, values = zip(*((spent, result[key]) for spent, result in points), strict=True)
            axes.plot(seconds[:-1], values[:-1], ".-", color=f"C{number}", label=name)
            axes.plot(seconds[-1], values[-1], "*", color=f"C{number}", markersize=11)
        axes.set(title=title, xlabel="seconds after the first fits")
        axes.grid(alpha=0.3)
    figure.axes[0].plot([], [], "*", color="grey", label="final registrations")
    figure.axes[0].legend()
    return figure


def run(bench: Bench) -> Iterator[str]:
    base, folder, curves = joint_on_all(bench), bench.work / "mode", {}
    scans = {case.name: (case.name, case.subject) for case in bench.seen}
    for name, (mode, config) in VARIANTS.items():
        curves[name] = error_curve(bench, variant(base, folder, config, scans, mode=mode))
    shutil.rmtree(folder)
    plot(curves).savefig(bench.work / "modes.png", dpi=90)
    labels = "first fits", _SCORED_ITERATIONS[-1], "registrations"
    rows = (
        [name, label, f"{spent:.0f}", *(f"{result[key]:.2f}" for key in _MEASURES)]
        for name, points in curves.items()
        for label, (spent, result) in zip(labels, (points[0], *points[-2:]), strict=True)
    )
    yield "![Error against time for the two modes](modes.png)"
    yield table(["", "iteration", "s", *_MEASURES.values()], rows)
