"""A link holds the system and the painted policy, and nothing in it is trusted."""

import base64
import json
from pathlib import Path

import pytest

from cloudroute_baselines import evaluate
from cloudroute_env import Instance, Node
from lab_support import (
    START,
    as_instance,
    copied_link,
    copy_policy,
    figures,
    marks,
    on_sliders,
    open_lab,
    press,
    reopen,
)
from support import ROOT

pytestmark = pytest.mark.slow

NODES = [{"name": "a", "servers": 1, "serviceRate": 2, "capacity": 1}] * 2
SYSTEM = {
    "arrivalRate": 3,
    "abandonmentRate": 1,
    "outsourcingCost": 0.5,
    "deadline": "des",
    "nodes": NODES,
}


def link(system=SYSTEM, **changes):
    given = {"version": 2, "system": system, "weights": [[1, 0, 0]], "cells": "0..."}
    given |= {"source": "shortest"} | changes
    text, total = base64.urlsafe_b64encode(json.dumps(given).encode()).decode().rstrip("="), 0
    for letter in text:
        total = (31 * total + ord(letter)) % 1_000_000_007
    digits = "".join("0123456789abcdefghijklmnopqrstuvwxyz"[total // 36**n % 36] for n in range(6))
    return f"{digits[::-1].lstrip('0')}.{text}"


def test_a_copied_link_restores_the_system_and_the_painting(browser, tmp_path):
    with open_lab(browser, tmp_path) as tab:
        press(tab, "#capacity-1", "ArrowLeft")
        press(tab, "#abandonmentRate", "ArrowRight")
        tab.click("#painting-tab")
        copy_policy(tab, "bs")
        press(tab, "#painting-map .grid", "2", "Shift+ArrowUp", "ArrowRight", "0")
        before = on_sliders(tab), marks(tab, "painting-map"), figures(tab, "painting")
        address = copied_link(tab)
        assert address == tab.url
        reopen(tab, address)
        assert (on_sliders(tab), marks(tab, "painting-map"), figures(tab, "painting")) == before
        assert before[0] != START
        assert tab.inner_text("#link-fault") == ""
        press(tab, "#painting-map .grid", "1")
        tab.wait_for_url(lambda now: now != address)
        tab.reload()
        assert marks(tab, "painting-map")[0] == "1"


def test_a_damaged_link_gives_a_message_and_text_stays_text(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    good = link(SYSTEM | {"nodes": [NODES[0] | {"name": name}, NODES[1]]})
    damaged = {
        good[:-7]: "cut short",
        good[:40] + good[40].swapcase() + "A" + good[42:]: "cut short or changed",
        "%3Cb%3E": "cut short",
        link(None): "no system",
        link(version=3): "another version",
        link(source="constructor"): "unknown policy",
        link(cells="0"): "does not fit",
        link(cells="7..."): "unknown action",
        link(weights=[[0, 0, 0]]): "unknown action",
        link(SYSTEM | {"arrivalRate": "3"}): "out of range",
        link(SYSTEM | {"arrivalRate": 1e12}): "too far apart",
        link(SYSTEM | {"nodes": [NODES[0] | {"capacity": 10**6}] * 2}): "no valid size",
    }
    with open_lab(browser, tmp_path) as tab:
        page = tab.url.partition("#")[0]
        for text, cause in damaged.items():
            reopen(tab, f"{page}#/painting?{text}")
            assert cause in tab.inner_text("#link-fault")
            assert on_sliders(tab) == START
        tab.goto(f"{page}#/painting?{good}")  # As when it is pasted into the open page.
        tab.wait_for_selector("#link-fault:empty", state="attached")
        assert tab.locator("legend").all_inner_texts() == ["jobs", name, "a"]
        assert (tab.locator("img").count(), figures(tab, "painting")["Profit per job"]) == (
            0,
            pytest.approx(0.5),
        )


def test_reset_goes_back_to_the_system_of_the_link_that_was_opened(tab):
    def moved_and_reset(reloads=False):
        press(tab, "#arrivalRate", "ArrowRight")
        if reloads:
            copied_link(tab)
            tab.reload()
        moved = on_sliders(tab)
        tab.click("#reset")
        assert on_sliders(tab) != moved
        return on_sliders(tab)

    page, second = tab.url.partition("#")[0], SYSTEM | {"outsourcingCost": 0.25}
    assert moved_and_reset(reloads=True) == START
    reopen(tab, f"{page}#/painting?{link()}")
    assert moved_and_reset() == moved_and_reset(reloads=True) == as_instance(SYSTEM)
    tab.goto(f"{page}#/solving?{link(second)}")
    tab.wait_for_selector("#solving")
    assert moved_and_reset() == as_instance(second)


def test_a_link_is_undone_only_if_it_replaced_a_painting(tab):
    page = tab.url.partition("#")[0]
    reopen(tab, f"{page}#/painting?{link()}")
    press(tab, "#painting-tab", "Control+z")
    mine = marks(tab, "painting-map")
    assert mine[0] == "×"
    tab.goto(f"{page}#/painting?{link(weights=[[0, 1, 0]])}")
    tab.wait_for_selector("#painting-map .cell:first-child:has-text('1')")
    tab.click("#painting-undo")
    assert marks(tab, "painting-map") == mine


def test_links_of_version_1_open_whole_and_can_be_passed_on(tab):
    """The file has links that version 0.3.0 wrote, each with what that lab showed for it."""
    page = tab.url.partition("#")[0]
    for old in json.loads(Path(__file__).with_name("links-version-1.json").read_text("utf-8")):
        address = f"{page}#{old['link']}"
        for _ in range(2):
            reopen(tab, address)
            assert tab.inner_text("#link-fault") == ""
            assert tab.inner_text("[aria-selected=true]") == old["tab"]
            assert " ".join(tab.inner_text("#node-sliders").split()) == old["nodes"]
            address = copied_link(tab)
            tab.click("#painting-tab")
            assert "".join(mark or "/" for mark in marks(tab, "painting-map")) == old["marks"]
            assert figures(tab, "painting") == pytest.approx(old["figures"], abs=1e-9)
            assert ("did not record" in tab.inner_text("#painting-status")) == old["is_painted"]


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/release/*/link.txt")), ids=lambda f: f.parent.name
)
def test_a_released_link_opens(file, browser, tmp_path):
    """It has the policy-improvement index, painted on `tiny`."""
    with open_lab(browser, tmp_path) as tab:
        reopen(tab, f"{tab.url.partition('#')[0]}#{file.read_text().strip()}")
        assert tab.inner_text("#link-fault") == ""
        assert on_sliders(tab) == Instance(5, 0.5, 0.5, "dbs", [Node(1, 3, 6), Node(2, 1, 5)])
        profit = figures(tab, "painting")["Profit per job"]
        assert profit == pytest.approx(evaluate("tiny", "pi").profit, abs=1e-6)
