"""The report, driven in headless Chromium. test_viewer_pins.py mends scans in it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import coreg
from coreg.body.cover import Cover
from coreg.body.model import with_features
from coreg.body.model_file import save_model
from coreg.body.parts import part_weight
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.neighbours import Neighbours
from coreg.io.scans import Scan, write_ply
from coreg.report import scan_data
from coreg.report.convergence import convergence
from coreg.report.page import write_report
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.runs.pins import read_pins
from coreg.synthetic.outfits import Outfit, Worn
from coreg.synthetic.scanner import scan_mesh
from eval.inputs import damage
from tests.support.browser import (
    camera,
    chromium,
    column,
    in_window,
    open_row,
    opened,
    picture,
    places,
    shown,
)
from tests.support.report_copies import write_copies
from tests.support.tube_training import QUICK, history, train

PLAIN, FRONT, FOOTLESS = (f"person_001/{name}" for name in ("plain", "front", "footless"))
ODD = 'odd <b a="&"> size'
FEW_POINTS = {"fit": {"points": 12_000}}
REASONS = "Reason, parts and notes"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def mixed(starter, once):
    """A `register` run with a scan of each kind. Only one is marked as synthetic."""

    def make(folder):
        rng, body = np.random.default_rng(0), Scan(starter.mean, starter.faces)
        suit = Outfit((Worn("suit/male_casualsuit01", Cover.CLOTH, 0.55, (0.009, 0.009), 0.6),))
        dressed = suit.on(starter.mean, np.tile(np.eye(3), (24, 1, 1)), rng)[:2]
        scans = {
            PLAIN: body,
            FRONT: damage.front_view(body, rng),
            FOOTLESS: damage.footless(body, rng),
            ODD: Scan(3.7 * body.vertices, body.faces),
            "suit": Scan(*scan_mesh(*dressed, rng)),
        }
        for name, scan in scans.items():
            write_ply(folder / f"scans/{name}.ply", scan.vertices, scan.faces, name == "suit")
        (folder / "scans/cut.ply").write_bytes((folder / "scans/suit.ply").read_bytes()[:900])
        return coreg.register(folder / "scans", folder / "run", config=FEW_POINTS).path

    return once("mixed_run", make)


@pytest.fixture(scope="module")
def shared_page(browser, mixed):
    with opened(browser, mixed) as own:
        yield own


@pytest.fixture
def page(shared_page):
    """The mixed run's page, with its layers as new. Its order and corrections may be a test's."""
    shared_page.set_viewport_size({"width": 1280, "height": 800})
    shared_page.fill("#filter", "")
    shared_page.evaluate("""() => {
        document.getElementById("layers").reset();
        for (const each of document.querySelectorAll("#layers select")) delete each.dataset.chosen;
    }""")
    return shared_page


@pytest.fixture(scope="module")
def many(mixed, once):
    def make(folder):
        write_copies(run := RunFolder(shutil.copytree(mixed, folder / "run")), 200)
        return run.path

    return once("many_run", make)


def is_in_view(page, points):
    """Return whether all points are in the view, and fill a third of it or more."""
    found = places(page, points)[:, :2]
    return found.min() > 0 and found.max() < 1 and np.ptp(found, axis=0).max() > 1 / 3


def colour_at(page, point):
    image = picture(page)
    x, y = (len(image) * places(page, point)[0, :2]).round().astype(int)
    return image[y, x]


def is_red(image):
    return (image[..., 0] > 1.5 * image[..., 1]) & (image[..., 0] > 2 * image[..., 2])


def front_of(vertices, height):
    """Return the foremost vertex near the body's middle line at a height."""
    near = vertices[np.linalg.norm(vertices[:, :2] - [0, height], axis=1) < 0.06]
    return near[near[:, 2].argmax()]


def assert_fits_both_widths(page):
    """Nothing is wider than the window, no reason is cut off, and the viewer shows something."""
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        reason = page.locator("#scans th", has_text=REASONS).bounding_box()
        assert reason["x"] + reason["width"] < width
        hidden = page.locator(".table").evaluate("(box) => box.scrollWidth - box.clientWidth")
        assert width < 1280 or not hidden
        assert picture(page)[..., 3].mean() > 5


# The kinds of report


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


# The summary and the table


def test_the_summary_counts_the_fine_scans_and_advises_by_the_reason(page):
    assert " ".join(page.inner_text("#headline").split()) == (
        "2 of 6 scans are fine. 4 need a look: "
        "1 failed, 1 suspect, 1 with an unseen part, 1 of unknown size."
    )
    partial = page.inner_text(".problem.suspect")
    assert "Scan again" in partial and not any(x in partial for x in ("pin", "crop", "clothed"))
    assert ODD in page.inner_text(".problem.unit") and "--unit" in page.inner_text(".problem.unit")
    assert page.inner_text(".notice").startswith("1 of the 6 scans is synthetic")
    assert sum("synthetic" in text for text in column(page, REASONS)) == 1
    page.click(".problem.unit button")
    assert page.input_value("#shown") == ODD and page.is_disabled("#tapes")
    assert_fits_both_widths(page)


def test_the_table_marks_estimates_explains_its_columns_and_sorts(page):
    waists = dict(zip(column(page, "Scan"), column(page, "Waist cm"), strict=True))
    assert waists["suit"].startswith("≈") and waists[PLAIN].isdigit() and not waists[ODD]
    assert all(x in page.inner_text("#columns") for x in ("≈ marks an estimate", "Folded is"))
    for sign in (1, -1):
        page.click("th:has-text('Stature cm')")
        *sizes, unknown, failed = column(page, "Stature cm")
        sizes = [sign * int(size.lstrip("≈")) for size in sizes]
        assert sizes == sorted(sizes) and sizes[0] != sizes[-1] and unknown == failed == ""


