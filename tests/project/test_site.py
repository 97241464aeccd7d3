"""The site that `make docs` has built works in a browser without a network."""

import pytest

from browser import chromium, visit
from support import ROOT

pytestmark = pytest.mark.slow

SITE = ROOT / "site"


@pytest.mark.skipif(not SITE.exists(), reason="the site is not built; run `make docs`")
def test_the_site_has_the_lab_formulas_lessons_and_search():
    with chromium() as browser:
        with visit(browser, SITE / "index.html", folder=SITE) as tab:
            tab.get_by_role("link", name="The lab", exact=True).first.click()
            tab.wait_for_selector("#policies-map .cell")
        with visit(
            browser, SITE / "teaching" / "lessons" / "3-four-heuristics.html", folder=SITE
        ) as tab:
            tab.wait_for_selector("div.math svg")
            assert tab.locator(".cell_output img").count() >= 5
            assert tab.locator("[data-mml-node=merror]").count() == 0
        with visit(browser, SITE / "search.html", folder=SITE) as tab:
            tab.goto(tab.url + "?q=estimate_gap")
            tab.wait_for_selector("ul.search a[href*='api.html']")
