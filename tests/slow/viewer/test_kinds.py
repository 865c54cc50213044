"""The report of each kind of run."""

import json
import shutil

import numpy as np
import pytest

import coreg
from coreg.io.scans import write_ply
from coreg.report.convergence import convergence
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder
from tests.slow.viewer.checks import (
    FOOTLESS,
    assert_fits_both_widths,
    colour_at,
    front_of,
    is_in_view,
)
from tests.support.browser import (
    column,
    in_window,
    open_row,
    opened,
    places,
    shown,
)
from tests.support.report_copies import write_copies
from tests.support.tube_training import QUICK, history, train


@pytest.fixture(scope="module")
def many(mixed, once):
    def make(folder):
        write_copies(run := RunFolder(shutil.copytree(mixed, folder / "run")), 200)
        return run.path

    return once("many_run", make)


def test_a_run_without_problems_says_so_and_tells_learned_from_borrowed(browser, people_run):
    with opened(browser, people_run.path) as page:
        assert "All 4 scans are ok" in page.inner_text("#headline")
        assert page.inner_text(".notice").startswith("Synthetic data.")
        assert page.inner_text("#convergence") == convergence(history(people_run.path))
        assert "Component 1, learned" in page.inner_text("figure.learned")
        assert page.locator("figure.borrowed", has_text="borrowed").count() == 5
        open_row(page, "person_001/pose_00")
        scan = Source.open(people_run.path).scan("person_001/pose_00")
        np.testing.assert_allclose(shown(page), scan.upright, atol=1e-4)
        np.testing.assert_allclose(shown(page, "scan.points"), scan.points, atol=2e-4)
        assert_fits_both_widths(page)


def test_the_joint_mode_has_its_report(browser, tubes, caged_start, tmp_path):
    with opened(browser, train(tubes, tmp_path, mode="joint", model=caged_start)) as page:
        assert "converged" in page.inner_text("#convergence")
        assert page.locator("svg.plot", has_text="joint").count() == 1
        open_row(page, "person1/pose1")
        assert page.is_disabled("#tapes")
        assert_fits_both_widths(page)


def test_a_run_without_a_model_shows_each_scan_beside_the_template(browser, tubes, tmp_path):
    with opened(browser, train(tubes, tmp_path, landmarks=None)) as page:
        assert "0 of 6 scans are fine" in page.inner_text("#headline")
        assert "No model was trained" in page.inner_text("#headline")
        assert "three or more pins" in page.inner_text(".problem.failed")
        open_row(page, "person1/pose1")
        template, points = shown(page), shown(page, "scan.points")
        assert is_in_view(page, np.vstack([template, points]))
        assert points[:, 1].min() > template[:, 1].max()
        assert_fits_both_widths(page)


def test_a_take_plays_in_order_and_steps(browser, starter, tmp_path):
    poses = np.zeros((3, 24, 3))
    poses[:, 18, 0] = 0, -0.1, -0.2
    for number, body in zip((8, 9, 10), starter(pose=poses).vertices, strict=True):
        write_ply(tmp_path / f"frames/f_{number}.ply", body, starter.faces)
    how = {"sequence": True, "fps": 2, "clothed": "no", "config": QUICK}
    run = coreg.register(tmp_path / "frames", tmp_path / "run", **how).path
    with opened(browser, run) as page:
        assert page.is_hidden("#play")
        open_row(page, "f_8")
        page.click("#play")
        for name in ("f_9", "f_10", "f_8"):
            page.wait_for_function("(name) => coregViewer.scan.name === name", arg=name)
        page.click("text=Pause")
        page.select_option("#clothed", "yes")
        page.fill("#frame", "2")
        np.testing.assert_allclose(shown(page), Source.open(run).scan("f_10").upright, atol=1e-4)
        page.select_option("#clothed", "no")  # a take cannot be both
        assert page.locator("#corrected li").all_inner_texts() == ["f_10 bare Clear"]
        assert_fits_both_widths(page)


def test_200_scans_are_small_and_each_can_be_seen(browser, many, mixed):
    assert (many / "report.html").stat().st_size < 24 * 220e3 + 176 * 12e3 + 3e6
    with opened(browser, many) as page:
        assert len(column(page, "Scan")) == 200 and "more, in the table" in page.inner_text("body")
        open_row(page, "copy_30/suit")
        assert page.is_visible("#coarse")
        kept = page.evaluate("Array.from(coregViewer.scan.mesh.kept)")
        for layer, bare in ("vertices", False), ("body", True):
            page.select_option("#mesh", layer)
            own = Source.open(mixed).scan("suit", bare).upright
            np.testing.assert_allclose(shown(page), own[kept], atol=0.002)
        page.click("#pinning")
        belly = front_of(shown(page), 0.1)
        page.mouse.dblclick(*in_window(page, places(page, belly)[0]))
        with page.expect_download() as saving:
            page.click("#save")
        (pin,) = json.loads(saving.value.path().read_text())["scans"]["copy_30/suit"]["pins"]
        on_mesh = pin["weights"] @ Source.open(mixed).scan("suit").vertices[pin["vertices"]]
        assert np.linalg.norm(on_mesh - pin["position"]) < 0.02
        open_row(page, f"copy_30/{FOOTLESS}")
        page.click("#reset")
        page.uncheck("#surface")
        vertices = shown(page)
        assert colour_at(page, front_of(vertices, 0.1))[3]
        assert not colour_at(page, vertices[vertices[:, 1].argmin()] + [0, 0.02, 0])[3]
        assert_fits_both_widths(page)
