"""A link holds the system and the painted policy, and nothing in it is trusted."""

import base64
import json

import pytest

from cloudroute_baselines import evaluate
from cloudroute_env import Instance, Node
from lab_support import START, figures, marks, on_sliders, open_lab, press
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
    given = {"version": 1, "system": system, "weights": [[1, 0, 0]], "cells": "0..."} | changes
    text, total = base64.urlsafe_b64encode(json.dumps(given).encode()).decode().rstrip("="), 0
    for letter in text:
        total = (31 * total + ord(letter)) % 1_000_000_007
    digits = "".join("0123456789abcdefghijklmnopqrstuvwxyz"[total // 36**n % 36] for n in range(6))
    return f"{digits[::-1].lstrip('0')}.{text}"


def reopen(tab, address):
    tab.goto("about:blank")
    tab.goto(address)
    tab.wait_for_selector("section:visible .cell")


def test_a_copied_link_restores_the_system_and_the_painting(browser, tmp_path):
    with open_lab(browser, tmp_path) as tab:
        press(tab, "#capacity-1", "ArrowLeft")
        press(tab, "#abandonmentRate", "ArrowRight")
        tab.click("#painting-tab")
        tab.select_option("#painting-start", "bs")
        tab.click("#painting-copy")
        press(tab, "#painting-map .grid", "2", "Shift+ArrowUp", "ArrowRight", "0")
        before = on_sliders(tab), marks(tab, "painting-map"), figures(tab, "painting")
        tab.click("#link")
        address = tab.input_value("#link-text")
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
        link(version=2): "another version",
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