def test_the_filter_finds_what_people_type_or_says_that_it_found_nothing(page):
    for text, wanted in {
        "person_001 ": {PLAIN, FRONT, FOOTLESS},
        "Left foot": {FRONT, FOOTLESS},
        "cut.ply": {"cut\ncut.ply"},
        "person_001\\plain.ply": {PLAIN},
    }.items():
        page.fill("#filter", text)
        assert set(column(page, "Scan")) == wanted
        assert page.inner_text("#found") == f"{len(wanted)} of 6 scans"
    page.fill("#filter", "giraffe")
    assert page.inner_text("#found") == "No scan matches “giraffe”."


def test_a_failed_row_names_its_file_and_opens(page):
    assert "cut.ply" in page.inner_text("tr.failed")
    open_row(page, "cut")
    assert page.inner_text("#status") == "failed" and "cut short" in page.inner_text("#reason")
    assert page.is_disabled("#pinning") and page.is_enabled("#leave_out")


def test_a_persons_marks_are_saved(page):
    open_row(page, "suit")
    page.check("#swap_sides")
    page.select_option("#shown", ODD)
    assert not page.is_checked("#swap_sides")
    page.select_option("#clothed", "yes")
    with page.expect_download() as saving:
        page.click("#save")
    saved = read_pins(saving.value.path(), column(page, "Scan"), 13_380)
    assert (saved["suit"], saved[ODD]) == ({"swap_sides": True}, {"clothed": "yes"})


# What the viewer shows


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


# Mouse, keyboard and touch


def test_zoom_and_orbit_keep_the_point_under_the_pointer_until_the_view_is_reset(page):
    open_row(page, PLAIN)
    start, vertices = camera(page), shown(page)
    hand = vertices[np.linalg.norm(vertices - vertices[vertices[:, 0].argmax()], axis=1) < 0.2]
    place = places(page, hand := hand[hand[:, 1].argmax()])[0, :2]
    x, y = in_window(page, place)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -600)
    page.wait_for_function("(span) => coregViewer.camera.span < span / 2", arg=start["span"])
    # The pointer is at a whole pixel, and the zoom enlarges that error.
    np.testing.assert_allclose(places(page, hand)[0, :2], place, atol=0.01)
    page.mouse.down()
    page.mouse.move(x - 150, y + 40, steps=2)
    page.mouse.up()
    assert camera(page)["yaw"] < -1
    np.testing.assert_allclose(places(page, hand)[0, :2], place, atol=0.06)
    page.click("#reset")
    assert camera(page) == start
    page.mouse.move(x, y)
    page.mouse.wheel(0, -1500)
    page.wait_for_function("(span) => coregViewer.camera.span < span / 2", arg=start["span"])
    page.select_option("#shown", ODD)
    assert is_in_view(page, shown(page))


def test_keys_alone_sort_open_a_row_and_steer(page):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.evaluate("getComputedStyle(document.activeElement).outlineStyle")

    page.focus("#filter")
    assert press("Tab") == "solid"
    press("Enter")
    names = column(page, "Scan")
    assert names[1:] == sorted(names[1:]) and page.locator("th[aria-sort]").inner_text() == "Scan"
    page.focus("th:last-child button")
    assert press("Tab", "ArrowDown") == "solid"
    assert press("Space") == "solid" and page.evaluate("document.activeElement.id") == "view"
    assert page.input_value("#shown") == names[1]
    start, scrolled = camera(page), page.evaluate("scrollY")
    press("ArrowRight", "ArrowDown", "+")
    assert camera(page)["yaw"] > 0 and camera(page)["pitch"] > 0
    assert camera(page)["span"] < start["span"] and page.evaluate("scrollY") == scrolled
    press("Home", "Shift+ArrowLeft")
    assert camera(page)["yaw"] == 0 and camera(page)["centre"][0] > start["centre"][0]
    press("Home")
    assert camera(page) == start
    page.press("#pinning", "Enter")
    press("Enter", "Escape", "Enter", "Shift+ArrowUp", "Enter")
    assert page.locator("#pins button").count() == 1


def test_one_finger_orbits_two_zoom_without_turning_and_taps_set_a_pin(browser, mixed):
    with opened(browser, mixed, 390, has_touch=True, is_mobile=True) as page:
        session = page.context.new_cdp_session(page)

        def swipe(*steps):
            for n, fingers in enumerate([*steps, []]):
                kind = "touchEnd" if not fingers else "touchMove" if n else "touchStart"
                points = [dict(zip("xy", in_window(page, x), strict=True)) for x in fingers]
                session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            picture(page)
            return camera(page)

        assert page.evaluate("innerWidth") == 390
        page.tap(f"tr[data-scan='{PLAIN}'] td")
        start, head = camera(page), front_of(shown(page), 0.4)
        page.tap("#pinning")
        for _ in range(2):
            page.touchscreen.tap(*in_window(page, places(page, head)[0]))
        page.wait_for_selector("#pins button")
        x, y, _ = places(page, head)[0]
        pinched = swipe(*([(x - gap, y), (x + gap, y)] for gap in (0.1, 0.15, 0.2)))
        assert (pinched["yaw"], pinched["pitch"]) == (0, 0)
        assert pinched["span"] == pytest.approx(start["span"] / 2, rel=0.02)
        np.testing.assert_allclose(places(page, head)[0, :2], (x, y), atol=0.01)
        assert swipe([(0.5, 0.5)], [(0.6, 0.5)], [(0.7, 0.5)])["yaw"] == pytest.approx(1, abs=0.05)
        assert page.inner_text("#prompt").startswith("Pin 2: click")
