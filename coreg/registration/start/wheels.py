"""Download a wheel, without installing it, to take data files out of it."""

import subprocess
import sys
from pathlib import Path

from coreg.errors import InputError


def download_wheel(requirement: str, folder: Path) -> Path:
    """Fetch one wheel into an empty `folder`, through pip and its configured index.

    The same build is taken on every platform, as only its data is read.
    """
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--retries=2"]
    build = ["--only-binary=:all:", "--platform=manylinux_2_28_x86_64", "--python-version=3.11"]
    result = subprocess.run(
        [*command, *build, "--dest", str(folder), requirement], capture_output=True, text=True
    )
    if result.returncode != 0:
        cause = (result.stderr.strip().splitlines() or ["pip failed"])[-1]
        raise InputError(f"cannot download {requirement}: {cause}")
    return next(folder.glob("*.whl"))
