"""A copy of the stored run of two tubes as the working directory, and commands on it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import coreg
from coreg.body.model_file import save_model
from coreg.cli.main import main
from coreg.io.scans import read_scan, write_ply
from tests.support.paths import SAMPLES

SAMPLE = SAMPLES / "v2"
FIRST, SECOND = "person0/pose0", "person1/pose0"
INPUTS = "--model start.npz --landmarks landmarks --config config.json --jobs 1"
TRAIN = f"train scans -o run --iterations 1 {INPUTS}"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(shutil.copytree(SAMPLE, tmp_path / "sample"))
    Path("config.json").write_text('{"fit": {"points": 3000}}')


def command(line):
    return main(line.split())


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for file in files
        if file.name not in ("coreg.log", ".lock")
    }


def refusal(line, capsys):
    """Return the error of a command, which must be its last line and leave all files alone."""
    before = contents()
    capsys.readouterr()
    assert command(line) == 2
    assert contents() == before
    *notes, error = capsys.readouterr().err.splitlines()
    assert all(each.startswith("note: ") for each in notes)
    return error.replace("\\", "/")


def paint_first_scan():
    """Give it random colours, and the starting model UVs."""
    model, scan = coreg.load_model("start.npz"), read_scan(path := Path(f"scans/{FIRST}.ply"))
    side = int(np.ceil(len(model.faces) ** 0.5))
    cells = np.column_stack(np.divmod(np.arange(len(model.faces)), side))
    uv = (cells[:, None] + np.array([[0.1, 0.1], [0.9, 0.1], [0.1, 0.9]])) / side
    save_model(replace(model, template=replace(model.template, uv=uv)), Path("start.npz"))
    colours = np.random.default_rng(0).integers(256, size=scan.vertices.shape)
    write_ply(path, scan.vertices, scan.faces, colours=colours)
