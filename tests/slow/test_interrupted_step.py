"""A solver script that is stopped at any moment leaves the old run or the new one."""

import shutil
from pathlib import Path

import pytest

from coreg.cli.solver import solver_main
from coreg.runs.replacement import open_run
from coreg.training import single_step
from tests.support.stored_run import TRAIN, command, contents
from tests.support.stored_run import in_a_copy as in_a_copy


def solve(block="weights"):
    return solver_main(block, None, ["run", "--jobs=1"])


@pytest.mark.parametrize("block", ["shape_space", "weights"])
def test_ctrl_c_after_the_model_is_written_leaves_the_old_run(block, monkeypatch):
    def interrupted(training):
        raise KeyboardInterrupt

    before = contents("run")
    monkeypatch.setattr(single_step, "write_results", interrupted)
    assert solve(block) == 130
    assert contents("run") == before


def test_a_kill_at_any_change_leaves_the_old_run_or_the_new(monkeypatch):
    """Each copy is what a kill just before a file is moved or deleted would leave."""
    old, copies = contents("run"), []

    def after_a_copy(change):
        def call(*arguments, **keywords):
            copies.append(shutil.copytree("run", f"copy{len(copies)}"))
            return change(*arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        assert solve() == 0
    new, is_new = contents("run"), []
    for copy in copies:
        found = {k: v for k, v in contents(open_run(Path(copy)).path).items() if k[0] != "."}
        assert found in (old, new)
        is_new.append(found == new)
    assert is_new == sorted(is_new) and not is_new[0] and is_new[-1]
    shutil.rmtree("run")
    Path(copies[is_new.index(True) - 1]).rename("run")
    assert solve() == 0 and not Path("run/.step").exists()


def test_ctrl_c_while_the_files_are_moved_in_finishes_that(monkeypatch):
    replace, old = Path.replace, contents("run")

    def interrupted(source, target):
        replace(source, target)
        if target == Path("run/model.npz").absolute():
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    assert solve() == 130
    new = contents("run")
    assert all(new[name] != old[name] for name in old if name.startswith(("model", "params")))
    assert not Path("run/.replacement").exists()


def test_a_step_does_not_discard_an_unfinished_update(capsys):
    shutil.move(shutil.copytree("run", "copy"), "run/.replacement")
    assert solve() == 2
    assert "repeat that command with --resume" in capsys.readouterr().err
    assert command(f"{TRAIN} --resume") == 0 and solve() == 0
