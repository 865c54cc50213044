"""Time and memory of a whole training on 200 and on 2,000 generated point clouds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from coreg.geometry.sampling import uniform_samples
from coreg.io.scans import write_ply
from coreg.io.text import read_json, write_json
from coreg.runs.folder import RunFolder, read_versioned
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from eval.bench import Bench, measure_process, table

SIZES, _POSES, _POINTS, _NOISE_M = (200, 2000), 5, 50_000, 0.0004


def _write_person(folder: Path, number: int) -> None:
    people, rng = population(), np.random.default_rng(number)
    person, template = people.person(rng), people.starter.template
    sampler = PoseSampler(people.starter, np.zeros((1, 24, 3)))
    for take in range(_POSES):
        body = people.posed(person, sampler.sample(rng, "standing"))
        points = uniform_samples(body, template.faces[template.exposed], _POINTS, rng).on(body)
        points += rng.normal(0, _NOISE_M, points.shape)
        write_ply(folder / f"{number:03}/{take}.ply", points, template.faces[:0], synthetic=True)


def row(work: Path, size: int) -> list[str]:
    scans, run, costs = work / f"{size}_scans", RunFolder(work / f"{size}"), work / f"{size}.json"
    if not costs.exists():
        list(Workers.start(None, Progress()).map(_write_person, range(size // _POSES), scans))
        arguments = ["train", str(scans), "-o", str(run.path), "--iterations=3", "--overwrite"]
        write_json(costs, measure_process(["coreg", *arguments]))
    cost, metrics = read_json(costs), read_versioned(run.metrics)
    iterating = sum(step["seconds"] for step in metrics["steps"] if step["iteration"])
    disk = sum(path.stat().st_size for path in run.path.rglob("*")) / 1e9
    ok = sum(record["status"] == "ok" for record in metrics["scans"].values())
    seconds = (f"{each:.0f}" for each in (cost["seconds"], iterating / 3))
    return [
        str(size),
        str(ok),
        *seconds,
        *(f"{x:.1f}" for x in (cost["gigabytes"], cost["driver"], disk)),
    ]


def run(bench: Bench) -> Iterator[str]:
    header = ["scans", "ok", "s in all", "s an iteration", "peak GB", "driver GB", "GB on disk"]
    yield table(header, [row(bench.work / "scale", size) for size in SIZES])
