"""Drive a run's report in headless Chromium."""

import base64
import io
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
QUIET += ["--disable-software-rasterizer"]
_DRAWN = "new Promise(requestAnimationFrame)"
# picture.js draws at most 900 pixels a side, and a draft at half the full size.
_AT_REST = """() => {
    const view = document.getElementById("view");
    return view.width > 0.75 * Math.min(view.clientWidth * devicePixelRatio, 900);
}"""


@contextmanager
def chromium():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@contextmanager
def opened(browser, run, width=1280, scale=0.5, **options):
    """Yield the report's page, and fail afterwards if it has logged or fetched anything.

    It has `scale` pixels for each of CSS, as drawing takes most of a test's time.
    """
    viewport, events = {"width": width, "height": 800}, []
    page = browser.new_page(viewport=viewport, device_scale_factor=scale, **options)
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: events.append(request.url))
    page.goto(address := (run / "report.html").as_uri())
    try:
        yield page
    finally:
        page.close()
    assert [event for event in events if not event.startswith(("data:", "blob:"))] == [address]


def shown(page, what="vertices"):
    """Return (n, 3): points of the viewer's scene."""
    values = page.evaluate(f"Array.from(coregViewer.{what}).join()")
    return np.array(values.split(","), float).reshape(-1, 3)


def camera(page):
    return page.evaluate("({...coregViewer.camera})")


def places(page, points):
    """Return (n, 3): x and y in the view, from 0 to 1, and the height towards the viewer."""
    script = "(points) => Array.from(coregViewer.camera.project(points))"
    return np.reshape(page.evaluate(script, np.ravel(points).tolist()), (-1, 3))


def in_window(page, place):
    """Return the window's coordinates of a place in the view."""
    box = page.locator("#view").bounding_box()
    return box["x"] + box["width"] * place[0], box["y"] + box["height"] * place[1]


def picture(page):
    """Return the canvas as (side, side, 4) integers, once it is no longer a half-size draft."""
    page.evaluate(_DRAWN)
    page.wait_for_function(_AT_REST)
    uri = page.evaluate("document.getElementById('view').toDataURL()")
    return np.array(Image.open(io.BytesIO(base64.b64decode(uri.split(",")[1]))), int)


def column(page, title):
    """Return the texts of a column of the table, in the rows that pass the filter."""
    number = 1 + page.locator("#scans th").all_inner_texts().index(title)
    return page.locator(f"#scans tbody tr:visible td:nth-child({number})").all_inner_texts()


def open_row(page, name):
    page.click(f"tr[data-scan='{name}'] td")
