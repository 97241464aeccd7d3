"""Take the README's picture of the lab, in which a policy is being painted. It needs Chromium."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from cloudroute_teaching.lab.page import lab_page

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    tab = browser.new_page(viewport={"width": 1360, "height": 800})
    tab.set_content(lab_page())
    tab.click("#painting-tab")
    for first in range(5, 11):
        for second in range(6, 11):
            tab.locator("#painting-map .cell").nth(11 * first + second).click(force=True)
    clip = {"x": 0, "y": 76, "width": 1360, "height": 600}
    tab.screenshot(path=Path(__file__).parents[1] / "images" / "lab.png", clip=clip)
