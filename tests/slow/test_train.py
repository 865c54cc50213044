"""`coreg train`: on synthetic people, and on tubes where speed matters."""

import json
import re
import runpy
import shutil
import sys

import numpy as np
import pytest

import coreg
from coreg.cli.main import main
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.training import blocks
from coreg.training.session import Slot, Training
from coreg.training.store import missing_state
from eval.variants import train_without, variant
from tests.support.paths import ROOT
from tests.support.tube_training import QUICK, assert_same_results, history, train

SOLVERS = sorted((ROOT / "solvers").glob("solve_*.py"))
SOLVERS = [each for each in SOLVERS if each.stem != "solve_appearance"]  # test_colour.py has it


def test_every_block_runs_and_lowers_its_energy(people_run):
    names = {"parts", "weights", "correctives", "blendscape", "shape", "relief", "registration"}
    assert {step["block"] for step in history(people_run.path)} == names
    assert all(step["after"] <= step["before"] for step in history(people_run.path))
    assert {record["subject"] for record in people_run.scans.values()} == {
        "person_000",
        "person_001",
    }
    for name, record in people_run.scans.items():
        assert (record["status"], record["synthetic"]) == ("ok", True)
        assert record["median_mm"] < 0.8
        assert (people_run.path / "params" / f"{name}.npz").is_file()


def test_the_report_is_one_offline_file(people_run):
    page = (people_run.path / "report.html").read_text()
    assert all(name in page for name in people_run.scans)
    assert "synthetic" in page.lower()
    sources = re.findall(r'(?:src|href)="([^"]{0,12})', page)
    assert len(sources) >= 1 + 4 + 6  # energies, weights and parts, components
    assert all(source.startswith(("data:", "#")) for source in sources)


def test_a_users_template_trains(tubes, tmp_path):
    run = train(tubes, tmp_path, model=None, template=tubes / "template.npz", unit="m")
    records = json.loads((run / "metrics.json").read_text())["scans"].values()
    assert [record["status"] for record in records] == ["ok"] * 6
    assert max(record["model_mm"] for record in records) < 4
    assert len(coreg.load_model(run).parents) == 5


def test_an_interrupted_run_resumes_to_the_same_result(tubes, whole, tmp_path, monkeypatch):
    registration = blocks.registration

    def interrupted(scope):
        registration(scope)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(blocks, "registration", interrupted)
        train(tubes, tmp_path)
    with pytest.raises(coreg.InputError, match=r"changed: settings\.iterations \(was 2, is 3"):
        train(tubes, tmp_path, resume=True, iterations=3)
    assert_same_results(whole, train(tubes, tmp_path, resume=True))


def test_nothing_is_overwritten_unasked(tubes, whole, tmp_path, tmp_path_factory):
    run = shutil.copytree(whole, tmp_path_factory.mktemp("copy") / "run")
    with pytest.raises(coreg.InputError, match="--resume or --overwrite"):
        train(tubes, run)
    with RunFolder(run).locked(), pytest.raises(coreg.InputError, match="another process"):
        train(tubes, run, overwrite=True)
    (tmp_path / "model.npz").write_text("somebody's file")
    with pytest.raises(coreg.InputError, match="is not a coreg run"):
        train(tubes, tmp_path, overwrite=True)
    assert (tmp_path / "model.npz").read_text() == "somebody's file"


def test_a_large_corpus_takes_two_stages(tubes, tmp_path):
    run = train(tubes, tmp_path, config={"pose_scans": 2})
    first, second = ({s["block"] for s in history(run) if s["stage"] == n} for n in (1, 2))
    assert first - second == {"landmarks", "weights", "correctives", "blendscape"}
    assert second == {"parts", "shape", "relief", "registration"}


def test_the_paper_preset_has_19_parts(people, tmp_path):
    arguments = ["--preset", "paper", "--iterations", "1", "--components", "5"]
    scans, marks = people / "scans/person_000", people / "landmarks/person_000"
    assert main(["train", str(scans), "-o", str(tmp_path), f"--landmarks={marks}", *arguments]) == 0
    model = coreg.load_model(tmp_path)
    assert (len(model.parents), model.components) == (19, 5)
    assert all(step["after"] <= step["before"] for step in history(tmp_path))


@pytest.mark.parametrize("script", SOLVERS, ids=lambda path: path.stem)
def test_a_solver_script_does_one_step_and_saves(whole, tmp_path, script, monkeypatch, capsys):
    run, block = shutil.copytree(whole, tmp_path / "run"), script.stem.removeprefix("solve_")
    (run / "model.npz").unlink()
    monkeypatch.setattr(sys, "argv", [str(script), str(run), "--jobs", "1"])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_path(str(script), run_name="__main__")
    before, after = re.match(rf"{block}: energy (\S+) -> (\S+)", capsys.readouterr().out).groups()
    assert float(after) <= float(before)
    added = [step["block"] for step in history(run)[len(history(whole)) :]]
    assert added == ([] if block == "shape_space" else [block])
    assert (run / "model.npz").is_file()


def test_a_variant_differs_only_in_what_is_left_out(whole, tmp_path):
    base = RunFolder(shutil.copytree(whole, tmp_path / "base"))
    settings = base.job()["settings"]
    for name, left_out in {"same": (), "fixed": ("weights",)}.items():
        train_without(variant(base, tmp_path / name, settings), left_out)
    assert_same_results(base.path, tmp_path / "same")
    start, learned, fixed = map(coreg.load_model, (base.start_model, base.path, tmp_path / "fixed"))
    np.testing.assert_array_equal(fixed.weights, start.weights)
    assert np.abs(learned.weights - start.weights).max() > 1e-3


def test_overlapping_the_solves_of_b_and_q_changes_nothing(whole, tmp_path):
    in_turn = train_without(variant(RunFolder(whole), tmp_path, QUICK | {"iterations": 2}))
    assert_same_results(whole, tmp_path)
    for ours, theirs in zip(history(whole), in_turn.history, strict=True):
        assert [ours[key] for key in ("block", "stopped")] == [theirs["block"], theirs["stopped"]]
        assert ours["after"] == pytest.approx(theirs["after"])


def test_a_block_writes_only_its_own_unknowns(whole, tmp_path):
    training = Training(RunFolder(shutil.copytree(whole, tmp_path / "run")), Workers(1))
    before = training.store.shared()
    training.step(blocks.weights, Slot(0, 3, training.members))
    checkpoint, after = training.store.checkpoint, training.store.shared()
    written = {path.name for path in (checkpoint.root / checkpoint.layers[-1]).iterdir()}
    assert written == {"shared.npz", "weights.npz"}
    assert not np.array_equal(before.weights, after.weights)
    np.testing.assert_array_equal(before.correctives, after.correctives)
    checkpoint.current("correctives.npz").unlink()
    assert [path.name for path in missing_state(training.run)] == ["correctives.npz"]
