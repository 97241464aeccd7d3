"""Painting: strokes, undoing them, and what counts as a win."""

import numpy as np
import pytest
from playwright.sync_api import Page

from cloudroute_baselines import solve
from lab_support import (
    MDP,
    START,
    copied_link,
    copy_policy,
    marks,
    open_lab,
    point,
    press,
    reopen,
)

pytestmark = pytest.mark.slow


def verdict(tab: Page) -> str:
    return tab.inner_text("#painting-status")


def layout(tab: Page) -> list[list[float]]:
    return tab.eval_on_selector_all(
        "html, #painting .grid, #painting button, #painting > p",
        "all => all.map(e => e.getBoundingClientRect()).map(box => [box.x, box.y, box.height])",
    )


@pytest.mark.parametrize("width", [1280, 375])
def test_nothing_moves_when_a_stroke_hides_the_link_or_changes_the_verdict(
    browser, tmp_path, width
):
    def paint_one_cell(jobs):
        x, y = point(tab, "painting-map", jobs)
        before, places = np.array(marks(tab, "painting-map")), layout(tab)
        tab.mouse.move(x, y)
        tab.mouse.down()
        tab.mouse.move(x + 1, y + 1)
        assert layout(tab) == places
        tab.mouse.up()
        assert layout(tab) == places
        changed = np.flatnonzero(before != marks(tab, "painting-map"))
        assert changed.tolist() == [MDP.state_number(jobs)]

    with open_lab(browser, tmp_path, width=width) as tab:
        tab.click("#painting-tab")
        copied_link(tab)
        paint_one_cell([0, 0])
        assert not tab.is_visible("#link-text")
        copy_policy(tab, "residual")
        assert "You win if" in verdict(tab)
        worst = np.argmax([int(mark or 0) for mark in marks(tab, "painting-regret")])
        tab.check(f"#brush-{solve(START).action_values[worst].argmax()}")
        paint_one_cell(MDP.states[worst])
        assert "You have won" in verdict(tab)
        assert "copied from “Residual index”" in verdict(tab)


def test_the_keys_undo_and_redo_whole_strokes_and_choose_the_brush(tab):
    tab.click("#painting-tab")
    blank = marks(tab, "painting-map")
    press(tab, "#painting-start", "2")
    assert (tab.is_checked("#brush-2"), marks(tab, "painting-map")) == (True, blank)
    for _ in range(2):  # The second stroke changes nothing, and so is no step to undo.
        tab.mouse.move(*point(tab, "painting-map", [0, 3]))
        tab.mouse.down()
        tab.mouse.move(*point(tab, "painting-map", [0, 6]), steps=3)
        tab.mouse.up()
    painted = marks(tab, "painting-map")
    assert painted[3:7] == ["2"] * 4
    for place, key, expected in [
        ("#painting-map .grid", "Control+z", blank),
        ("#painting-map .grid", "Control+Shift+Z", painted),
        ("#painting-start", "Meta+z", blank),
        ("#arrivalRate", "Control+y", painted),
        ("#painting-undo", "Enter", blank),
        ("#painting-redo", "Enter", painted),
    ]:
        press(tab, place, key)
        assert marks(tab, "painting-map") == expected, key
    press(tab, "#painting-tab", "ArrowLeft", "Control+z", "ArrowRight")
    assert marks(tab, "painting-map") == painted


def test_a_copy_of_the_optimum_says_so_after_an_edit_and_in_its_link(tab):
    tab.click("#painting-tab")
    opening = verdict(tab)
    copy_policy(tab, "optimal")
    copied = verdict(tab)
    assert "copied from “Optimal policy”. You cannot win" in copied
    press(tab, "#painting-tab", "Control+z")
    assert verdict(tab) == opening
    press(tab, "#painting-tab", "Control+y")
    tab.check("#brush-1")
    tab.mouse.click(*point(tab, "painting-map", [9, 9]))
    press(tab, "#arrivalRate", "ArrowRight")
    assert verdict(tab) == copied
    reopen(tab, copied_link(tab))
    assert verdict(tab) == copied
    copy_policy(tab, "shortest")
    assert "copied" not in verdict(tab)


def test_no_copy_wins_where_a_simple_policy_is_optimal(tab):
    tab.click("#painting-tab")
    press(tab, "#outsourcingCost", "Home")
    for name in ("outsource", "io"):
        copy_policy(tab, name)
        assert "You cannot win" in verdict(tab)
    copy_policy(tab, "shortest")
    assert verdict(tab).startswith("An index policy is optimal here")
    press(tab, "#painting-map .grid", "0")
    assert verdict(tab).startswith("You have won")
