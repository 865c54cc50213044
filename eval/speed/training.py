"""The cost of a training iteration: against a lower bound, by block, by workers, by corpus size.

The whole command is timed too, with one worker and with two. Large corpora are copies of the
scans under new subjects. Each copy is loaded and solved in full.
"""

import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy import sparse

from coreg.body.model_file import load_model
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.sampling import spatial_order, uniform_samples
from coreg.linalg.backend import HostArray
from coreg.linalg.cholesky import Cholesky, default_solver
from coreg.registration.results import read_records
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.training.alternating import schedule
from coreg.training.session import Training
from eval.bench import Bench, measure_process, table
from eval.speed.one_core import one_core
from eval.variants import variant

CORPORA = ((80, 8, (2, 3, 4, 5), (1, 2)), (431, 85, (1,), (2,)))
"""Scans, people, the iterations that are timed, and the numbers of workers."""
_ITERATIONS = 6  # so that half of those timed have the relief block, as in a whole training
_COLUMNS = {
    "parts": "parts",
    "weights": "W",
    "correctives": "B and Q",
    "blendscape": "B and Q",
    "shape": "shape",
    "relief": "relief",
    "registration": "registration",
}
_BOUND_POINTS = 50_000
_TURNS = 3  # at the whole command, for each number of workers, as a machine's speed drifts


def lower_bound_seconds() -> float:
    """Time a two-way search among sorted points, and a refactorisation and solve of L^2 + I."""
    template, rng = load_model().template, np.random.default_rng(0)
    vertices, laplacian = template.vertices, template.surface.laplacian
    clouds = [uniform_samples(vertices, template.faces, _BOUND_POINTS, rng) for _ in range(2)]
    first, second = (points[spatial_order(points)] for points in (c.on(vertices) for c in clouds))
    matrix = sparse.csc_matrix(laplacian @ laplacian + sparse.eye_array(len(vertices)))
    if default_solver() == "cholmod":
        from sksparse import cholmod

        if hasattr(cholmod, "cho_factor"):
            factor = cholmod.cho_factor(sparse.csc_array(matrix), supernodal_mode="simplicial")
            refactor = factor.factorize
        else:
            refactor = cholmod.cholesky(matrix, mode="simplicial").cholesky_inplace
    else:
        import qdldl

        refactor = qdldl.Solver(matrix).update
    solver, times = Cholesky(matrix), []
    for _ in range(3):
        start_time = time.perf_counter()
        refactor(matrix)
        solver.solve(vertices)
        Neighbours(first).nearest(second), Neighbours(second).nearest(first)
        times.append(time.perf_counter() - start_time)
    return float(np.median(times))


def _corpus(bench: Bench, scans: int, people: int, iteration: int) -> Training:
    """Return a training that is ready for that iteration."""
    base, groups = bench.trained_on_all(), dict[str, list[str]]()
    records = read_records(base)
    for case in bench.cases:
        if records[case.name]["status"] == "ok":
            groups.setdefault(case.subject, []).append(case.name)
    sources, copies = list(groups.values()), {}
    for number in range(scans):
        take, person = divmod(number, people)
        names = sources[person % len(sources)]
        copies[f"{number}"] = names[(take + person) % len(names)], f"{person}"
    config = {"pose_scans": scans, "iterations": _ITERATIONS}
    training = variant(base, bench.work / "corpus", config, copies)
    list(training.steps(step for step in schedule(training) if step[1].iteration < iteration))
    return training


def _copy(training: Training, name: str, jobs: int) -> Training:
    path = training.run.path.with_name(f"corpus_{name}")
    shutil.rmtree(path, ignore_errors=True)
    shutil.copytree(training.run.path, path, copy_function=os.link)
    return Training(RunFolder(path), Workers(jobs))


def _time_blocks(
    training: Training, iterations: Sequence[int], jobs: Sequence[int]
) -> tuple[dict[str, HostArray], HostArray, float]:
    """Return mean seconds for each number of workers: by block, and of this process's CPU.

    The last is one scan's lower bound. Copies of the run alternate block by block, with the bound
    measured in between.
    """
    steps = [(b, slot) for b, slot in schedule(training) if slot.iteration in iterations]
    copies = [_copy(training, str(count), count) for count in jobs]
    # In a real run every process has its kernels and factorisations by now; this one has not.
    warming = _copy(training, "warming", 1)
    pair = [member for member in training.members if member.subject == 0][:2]
    last = [(b, replace(x, members=pair)) for b, x in steps if x.iteration == iterations[-1]]
    list(warming.steps(last))
    seconds = {column: np.zeros(len(jobs)) for column in _COLUMNS.values()}
    bounds, own = [], np.zeros(len(jobs))
    for column, group in groupby(steps, lambda step: _COLUMNS[step[0].__name__]):
        with one_core():
            bounds.append(lower_bound_seconds())
        together, spent = list(group), seconds[column]
        for number, copy in enumerate(copies):
            with one_core() if copy.workers.jobs == 1 else nullcontext():
                began, cpu_began = time.perf_counter(), time.process_time()
                list(copy.steps(together))
                spent[number] += (time.perf_counter() - began) / len(iterations)
                own[number] += (time.process_time() - cpu_began) / len(iterations)
    for each in (training, warming, *copies):
        shutil.rmtree(each.run.path)
    return seconds, own, float(np.mean(bounds))


def _whole_command(bench: Bench, jobs: int) -> float:
    """Return the seconds that a default `coreg train` takes on all scans."""
    scans, output = bench.folder_of("all", bench.cases), bench.work / "whole"
    words = ["coreg", "train", str(scans), f"--output={output}", f"--jobs={jobs}", "--overwrite"]
    with one_core() if jobs == 1 else nullcontext():
        seconds = measure_process(words)["seconds"]
    shutil.rmtree(output)
    return seconds


def run(bench: Bench) -> Iterator[str]:
    rows, times = [], {}
    for scans, people, iterations, jobs in CORPORA:
        training = _corpus(bench, scans, people, iterations[0])
        seconds, own, bound = _time_blocks(training, iterations, jobs)
        by_jobs = dict(zip(jobs, np.transpose(list(seconds.values())), strict=True))
        for (count, blocks), cpu in zip(by_jobs.items(), own, strict=True):
            figures = (f"{x:.1f}" for x in (*blocks, blocks.sum(), cpu))
            rows.append([scans, people, count, *figures])
        if 1 in jobs:
            one, two = by_jobs[1].sum(), by_jobs[2].sum()
            times["an iteration"] = one, two
            against = f"{one / (scans * bound):.1f} times the lower bound of {1000 * bound:.0f} ms"
    yield table(["scans", "people", "workers", *seconds, "all, s", "main process, CPU s"], rows)
    yield f"With one worker, a scan costs {against}."
    turns = [[_whole_command(bench, jobs) for jobs in (1, 2)] for _ in range(_TURNS)]
    times["`coreg train`, from the shell"] = tuple(np.mean(turns, axis=0))
    rows = [[name, f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}"] for name, (a, b) in times.items()]
    yield table([f"{len(bench.cases)} scans", "one worker, s", "two, s", "speed-up"], rows)
