"""Browsers for the tests of our pages. They are skipped where Chromium is not installed."""

import contextlib
import shutil
from collections.abc import Iterator

import pytest
from playwright.sync_api import Browser, sync_playwright


@contextlib.contextmanager
def chromium():
    names = ["chromium", "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no Chromium on PATH; install it to test the pages in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@contextlib.contextmanager
def firefox(program: str) -> Iterator[Browser]:
    """An ordinary Firefox, which is driven by WebDriver BiDi. See `make test-firefox`."""
    path = shutil.which(program)
    if path is None:
        pytest.fail(f"there is no program {program}; set FIREFOX to the path of Firefox")
    with sync_playwright() as playwright:
        yield playwright.firefox.launch(channel="moz-firefox", executable_path=path)


@contextlib.contextmanager
def visit(browser, path, width=1280, script="", folder=None):
    """A tab on the file. It must raise no error, and load no other file unless from `folder`."""
    viewport = {"width": width, "height": 720}
    with browser.new_context(viewport=viewport, has_touch=width < 500, offline=True) as context:
        tab, faults, requests = context.new_page(), [], []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("console", lambda line: line.type == "error" and faults.append(line.text))
        tab.on("request", lambda request: requests.append(request.url))
        tab.add_init_script(script)
        tab.goto(path.as_uri())
        yield tab
    assert faults == []
    loaded = [url for url in requests if not url.startswith("data:")]
    if folder is None:
        assert set(loaded) <= {path.as_uri()}  # Firefox does not report the file itself.
    else:
        assert [url for url in loaded if not url.startswith(f"{folder.as_uri()}/")] == []
