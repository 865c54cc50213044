"""The report's viewer, driven in headless Chromium."""

import json
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import coreg
from coreg.body.model import with_features
from coreg.body.model_file import save_model
from coreg.geometry.neighbours import Neighbours
from coreg.report import page as report
from coreg.report.page import write_report
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def opened(run):
    """Yield the report's page, and fail afterwards if it has logged or fetched anything."""
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        page, events = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(), []
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address := (run / "report.html").as_uri())
        yield page
        assert [event for event in events if not event.startswith("data:")] == [address]


def shown(page, what="vertices"):
    return np.reshape(page.evaluate(f"Array.from(coregViewer.{what})"), (-1, 3))


def picture(page):
    return page.evaluate("document.getElementById('view').toDataURL()")


@pytest.mark.parametrize("features", ["rodrigues", "matrix"])
def test_the_sliders_move_the_mesh_as_the_model_does(people_run, tmp_path, features):
    run, model = people_run.path, with_features(coreg.load_model(people_run.path), features)
    if features == "matrix":
        run = shutil.copytree(run, tmp_path / "run")
        save_model(model, run / "model.npz")
        write_report(RunFolder(run), Workers(1))
    angles, betas = np.zeros((24, 3)), [1.5, 0, -2]
    angles[[0, 16, 5]] = [170, -120, 40], [50, -70, 60], [100, 3, -10]
    with opened(run) as page:
        for number, beta in enumerate(betas):
            page.fill(f"#shape-{number}", f"{beta:g}")
        for joint in np.flatnonzero(angles.any(axis=1)):
            page.select_option("#joint", model.joint_names[joint])
            for axis in range(3):
                page.fill(f"#angle-{axis}", f"{angles[joint, axis]:g}")
        pose = model.template.skeleton.pose_from_angles(np.radians(angles))
        corrected = shown(page)
        np.testing.assert_allclose(corrected, model(pose=pose, betas=betas).vertices, atol=1e-4)
        page.uncheck("#correctives")
        plain = replace(model, correctives=0 * model.correctives)(pose=pose, betas=betas).vertices
        np.testing.assert_allclose(shown(page), plain, atol=1e-4)
        assert np.abs(plain - corrected).max() > 0.01
        page.click("#rest")
        np.testing.assert_allclose(shown(page), model.mean, atol=1e-4)


def test_it_orbits_and_shows_a_scan_over_its_registration(people_run):
    name = "person_001/pose_00"
    scan = Source.open(people_run.path).scan(name)
    with opened(people_run.path) as page:
        pictures = [picture(page)]
        page.drag_and_drop(
            "#view",
            "#view",
            source_position={"x": 100, "y": 100},
            target_position={"x": 220, "y": 120},
        )
        pictures.append(picture(page))
        page.select_option("#shown", name)
        pictures.append(picture(page))
        page.uncheck("#points")
        assert len({*pictures, picture(page)}) == 4
        vertices, points = shown(page), shown(page, "points")
    np.testing.assert_allclose(vertices, scan.to_scan.inverse()(scan.vertices), atol=1e-4)
    assert (
        np.linalg.norm(vertices[Neighbours(vertices).nearest(points)] - points, axis=1).mean()
        < 0.01
    )


def test_the_table_sorts_and_a_row_opens_its_scan(people_run, tmp_path, monkeypatch):
    run, names = RunFolder(shutil.copytree(people_run.path, tmp_path / "run")), [*people_run.scans]
    metrics = json.loads(run.metrics.read_text())
    metrics["scans"][names[2]] |= {"status": "suspect", "reason": "an arm is astray"}
    metrics["scans"][names[1]] |= {"parts": {"left_hand": "unseen"}}
    run.metrics.write_text(json.dumps(metrics))
    monkeypatch.setattr(report, "_WHOLE_SCANS", 2)
    write_report(run, Workers(1))
    with opened(run.path) as page:

        def column(number):
            return page.locator(f"#scans tbody tr:visible td:nth-child({number})").all_inner_texts()

        assert "2 of 4 scans need a look: 1 suspect, 1 with an unseen" in page.inner_text(
            "#headline"
        )
        assert "--landmarks" in page.inner_text(".problem.suspect") and column(1)[0] == names[2]
        for order in (sorted, lambda values: sorted(values, reverse=True)):
            page.click("th:has-text('Waist cm')")
            waists = list(map(float, column(11)))
            assert waists == order(waists) and waists[0] != waists[-1]
        for name, whole in ((names[0], False), (names[2], True)):
            page.click(f"tr[data-scan='{name}']")
            vertices, own = shown(page), Source.open(run.path).scan(name).upright
            assert (len(vertices) == len(own)) == whole
            assert np.abs(own[Neighbours(own).nearest(vertices)] - vertices).max() < 1e-4
        plain = picture(page)
        page.select_option("#paint", "errors")
        assert picture(page) != plain
        page.fill("#filter", "astray")
        assert column(1) == [names[2]]


def test_the_energy_plots_show_every_step_and_keep_text_as_text(whole, tmp_path):
    run, name = RunFolder(shutil.copytree(whole, tmp_path / "run")), '<b a="&">'
    metrics = json.loads(run.metrics.read_text())
    metrics["steps"][0]["block"] = name
    run.metrics.write_text(json.dumps(metrics))
    write_report(run, Workers(1))
    with opened(run.path) as page:
        assert page.locator("svg.plot circle").count() == len(metrics["steps"])
        assert page.locator("svg.plot text").first.text_content() == name
