import numpy as np
import pytest
from figure import small_cage_model, tube_rig, write_tube_corpus

import coreg
from coreg.cli.main import main
from coreg.rigging.rig import rigged_model
from coreg.runs.parallel import pool


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def tube():
    return rigged_model(tube_rig(), samples=400, coarse_samples=150)


@pytest.fixture(scope="session")
def tube_cage(tube):
    return small_cage_model(tube)


@pytest.fixture(scope="session")
def starter():
    return coreg.load_model()


@pytest.fixture(scope="session")
def tubes(tmp_path_factory):
    """A folder with a finer tube as a template, and scans of three such people in two poses."""
    folder, rig = tmp_path_factory.mktemp("tubes"), tube_rig(31, 14)
    write_tube_corpus(folder, rigged_model(rig, 400, 150), rig)
    return folder


@pytest.fixture(scope="session")
def people(tmp_path_factory):
    """A synthetic corpus of two people in two poses."""
    folder = tmp_path_factory.mktemp("people")
    assert main(["synth", "-o", str(folder), "--people", "2", "--poses", "2", "--jobs", "1"]) == 0
    return folder


@pytest.fixture(scope="session")
def people_run(people, tmp_path_factory):
    return coreg.train(people / "scans", tmp_path_factory.mktemp("people_run"), iterations=2)


@pytest.fixture(scope="session")
def words(tubes, tmp_path_factory):
    """A quick `coreg train` of the tubes, without its output. The last word is --resume."""
    (config := tmp_path_factory.mktemp("config") / "c.json").write_text('{"fit": {"points": 2000}}')
    inputs = [f"--template={tubes / 'template.npz'}", f"--landmarks={tubes / 'landmarks'}"]
    return [
        "train",
        str(tubes / "scans"),
        *inputs,
        "--iterations=2",
        f"--config={config}",
        "--resume",
    ]


@pytest.fixture(scope="session")
def whole(words, tmp_path_factory):
    run = tmp_path_factory.mktemp("whole")
    assert main([*words, "--jobs=1", "-o", str(run)]) == 0
    return run


@pytest.fixture
def in_process(monkeypatch):
    """All work is done by the test's own process, where its patches hold."""
    monkeypatch.setattr(pool, "can_start_processes", lambda: False)
