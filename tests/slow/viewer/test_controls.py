"""Mouse, keyboard and touch in the viewer."""

import numpy as np
import pytest

from tests.slow.viewer.checks import ODD, PLAIN, front_of, is_in_view
from tests.support.browser import (
    camera,
    column,
    in_window,
    open_row,
    opened,
    picture,
    places,
    shown,
)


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
