"""Make something once for all test processes."""

import pickle
import tempfile
from pathlib import Path

from filelock import FileLock


def made_once(common, name, make):
    """Return what `make` returns for a new folder in `common`, which all processes know."""
    result = common / f"{name}.pickle"
    with FileLock(common / f"{name}.lock"):
        if not result.exists():
            folder = Path(tempfile.mkdtemp(prefix=f"{name}_", dir=common))
            result.write_bytes(pickle.dumps(make(folder)))
        return pickle.loads(result.read_bytes())
