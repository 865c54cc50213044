"""What the viewer shows."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import coreg
from coreg.body.model import with_features
from coreg.body.model_file import save_model
from coreg.body.parts import part_weight
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.neighbours import Neighbours
from coreg.report import scan_data
from coreg.report.page import write_report
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from tests.slow.viewer.checks import (
    FOOTLESS,
    FRONT,
    PLAIN,
    assert_fits_both_widths,
    colour_at,
    front_of,
    is_in_view,
    is_red,
)
from tests.support.browser import (
    camera,
    in_window,
    open_row,
    opened,
    picture,
    places,
    shown,
)


def test_a_flagged_part_is_framed_and_highlighted_beside_its_reason(page, starter):
    open_row(page, FOOTLESS)
    vertices, feet = shown(page), part_weight(starter, ["left_foot", "right_foot"]) > 0.9
    assert is_in_view(page, vertices[feet]) and not is_in_view(page, vertices)
    rows = np.flatnonzero(is_red(picture(page)).any(axis=1)) / len(picture(page))
    heights = places(page, vertices[feet])[:, 1]
    np.testing.assert_allclose(rows[[0, -1]], [heights.min(), heights.max()], atol=0.08)
    assert "unseen: left_foot" in page.inner_text("#reason")
    assert "Scan again" in page.inner_text("#advice")
    view, reason = (page.locator(each).bounding_box() for each in ("#view", "#reason"))
    assert view["x"] + view["width"] < reason["x"] and 0 < reason["y"] < view["y"] + 200
    page.click("#parts >> text=left_foot")
    assert camera(page)["centre"][0] > 0.05


def test_close_up_the_scan_is_a_surface(page):
    open_row(page, PLAIN)
    page.uncheck("#surface")
    page.mouse.move(*in_window(page, places(page, front_of(shown(page), 0.2))[0]))
    page.mouse.wheel(0, -1400)
    page.wait_for_function("coregViewer.camera.span < 0.2")
    image = picture(page)
    assert image[..., 3].min() == 255
    assert np.mean(np.abs(np.diff(image[..., 2])) > 8) < 0.001  # no hole shows the far side


def test_unscanned_skin_is_painted_as_far_from_the_scan(page, mixed):
    open_row(page, FRONT)
    page.select_option("#paint", "errors")
    assert is_red(picture(page)).sum() > 0.8 * (picture(page)[..., 3] > 0).sum()  # the back
    page.click("#reset")
    assert is_red(picture(page)).sum() < 0.1 * (picture(page)[..., 3] > 0).sum()
    scan = Source.open(mixed).scan(FRONT)
    gaps = scan.points[Neighbours(scan.points).nearest(scan.upright)] - scan.upright
    assert scan.errors[np.linalg.norm(gaps, axis=1) > 0.05].min() > 0.02


def test_an_older_runs_unscanned_skin_is_far_from_the_scan_too(mixed):
    scan = Source.open(mixed).scan(FRONT)
    older = replace(scan, errors=scan.errors.clip(0, 0.001), uncertainty=None)
    errors = scan_data._errors(older, scan_data._Points(scan.points, 0.01))
    assert errors[scan.errors > 0.05].min() > 0.03 and np.quantile(errors, 0.3) < 0.002


def test_a_clothed_scan_has_its_body_cover_uncertainty_and_tapes(page, mixed, starter):
    open_row(page, "suit")
    outer, body = (Source.open(mixed).scan("suit", bare) for bare in (False, True))
    page.select_option("#mesh", "body")
    np.testing.assert_allclose(shown(page), body.upright, atol=2e-4)
    assert np.abs(outer.upright - body.upright).max() > 0.01
    page.uncheck("#scan")
    belly, face = (
        front_of(body.upright, 0.1),
        front_of(body.upright, starter.mean[:, 1].max() - 0.06),
    )
    for paint in ("cover", "uncertainty"):
        page.select_option("#paint", paint)
        covered, bare = (colour_at(page, point) for point in (belly, face))
        assert covered[1] / covered[2] > bare[1] / bare[2] + 0.1 and page.is_visible("#legend")
    found = page.evaluate("Array.from(coregViewer.scan.uncertainty)")
    np.testing.assert_allclose(found, body.uncertainty.clip(0, 0.05), atol=3e-4)
    page.select_option("#paint", "none")
    assert not is_red(picture(page)).any()
    page.check("#tapes")
    assert is_red(picture(page)).sum() > 100
    assert page.evaluate("coregViewer.tapes[1].label").startswith("waist ≈")
    waist = shown(page, "tapes[1].points")
    assert np.median(distances_to_mesh(waist, body.upright, starter.faces)) < 0.001
    assert_fits_both_widths(page)
    page.select_option("#shown", PLAIN)
    assert page.input_value("#mesh") == "vertices" and page.is_disabled("option[value=body]")


@pytest.mark.parametrize("features", ["rodrigues", "matrix"])
def test_the_sliders_move_the_mesh_as_the_model_does(browser, people_run, tmp_path, features):
    run, model = people_run.path, with_features(coreg.load_model(people_run.path), features)
    if features == "matrix":
        run = shutil.copytree(run, tmp_path / "run")
        save_model(model, run / "model.npz")
        write_report(RunFolder(run), Workers(1))
    angles, betas = np.zeros((24, 3)), [1.5, 0, -2]
    angles[[0, 16, 5]] = [170, -120, 40], [50, -70, 60], [100, 3, -10]
    with opened(browser, run) as page:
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


def test_the_energy_plots_show_every_step_and_keep_text_as_text(browser, whole, tmp_path):
    run, name = RunFolder(shutil.copytree(whole, tmp_path / "run")), '<b a="&">'
    metrics = json.loads(run.metrics.read_text())
    metrics["steps"][0]["block"] = name
    run.metrics.write_text(json.dumps(metrics))
    write_report(run, Workers(1))
    with opened(browser, run.path) as page:
        assert page.locator("svg.plot circle").count() == len(metrics["steps"])
        assert page.locator("svg.plot text").first.text_content() == name
