"""Run every command, both modes and every solver script on a few synthetic scans.

`make test-plain` runs this with the Python of a new venv that holds the built wheel and no extra.
So it uses no pytest, and sees coreg only through its commands.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

from coreg.cli.evaluate import main as evaluate
from coreg.cli.main import main
from coreg.cli.solver import solver_main

SOLVERS = sorted((Path(__file__).resolve().parents[1] / "solvers").glob("solve_*.py"))
COREG = Path(sys.executable).with_name("coreg")
TRAIN = "train data/scans --iterations 1 --config quick.json --jobs 1"
COMMANDS = (
    # Its words, and a file that it writes.
    ("synth -o data --people 2 --poses 1 --jobs 1", "data/scans"),
    (f"{TRAIN} -o joint --mode joint", "joint/model.npz"),
    (f"{TRAIN} -o cage --cage", "cage/model.npz"),
    (f"{TRAIN} -o run --landmarks data/landmarks", "run/report.html"),
    (f"{TRAIN} -o run --landmarks data/landmarks --update", "run/model.npz"),
    ("register data/scans -o fit --model run --jobs 2", "fit/metrics.json"),
    ("register data/scans/person_000 -o joint_fit --model joint --mode joint", "joint_fit/params"),
    ("export run -o body.glb", "body.glb"),
    ("export run -o body.pkl", "body.pkl"),
    ("export run --scan person_000/pose_00 --own-mesh -o scan.glb", "scan.glb"),
    ("pose run --sample 2 -o crowd", "crowd"),
    ("measure run -o sizes.csv", "sizes_points.csv"),
    ("compare run person_000/pose_00 person_001/pose_00 -o change", "change/changes.html"),
    ("stats run -o group", "group/average.stl"),
    ("pose --measurements sizes.csv -o bodies", "bodies"),
    ("pose -o own.obj", "own.obj"),
    ("measure own.obj -o own.csv --set all --tapes tapes", "tapes/own/sections/waist.dxf"),
    ("synth -o walker --people 1 --motion run/params/person_000/pose_00.npz", "walker/scans"),
    ("register walker/scans -o take --sequence --jobs 1", "take/state/takes"),
    ("export take --sequence -o take.bvh", "take.bvh"),
    ("transfer run --mesh own.obj -o own", "own/topology.npz"),
    ("transfer run --from data/scans/person_000/pose_00.ply -o map.npz", "map.npz"),
    ("export fit --fit-to body.pkl --scan person_000/pose_00 -o smpl", "smpl/fits.csv"),
)
# What happens with a Numba whose internals have changed.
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


def run(folder, *words, status=0, **variables):
    print(*words, flush=True)
    environment = os.environ | variables
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(f"{done.stdout}{done.stderr}Exit status {done.returncode}, not {status}")
    return done.stdout + done.stderr


def call(program, *words, status=0):
    """Like `run`, but in this process, as starting one takes longer than most commands."""
    print(*words, flush=True)
    with redirect_stdout(said := StringIO()), redirect_stderr(warned := StringIO()):
        found = program(words)
    if found != status:
        sys.exit(f"{said.getvalue()}{warned.getvalue()}Exit status {found}, not {status}")
    return said.getvalue() + warned.getvalue() * bool(status)


def check(folder):
    assert not [name for name in ("sksparse", "torch", "dask", "pytest") if find_spec(name)]
    assert "qdldl" in run(folder, COREG, "info")
    (folder / "quick.json").write_text('{"joint": {"inner_steps": 5}}')
    for words, written in COMMANDS:
        call(main, *words.split())
        assert (folder / written).exists(), written
    assert "energy" in run(folder, sys.executable, SOLVERS[-1], "run", "--jobs", "1")
    for block in (script.stem.removeprefix("solve_") for script in SOLVERS[:-1]):
        status, word = (2, "two scans") if block in ("appearance", "relief") else (0, "energy")
        assert word in call(partial(solver_main, block, None), "run", "--jobs=1", status=status)
    for name in ("run", "joint", "cage", "fit"):
        score = json.loads(call(evaluate, "synthetic", "data", "--json", "--registrations", name))
        assert not score["failed"] and score["inter_cm"] < 2, score
    assert "person_001" in call(main, "info", "run")
    assert "--overwrite" in call(main, "completion", "bash")
    assert "learn" in call(main, "learn", "data/scans", "-o", "start.npz", status=2)
    (folder / "plain_lanes.py").write_text(WITH_PLAIN_LANES)
    said = run(folder, sys.executable, "plain_lanes.py", NUMBA_CACHE_DIR=str(folder), NUMBA_OPT="0")
    assert "coreg will be slow" in said


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, chdir(name):
        check(Path(name))
    print("The plain install works")
