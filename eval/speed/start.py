"""The command's start, and one scan from the shell, against importing NumPy and SciPy."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from eval.bench import Bench, table
from eval.speed.one_core import one_core

_REPEATS = 6  # the first, which may compile, is left out


def run(bench: Bench) -> Iterator[str]:
    scan, output = str(bench.cases[0].scan), bench.work / "single"
    calls = {
        "import numpy, scipy.sparse": ["-c", "import numpy, scipy.sparse"],
        "coreg --help": ["-m", "coreg", "--help"],
        "coreg register, one scan": ["-m", "coreg", "register", scan, f"--output={output}"],
    }
    # An installed package has its bytecode, as NumPy does here.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    seconds = np.zeros((_REPEATS, len(calls)))
    with one_core():
        for repeat in range(_REPEATS):
            shutil.rmtree(output, ignore_errors=True)
            for column, command in enumerate(calls.values()):
                start_time = time.perf_counter()
                subprocess.run([sys.executable, *command], check=True, capture_output=True, env=env)
                seconds[repeat, column] = time.perf_counter() - start_time
    medians = np.median(seconds[1:], axis=0)
    rows = (
        [f"`{n}`", f"{s:.2f}", f"{s / medians[0]:.1f}"] for n, s in zip(calls, medians, strict=True)
    )
    yield table(["", "s", "ratio"], rows)
