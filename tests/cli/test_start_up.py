"""Ctrl-C while a program imports its libraries gives one line."""

import subprocess
import sys

import pytest

from tests.support.paths import ROOT

# As compiled libraries do, the import turns an interruption into another error.
INTERRUPTED_AT_NUMPY = """
import runpy, signal, sys

class Interrupting:
    def find_spec(self, name, *_):
        if name == "numpy":
            try:
                signal.raise_signal(signal.SIGINT)
            finally:
                raise ImportError("numpy could not be loaded")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


@pytest.mark.parametrize(
    "script", ["coreg/__main__.py", "coreg/eval/__main__.py", "solvers/solve_weights.py"]
)
def test_ctrl_c_during_the_imports(script):
    words = [sys.executable, "-c", INTERRUPTED_AT_NUMPY, script, "info"]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    (line,) = done.stderr.strip().splitlines()
    assert line.endswith(": interrupted") and done.returncode == 130
