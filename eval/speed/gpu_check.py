"""`make gpu-check`: test both modes on a GPU, then time them against the CPU on synthetic scans."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import coreg
from coreg.io.scans import read_scan
from coreg.linalg import devices
from coreg.registration.options import MODES
from coreg.runs.folder import RunFolder, read_versioned
from coreg.runs.parallel.workers import default_jobs
from eval.bench import table

_TESTS = (
    "tests/linalg/test_devices.py",
    "tests/alternating/test_appearance.py",
    "tests/slow/test_devices.py",
)
_PEOPLE, _POSES = 4, 5
# The devices round differently, and so match some points differently. The registrations
# themselves slide by several millimetres.
_MAX_DIFFERENCE_MM = 1.0


def _timed_training(scans: Path, run: RunFolder, *flags: str) -> tuple[float, float]:
    """Return the seconds of the whole command, and of its iterations."""
    command = [sys.executable, "-m", "coreg", "train", str(scans), "-o", str(run.path), *flags]
    began = time.perf_counter()
    if subprocess.run([*command, "--overwrite"], stdout=sys.stderr).returncode:
        sys.exit(f"FAILED: coreg train {' '.join(flags)}")
    seconds, steps = time.perf_counter() - began, read_versioned(run.metrics)["steps"]
    return seconds, sum(step["seconds"] for step in steps if step["block"] != "surface")


def _difference_mm(scans: Path, *runs: RunFolder) -> float:
    """Return the mean distance between two runs' registrations of the scans."""
    means = []
    for scan in scans.rglob("*.ply"):
        name = scan.relative_to(scans).with_suffix("").as_posix()
        a, b = (read_scan(run.registration(name)) for run in runs)
        means.append(np.linalg.norm(a.vertices - b.vertices, axis=1).mean())
    return 1000 * float(np.mean(means))


def compare(scans: Path, work: Path) -> tuple[str, bool]:
    """Train on `scans`, in metres, on both devices. Return a table, and whether they agree."""
    rows, differences, one_person = [], [], min(scans.iterdir())
    runs = [RunFolder(work / name) for name in ("host", "device")]
    for mode in MODES:
        flags = [(f"--mode={mode}", f"--device={device}") for device in devices.DEVICES]
        for each in flags:  # compiles the kernels
            _timed_training(one_person, runs[0], *each, "--iterations=2", "--jobs=1")
        for jobs in sorted({1, default_jobs("cuda")}):
            cpu, gpu = (
                _timed_training(scans, run, *each, f"--jobs={jobs}")
                for run, each in zip(runs, flags, strict=True)
            )
            differences.append(_difference_mm(scans, *runs))
            times = [f"{a:.0f} / {b:.0f} = {a / b:.2f}" for a, b in zip(cpu, gpu, strict=True)]
            rows.append([mode, jobs, *times, f"{differences[-1]:.3f}"])
    header = ["mode", "workers", "whole command", "the iterations", "difference, mm"]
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
    print(f"\n{_PEOPLE * _POSES} synthetic scans, seconds without / with the GPU:\n\n{times}\n")
    if not agree:
        print(f"FAILED: the devices differ by over {_MAX_DIFFERENCE_MM} mm.", file=sys.stderr)
        return 1
    print("Passed: the GPU gives the CPU's results.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
