"""Only Restart throws a run away."""

import pytest
from playwright.sync_api import Page

from lab_support import figures, learn_until, marks, press

pytestmark = pytest.mark.slow


def wander(tab: Page, panel: str) -> None:
    """Look at each tab and at another system, and come back."""
    press(tab, f"#{panel}-tab", *["ArrowRight"] * 6)
    before = figures(tab, panel)
    press(tab, "#arrivalRate", "ArrowRight")
    assert figures(tab, panel) != before
    tab.click("#reset")


def test_a_run_by_hand_outlasts_other_tabs_systems_routers_and_paintings(tab):
    tab.click("#live-tab")
    press(tab, "#live-router", *"112012")
    choices = tab.inner_text("#live-choices")
    tab.click("#painting-tab")
    press(tab, "#painting-map .grid", "1")
    wander(tab, "live")
    tab.select_option("#live-router", "optimal")
    assert figures(tab, "live")["Jobs"] == 0
    tab.select_option("#live-router", "hand")
    assert (figures(tab, "live")["Jobs"], tab.inner_text("#live-choices")) == (6, choices)
    assert tab.inner_text("#live-prompt").endswith("Where should it go?")
    tab.click("#live-restart")
    assert figures(tab, "live")["Jobs"] == 0


def test_a_run_of_the_painted_policy_belongs_to_its_painting(tab):
    def after_painting(*keys):
        tab.click("#painting-tab")
        press(tab, "#painting-map .grid", *keys)
        tab.click("#live-tab")
        return figures(tab, "live")

    tab.click("#live-tab")
    tab.select_option("#live-router", "painted")
    tab.click("#live-run")
    tab.wait_for_selector("#live-choices tr")
    run = after_painting()
    assert run["Jobs"] > 0
    assert after_painting("0")["Jobs"] == 0
    assert after_painting("Control+z") == run


def test_a_solver_goes_on_from_where_it_was_left(tab):
    tab.click("#solving-tab")
    tab.click("#solving-ten")
    wander(tab, "solving")
    for method in ("split", "values"):
        tab.select_option("#solving-method", method)
    tab.click("#solving-step")
    assert figures(tab, "solving")["Step"] == 11
    tab.click("#solving-restart")
    assert figures(tab, "solving")["Step"] == 0


def test_learning_goes_on_after_a_finished_run(tab):
    tab.click("#learning-tab")
    learn_until(tab, 1_000_000)
    table = marks(tab, "learning-values")
    wander(tab, "learning")
    press(tab, "#discount", "ArrowLeft")
    assert figures(tab, "learning")["Jobs"] == 0
    press(tab, "#discount", "ArrowRight")
    assert marks(tab, "learning-values") == table
    tab.click("#learning-step")
    assert figures(tab, "learning")["Jobs"] == 1_000_001
    tab.select_option("#learning-action", "")
    assert sum(a != b for a, b in zip(table, marks(tab, "learning-values"), strict=True)) <= 1
    learn_until(tab, 2_000_000)
    assert "10⁷" in tab.text_content("#learning-chart")
    tab.click("#learning-restart")
    assert figures(tab, "learning")["Jobs"] == 0
    assert tab.inner_text("#learning-chart .legend").count("exploration 0.2") == 2
