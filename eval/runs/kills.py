"""Kill training at random moments, resume it, and compare its results with an undisturbed run's."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from coreg.archive import read_arrays
from coreg.io.scans import read_scan
from coreg.runs.folder import RunFolder
from coreg.runs.replacement import open_run
from eval.bench import Bench, table

_KILLS = 10


def largest_difference(first: Path, second: Path) -> float:
    """Compare every number in two runs' models and registrations."""
    arrays, others = (read_arrays(run / "model.npz") for run in (first, second))
    pairs = [(arrays[key], others[key]) for key in arrays if arrays[key].dtype.kind == "f"]
    for path in (first / "registrations").rglob("*.ply"):
        pairs.append(
            (read_scan(path).vertices, read_scan(second / path.relative_to(first)).vertices)
        )
    return max(float(np.abs(a - b).max(initial=0)) for a, b in pairs)


def run(bench: Bench) -> Iterator[str]:
    work, cases = bench.work / "kills", bench.cases[:2] + bench.cases[-2:]
    scans, before = bench.folder_of("kills", cases), bench.folder_of("kills_before", cases[:3])
    shutil.rmtree(work, ignore_errors=True)
    _start_training(before, work / "old", "--resume").wait()
    rows = [
        ["a new run", *_kill_and_resume(scans, work, None, "--resume")],
        ["`--update`", *_kill_and_resume(scans, work, work / "old", "--update")],
        ["`--overwrite`", *_kill_and_resume(scans, work, work / "old", "--overwrite")],
    ]
    yield table(["killed", "kills", "share of the run done", "largest difference"], rows)


def _start_training(scans: Path, output: Path, flag: str) -> subprocess.Popen[bytes]:
    arguments = ["train", str(scans), "-o", str(output), "--iterations=2", flag]
    return subprocess.Popen([sys.executable, "-m", "coreg", *arguments], stdout=sys.stderr)


def _kill_and_resume(scans: Path, work: Path, old: Path | None, flag: str) -> list[object]:
    """After each kill the folder must equal the old run or the new; after resuming, the new."""
    whole, killed, rng = work / "whole", work / "killed", np.random.default_rng(0)

    def begin(output: Path) -> subprocess.Popen[bytes]:
        shutil.rmtree(output, ignore_errors=True)
        if old:
            shutil.copytree(old, output)
        return _start_training(scans, output, flag)

    start_time = time.perf_counter()
    begin(whole).wait()
    seconds, moments, differences = time.perf_counter() - start_time, list[float](), []
    while len(moments) < _KILLS:
        process, moment = begin(killed), rng.uniform(0, seconds)
        with suppress(subprocess.TimeoutExpired):
            process.wait(moment)
            continue
        process.kill()
        process.wait()
        next_flag = flag
        if old:
            is_old = len(open_run(killed).job()["scans"]) < len(RunFolder(whole).job()["scans"])
            differences.append(largest_difference(old if is_old else whole, killed))
        if flag == "--overwrite" and RunFolder(killed).replacement.job_file.exists():
            next_flag = "--resume"
        if status := _start_training(scans, killed, next_flag).wait():
            raise subprocess.CalledProcessError(status, process.args)
        moments.append(moment / seconds)
        differences.append(largest_difference(whole, killed))
    return [len(moments), f"{min(moments):.0%} to {max(moments):.0%}", f"{max(differences):.1e}"]
