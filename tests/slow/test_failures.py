"""What goes wrong on one scan fails that scan, and is told. The scans are tubes."""

import errno
import io
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import coreg
from coreg.cli.main import main
from coreg.registration import batch
from coreg.runs.folder import RunFolder
from coreg.training import blocks, joint
from eval.runs.kills import largest_difference
from tests.support.faults import bug, crash, inject

posix = pytest.mark.skipif(os.name != "posix", reason="this sends a POSIX signal")


def records(run):
    return json.loads((run / "metrics.json").read_text())["scans"]


def failures(run):
    return {name: each["reason"] for name, each in records(run).items() if each["status"] != "ok"}


@pytest.mark.parametrize(
    ("fault", "jobs", "cause"),
    [
        (bug, 1, "KeyError: 'nobody expected this'"),
        pytest.param(crash, 1, "its worker died of SIGKILL", marks=posix),
        pytest.param(crash, 2, "its worker died of SIGKILL", marks=posix),
    ],
)
def test_an_exception_or_a_crash_fails_one_scan(
    tubes, whole, with_workers, tmp_path, monkeypatch, fault, jobs, cause
):
    how = {"model": whole, "landmarks": tubes / "landmarks", "config": {"fit": {"points": 2000}}}
    with monkeypatch.context() as patch:
        inject(patch, batch, "_register_one", "person1/pose0", fault)
        run = coreg.register(tubes / "scans", tmp_path, jobs=jobs, **how)
    assert run.failed == list(failures(tmp_path)) == ["person1/pose0"]
    assert run.scans["person1/pose0"]["reason"].startswith(cause)
    assert ("Traceback" in (tmp_path / "coreg.log").read_text()) == (fault is bug)
    assert not coreg.register(tubes / "scans", tmp_path, jobs=jobs, resume=True, **how).failed


@pytest.mark.parametrize(
    ("module", "task", "fault", "mode"),
    [
        pytest.param(blocks, "_registration", crash, "alternating", marks=posix),
        (blocks, "_weight_moments", bug, "alternating"),  # one task for all six scans
        (blocks, "_blendscape_moments", bug, "alternating"),  # beside the solve for B
        (joint, "_refined", bug, "joint"),
    ],
)
def test_training_goes_on_without_a_scan_that_fails_in_it(
    words, start, with_workers, tmp_path, monkeypatch, module, task, fault, mode
):
    inject(monkeypatch, module, task, "person1/pose0", fault)
    assert (
        main([*words, "--jobs=1", f"--mode={mode}", f"--model={start}", "-o", str(tmp_path)]) == 1
    )
    assert list(failures(tmp_path)) == ["person1/pose0"]
    assert not (tmp_path / "registrations/person1/pose0.ply").exists()
    assert len(list((tmp_path / "registrations").rglob("*.ply"))) == 5
    assert len(coreg.load_model(tmp_path).parents) == 5


def test_a_shared_solve_that_fails_blames_no_scan(words, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "solve_correctives", lambda *_: bug())
    with pytest.raises(KeyError, match="nobody expected this"):
        main([*words, "--jobs=1", "-o", str(tmp_path)])
    assert {record["status"] for record in RunFolder(tmp_path).records().values()} == {"ok"}


def test_a_step_that_fails_on_every_scan_blames_none(words, whole, tmp_path, monkeypatch, capsys):
    command = [*words, "--jobs=1", "-o", str(tmp_path)]
    with monkeypatch.context() as patch:
        inject(patch, blocks, "_registration", "person", bug)
        assert main(command) == 1
    assert "training failed on the scan 'person0/pose0': KeyError" in capsys.readouterr().err
    assert main(command) == 0
    assert largest_difference(whole, tmp_path) < 1e-6


def test_a_passing_read_error_is_tried_again_on_resume(words, tmp_path, monkeypatch):
    command, opened = [*words, "-o", str(tmp_path)], Path.open

    def unreachable(path, *arguments, **keywords):
        if path.match("scans/person2/pose1.ply"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return opened(path, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", unreachable)
        assert main(command) == 1
    assert failures(tmp_path) == {"person2/pose1": os.strerror(errno.EIO)}
    assert main(command) == 0
    assert not failures(tmp_path)


def test_a_training_without_a_model_says_so(words, tmp_path, monkeypatch, capsys):
    register_scan, run = batch.register_scan, tmp_path / "run"

    def doubtful(*arguments):
        fit, record = register_scan(*arguments)
        return fit, record | {"status": "suspect", "reason": "doubtful"}

    monkeypatch.setattr(batch, "register_scan", doubtful)
    assert main([*words, "-o", str(run)]) == 1
    assert "no model was trained" in capsys.readouterr().err
    for command in (["export", "--format=gltf"], ["pose"]):
        assert main([*command, str(run), "-o", str(tmp_path / "out.glb")]) == 2
        assert "run: has no model" in capsys.readouterr().err
    with pytest.raises(coreg.InputError, match="holds no trained model"):
        coreg.load_model(run)
    assert main(["info", str(run)]) == 0
    assert "No model was trained" in capsys.readouterr().out
    coreg.export_model(run, tmp_path / "one.glb", format="gltf", scan="person0/pose0")


def test_a_run_is_logged_listed_and_printed_in_any_encoding(
    words, tubes, tmp_path, monkeypatch, capsys
):
    scans, run = shutil.copytree(tubes / "scans/person0", tmp_path / "scans"), tmp_path / "Łódź"
    (scans / "Łukasz.ply").write_text("ply")
    (scans / "cloud.las").write_text("LASF")
    command = ["train", str(scans), *words[2:], f"--landmarks={tubes / 'landmarks/person0'}"]
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main([*command, "--jobs=1", "-o", str(run)]) == 1
    assert main(["info", str(run)]) == 0
    out.flush()
    rows = [line.split() for line in out.buffer.getvalue().decode("cp1252").splitlines()]
    assert ["pose0", "pose0", "ok", f"{records(run)['pose0']['median_mm']:.2f}"] in rows
    assert [r"\u0141ukasz", r"\u0141ukasz", "failed"] in [row[:3] for row in rows]
    said, log = capsys.readouterr().err, (run / "coreg.log").read_text(encoding="utf-8")
    assert "\r" not in said and "%|" not in said
    assert "cloud.las" in said and "Łukasz.ply" in said
    assert all(line in log for line in said.splitlines())
