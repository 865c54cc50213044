"""Training and tracking on scans with colours."""

import runpy
import shutil
import sys

import numpy as np
import pytest

import coreg
from coreg.geometry.anchors import Anchors
from coreg.io.scans import read_scan, write_ply
from coreg.io.text import write_json
from tests.support.paths import ROOT
from tests.support.skin_patterns import skin
from tests.support.tube_training import QUICK, history, train
from tests.support.tubes import posed_scans, tube_rig

SCRIPT = ROOT / "solvers/solve_appearance.py"


@pytest.fixture(scope="module")
def painted(fine, tmp_path_factory):
    """One tube in two poses. In the second, its skin has moved along it, which no shape shows."""
    folder, marks = tmp_path_factory.mktemp("painted"), tube_rig(31, 14).landmarks
    places = Anchors.closest(np.array(list(marks.values())), fine.mean, fine.faces)
    for n, scan in enumerate(posed_scans(fine, 2, np.random.default_rng(0), spread=0.1)):
        colours = skin(fine.mean + np.array([0.01 * n, 0, 0]), 1, 0.025).astype(np.uint8)
        write_ply(folder / f"scans/person0/pose{n}.ply", scan.vertices, fine.faces, colours=colours)
        named = dict(zip(marks, places.on(scan.vertices).tolist(), strict=True))
        write_json(folder / f"landmarks/person0/pose{n}.json", named)
    return folder


def run_script(run, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(run), "--jobs=1"])
    with pytest.raises(SystemExit) as done:
        runpy.run_path(str(SCRIPT), run_name="__main__")
    return done.value.code


def test_training_follows_the_colours(painted, fine, tmp_path, mode, start, monkeypatch):
    run, rest, along = train(painted, tmp_path, mode=mode, model=start), fine.mean, []
    for name in ("person0/pose0.ply", "person0/pose1.ply"):
        scan, mesh = read_scan(painted / "scans" / name), read_scan(run / "registrations" / name)
        along.append(Anchors.closest(mesh.vertices, scan.vertices, scan.faces).on(rest)[:, 0])
    assert np.median((along[0] - along[1])[abs(along[0]) < 0.4]) == pytest.approx(0.01, abs=0.003)
    assert run_script(run, monkeypatch) == 0 and history(run)[-1]["block"] == "appearance"


def test_the_script_refuses_a_run_without_colours(whole, tmp_path, monkeypatch, capsys):
    assert run_script(shutil.copytree(whole, tmp_path / "run"), monkeypatch) == 2
    assert "no person in it has two scans with colours" in capsys.readouterr().err


def test_a_take_follows_skin_that_only_its_colours_show_to_slide(tubes, fine, tmp_path):
    marks, model = tube_rig(31, 14).landmarks, coreg.load_model(tubes / "start.npz")
    write_json(tmp_path / "marks/f0.json", {name: list(x) for name, x in marks.items()})
    for n in range(6):
        colours = skin(fine.mean - np.array([0.002 * n, 0, 0]), 1, 0.025).astype(np.uint8)
        write_ply(tmp_path / f"frames/f{n}.ply", fine.mean, fine.faces, colours=colours)
    how, travel = {"model": model, "landmarks": tmp_path / "marks", "sequence": True}, {}
    for enabled in (True, False):
        config = QUICK | {"appearance": {"enabled": enabled}, "texture_size": 0}
        run = coreg.register(tmp_path / "frames", tmp_path / f"{enabled}", config=config, **how)
        first, last = (read_scan(run.path / f"registrations/f{n}.ply").vertices for n in (0, 5))
        travel[enabled] = np.median((last - first)[abs(first[:, 0]) < 0.4, 0])
    # A frame goes half of the way, so the mesh lags by about one frame's slide. Without colour,
    # nothing holds it along the tube, and it wanders by about 1 mm, depending on the seed.
    assert travel[True] == pytest.approx(0.008, abs=0.002) and abs(travel[False]) < 0.003
