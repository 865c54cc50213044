"""How `coreg measure` depends on the pose, and how far it is from the truth and from slices."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

import coreg
from coreg.anthropometry.measurements import LENGTHS, measurements
from coreg.body.person import baked
from coreg.eval.correspondence import Case
from coreg.linalg.backend import HostArray
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.corpus import corpus_person, write_scan
from coreg.synthetic.people import population
from eval.bench import Bench, table
from eval.exports.standing import (
    SLICE_COLUMNS,
    against_slices,
    folder_against_slices,
    true_waist_spread,
)

KEYS = (*(f"{name}_cm" for name in LENGTHS), "volume_l")
_PEOPLE, _POSES, _SEED = 20, 2, 7


def truth(seed: int, number: int) -> HostArray:
    """Return the `KEYS` of a person of `coreg synth`, measured on their true rest mesh."""
    person = corpus_person(seed, number)
    sizes = measurements(baked(population().starter, person.rest, person.joints))
    return np.array([*(100 * sizes[name] for name in LENGTHS), 1000 * sizes["volume"]])


def _synthetic_errors(work: Path) -> HostArray:
    plan = [(person, pose) for person in range(_PEOPLE) for pose in range(_POSES)]
    if not (work / "run").exists():
        list(Workers.start(None, Progress()).map(write_scan, plan, work, _SEED))
    rows = coreg.measure(coreg.register(work / "scans", work / "run", resume=True).path)
    sizes = np.array([[row[key] for key in KEYS] for row in rows.values()])
    return sizes - [truth(_SEED, person) for person, _ in plan]


def _pose_deviations(run: RunFolder, cases: list[Case]) -> HostArray:
    """Return (people, keys): the standard deviation over each person's poses."""
    rows, people = coreg.measure(run.path), defaultdict(list)
    for case in cases:
        people[case.subject].append([rows[case.name][key] for key in KEYS])
    return np.array([np.std(sizes, axis=0, ddof=1) for sizes in people.values()])


def run(bench: Bench) -> Iterator[str]:
    starter = bench.run("starter", "register", bench.cases)
    deviations = _pose_deviations(starter, bench.cases)
    model = f"--model={bench.trained_on_seen().model}"
    trained = _pose_deviations(bench.run("unseen", "register", bench.unseen, model), bench.unseen)
    errors = _synthetic_errors(bench.work / "measured")
    columns = {
        "SD, mean": deviations.mean(axis=0),
        "SD, worst person": deviations.max(axis=0),
        "SD held out, starter": deviations[-len(trained) :].mean(axis=0),
        "SD held out, trained": trained.mean(axis=0),
        "synthetic: error": np.abs(errors).mean(axis=0),
        "bias": errors.mean(axis=0),
    }
    rows = zip(KEYS, *columns.values(), strict=True)
    yield table(["", *columns], ([key, *(f"{x:.2f}" for x in xs)] for key, *xs in rows))
    slice_rows = []
    if (bench.landmarks.parent / "ground_truth_vertices").is_dir():  # FAUST's first pose stands
        people = [list(poses) for _, poses in groupby(bench.cases, lambda case: case.subject)]
        source = Source.open(starter.path)
        waist = np.mean([true_waist_spread(source, poses) for poses in people])
        yield f"A tape stuck to the waist of the true meshes has an SD of {waist:.2f} cm."
        first = {poses[0].name: poses[0].scan for poses in people}
        slice_rows.append(["FAUST's first pose", *against_slices(starter.path, first)])
    if bench.scans:
        slice_rows.append(
            ["other bodies", *folder_against_slices(bench.scans, bench.work / "standing")]
        )
    if slice_rows:
        yield table(["against slices, cm", *SLICE_COLUMNS], slice_rows)
