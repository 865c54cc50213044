"""Mend scans by clicking in the report, and apply the saved file with the command that it shows."""

import json
import shlex
import shutil

import numpy as np
import pytest

import coreg
from coreg.body.parts import part_weight
from coreg.cli.main import main
from coreg.geometry.rotations import rotation_matrices
from coreg.io.scans import read_scan, write_ply
from coreg.io.text import write_json
from coreg.report import page as report
from coreg.runs.finished import Source
from tests.support.browser import in_window, open_row, opened, places, shown
from tests.support.tube_training import QUICK


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def click(page, *points):
    for place in places(page, points):
        page.mouse.click(*in_window(page, place))


def save_and_update(page):
    with page.expect_download() as saving:
        page.click("#save")
    saving.value.save_as(saving.value.suggested_filename)
    program, *words = shlex.split(page.inner_text("#command"))
    assert program == "coreg" and main(words) == 0


def foremost(page, meshes, centre, radius):
    """Return the vertex near `centre` (V,) that is the most in front, in all `meshes` (n, V, 3)."""
    near = np.flatnonzero(np.linalg.norm(meshes[0] - centre, axis=1) < radius)
    return near[sum(places(page, mesh[near])[:, 2] for mesh in meshes).argmax()]


def test_three_pairs_of_clicks_mend_a_wrong_arm(browser, starter, tmp_path):
    """The person raises an arm, and the fit takes somebody else's, which hangs beside them."""
    arm, pose = part_weight(starter, ["left_arm", "left_hand"]) > 0.5, np.zeros((24, 3))
    pose[16, 2] = 1.3
    body, skin = starter(pose=pose), starter.faces[starter.template.exposed]
    to_file = 1000 * rotation_matrices(np.array([1.5, 0.2, -0.3]))
    both = np.vstack([body.vertices, starter.mean]) @ to_file.T + 700
    truth, stranger = both[: len(arm)], skin[arm[skin].all(axis=1)] + len(arm)
    write_ply(tmp_path / "my scans/raised.ply", both, np.vstack([skin, stranger]))
    write_ply(tmp_path / "my scans/other.ply", starter.mean, starter.faces)
    write_json(tmp_path / "few.json", {"fit": {"points": 12_000}})
    run = coreg.register("my scans", "run", clothed="no", config="few.json").path.resolve()

    def arm_error_mm():
        found = read_scan(run / "registrations/raised.ply").vertices
        return np.linalg.norm(found - truth, axis=1)[arm].mean()

    def other_files():
        return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in run.rglob("other.*")}

    assert arm_error_mm() > 300
    before, to_model = other_files(), Source.open(run).scan("raised").to_scan.inverse()
    with opened(browser, run, scale=1) as page:
        open_row(page, "raised")
        page.click("#reset")
        page.click("#pinning")
        meshes = [to_model(truth), shown(page)]
        for joint in to_model(body.joints[[18, 20, 22]] @ to_file.T + 700):
            vertex = foremost(page, meshes, joint, 0.045)
            click(page, meshes[1][vertex], meshes[0][vertex])
        save_and_update(page)
    pins = json.loads((tmp_path / "pins.json").read_text())["scans"]["raised"]["pins"]
    misses = [pin["weights"] @ truth[pin["vertices"]] - pin["position"] for pin in pins]
    assert len(pins) == 3 and np.linalg.norm(misses, axis=1).max() < 15
    assert arm_error_mm() < 10
    assert len(before) >= 3 and other_files() == before
    with opened(browser, run) as page:
        open_row(page, "raised")
        assert page.inner_text("#saved") == "The run has these already."
        gaps = shown(page, "pins.flatMap((x) => x.from)") - shown(page, "pins.flatMap((x) => x.to)")
        assert len(gaps) == 3 and np.abs(gaps).max() < 0.015


def test_pins_mend_a_failed_scan_of_another_rig(browser, tubes, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_WHOLE_SCANS", 0)  # as if it were one of many
    truth = read_scan(file := tubes / "scans/person0/pose0.ply").vertices
    write_json(tmp_path / "quick.json", QUICK)
    run = coreg.register(file, tmp_path / "run", model=tubes / "start.npz", config="quick.json")
    assert run.scans["pose0"]["status"] == "failed"
    with opened(browser, run.path) as page:
        open_row(page, "pose0")
        page.click("#pinning")
        script = "(points) => points.map((point) => coregViewer.scan.fromFile(point))"
        meshes = shown(page), np.array(page.evaluate(script, truth.tolist()))
        for ring in (3, 9, 15, 21, 27):
            for mesh in meshes:  # each click is on the side of the ring that it is turned to
                own = mesh[14 * ring : 14 * ring + 14]
                click(page, own[own[:, 2].argmax()])
        save_and_update(page)
    found = read_scan(run.path / "registrations/pose0.ply").vertices
    centres = [x[:-2].reshape(-1, 14, 3).mean(axis=1) for x in (found, truth)]
    assert np.linalg.norm(centres[0] - centres[1], axis=1).max() < 0.03


def test_a_scan_is_left_out_and_taken_back_in(browser, tubes, tmp_path):
    for kind in ("scans", "landmarks"):
        shutil.copytree(tubes / kind / "person0", kind)
    write_json(tmp_path / "quick.json", QUICK)
    how = {"model": tubes / "start.npz", "landmarks": "landmarks", "config": "quick.json"}
    run = coreg.register("scans", tmp_path / "run", **how).path

    def saved():
        return json.loads((tmp_path / "pins.json").read_text())["scans"]

    with opened(browser, run) as page:
        assert page.is_hidden("#save")
        open_row(page, "pose0")
        page.check("#leave_out")
        assert page.is_hidden("#swap_sides") and page.is_hidden("#clothed")  # it is no person
        open_row(page, "pose1")
        assert not page.is_checked("#leave_out")
        page.click("#pinning")
        click(page, *[shown(page).mean(axis=0)] * 2)
        page.get_by_label("Remove pin 1").click()
        save_and_update(page)
    assert saved() == {"pose0": {"leave_out": True}}
    assert [*Source.open(run).records] == ["pose1"]
    with opened(browser, run) as page:
        page.click("text=Take back in")
        save_and_update(page)
    assert saved() == {}
    assert [*Source.open(run).records] == ["pose0", "pose1"]
