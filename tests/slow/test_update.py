"""--update, the second try with the trained model, and strangers. The scans are tubes."""

import json
import shutil

import numpy as np
import pytest

import coreg
from coreg.cli.main import main
from coreg.io.scans import read_scan, write_ply
from coreg.registration import batch
from coreg.training import blocks
from eval.runs.kills import largest_difference


class Study:
    """A copy of the tubes that a test may change, and their run."""

    def __init__(self, tubes, words, folder):
        self.tubes, self.folder, self.run = tubes, shutil.copytree(tubes, folder), folder / "run"
        self.words = [word.replace(str(tubes), str(folder)) for word in words[:-1]]

    def train(self, *flags):
        return main([*self.words, "--jobs=1", "-o", str(self.run), *flags])

    def put(self, source, name, scale=1.0):
        scan = read_scan(self.tubes / f"scans/{source}.ply")
        write_ply(self.folder / f"scans/{name}.ply", scale * scan.vertices, scan.faces)
        marks = json.loads((self.tubes / f"landmarks/{source}.json").read_text())
        (path := self.folder / f"landmarks/{name}.json").parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({k: (scale * np.array(v)).tolist() for k, v in marks.items()}))

    def metrics(self):
        return json.loads((self.run / "metrics.json").read_text())

    def statuses(self):
        return {name: record["status"] for name, record in self.metrics()["scans"].items()}

    def identities(self, folder):
        """A file that is written again is another file."""
        files = (self.run / folder).rglob("*.*")
        return {f"{f.parent.name}/{f.stem}": (f.stat().st_ino, f.stat().st_mtime_ns) for f in files}


@pytest.fixture
def study(tubes, words, tmp_path):
    return Study(tubes, words, tmp_path / "study")


@pytest.fixture
def trained(study, whole):
    shutil.copytree(whole, study.run)
    return study


def test_an_update_adds_changes_retries_and_drops(study, whole, capsys):
    def update():
        inputs = [str(study.folder / "scans"), *study.words[3:4], study.words[-1]]
        return main(["register", *inputs, f"--model={whole}", "-o", str(study.run), "--update"])

    (study.folder / "scans/person0/pose1.ply").write_text("ply")
    assert update() == 1
    before = study.identities("registrations")
    study.put("person0/pose1", "person0/pose1")
    study.put("person1/pose0", "person1/pose1")
    study.put("person2/pose0", "person3/pose0")
    (study.folder / "scans/person2/pose0.ply").unlink()
    capsys.readouterr()
    assert update() == 0
    said, after = capsys.readouterr().err, study.identities("registrations")
    assert "1 scan new: person3/pose0" in said and "'person2/pose0' is gone" in said
    assert "2 scans changed: person0/pose1, person1/pose1" in said
    assert (
        set(after)
        == set(study.statuses())
        == {*before, "person0/pose1", "person3/pose0"} - {"person2/pose0"}
    )
    kept = {name for name in before if after.get(name) == before[name]}
    assert kept == {"person0/pose0", "person1/pose0", "person2/pose1"}


def test_training_goes_on_from_its_state(study, mode, start):
    flags = [f"--mode={mode}", f"--model={start}", "--iterations=3"]
    assert study.train(*flags) == 0
    at_once = study.metrics()["scans"]
    shutil.rmtree(study.folder / "scans/person2")
    assert study.train(*flags, "--overwrite") == 0
    steps, fits = study.metrics()["steps"], study.identities("state/first_fits")
    shutil.copytree(study.tubes / "scans/person2", study.folder / "scans/person2")
    assert study.train(*flags, "--update") == 0
    assert fits.items() < study.identities("state/first_fits").items()
    now = study.metrics()
    assert now["steps"][: len(steps)] == steps
    shared = [s for s in now["steps"][len(steps) :] if s["block"] in ("weights", "joint")]
    assert [(step["round"], step["iteration"]) for step in shared] == [(2, 3)]
    for name, record in now["scans"].items():
        assert record["status"] == "ok"
        assert record["model_mm"] < 1.25 * at_once[name]["model_mm"] + 0.2


