"""Measurements of a registered scan of a stooped person."""

import csv
import json
import shutil

import numpy as np
import pytest

import coreg
from coreg.anthropometry.measurements import LENGTHS
from coreg.cli.main import main
from coreg.io.scans import read_scan, write_ply
from coreg.synthetic.corpus import corpus_person
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.exports.slices import stature_and_hip
from tests.support.poses import STOOPED, pose_of, swollen


@pytest.fixture(scope="module")
def stooped(starter, tmp_path_factory):
    """The true mesh of a person with a round back, and the run that registered their scan."""
    folder = tmp_path_factory.mktemp("stooped")
    vertices = population().posed(corpus_person(0, 1), pose_of(starter, STOOPED))
    write_ply(folder / "a.ply", *scan_mesh(vertices, starter.faces, np.random.default_rng(0)))
    return vertices, coreg.register(folder / "a.ply", folder / "run", jobs=1).path


def with_parts(run, folder, parts):
    copy = shutil.copytree(run, folder / "run")
    metrics = json.loads((copy / "metrics.json").read_text())
    metrics["scans"]["a"]["parts"] = parts
    (copy / "metrics.json").write_text(json.dumps(metrics))
    return copy


def test_a_standing_scan_has_the_stature_and_hip_of_its_slices(starter, stooped):
    row, sliced = coreg.measure(stooped[1])["a"], stature_and_hip(stooped[0], starter.faces)
    assert row["stature_cm"] == pytest.approx(100 * sliced[0], abs=0.5)
    assert row["hip_cm"] == pytest.approx(100 * sliced[1], abs=1.5)
    assert 100 * np.ptp(corpus_person(0, 1).rest[:, 1]) > row["stature_cm"] + 1.5  # straightened
    assert row["estimated"] is None and row["note"] is None


def test_the_table_names_its_estimates(stooped, tmp_path):
    run = with_parts(stooped[1], tmp_path, {"left_hand": "unseen", "head": "doubtful"})
    assert main(["measure", str(run), "-o", str(tmp_path / "m.csv")]) == 0
    (row,) = csv.DictReader((tmp_path / "m.csv").read_text().splitlines())
    assert list(row)[-2:] == ["note", "estimated"]
    assert row["estimated"] == "stature_cm neck_cm volume_l" and float(row["stature_cm"]) > 100
    assert all(words in row["note"] for words in ("head is doubtful", "stature_cm"))
    scaled = coreg.measure(run, height=1.8)["a"]
    assert scaled["stature_cm"] == 180
    assert scaled["estimated"].split() == [*(f"{name}_cm" for name in LENGTHS[1:]), "volume_l"]


def test_a_sound_arm_speaks_for_a_doubtful_one(starter, stooped, tmp_path):
    true = coreg.measure(stooped[1])["a"]["upper_arm_cm"]
    for parts, least, most in ({}, 2, np.inf), ({"left_arm": "doubtful"}, -0.5, 0.5):
        run = with_parts(stooped[1], tmp_path / str(len(parts)), parts)
        mesh, arm = run / "registrations/a.ply", starter.joint_names.index("left_shoulder")
        sleeve = 0.015 * (starter.weights[:, arm] > 0.6)
        write_ply(mesh, swollen(starter, read_scan(mesh).vertices, sleeve), starter.faces)
        row = coreg.measure(run)["a"]
        assert least < row["upper_arm_cm"] - true < most
        assert row["estimated"] == ("volume_l" if parts else None)
