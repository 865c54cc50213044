"""A run that lacks a file, or has a damaged one, says so, and its advice works."""

import json
import shutil
from pathlib import Path

import pytest

import coreg
from coreg.cli.solver import solver_main
from coreg.eval.correspondence import read_registrations
from tests.support.stored_run import (
    FIRST,
    INPUTS,
    SECOND,
    TRAIN,
    command,
    contents,
    paint_first_scan,
    refusal,
)
from tests.support.stored_run import in_a_copy as in_a_copy

ADVICE = "is missing; put it back, or repeat the run's command with --resume"
REGISTER = f"register scans -o fit {INPUTS}"
USES = [
    f"pose run --scan {FIRST} -o a.ply",
    f"export run --scan {FIRST} -o a.glb",
    "measure run -o a.csv",
    f"transfer run --from {FIRST} --to {SECOND} --points landmarks/{FIRST}.json -o a.csv",
    "transfer run --mesh m.ply -o out",
]


@pytest.mark.parametrize("name", ["model.npz", f"params/{FIRST}.npz", f"registrations/{FIRST}.ply"])
def test_a_missing_result_is_named_and_made_again(name, capsys):
    before = coreg.measure("run")[FIRST]["volume_l"]
    Path("run", name).unlink()
    others = ["pose run -o a.ply", "register scans -o fit --model run"] * (name == "model.npz")
    for line in USES + others:
        assert f"run/{name} {ADVICE}" in refusal(line, capsys)
    assert command("info run") == 0
    said = capsys.readouterr().out
    assert f"{Path('run', name)} {ADVICE}" in said and "No model was trained" not in said
    assert command(f"{TRAIN} --resume") == 0
    assert coreg.measure("run")[FIRST]["volume_l"] == pytest.approx(before, rel=1e-3)


@pytest.mark.parametrize(
    "pattern",
    ["start_model.npz", "records/person0/*", "first_fits/person0/*", "*/manifest.json", "*/*/sha*"],
)
def test_missing_state_is_named_and_made_again(pattern, capsys):
    (file,) = Path("run/state").glob(pattern)
    file.unlink()
    before = contents()
    assert solver_main("weights", None, ["run"]) == 2
    assert f"{file.name} {ADVICE}" in capsys.readouterr().err and contents() == before
    assert command("info run") == 0
    assert f"{file.name} {ADVICE}" in capsys.readouterr().out
    assert command(f"{TRAIN} --resume") == 0
    assert command("info run") == 0
    assert "is missing" not in capsys.readouterr().out


def test_a_register_run_gets_its_files_back(capsys):
    assert command(REGISTER) == 0
    before = contents("fit")
    for name in ("state/start_model.npz", f"params/{FIRST}.npz", f"registrations/{SECOND}.ply"):
        Path("fit", name).unlink()
        assert f"fit/{name} {ADVICE}" in refusal("measure fit -o a.csv", capsys)
        assert command(f"{REGISTER} --resume") == 0
        assert contents("fit")[name] == before[name]


def test_a_missing_texture_is_told_and_baked_again(caplog):
    paint_first_scan()
    assert command(REGISTER) == 0
    (image := Path(f"fit/textures/{FIRST}.jpg")).unlink()
    coreg.pose("fit", "a.obj", scan=FIRST)
    assert f"{image} {ADVICE}" in caplog.text
    assert command(f"{REGISTER} --resume") == 0 and image.is_file()


def test_the_trained_model_does_not_stand_in_for_a_missing_start(capsys):
    Path("run/state/start_model.npz").unlink()
    assert f"start_model.npz {ADVICE}" in refusal(f"{TRAIN} --model run --update", capsys)


def test_scoring_does_not_take_a_missing_registration_for_a_failure():
    Path(f"run/registrations/{FIRST}.ply").unlink()
    with pytest.raises(coreg.InputError, match=ADVICE):
        read_registrations(Path("run"), [FIRST, SECOND])


def test_without_its_state_a_run_is_only_a_model(capsys):
    shutil.rmtree("run/state")
    for line in (*USES, f"{TRAIN} --resume"):
        assert "job.json is missing; put it back, or" in refusal(line, capsys)
    assert "is a file of the run" in refusal("export -o run/model.npz --overwrite", capsys)
    assert command("pose run -o a.ply") == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda metrics: {},
        lambda metrics: {"scans": []},
        lambda metrics: {"scans": {FIRST: metrics["scans"][FIRST]}},
        lambda metrics: {"scans": {name: {"status": "ok"} for name in metrics["scans"]}},
        lambda metrics: {"scans": {n: r | {"notes": 1} for n, r in metrics["scans"].items()}},
    ],
)
def test_damaged_metrics_give_one_line(damage, capsys):
    path = Path("run/metrics.json")
    path.write_text(json.dumps(damage(json.loads(path.read_text()))))
    for line in (*USES, "info run"):
        assert "run/metrics.json: is damaged; delete it, and repeat" in refusal(line, capsys)


def test_deleted_metrics_are_written_again(capsys):
    Path("run/metrics.json").unlink()
    assert "metrics.json is missing" in refusal(USES[0], capsys)
    assert command(f"{TRAIN} --resume") == 0 and command(USES[0]) == 0


def test_posing_a_register_run_says_whose_body_it_is(caplog):
    assert command(REGISTER) == 0
    coreg.pose("fit", "a.ply", scan=FIRST)
    coreg.pose("run", "b.ply")
    assert "trains no model" not in caplog.text
    coreg.pose("fit", "c.ply")
    assert "fit: `coreg register` trains no model" in caplog.text
