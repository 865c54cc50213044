"""The joint mode's peak memory against the scans, people and settings, and the guard's estimate.

Corpora are copies of a few first fits. The command itself is resumed on each, and is stopped after
an iteration in which every unknown is free, which is where memory peaks.
"""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from coreg.body.model_file import load_model
from coreg.runs.checkpoint import Checkpoint
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.memory import private_bytes
from coreg.training.joint_memory import Footprint
from eval.bench import Bench, table
from eval.variants import variant

CORPORA: tuple[tuple[int, int, dict[str, Any]], ...] = (
    (20, 4, {}),
    (80, 4, {}),
    (200, 4, {}),
    (80, 80, {}),
    (80, 80, {"shapes": 40}),
    (80, 4, {"points": 1000}),
    (80, 4, {"points": 16000}),
    (80, 4, {"corrective_joints": 6}),
)
"""Scans, people, and the settings under `joint`."""
_FEW_STEPS = {"steps": 2, "inner_steps": 2}  # more steps take longer, but no more memory


@dataclass
class Peak:
    """In bytes, without the libraries' code, which processes share and the system can drop."""

    main: int = 0
    workers: int = 0


def _peak(args: list[str], run: RunFolder) -> Peak:
    peak, process = Peak(), psutil.Popen([sys.executable, "-m", "coreg", *args], stdout=sys.stderr)
    try:
        while not any(step["block"] == "joint" for step in Checkpoint.open(run)[1]["history"]):
            if process.poll() is not None:
                raise subprocess.CalledProcessError(process.returncode, args)
            with suppress(psutil.NoSuchProcess):
                peak.workers = sum(map(private_bytes, process.children(recursive=True)))
                for _ in range(20):
                    peak.main = max(peak.main, private_bytes(process))
                    time.sleep(0.02)
    finally:
        process.kill()
        process.wait()
    return peak


def row(bench: Bench, scans: int, people: int, changed: dict[str, Any]) -> list[object]:
    cases, work = bench.cases[:2] + bench.cases[-2:], bench.work / "joint_memory"
    base = bench.run("joint_memory_fits", "train", cases, "--mode=joint", "--iterations=1")
    shutil.rmtree(work, ignore_errors=True)
    copies = {}
    for number in range(scans):
        person, case = f"{number % people}", cases[number % len(cases)]
        link = work / "scans" / person / f"{number}.ply"
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(case.scan.resolve())
        copies[f"{person}/{number}"] = case.name, person
    config = {"iterations": 1, "joint": _FEW_STEPS | changed}
    (work / "config.json").write_text(json.dumps(config))
    training = variant(base, work / "run", config, copies, mode="joint")
    args = ["train", str(work / "scans"), "-o", str(training.run.path), "--mode=joint"]
    peak = _peak([*args, f"--config={work / 'config.json'}", "--jobs=1", "--resume"], training.run)
    shutil.rmtree(work)
    footprint = Footprint.of(load_model(base.start_model), training.settings.joint, people, 1)
    estimate, total = footprint.bytes_for(scans), peak.main + peak.workers
    sizes = (f"{each / 1e6:.0f}" for each in (peak.main, peak.workers, estimate))
    settings = ", ".join(f"`{name}` {value}" for name, value in changed.items())
    return [scans, people, settings, *sizes, f"{estimate / total:.0%}"]


def run(bench: Bench) -> Iterator[str]:
    header = ["scans", "people", "settings", "main MB", "worker MB", "estimate MB", "of the peak"]
    yield table(header, [row(bench, *corpus) for corpus in CORPORA])
