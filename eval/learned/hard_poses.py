"""How often a fit goes wrong on generated scans in poses that the networks were not trained on."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import igl
import numpy as np

from coreg.archive import write_archive
from coreg.eval.synthetic import synthetic_cases
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, table
from eval.learned.turned import rotation_of

COUNTS = {"captured": 100, "sitting": 25, "crouching": 25, "bent over": 25, "touching": 25}
_MAX_INSIDE = 0.05  # fraction of the skin inside the body; a pose with more is impossible
_WRONG_M = 0.05


def write_scan(folder: Path, captured: HostArray, seed: int, task: tuple[str, int]) -> None:
    people, (kind, number) = population(), task
    template, rng = (
        people.starter.template,
        np.random.default_rng([seed, list(COUNTS).index(kind), number]),
    )
    person, sampler, inside = people.person(rng), PoseSampler(people.starter, captured), 1.0
    while inside > _MAX_INSIDE:
        vertices = people.posed(person, sampler.sample(rng, kind))
        probes = template.coarse_samples.on(
            vertices + 0.002 * vertex_normals(vertices, template.faces)
        )
        inside = (igl.fast_winding_number(vertices, template.faces, probes) > 0.5).mean()
    name, (points, faces) = f"{kind}/{number:03}", scan_mesh(vertices, template.faces, rng)
    truth = {"vertices": vertices @ rotation_of(name).T, "faces": template.faces}
    write_archive(folder / "truth" / f"{name}.npz", "synthetic truth", truth)
    write_ply(folder / "scans" / f"{name}.ply", points @ rotation_of(name).T, faces, synthetic=True)


def run(bench: Bench) -> Iterator[str]:
    folder = bench.work / "hard_poses"
    plan = [(kind, number) for kind, count in COUNTS.items() for number in range(count)]
    plan = [(k, n) for k, n in plan if not (folder / "scans" / k / f"{n:03}.ply").exists()]
    list(
        Workers.start(None, Progress()).map(
            write_scan, plan, folder, bench.captured(held_out=True), 7
        )
    )
    cases = synthetic_cases(folder)
    run = bench.run("hard", "register", cases)
    records, errors = run.records(), np.full(len(cases), np.inf)
    for index, case in enumerate(cases):
        if (path := run.registration(case.name)).exists():
            offsets = read_scan(path).vertices - case.truth().vertices
            errors[index] = np.linalg.norm(offsets, axis=1).mean()
    wrong = [case for case, error in zip(cases, errors, strict=True) if error > _WRONG_M]
    kinds = Counter(case.subject for case in wrong)
    columns = {f"{kind} ({count})": kinds[kind] for kind, count in COUNTS.items()} | {
        "of them `ok`": sum(records[case.name]["status"] == "ok" for case in wrong),
        "median error of all, cm": f"{100 * np.median(errors):.2f}",
    }
    yield table(list(columns), [list(columns.values())])
