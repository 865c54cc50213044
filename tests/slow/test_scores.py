"""The scores of a training on synthetic people."""

import json

from coreg.cli.evaluate import main
from coreg.cli.main import main as coreg_main


def test_trained_registrations_are_close_and_labelled_synthetic(people, people_run, capsys):
    assert main(["synthetic", str(people), f"--registrations={people_run.path}", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["synthetic"]
    assert result["intra_cm"] < 1.2
    assert result["inter_cm"] < 1.6


def test_the_trained_model_fits_unseen_people_closer(people_run, tmp_path, capsys):
    assert coreg_main(["synth", f"-o={tmp_path}", "--people=2", "--poses=1", "--seed=1"]) == 0
    capsys.readouterr()
    assert main(["model", str(people_run.path), str(tmp_path / "scans"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["closer_percent"] > 20
