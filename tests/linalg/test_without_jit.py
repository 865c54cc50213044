"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and pass the same tests."""

import os
import subprocess
import sys

from tests.support.paths import ROOT

KERNEL_TESTS = [
    "linalg/test_factor_properties.py::test_any_lower_triangle_is_packed_whole_and_solved",
    "geometry/test_neighbours.py::test_strays_and_repeated_points_mislead_no_search",
    "fitting/test_matching.py::test_the_misfit_runs_from_zero_to_one",
    "body/test_posing.py::test_the_kernel_for_one_body_poses_as_a_batch_does",
    "body/test_posing.py::test_the_fused_pull_is_the_metric_between_interpolation_and_its_adjoint",
]


def test_the_kernels_tests_pass_without_compiling(tmp_path):
    flags = ["--quiet", "-p", "no:cacheprovider", f"--basetemp={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *flags, *KERNEL_TESTS],
        cwd=ROOT / "tests",
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{len(KERNEL_TESTS)} passed" in done.stdout
