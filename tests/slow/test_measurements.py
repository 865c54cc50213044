"""Measurements of a registered scan of a stooped person."""

import csv
import json
import shutil

import numpy as np
import pytest
import trimesh

import coreg
from coreg.anthropometry.measurements import LENGTHS, Tape
from coreg.archive import read_archive, write_archive
from coreg.cli.main import main
from coreg.export import solid
from coreg.geometry.sections import volume
from coreg.io.scans import read_scan, write_ply
from coreg.runs.folder import RunFolder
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


@pytest.fixture(scope="module")
def three(starter, stooped, tmp_path_factory):
    """A run with the scan `a` and its copies `fat` and `dressed`; and the belly of `fat`."""
    run = RunFolder(shutil.copytree(stooped[1], tmp_path_factory.mktemp("three") / "run"))
    metrics, vertices = (
        json.loads(run.metrics.read_text()),
        read_scan(run.registration("a")).vertices,
    )
    gaps = np.linalg.norm(starter.mean - [0, 0.16, 0.13], axis=1)
    belly = 0.025 * np.exp(-0.5 * (gaps / 0.07) ** 2)
    job = run.job()
    for name, heights in ("fat", belly), ("dressed", np.full(len(belly), 0.01)):
        write_ply(run.registration(name), swollen(starter, vertices, heights), starter.faces)
        for file in run.params, run.record:
            shutil.copy(file("a"), file(name))
        metrics["scans"][name], job["scans"][name] = dict(metrics["scans"]["a"]), job["scans"]["a"]
    metrics["scans"]["dressed"] |= {"covered": {"trunk": "cloth"}, "clothed": True, "body_mm": 8}
    write_ply(run.body("dressed"), vertices, starter.faces, estimate=True)
    older = read_archive(run.params("dressed"), "parameters")  # as format 2 has it
    del older["uncertainty"], older["skin_errors"]
    write_archive(run.params("dressed"), "parameters", older)
    run.metrics.write_text(json.dumps(metrics))
    run.job_file.write_text(json.dumps(job))
    return run, belly


def test_intervals_go_beside_the_table(three, tmp_path):
    rows = coreg.measure(three[0].path, tmp_path / "m.csv")
    written = csv.DictReader((tmp_path / "m_intervals.csv").read_text().splitlines())
    waists = {row["scan"]: row for row in written if row["measurement"] == "waist_cm"}
    widths = {}
    for name, row in waists.items():
        low, high = rows[name]["intervals"]["waist_cm"]
        assert (float(row["low"]), float(row["high"])) == (low, high)
        assert low < float(row["value"]) == rows[name]["waist_cm"] < high
        assert bool(row["over_cloth"]) == (name == "dressed")
        widths[name] = high - low
    assert widths["dressed"] > 3 * widths["a"]


def test_a_belly_is_found_in_its_place(starter, three, tmp_path):
    run, belly = three
    old, new = (read_scan(run.registration(name)).vertices for name in ("a", "fat"))
    litres = 1000 * (volume(new, starter.faces) - volume(old, starter.faces))
    assert main(["compare", str(run.path), "a", "fat", "-o", str(tmp_path), "--set", "health"]) == 0
    rows = csv.DictReader((tmp_path / "changes.csv").read_text().splitlines())
    rows = {row["measurement"]: row for row in rows}
    assert float(rows["volume_l"]["change"]) == pytest.approx(litres, rel=0.2)
    assert [rows[f"{n}_cm"]["changed"] for n in ("waist", "calf", "stature")] == ["yes", "no", "no"]
    red, green, blue = read_scan(tmp_path / "changes.ply").colours.T
    assert belly[green.argmin()] > 0.015 and (red > blue)[belly > 0.005].all()
    assert green[belly < 1e-6].min() > 215  # white, to within 3 mm
    assert "From a to fat" in (tmp_path / "changes.html").read_text()


def test_a_person_counts_once_and_the_bodies_have_the_percentiles(
    starter, three, tmp_path, monkeypatch
):
    monkeypatch.setattr(solid, "solid", lambda *mesh: mesh)
    (people := tmp_path / "people.csv").write_text(
        "Scan;Subject;Site\na;A;x/y\ndressed;A;X/Y\nfat;B;x/y"
    )
    options = {"subjects": people, "table": people, "by": "site", "of": "waist_cm"}
    ((label, rows),) = coreg.stats(three[0].path, tmp_path, **options).items()
    waist = rows["waist_cm"]
    assert (label, waist["people"]) == ("x/y", 2) and waist["max"] > waist["min"] + 2
    assert waist["mean"] == pytest.approx((waist["min"] + waist["max"]) / 2, abs=0.01)
    for name, wanted in ("average", "mean"), ("waist_p05", "p5"), ("waist_p95", "p95"):
        corners = trimesh.load(tmp_path / f"x_y_{name}.stl", process=False).vertices
        body = np.empty_like(starter.mean)
        body[starter.faces.ravel()] = corners[:, [0, 2, 1]] * [0.001, 0.001, -0.001]
        assert 100 * Tape(starter).on(body).value("waist") == pytest.approx(waist[wanted], abs=0.2)
    for wrong, cause in ({"by": "sex"}, "has no column 'sex'"), ({"of": "waistt"}, "is it 'waist'"):
        with pytest.raises(coreg.InputError, match=cause):
            coreg.stats(three[0].path, **options | wrong)


def test_pose_gives_the_body_unless_it_is_asked_for_the_clothes(starter, three, tmp_path):
    def litres(*flags):
        file = tmp_path / f"{len(list(tmp_path.iterdir()))}.ply"
        assert main(["pose", str(three[0].path), "-o", str(file), "--scan", *flags]) == 0
        return 1000 * volume(read_scan(file).vertices, starter.faces)

    assert litres("dressed") == pytest.approx(litres("a"))
    assert litres("dressed", "--dressed") > litres("a") + 10