def test_an_update_with_nothing_new_changes_nothing(trained, whole):
    words = [word for word in trained.words if not word.startswith("--model")]
    assert main([*words, f"--model={trained.run}", "-o", str(trained.run), "--update"]) == 0
    assert largest_difference(whole, trained.run) < 1e-6


def test_a_person_who_is_gone_leaves_the_model_and_the_state(trained, whole):
    shutil.rmtree(trained.folder / "scans/person1")
    assert trained.train("--update") == 0
    assert not list(trained.run.rglob("person1"))
    stored = sorted(path.stem for path in (trained.run / "state/checkpoint").rglob("s[cu]*.npz"))
    assert stored == ["scan_0", "scan_1", "scan_4", "scan_5", "subject_0", "subject_2"]
    assert not np.allclose(coreg.load_model(whole).mean, coreg.load_model(trained.run).mean)


def test_an_interrupted_update_keeps_the_run_and_goes_on(trained, whole, tmp_path, monkeypatch):
    def interrupted(scope):
        raise KeyboardInterrupt

    trained.put("person1/pose0", "person0/pose1")
    trained.put("person2/pose0", "person3/pose0")
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "weights", interrupted)
        assert trained.train("--update") == 130
    assert largest_difference(whole, trained.run) == 0
    assert trained.train("--update") == 0
    resumed = trained.run.rename(tmp_path / "resumed")
    shutil.copytree(whole, trained.run)
    assert trained.train("--update") == 0
    assert largest_difference(resumed, trained.run) < 1e-6


def test_an_update_that_would_lose_work_is_refused(trained, whole, capsys):
    def refused(cause, words):
        assert main([*words, "-o", str(trained.run), "--update"]) == 2
        assert cause in capsys.readouterr().err

    words, one = (
        trained.words,
        [f"{trained.folder}/{kind}/person0" for kind in ("scans", "landmarks")],
    )
    refused("--seed (was 0, is 1)", [*words, "--seed=1"])
    refused("exclude each other", [*words, "--overwrite"])
    refused("made with --landmarks", [word for word in words if "--landmarks" not in word])
    refused("would drop them all", ["train", one[0], *words[2:], f"--landmarks={one[1]}"])
    assert largest_difference(whole, trained.run) == 0


def test_the_trained_model_rescues_a_scan_which_then_joins(study, monkeypatch):
    register_scan, hard = batch.register_scan, []

    def harder_for_the_start(model, scan, marks, *arguments):
        fit, record = register_scan(model, scan, marks, *arguments)
        if marks.match("person2/*"):
            hard.append(marks.stem)
            if marks.stem == "pose1" or not (study.run / "model.npz").exists():
                record |= {"status": "suspect", "reason": "hard"}
        return fit, record

    monkeypatch.setattr(batch, "register_scan", harder_for_the_start)
    assert study.train() == 0
    assert hard == ["pose0", "pose1"] * 2
    assert [study.statuses()[f"person2/pose{n}"] for n in (0, 1)] == ["ok", "suspect"]
    assert {step["round"] for step in study.metrics()["steps"]} == {1, 2}
    assert study.train("--resume") == 0 and len(hard) == 4
    assert study.train("--update") == 0 and hard[4:] == ["pose1"]


def test_a_stranger_gets_a_subject_unless_the_table_says_otherwise(trained, capsys):
    def stranger():
        record = trained.metrics()["scans"]["person0/visitor"]
        assert "another person" in record["notes"][-1]
        assert "note: person0/visitor: it shows another person" in capsys.readouterr().err
        return record["subject"], len(list(trained.run.rglob("subject_*.npz")))

    trained.put("person0/pose0", "person0/visitor", scale=0.85)
    assert trained.train("--update") == 0
    assert stranger() == ("person0/visitor", 4)
    assert sum("another" in str(each["notes"]) for each in trained.metrics()["scans"].values()) == 1
    rows = [f"{name},{name.split('/')[0]}" for name in trained.statuses()]
    (table := trained.folder / "who.csv").write_text("\n".join(["scan,subject", *rows]))
    assert trained.train("--update", f"--subjects={table}") == 0
    assert stranger() == ("person0", 3)
