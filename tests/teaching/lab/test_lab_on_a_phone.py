"""The lab on a narrow screen, under a finger."""

from collections.abc import Iterator

import numpy as np
import pytest
from playwright.sync_api import Page

from lab_support import marks, on_sliders, open_lab, point

pytestmark = pytest.mark.slow


@pytest.fixture
def phone(browser, tmp_path) -> Iterator[Page]:
    with open_lab(browser, tmp_path, width=375) as opened:
        yield opened


def swipe(tab: Page, start: tuple[float, float], end: tuple[float, float]) -> None:
    touch = tab.context.new_cdp_session(tab)
    for n, (x, y) in enumerate(np.linspace(start, end, 8).tolist()):
        kind = "touchMove" if n else "touchStart"
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_every_part_fits_the_width(phone):
    for each in phone.get_by_role("tab").all():
        each.click()
        assert phone.locator("section:visible").count() == 1
        assert phone.locator("html").evaluate("page => page.scrollWidth - page.clientWidth") == 0


def test_the_open_sliders_are_in_view_with_whatever_they_change(phone):
    def assert_both_are_in_view(part):
        sliders, box = (phone.locator(each).bounding_box() for each in ("#system", part))
        assert sliders["y"] >= 0
        assert sliders["height"] > 100
        assert sliders["y"] + sliders["height"] <= box["y"] <= 720 - box["height"], part

    phone.click("summary")
    assert_both_are_in_view("#policies-ranking")
    for panel, parts in {
        "policies": ["#policies-map .grid", "#policies-figures"],
        "painting": ["#painting-map .grid", "#painting-ranking"],
        "learning": ["#learning-chart"],
    }.items():
        phone.click(f"#{panel}-tab")
        for part in parts:
            phone.locator(part).evaluate("part => part.scrollIntoView()")
            assert_both_are_in_view(part)


def test_a_tap_and_a_swipe_sideways_paint_and_a_swipe_upwards_only_scrolls(browser, phone):
    if browser.browser_type.name != "chromium":
        pytest.skip("Playwright cannot touch the screen of an ordinary Firefox")
    phone.tap("#painting-tab")
    expected, system = np.reshape(marks(phone, "painting-map"), (11, 11)), on_sliders(phone)
    swipe(phone, *(point(phone, "painting-map", jobs) for jobs in ([2, 8], [6, 8])))
    phone.touchscreen.tap(*point(phone, "painting-map", [0, 2]))
    expected[2:7, 8] = expected[0, 2] = "×"
    assert marks(phone, "painting-map") == expected.ravel().tolist()
    ends = [point(phone, "painting-map", jobs) for jobs in ([4, 1], [6, 9])]
    top = phone.evaluate("scrollY")
    swipe(phone, *ends)
    phone.wait_for_function("top => scrollY > top + 100", arg=top)
    assert (marks(phone, "painting-map"), on_sliders(phone)) == (expected.ravel().tolist(), system)
