"""What all experiments share: the data, its split, and runs of the `coreg` command."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from coreg.body.model_file import load_model
from coreg.cli.exits import DONE, INCOMPLETE
from coreg.errors import InputError
from coreg.eval.correspondence import Case
from coreg.eval.faust import training_cases
from coreg.eval.synthetic import synthetic_cases
from coreg.io.text import write_json
from coreg.linalg.backend import HostArray
from coreg.runs.folder import RunFolder
from coreg.synthetic.motion import captured_angles


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


@dataclass(frozen=True)
class Bench:
    cases: list[Case]
    landmarks: Path
    work: Path
    label: str
    motion: Path | None
    scans: Path | None
    """A folder of other scans, which need no ground truth."""

    @classmethod
    def open(
        cls, data: Path, work: Path, motion: Path | None = None, scans: Path | None = None
    ) -> "Bench":
        if (data / "training").is_dir():
            bench = cls(
                training_cases(data), data / "training/landmarks", work, str(data), motion, scans
            )
        else:
            bench = cls(
                synthetic_cases(data), data / "landmarks", work, "synthetic scans", motion, scans
            )
        if not bench.landmarks.is_dir():
            raise InputError(f"{bench.landmarks}: is missing, and the experiments need landmarks")
        if len({case.subject for case in bench.cases}) < 8:
            raise InputError(f"{data}: the experiments need eight or more people")
        work.mkdir(parents=True, exist_ok=True)
        return bench

    @property
    def unseen(self) -> list[Case]:
        """The scans of the last quarter of the people."""
        subjects = sorted({case.subject for case in self.cases})
        return [case for case in self.cases if case.subject in subjects[-(len(subjects) // 4) :]]

    @property
    def seen(self) -> list[Case]:
        unseen = {case.name for case in self.unseen}
        return [case for case in self.cases if case.name not in unseen]

    def captured(self, held_out: bool) -> HostArray:
        """Return joint angles from the shipped networks' training clips, or the held-out ones."""
        if self.motion is None:
            raise InputError("this experiment needs --motion, a folder of CMU clips")
        return captured_angles(self.motion, load_model().template.skeleton, held_out)

    def folder_of(self, name: str, cases: Sequence[Case]) -> Path:
        """Return a folder of links to the scans, in which they keep their names."""
        folder = self.work / "scans" / name
        for case in cases:
            link = folder / f"{case.name}.ply"
            link.parent.mkdir(parents=True, exist_ok=True)
            if not link.is_symlink():
                link.symlink_to(case.scan.resolve())
        return folder

    def run(self, name: str, command: str, cases: Sequence[Case], *flags: str) -> RunFolder:
        """Run `coreg COMMAND`, unless it has finished before."""
        run = RunFolder(self.work / name)
        if not self._cost_file(run).exists():
            arguments = [command, str(self.folder_of(name, cases)), "-o", str(run.path), *flags]
            write_json(self._cost_file(run), measure_process(["coreg", *arguments, "--overwrite"]))
        return run

    def _cost_file(self, run: RunFolder) -> Path:
        """Return the file that has a finished run's time and memory."""
        return self.work / f"{run.path.name}.json"

    def trained_on_all(self) -> RunFolder:
        return self.run("all", "train", self.cases)

    def trained_on_seen(self) -> RunFolder:
        return self.run("seen", "train", self.seen)


def measure_process(command: list[str]) -> dict[str, float]:
    """Run `python -m`. Return its time, and the peak memory of all processes and the main one."""
    began, peak, driver = time.perf_counter(), 0, 0
    process = psutil.Popen([sys.executable, "-m", *command], stdout=sys.stderr)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            processes = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in processes))
            driver = max(driver, process.memory_info().rss)
        time.sleep(0.1)
    if process.returncode not in (DONE, INCOMPLETE):
        raise subprocess.CalledProcessError(process.returncode, command)
    return {"seconds": time.perf_counter() - began, "gigabytes": peak / 1e9, "driver": driver / 1e9}
