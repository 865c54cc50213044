"""The cost of a training iteration: against a lower bound, by block, by workers, by corpus size.

Large corpora are copies of the scans under new subjects. Each copy is loaded and solved in full.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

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
from eval.bench import Bench, table
from eval.speed.one_core import one_core
from eval.variants import variant

CORPORA = ((80, 8, 4), (431, 85, 1))
"""Scans, people, and how many iterations are timed, from the second on."""
_JOBS = 1, 2
_BOUND_POINTS = 50_000
_FACTORISING = ("shape", "registration")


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


def _corpus(bench: Bench, scans: int, people: int) -> Training:
    """Return a training that is ready for its second iteration, in which every block runs."""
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
    training = variant(base, bench.work / "corpus", {"pose_scans": scans}, copies)
    for block, turn in schedule(training):
        if turn.iteration < 2:
            training.step(block, turn)
    return training


def _time_blocks(training: Training, iterations: int) -> tuple[dict[str, HostArray], float]:
    """Return each block's mean seconds with each number of workers, and one scan's lower bound.

    Copies of the run alternate block by block, with the bound measured in between.
    """
    copies, bounds, seconds = [], [], dict[str, HostArray]()
    for count in _JOBS:
        path = training.run.path.with_name(f"corpus_{count}")
        shutil.rmtree(path, ignore_errors=True)
        shutil.copytree(training.run.path, path, copy_function=os.link)
        copies.append(Training(RunFolder(path), Workers(count)))
    for block, turn in schedule(training):
        if not 2 <= turn.iteration < 2 + iterations:
            continue
        if turn.iteration == 2 and block.__name__ in _FACTORISING:
            # In a real run every process has its factorisations by now; this one has not yet.
            training.step(block, replace(turn, members=turn.members[:1]))
        with one_core():
            bounds.append(lower_bound_seconds())
        spent = seconds.setdefault(block.__name__, np.zeros(len(copies)))
        for number, copy in enumerate(copies):
            with one_core() if copy.workers.jobs == 1 else nullcontext():
                start_time = time.perf_counter()
                copy.step(block, turn)
                spent[number] += (time.perf_counter() - start_time) / iterations
    for each in (training, *copies):
        shutil.rmtree(each.run.path)
    return seconds, float(np.mean(bounds))


def run(bench: Bench) -> Iterator[str]:
    rows, ratios = [], []
    for scans, people, iterations in CORPORA:
        seconds, bound = _time_blocks(_corpus(bench, scans, people), iterations)
        one, two = np.transpose(list(seconds.values()))
        for count, blocks in zip(_JOBS, (one, two), strict=True):
            rows.append([scans, people, count, *(f"{x:.1f}" for x in (*blocks, blocks.sum()))])
        against = f"{one.sum() / (scans * bound):.2f} ({1000 * bound:.0f} ms)"
        ratios.append([scans, against, f"{one.sum() / two.sum():.2f}"])
    yield table(["scans", "people", "workers", *seconds, "all, s"], rows)
    yield table(["scans", "times the lower bound", "speed-up of two"], ratios)
