"""The peak memory of `coreg train` on 200 and on 2,000 scans, with one iteration.

The corpus is made of copies of the bench's scans under new subjects. All but a few come with a copy
of their first fit, and the command is resumed from there. It registers those few, so that its
workers hold what registering loads, and then trains on every scan and writes all results.
"""

import shutil
from collections.abc import Iterator

import numpy as np

from coreg.registration.results import read_records
from coreg.runs.folder import read_versioned
from eval.bench import Bench, measure_process, table
from eval.variants import variant

SIZES, _POSES, _REGISTERED = (200, 2000), 5, 10


def row(bench: Bench, size: int) -> list[str]:
    base, work, rng = bench.trained_on_all(), bench.work / "scale", np.random.default_rng(0)
    shutil.rmtree(work, ignore_errors=True)
    records = read_records(base)
    cases, copies = [case for case in bench.cases if records[case.name]["status"] == "ok"], {}
    people = sorted({case.subject for case in cases})
    for number in range(size // _POSES):
        # Each subject has other poses of its person, so that the shape space has its full rank.
        own = [case for case in cases if case.subject == people[number % len(people)]]
        for pose, index in enumerate(np.resize(rng.permutation(len(own)), _POSES)):
            link = work / f"scans/{number:03}/{pose}.ply"
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(own[index].scan.resolve())
            copies[f"{number:03}/{pose}"] = own[index].name, f"{number:03}"
    run = variant(base, work / "run", {"iterations": 1}, copies).run
    for name in list(copies)[:_REGISTERED]:
        run.record(name).unlink()
    flags = ["-o", str(run.path), "--iterations=1", "--jobs=2", "--resume"]
    cost = measure_process(["coreg", "train", str(work / "scans"), *flags])
    metrics = read_versioned(run.metrics)
    iterating = sum(step["seconds"] for step in metrics["steps"] if step["iteration"])
    disk = sum(path.stat().st_size for path in run.path.rglob("*")) / 1e9
    ok = sum(record["status"] == "ok" for record in metrics["scans"].values())
    shutil.rmtree(work)
    gigabytes = (f"{x:.1f}" for x in (cost["gigabytes"], cost["driver"], disk))
    return [str(size), str(ok), f"{cost['seconds']:.0f}", f"{iterating:.0f}", *gigabytes]


def run(bench: Bench) -> Iterator[str]:
    header = ["scans", "ok", "s in all", "s an iteration", "peak GB", "driver GB", "GB on disk"]
    yield table(header, [row(bench, size) for size in SIZES])
