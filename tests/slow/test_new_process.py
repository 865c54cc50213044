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


WITH_PLAIN_LANES = """
import sys
sys.modules["coreg.linalg.llvm_lanes"] = None
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from coreg.geometry.neighbours import Neighbours
from coreg.linalg.cholesky import Cholesky
rng = np.random.default_rng(0)
root, right = rng.normal(size=(30, 30)), rng.normal(size=(30, 3))
matrix = root @ root.T + np.eye(30)
found = Cholesky(sparse.csr_array(matrix)).solve(right)
np.testing.assert_allclose(matrix @ found, right, atol=1e-9)
points, queries = rng.normal(size=(200, 3)), rng.normal(size=(50, 3))
found = Neighbours(points).nearest(queries)
np.testing.assert_array_equal(found, cdist(queries, points).argmin(axis=1))
"""


def test_kernels_that_are_compiled_with_plain_lanes_solve_and_search(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", WITH_PLAIN_LANES],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "coreg will be slow" in result.stderr
