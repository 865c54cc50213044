"""`coreg measure --set all` and `coreg compare`: spread, intervals, tapes on scans, and cost."""

import time
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

import coreg
from coreg.runs.corpus import find_scans
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.corpus import write_scan
from eval.bench import Bench, table
from eval.exports import intervals, laid_tapes
from eval.exports.swelling import found_litres

_PEOPLE, _POSES, _SEED = 16, 3, 7
_SWOLLEN, _TIMED = 4, 10  # scans


def _synthetic(work: Path) -> intervals.Sample:
    """Measure synthetic people, without the scans that have a doubtful part."""
    if not (work / "run").exists():
        plan = [(person, pose) for person in range(_PEOPLE) for pose in range(_POSES)]
        list(Workers.start(None, Progress()).map(write_scan, plan, work, _SEED))
    run = coreg.register(work / "scans", work / "run", clothed="no", resume=True)
    names = [name for name, own in run.scans.items() if own["status"] == "ok" and not own["parts"]]
    return intervals.sample(run.path, names, (work, _SEED))


def laid_table(folder: Path, run: Path) -> str:
    rows = []
    for name, _, found in laid_tapes.of_run(run, {f.name: f.path for f in find_scans([folder])}):
        sizes = 100 * np.abs([*found.values()])
        beyond = ", ".join(f"{key} {100 * x:+.1f}" for key, x in found.items() if abs(x) > 0.01)
        rows.append([name, f"{(sizes <= 1).sum()} of {len(sizes)}", f"{sizes.mean():.2f}", beyond])
    return table(["against a tape on the scan", "within 1 cm", "mean cm", "beyond 1 cm"], rows)


def cost(scans: Path, work: Path) -> str:
    began = time.perf_counter()
    run = coreg.register(scans, work, jobs=1, overwrite=True)
    registered = time.perf_counter()
    coreg.measure(run.path, set="all", jobs=1)
    ratio = (time.perf_counter() - registered) / (registered - began)
    return (
        f"For {len(run.scans)} scans, `--set all` takes {ratio:.2f} times as long as registering."
    )


def run(bench: Bench) -> Iterator[str]:
    bare = bench.run("bare", "register", bench.cases, "--clothed=no").path
    people = [list(poses) for _, poses in groupby(bench.cases, lambda case: case.subject)]
    real = intervals.sample(bare, [case.name for case in bench.cases])
    yield from intervals.tables(_synthetic(bench.work / "intervals"), real, len(people[0]))
    standing = {poses[0].name: poses[0].scan for poses in people[:_SWOLLEN]}
    yield found_litres(bare, standing, bench.work / "swollen")
    if bench.scans:
        others = coreg.register(bench.scans, bench.work / "laid", resume=True)
        yield laid_table(bench.scans, others.path)
    yield cost(bench.folder_of("timed", bench.cases[:_TIMED]), bench.work / "timed")
