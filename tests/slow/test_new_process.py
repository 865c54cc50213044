"""coreg in a new process that has no compiled kernels yet."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's owners and modes")


START = """
import sys, tempfile
sys.modules["embreex"] = sys.modules["ai_edge_litert"] = None
tempfile.tempdir = sys.argv[1]

import numpy as np
from coreg.cli.main import main
from coreg.linalg import kernels

assert main(["info"]) == 0
try:
    assert main(["--help"]) == 0
except SystemExit as stop:
    assert not stop.code
assert kernels.unit_vectors(np.array([[2.0, 0, 0]]))[0, 0] == 1
"""


@posix
@pytest.mark.parametrize("temporary", [True, False])
def test_it_starts_quietly_where_nothing_is_writable(tmp_path, temporary):
    """A file stands where each folder would be, which stops root too."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "coreg", tmp_path / "coreg", ignore=ignored)
    home, spare = tmp_path / "home", tmp_path / "tmp"
    for blocked in (home, package / "linalg" / "__pycache__"):
        blocked.touch()
    spare.mkdir() if temporary else spare.touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
    result = subprocess.run(
        [sys.executable, "-c", START, str(spare)],
        cwd=tmp_path,
        env=kept | {"HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, "")
    if temporary:
        (cache,) = spare.iterdir()
        assert list(cache.rglob("*.nbc"))
