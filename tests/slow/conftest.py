"""Scans and runs that all test processes share. A test that changes one takes a copy."""

import json

import pytest

import coreg
from coreg.body.model_file import save_model
from coreg.cli.main import main
from coreg.joint.cage import on_cage
from coreg.report import page
from coreg.runs.parallel import pool
from coreg.runs.parallel.pool import can_start_processes
from tests.support.tube_training import QUICK

ALL_PICTURES = page._SHOWN_COMPONENTS


@pytest.fixture(scope="package", autouse=True)
def quick_runs():
    """Workers take seconds to start, so a test has to ask for them. Reports draw one component."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool, "can_start_processes", lambda: False)
        patch.setattr(page, "_SHOWN_COMPONENTS", 1)
        yield


@pytest.fixture
def with_workers(monkeypatch):
    monkeypatch.setattr(pool, "can_start_processes", can_start_processes)


@pytest.fixture(scope="session")
def people(once):
    """A synthetic corpus of two people in two poses."""

    def make(folder):
        assert main(["synth", "-o", str(folder), "--people=2", "--poses=2", "--jobs=1"]) == 0
        return folder

    return once("people", make)


@pytest.fixture(scope="session")
def people_run(people, once):
    """Made in a worker process and with its whole report, as users' runs are."""

    def make(folder):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pool, "can_start_processes", can_start_processes)
            patch.setattr(page, "_SHOWN_COMPONENTS", ALL_PICTURES)
            return coreg.train(people / "scans", folder, iterations=2)

    return once("people_run", make)


@pytest.fixture(scope="session")
def caged_start(tubes, once):
    """The file of the tubes' starting model on a cage, which takes seconds to make."""

    def make(folder):
        save_model(on_cage(coreg.load_model(tubes / "start.npz")), path := folder / "start.npz")
        return path

    return once("caged_start", make)


@pytest.fixture(scope="session")
def words(tubes, tmp_path_factory):
    """A quick `coreg train` of the tubes, without its output. The last word is --resume."""
    (config := tmp_path_factory.mktemp("config") / "c.json").write_text(json.dumps(QUICK))
    inputs = [f"--model={tubes / 'start.npz'}", f"--landmarks={tubes / 'landmarks'}"]
    settings = ["--iterations=2", f"--config={config}"]
    return ["train", str(tubes / "scans"), *inputs, *settings, "--resume"]


@pytest.fixture(scope="session")
def whole(words, once):
    """The folder of the run that `words` makes."""

    def make(folder):
        assert main([*words, "--jobs=1", "-o", str(folder)]) == 0
        return folder

    return once("whole", make)


@pytest.fixture(params=["alternating", "joint"])
def mode(request):
    return request.param


@pytest.fixture
def start(mode, tubes, request):
    """The file of the tubes' starting model for this mode."""
    return request.getfixturevalue("caged_start") if mode == "joint" else tubes / "start.npz"
