from dataclasses import replace

import pytest

from browser import chromium, visit
from cloudroute_baselines import compare
from cloudroute_baselines.policies.catalogue import DESCRIPTIONS, POLICIES
from cloudroute_baselines.selection.learned import LEARNED
from cloudroute_cli import main
from cloudroute_env import load_instance, save_instance

pytestmark = pytest.mark.slow

NASTY = r'<script>alert(1)</script> & "$\frac$" 雲'


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    tiny = load_instance("tiny")
    nodes = [replace(tiny.nodes[0], name=NASTY), tiny.nodes[1]]
    save_instance(replace(tiny, name=NASTY, nodes=nodes), folder / "i.toml")
    words = ["compare", str(folder / "i.toml"), "--train", "ppo", "--steps", "4096"]
    assert main([*words, "--html", str(folder / "report.html")]) == 0
    return folder / "report.html"


def test_the_report_escapes_names(page):
    assert "<script" not in page.read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_in_a_browser(page, width):
    with chromium() as browser, visit(browser, page, width) as tab:
        assert NASTY in tab.inner_text("h1")
        assert tab.inner_text("h1 + *").startswith("Closest to the optimum")
        names = ["optimal", "bs", "io", "pi", "rb", "residual", "generalist", "ppo"]
        assert tab.locator("tbody th").all_inner_texts() == [
            *names,
            "jsq ≤1",
            NASTY,
            "node 2",
        ]
        assert tab.locator("dt").all_inner_texts() == names
        assert tab.locator("dd").nth(4).inner_text().startswith("Restless-bandit index (RB).")
        drawn = tab.evaluate("[...document.images].map(image => image.alt)")
        loaded = tab.evaluate("[...document.images].map(image => image.naturalWidth > 100)")
        losers = tab.locator("h3 small", has_text="has a gap").count()
        assert loaded == [True] * (2 + 1 + len(names) + losers)
        assert drawn[:3] == [f"Indices of {NASTY}", "Indices of node 2", "Learning curve of ppo"]
        assert {f"Actions of {name}" for name in names} <= set(drawn)
        assert "Regret of io" in drawn
        assert "Regret of optimal" not in drawn
        assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_every_policy_has_a_description():
    assert set(DESCRIPTIONS) == {*POLICIES, *LEARNED}


def test_the_report_describes_the_system_and_a_renamed_row(tmp_path):
    instance = replace(load_instance("tiny"), deadline="des", arrival_rate=4)
    rows = {"pi": "rb", "mine": lambda seen: 0 * seen[:, 0].astype(int)}
    compare(instance, rows, html=tmp_path / "report.html")
    text = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "the servers can handle 5, so the load is 0.8" in text
    assert "does not end by its deadline, which comes after a mean time of 2." in text
    assert "<dt>pi</dt><dd><strong>Restless-bandit" in text
    assert "<dt>mine</dt><dd><strong>Your own agent" in text
