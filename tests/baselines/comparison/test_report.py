import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from cloudroute_cli import main
from cloudroute_env import (
    load_instance,
    save_instance,
)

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
    chromium = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if chromium is None:
        pytest.skip("no Chromium on PATH; install it to test the report in a browser")
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        tab = browser.new_page(viewport={"width": width, "height": 800})
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(page.as_uri())
        assert NASTY in tab.inner_text("h1")
        names = ["optimal", "bs", "io", "pi", "rb", "residual", "ppo"]
        assert tab.locator("tbody th").all_inner_texts() == [*names, NASTY, "node 2"]
        drawn = tab.evaluate("[...document.images].map(image => image.naturalWidth > 100)")
        assert drawn == [True] * (2 + 1 + 2 * len(names))
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
