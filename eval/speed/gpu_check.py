"""`make gpu-check`: test both modes on a GPU, then time them against the CPU on synthetic scans."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import coreg
from coreg.io.scans import read_scan
from coreg.linalg import devices
from coreg.registration.options import MODES
from coreg.runs.folder import RunFolder, read_versioned
from eval.bench import table

_TESTS = "tests/linalg/test_devices.py", "tests/slow/test_devices.py"
_PEOPLE, _POSES = 4, 5
# The devices round differently, and so match some points differently. The registrations
# themselves slide by several millimetres.
_MAX_DIFFERENCE_MM = 1.0


def _timed_training(scans: Path, output: Path, **flags: Any) -> tuple[coreg.Run, float, float]:
    """Return the run, its seconds, and the seconds of its iterations."""
    began = time.perf_counter()
    run = coreg.train(scans, output, jobs=1, progress=True, overwrite=True, **flags)
    if run.failed or run.model is None:
        reasons = [f"{name}: {record['reason']}" for name, record in run.scans.items()]
        sys.exit("\n".join([f"FAILED: a training with {flags}", *reasons]))
    seconds, steps = time.perf_counter() - began, read_versioned(RunFolder(output).metrics)["steps"]
    return run, seconds, sum(step["seconds"] for step in steps)


def _difference_mm(first: coreg.Run, second: coreg.Run) -> float:
    """Return the mean distance between the runs' registrations."""
    means = []
    for name in first.scans:
        a, b = (read_scan(RunFolder(run.path).registration(name)) for run in (first, second))
        means.append(np.linalg.norm(a.vertices - b.vertices, axis=1).mean())
    return 1000 * float(np.mean(means))


def compare(scans: Path, work: Path) -> tuple[str, bool]:
    """Train on `scans`, in metres, on both devices. Return a table, and whether they agree."""
    rows, differences, one_person = [], [], min(scans.iterdir())
    for mode in MODES:
        results = []
        for device in devices.DEVICES:
            how = {"mode": mode, "device": device}
            _timed_training(one_person, work / "compiling", iterations=1, **how)
            results.append(_timed_training(scans, work / f"{mode}_{device}", **how))
        runs, *times = zip(*results, strict=True)
        differences.append(_difference_mm(*runs))
        for part, (cpu, gpu) in zip(("all", "the iterations"), times, strict=True):
            figures = f"{cpu:.1f}", f"{gpu:.1f}", f"{cpu / gpu:.2f}", f"{differences[-1]:.3f}"
            rows.append([mode, part, *figures])
    header = ["mode", "of training", "one core, s", "GPU, s", "speed-up", "difference, mm"]
    return table(header, rows), max(differences) < _MAX_DIFFERENCE_MM


def main() -> int:
    try:
        devices.gpu()
    except coreg.InputError as error:
        print(f"No GPU can be used, so nothing was tested or timed.\n{error}", file=sys.stderr)
        return 2
    if subprocess.run([sys.executable, "-m", "pytest", "-k", "CuPy", *_TESTS]).returncode:
        print("FAILED: the tests above fail on this GPU, so nothing was timed.", file=sys.stderr)
        return 1
    with tempfile.TemporaryDirectory() as folder:
        scans = coreg.synth(Path(folder) / "corpus", people=_PEOPLE, poses=_POSES)
        times, agree = compare(scans, Path(folder))
    print(f"\n{_PEOPLE * _POSES} synthetic scans, one worker:\n\n{times}\n")
    if not agree:
        print(f"FAILED: the devices differ by over {_MAX_DIFFERENCE_MM} mm.", file=sys.stderr)
        return 1
    print("Passed: the GPU gives the CPU's results.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
