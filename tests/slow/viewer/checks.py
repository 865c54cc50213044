"""The names of the mixed run's scans, and checks of what a page shows."""

import numpy as np

from tests.support.browser import (
    picture,
    places,
)

PLAIN, FRONT, FOOTLESS = (f"person_001/{name}" for name in ("plain", "front", "footless"))
ODD = 'odd <b a="&"> size'
REASONS = "Reason, parts and notes"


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
