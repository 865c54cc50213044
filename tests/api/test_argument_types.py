"""The public functions take NumPy's scalars, and answer a wrong type with `InputError`."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import coreg
from tests.support.stored_run import FIRST, refusal
from tests.support.stored_run import in_a_copy as in_a_copy

CALLS = {
    "register": {"scans": "scans", "output": "out"},
    "train": {"scans": "scans", "output": "out"},
    "learn": {"scans": "scans", "output": "out.npz"},
    "pose": {"source": "run", "output": "out"},
    "export_model": {"source": "run", "output": "out.glb"},
    "measure": {"run": "run"},
    "transfer": {"run": "run", "output": "out"},
    "register_arrays": {"vertices": np.eye(3)},
}


def test_numpy_scalars_are_pythons():
    inputs = {"model": "start.npz", "landmarks": "landmarks", "config": "config.json"}
    numbers = {"iterations": np.int64(1), "seed": np.uint8(0), "jobs": np.array(1)}
    assert not coreg.train("scans", "run", resume=np.True_, **inputs, **numbers).failed
    assert len(coreg.pose("run", "crowd", sample=np.int32(2), seed=3.0)) == 2
    assert coreg.measure("run", height=np.float32(1.5)) == coreg.measure("run", height=1.5)
    assert coreg.pose("run", "a.ply", scan=Path(f"scans/{FIRST}.ply")) == [Path("a.ply")]


@pytest.mark.parametrize("function", CALLS)
def test_a_wrong_type_is_named(function):
    for name in inspect.signature(getattr(coreg, function)).parameters:
        with pytest.raises(coreg.InputError, match=f"{name} must be"):
            getattr(coreg, function)(**CALLS[function] | {name: object()})
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("betas", [np.zeros((2, 3)), [[1], [1, 2]], 1.0, "tall", [10**400], [None]])
def test_betas_are_one_list_of_numbers(betas):
    with pytest.raises(coreg.InputError, match="--betas must be"):
        coreg.pose("run", "a.ply", betas=betas)


@pytest.mark.parametrize("line", ["pose run -o a.ply", "export run -o a.glb"])
def test_betas_that_would_overflow_are_refused(line, capsys):
    assert "--betas must be finite numbers from -1000" in refusal(f"{line} --betas 1e300", capsys)


def test_a_list_of_scans_holds_paths():
    with pytest.raises(coreg.InputError, match="each of scans must be a path, not int"):
        coreg.register(["scans", 3], "out")
