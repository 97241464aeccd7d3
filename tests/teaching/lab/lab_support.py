"""Opening the lab, and reading what it shows."""

import numpy as np
from playwright.sync_api import Page

from browser import visit
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node

START = Instance(9, 0.3, 0.4, "dbs", [Node(1, 4, 10), Node(4, 1, 10)])
MDP = FiniteMDP(START)
POLICIES = ["optimal", "bs", "io", "pi", "rb", "residual"]

# The Park-Miller generator, so that a test sees the same jobs every time.
SEEDED = "let seed = 1; Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;"
# Each frame seems to take a tenth of a second, so that a run is quick, and the same on any machine.
HASTY = "let clock = 0; performance.now = () => (clock += 100);"


def open_lab(browser, folder, *arguments, width=1280):
    assert main(["lab", *arguments, "--out", str(folder / "lab.html")]) == 0
    return visit(browser, folder / "lab.html", width, SEEDED + HASTY)


def as_instance(system):
    nodes = [Node(n["servers"], n["serviceRate"], n["capacity"]) for n in system["nodes"]]
    names = ["arrivalRate", "abandonmentRate", "outsourcingCost", "deadline"]
    return Instance(*(system[name] for name in names), nodes)


def as_agent(instance, actions):
    mdp = FiniteMDP(instance)
    return lambda seen: np.asarray(actions)[mdp.state_number(seen)]


def on_sliders(tab):
    def at(name):
        return float(tab.locator(f".slider:has(#{name}) data").get_attribute("value"))

    nodes = [
        Node(int(at(f"servers-{k}")), at(f"rate-{k}"), int(at(f"capacity-{k}"))) for k in (1, 2)
    ]
    jobs = map(at, ["arrivalRate", "abandonmentRate", "outsourcingCost"])
    return Instance(*jobs, tab.input_value("#deadline"), nodes)


def figures(tab, panel):
    return tab.eval_on_selector_all(
        f"#{panel}-figures > div",
        "all => Object.fromEntries(all.map(e => "
        "[e.firstChild.textContent, +e.querySelector('data').value]))",
    )


def ranking(tab, panel):
    return tab.eval_on_selector_all(
        f"#{panel}-ranking tr",
        "all => Object.fromEntries(all.map(e => "
        "[e.dataset.policy, +e.querySelector('data').value]))",
    )


def marks(tab, grid):
    """The text of each state's cell."""
    return tab.locator(f"#{grid} .cell").all_text_contents()


def actions(tab, grid):
    return ["×12".index(mark) for mark in marks(tab, grid)]


def numbers(tab: Page, grid: str) -> list[float]:
    return [float(mark.replace("−", "-")) for mark in marks(tab, grid)]


def point(tab: Page, grid: str, jobs: list[int]) -> tuple[float, float]:
    """The middle of a state's cell, once the grid is in view."""
    tab.locator(f"#{grid} .grid").evaluate("grid => grid.scrollIntoView({block: 'nearest'})")
    box = tab.locator(f"#{grid} .cell").nth(int(MDP.state_number(jobs))).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def copy_policy(tab: Page, name: str) -> None:
    tab.select_option("#painting-start", name)
    tab.click("#painting-copy")


def learn_until(tab: Page, jobs: int) -> None:
    tab.click("#learning-run")
    tab.wait_for_selector(f"#learning-figures data[value='{jobs}']", timeout=120_000)


def copied_link(tab: Page) -> str:
    tab.click("#link")
    return tab.input_value("#link-text")


def reopen(tab: Page, address: str) -> None:
    tab.goto("about:blank")
    tab.goto(address)
    tab.wait_for_selector("section:visible svg")


def press(tab, selector, *keys):
    tab.focus(selector)
    for key in keys:
        tab.keyboard.press(key)
